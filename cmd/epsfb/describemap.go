package main

import (
	"fmt"
	"io"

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
		fmt.Fprintf(stdout, "%s: %s\n  encoding: %s\n  base: %s\n  columns: %s\n",
			source.Name, counted(source.Rows, "row"), source.Format, source.Base, source.Columns)
	}
	warn(stderr, s.Warnings)
	warn(stderr, s.Gaps)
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
