package cellmap

import (
	"bytes"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

const snapshotRows = header + nrRow + lteRow + "LTE,460,01,0x100-0x1FF,,755,3\nNR,460,01,,,999,000\n"

func snapshotOf(t testing.TB, m *Map) []byte {
	t.Helper()
	var b bytes.Buffer
	check(t, m.WriteSnapshot(&b))
	return b.Bytes()
}

func fromSnapshot(data []byte) (*Map, error) {
	return ReadSnapshot(bytes.NewReader(data), int64(len(data)))
}

func expectSnapshotRows(t *testing.T, m finder) {
	t.Helper()
	for cell, want := range map[string]string{
		nrCell: "025/250 cell", lteCell: "025/251 cell", "4600101800000001": "0755/003 tac",
		"46001000001000000001": "0999/000 plmn", "4600102000000001": "010/000 default",
	} {
		expect(t, m, cell, want)
	}
}

func TestASnapshotGivesTheSameAnswersAndSummary(t *testing.T) {
	o := Options{Files: []string{file(t, snapshotRows)}, Default: Area{"010", "000"}}
	m := loaded(t, o)
	again, err := fromSnapshot(snapshotOf(t, m))
	check(t, err)
	expectSnapshotRows(t, again)
	if !reflect.DeepEqual(again.Summary(), m.Summary()) {
		t.Errorf("got %+v, want %+v", again.Summary(), m.Summary())
	}
	hex := o
	hex.Hex = true
	if !again.LoadedWith(o) || again.LoadedWith(hex) || again.LoadedWith(Options{Files: []string{"other.csv"}}) {
		t.Error("the snapshot does not tell its own settings from others")
	}
}

// The table is stored as it lies in memory, so a change of its hash or its layout needs a new snapshotVersion.
func TestASnapshotOfFormatVersion1StillOpens(t *testing.T) {
	data, err := os.ReadFile("testdata/version1.snapshot")
	check(t, err)
	m, err := fromSnapshot(data)
	check(t, err)
	expectSnapshotRows(t, m)
	if got := m.Summary(); m.Rows() != 4 || got.Sources[0].Name != "cells.csv" || !m.LoadedWith(Options{Files: []string{"/cells.csv"}}) {
		t.Errorf("%+v", got)
	}
}

func TestASnapshotWithAnyByteChangedOrMissingIsRefused(t *testing.T) {
	whole := snapshotOf(t, loaded(t, Options{}, snapshotRows))
	for i := range whole {
		changed := slices.Clone(whole)
		changed[i] ^= 1 << (i % 8)
		if _, err := fromSnapshot(changed); err == nil {
			t.Fatalf("accepted with byte %d changed", i)
		}
		if _, err := fromSnapshot(whole[:i]); err == nil {
			t.Fatalf("accepted with only %d bytes", i)
		}
	}
}

func TestAStoreFromASnapshotServesUntilTheFilesAreGood(t *testing.T) {
	path := file(t, snapshotRows)
	o := Options{Files: []string{path}, Settle: 8 * time.Millisecond}
	first := opened(t, path)
	m, err := fromSnapshot(snapshotOf(t, first.Map()))
	check(t, err)
	check(t, os.Remove(path))
	o.Default = Area{"010", "000"}
	s, err := OpenFrom(m, o)
	check(t, err)
	if got, want := s.Status().LoadedAt, first.Status().LoadedAt; !got.Equal(want) {
		t.Errorf("loaded at %v, want %v", got, want)
	}
	if s.Reload(false) == nil || s.Status().LastReloadOK {
		t.Error("a missing file raised no alarm")
	}
	write(t, path, header+lteRow)
	if err := s.Reload(false); err == nil || !strings.Contains(err.Error(), "shrank from 4 rows to 1") {
		t.Errorf("a shrunken file: %v", err)
	}
	expectSnapshotRows(t, s)

	write(t, path, strings.Replace(snapshotRows, "251", "252", 1))
	s, err = OpenFrom(m, o)
	check(t, err)
	reloaded := make(chan error, 1)
	go s.Watch(t.Context(), func(err error) { reloaded <- err })
	check(t, <-reloaded)
	expect(t, s, lteCell, "025/252 cell")
}

func TestWatchReadsTheFilesOfASnapshotOnlyIfSomethingHasChanged(t *testing.T) {
	for name, c := range map[string]struct {
		change func(t *testing.T, o *Options)
		reads  bool
	}{
		"nothing":   {func(*testing.T, *Options) {}, false},
		"a setting": {func(_ *testing.T, o *Options) { o.PLMN = "46011" }, true},
		"the rows":  {func(t *testing.T, o *Options) { write(t, o.Files[0], snapshotRows+"\n") }, true},
		"the file, for one of the same size and time": {func(t *testing.T, o *Options) {
			old, err := os.Stat(o.Files[0])
			check(t, err)
			next := file(t, strings.Replace(snapshotRows, "251", "252", 1))
			check(t, os.Chtimes(next, time.Time{}, old.ModTime()))
			check(t, os.Rename(next, o.Files[0]))
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			o := Options{Files: []string{file(t, snapshotRows)}, Settle: 8 * time.Millisecond}
			first, err := Open(o)
			check(t, err)
			check(t, first.Reload(false))
			m, err := fromSnapshot(snapshotOf(t, first.Map()))
			check(t, err)
			c.change(t, &o)
			s, err := OpenFrom(m, o)
			check(t, err)
			read, err := s.reloadIfChanged(t.Context(), stat(o.paths()))
			check(t, err)
			if read != c.reads {
				t.Errorf("the files were read: %v", read)
			}
		})
	}
}
