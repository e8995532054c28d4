package cellmap

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"testing"

	"epsfb/internal/radio"
)

var benchRows = flag.Int("rows", 2_000_000, "rows in the benchmarks' map")

// plannedCell numbers cells as a planner does: three to a node, and half of the nodes on each RAT.
func plannedCell(i int) radio.Location {
	plmn, _ := radio.NewPLMN(460, 1, 2)
	node := i / 6
	l := radio.Location{RAT: radio.NR, TAI: radio.TAI{PLMN: plmn, TAC: radio.TAC(node / 100)}, Cell: radio.CGI{PLMN: plmn, ID: radio.CellID(node<<12 | i/2%3)}}
	if i%2 == 1 {
		l.RAT, l.Cell.ID = radio.LTE, radio.CellID(node<<2|i/2%3)
	}
	return l
}

func largeFile(b *testing.B) Options {
	path := filepath.Join(b.TempDir(), "cells.csv")
	f, err := os.Create(path)
	check(b, err)
	w := bufio.NewWriter(f)
	fmt.Fprint(w, header)
	for i := range *benchRows {
		l := plannedCell(i)
		fmt.Fprintf(w, "%s,460,01,%d,%d,0%d,%03d\n", l.RAT, uint32(l.TAI.TAC), uint64(l.Cell.ID), 310+l.TAI.TAC/10%340, l.TAI.TAC%10)
	}
	check(b, w.Flush())
	check(b, f.Close())
	return Options{Files: []string{path}}
}

func liveHeap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

func BenchmarkLoad(b *testing.B) {
	o, before := largeFile(b), liveHeap()
	var m *Map
	for b.Loop() {
		m = loaded(b, o)
	}
	b.ReportMetric((liveHeap()-before)/float64(m.Rows()), "heap-B/row")
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*m.Rows()), "ns/row")
}

// BenchmarkLookup jumps through the whole map, so nearly every look-up misses the processor's caches.
func BenchmarkLookup(b *testing.B) {
	s, err := Open(largeFile(b))
	check(b, err)
	b.ReportAllocs()
	i := 0
	for b.Loop() {
		i = (i + 1_000_003) % *benchRows
		if _, match := s.Lookup(plannedCell(i)); match != MatchCell {
			b.Fatalf("cell %d: %s", i, match)
		}
	}
}

// BenchmarkReadSnapshot takes fresh memory from the system each time, as a new process does.
func BenchmarkReadSnapshot(b *testing.B) {
	data := snapshotOf(b, loaded(b, largeFile(b)))
	f, err := os.Open(file(b, string(data)))
	check(b, err)
	defer f.Close()
	size := int64(len(data))
	for b.Loop() {
		b.StopTimer()
		debug.FreeOSMemory()
		b.StartTimer()
		_, err := ReadSnapshot(io.NewSectionReader(f, 0, size), size)
		check(b, err)
	}
}
