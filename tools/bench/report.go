//go:build linux

package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"text/tabwriter"
)

// sample is one figure from each run that counted.
type sample []float64

func (s sample) median() float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

func (s sample) String() string {
	switch len(s) {
	case 0:
		return "no run counted"
	case 1:
		return fmt.Sprintf("%.0f", s[0])
	}
	return fmt.Sprintf("%.0f (%.0f-%.0f, %d runs)", s.median(), slices.Min(s), slices.Max(s), len(s))
}

// figure is one quantity for each contender.
type figure map[*contender]sample

func (f figure) add(c *contender, value float64) { f[c] = append(f[c], value) }

func (f figure) ratio(a, b *contender) float64 { return f[a].median() / f[b].median() }

// report gathers the tables and the verdicts, which are printed together at the end.
type report struct{ rows, verdicts []string }

func (r *report) table(title string, f figure, contenders []*contender) {
	r.rows = append(r.rows, "\n"+title)
	for _, c := range contenders {
		r.rows = append(r.rows, fmt.Sprintf("  %s\t%s", c.name, f[c]))
	}
}

func (r *report) atMost(name string, value, limit float64) {
	r.verdict(name, value, fmt.Sprintf("at most %.4g", limit), value <= limit)
}

func (r *report) verdict(name string, value float64, target string, met bool) {
	word := "met"
	if !met {
		word = "MISSED"
	}
	r.verdicts = append(r.verdicts, fmt.Sprintf("  %s\t%.2f\t%s\t%s", name, value, target, word))
}

func (r *report) print(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	for _, row := range slices.Concat(r.rows, []string{"\nTargets"}, r.verdicts) {
		fmt.Fprintln(w, row)
	}
	return w.Flush()
}
