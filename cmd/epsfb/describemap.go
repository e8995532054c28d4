package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"epsfb/cellmap"
)

// describeMap tells what a map holds and how it was read.
func describeMap(stdout, stderr io.Writer, m *cellmap.Map) {
	s := m.Summary()
	n := s.Counts
	fmt.Fprintf(stdout, "cell map: %s\n", counted(m.Rows(), "row"))
	fmt.Fprintf(stdout, "  by kind: %d cell, %d tac, %d plmn\n", n.Cells, n.TACs, n.PLMNs)
	fmt.Fprintf(stdout, "  by RAT: %d NR, %d LTE\n", n.NR, n.LTE)
	fmt.Fprintf(stdout, "  areas: %d\n", len(m.Areas()))
	if s.Default != (cellmap.Area{}) {
		fmt.Fprintf(stdout, "  default: area_code=%s region_code=%s\n", s.Default.Code, s.Default.Region)
	}
	for _, source := range s.Sources {
		describeSource(stdout, source, "row")
	}
	for _, source := range s.Places {
		describeSource(stdout, source, "place")
	}
	warn(stderr, s.Warnings)
	warn(stderr, s.Gaps)
}

func describeSource(w io.Writer, s cellmap.Source, noun string) {
	fmt.Fprintf(w, "%s: %s\n  encoding: %s\n", s.Name, counted(s.Rows, noun), s.Format)
	if s.Base != "" {
		fmt.Fprintf(w, "  base: %s\n", s.Base)
	}
	fmt.Fprintf(w, "  columns: %s\n  ignored columns: %s\n", s.Columns, cmp.Or(s.Ignored, "none"))
	for note := range strings.Lines(s.Notes) {
		fmt.Fprintf(w, "  note: %s\n", strings.TrimSpace(note))
	}
}

// warnOfReading leaves out what the map lacks, which says nothing about one answer from it.
func warnOfReading(stderr io.Writer, m *cellmap.Map) { warn(stderr, m.Summary().Warnings) }

func warn(stderr io.Writer, warnings []string) {
	for _, warning := range warnings {
		fmt.Fprintln(stderr, "warning:", warning)
	}
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
