package cellmap

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestBadFileLeavesTheOldMapServing(t *testing.T) {
	path := file(t, header+nrRow)
	s, err := Open(Options{Files: []string{path}})
	if err != nil {
		t.Fatal(err)
	}
	write(t, path, header+"NR,460")
	if s.Reload(true) == nil || s.Status().LastReloadOK {
		t.Error("a bad file was loaded")
	}
	expect(t, s, nrCell, "025/250 cell")
	write(t, path, header+lteRow)
	if err := s.Reload(false); err != nil || !s.Status().LastReloadOK {
		t.Errorf("a good file was refused: %v", err)
	}
	expect(t, s, nrCell, "/ none")
	expect(t, s, lteCell, "025/251 cell")
}

func opened(t *testing.T, path string) *Store {
	t.Helper()
	s, err := Open(Options{Files: []string{path}, Settle: 8 * time.Millisecond})
	check(t, err)
	return s
}

func TestAShrunkOrCutFileIsRefusedUnlessTheReloadIsForced(t *testing.T) {
	const whole = header + "NR,460,01,1,,025,100\nNR,460,01,2,,025,100\n" + nrRow + lteRow
	for text, want := range map[string]string{header + lteRow: "shrank from 4 rows to 1", whole[:len(whole)-2]: "may be cut short"} {
		path := file(t, whole)
		s := opened(t, path)
		write(t, path, text)
		if err := s.Reload(false); err == nil || !strings.Contains(err.Error(), want) || s.Status().FailedReloads != 1 {
			t.Errorf("got %v, want %s", err, want)
		}
		expect(t, s, lteCell, "025/251 cell")
		check(t, s.Reload(true))
	}
}

func TestNoPrefixOfAFileGivesAWrongArea(t *testing.T) {
	const whole = header + nrRow + lteRow
	for n := range len(whole) {
		path := file(t, whole)
		s, err := Open(Options{Files: []string{path}, Settle: time.Millisecond})
		check(t, err)
		write(t, path, whole[:n])
		_ = s.Reload(false) // either outcome may be right
		expect(t, s, nrCell, "025/250 cell")
		if got := answer(s, at(t, lteCell)); got != "025/251 cell" && got != "/ none" {
			t.Errorf("%q gives %s", whole[:n], got)
		}
	}
}

func TestWatchSeesAWriteARenameAndASymlinkSwap(t *testing.T) {
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	version := func(n int) string { return fmt.Sprintf("%sNR,460,01,0xDE0400,,025,%03d\n", header, n) }
	// The layout of a Kubernetes volume: cells.csv -> ..data/cells.csv, and ..data -> a folder.
	publish := func(n int) {
		folder := fmt.Sprint("..", n)
		check(t, os.Mkdir(in(folder), 0o700))
		write(t, in(folder+"/cells.csv"), version(n))
		check(t, os.Symlink(folder, in("..tmp")))
		check(t, os.Rename(in("..tmp"), in("..data")))
	}
	publish(0)
	check(t, os.Symlink("..data/cells.csv", in("cells.csv")))
	s := opened(t, in("cells.csv"))
	go s.Watch(t.Context(), func(error) {})
	for n, change := range []func(int){
		publish,
		func(n int) { check(t, os.Rename(write(t, in("next"), version(n)), in("cells.csv"))) },
		func(n int) { write(t, in("cells.csv"), version(n)+"\n") },
	} {
		change(n + 1)
		want := fmt.Sprintf("025/%03d tac", n+1)
		for deadline := time.Now().Add(20 * time.Second); answer(s, at(t, nrCell)) != want; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("change %d was never seen", n+1)
			}
		}
	}
}

func TestLookupNeitherWaitsForAReloadNorAllocates(t *testing.T) {
	s, l := opened(t, file(t, header+nrRow)), at(t, nrCell)
	s.reloading.Lock()
	defer s.reloading.Unlock()
	expect(t, s, nrCell, "025/250 cell")
	if n := testing.AllocsPerRun(100, func() { s.Lookup(l) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
