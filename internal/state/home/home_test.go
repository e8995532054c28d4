package home_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"epsfb/cellmap"
	"epsfb/internal/state"
	"epsfb/internal/state/home"
)

func open(t *testing.T, dir, memoryDir string) *home.Home {
	t.Helper()
	h, err := home.Open(dir, memoryDir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(h.Close)
	return h
}

func newJournal(t *testing.T, h *home.Home) *os.File {
	t.Helper()
	file, err := h.NewJournal()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	return file
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func TestADirectoryIsMadePrivateOnlyIfItHoldsNothingElseAndLosesOnlyItsDrafts(t *testing.T) {
	for other, want := range map[string]os.FileMode{"cellmap.draft-1": 0o700, "notes.txt": 0o755} {
		dir := t.TempDir()
		must(t, os.Chmod(dir, 0o755))
		must(t, os.WriteFile(filepath.Join(dir, other), nil, 0o600))
		m, err := cellmap.Load(cellmap.Options{Files: []string{"../../../configs/cells.csv"}})
		must(t, err)
		must(t, open(t, dir, "").SaveMap(m))
		info, err := os.Stat(dir)
		must(t, err)
		if kept := exists(filepath.Join(dir, other)); info.Mode().Perm() != want || kept != (other == "notes.txt") {
			t.Errorf("with %s: mode %v, and the file is kept: %v", other, info.Mode(), kept)
		}
	}
}

func TestACopyOfADirectoryLeavesTheOriginalsJournalAlone(t *testing.T) {
	memory, copied := t.TempDir(), t.TempDir()
	inUse := newJournal(t, open(t, t.TempDir(), memory))
	must(t, os.Symlink(inUse.Name(), filepath.Join(copied, "journal")))
	h := open(t, copied, memory)
	if file, err := h.Journal(); file != nil || home.FaultOf(err) != state.Foreign {
		t.Errorf("got %v, %v", file, err)
	}
	if own := newJournal(t, h); !h.Holds(own) || h.Holds(inUse) || !exists(inUse.Name()) {
		t.Error("the copy has no journal of its own, or has removed the original's")
	}
}

func TestALinkToAnyOtherFileIsNeitherUsedNorFollowed(t *testing.T) {
	dir, other := t.TempDir(), filepath.Join(t.TempDir(), "cells.csv")
	must(t, os.WriteFile(other, nil, 0o600))
	must(t, os.Symlink(other, filepath.Join(dir, "journal")))
	h := open(t, dir, t.TempDir())
	if file, err := h.Journal(); file != nil || home.FaultOf(err) != state.Damaged {
		t.Errorf("got %v, %v", file, err)
	}
	if newJournal(t, h); !exists(other) {
		t.Error("the other file was removed")
	}
}

func TestOnlyJournalsThatAreLongOutOfUseAreSweptAway(t *testing.T) {
	memory := t.TempDir()
	journal := func(age time.Duration, running bool) string {
		file := newJournal(t, open(t, t.TempDir(), memory))
		if !running {
			file.Close()
		}
		must(t, os.Chtimes(file.Name(), time.Time{}, time.Now().Add(-age)))
		return file.Name()
	}
	const old = state.MaxDowntime + time.Hour
	running, restarting, abandoned := journal(old, true), journal(time.Minute, false), journal(old, false)
	journal(0, true)
	if !exists(running) || !exists(restarting) || exists(abandoned) {
		t.Errorf("kept: running %v, restarting %v, abandoned %v", exists(running), exists(restarting), exists(abandoned))
	}
}

func TestByDefaultTheJournalIsOnNoDisk(t *testing.T) {
	if !home.InMemory("/dev/shm") {
		t.Skip("this system has no /dev/shm")
	}
	if dir := open(t, t.TempDir(), "").MemoryDir(); !home.InMemory(dir) {
		t.Errorf("the journal goes to %s", dir)
	}
}
