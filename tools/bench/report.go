//go:build linux

package main

import (
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"text/tabwriter"
)

// sample is one figure from each run that counted, by the run's number.
type sample map[int]float64

func (s sample) sorted() []float64 { return slices.Sorted(maps.Values(s)) }

func (s sample) median() float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	sorted := s.sorted()
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// text gives the median and the range.
func (s sample) text(decimals int) string {
	switch sorted := s.sorted(); len(s) {
	case 0:
		return "no run counted"
	case 1:
		return fmt.Sprintf("%.*f", decimals, sorted[0])
	default:
		return fmt.Sprintf("%.*f (%.*f-%.*f)", decimals, s.median(), decimals, sorted[0], decimals, sorted[len(s)-1])
	}
}

// figure is one quantity for each contender.
type figure map[*contender]sample

func (f figure) add(c *contender, run int, value float64) {
	if f[c] == nil {
		f[c] = sample{}
	}
	f[c][run] = value
}

// ratio divides within each run, in which both met much the same machine.
func (f figure) ratio(a, b *contender) sample {
	ratios := sample{}
	for run, above := range f[a] {
		if below, ok := f[b][run]; ok {
			ratios[run] = above / below
		}
	}
	return ratios
}

// column is a figure in a table.
type column struct {
	heading  string
	figure   figure
	decimals int
}

// report gathers the tables and the verdicts, which are printed together at the end.
type report struct{ rows, verdicts []string }

func (r *report) table(title string, contenders []*contender, columns ...column) {
	r.linef("\n%s", title)
	heading := " "
	for _, col := range columns {
		heading += "\t" + col.heading
	}
	r.linef("%s", heading)
	for _, c := range contenders {
		row := "  " + c.name
		for _, col := range columns {
			row += "\t" + col.figure[c].text(col.decimals)
		}
		r.linef("%s", row)
	}
}

func (r *report) linef(format string, args ...any) {
	r.rows = append(r.rows, fmt.Sprintf(format, args...))
}

func (r *report) atMost(name string, s sample, limit float64) {
	r.verdict(name, s, fmt.Sprintf("at most %.4g", limit), s.median() <= limit)
}

// neverOver judges by the worst run.
func (r *report) neverOver(name string, s sample, limit float64) {
	r.verdict(name, s, fmt.Sprintf("never over %.4g", limit), len(s) > 0 && slices.Max(s.sorted()) <= limit)
}

func (r *report) verdict(name string, s sample, target string, met bool) {
	word := "met"
	if !met {
		word = "MISSED"
	}
	r.note(name, s, target+"\t"+word)
}

func (r *report) note(name string, s sample, remark string) {
	r.verdicts = append(r.verdicts, fmt.Sprintf("  %s\t%s\t%s", name, s.text(2), remark))
}

func (r *report) print(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	for _, row := range slices.Concat(r.rows, []string{"\nTargets"}, r.verdicts) {
		fmt.Fprintln(w, row)
	}
	return w.Flush()
}
