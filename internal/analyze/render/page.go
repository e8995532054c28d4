package render

import (
	_ "embed" // the page and its style
	"fmt"
	"html/template"
	"io"
	"slices"
	"sync"

	"epsfb/internal/analyze/calls"
	"epsfb/internal/analyze/report"
	"epsfb/internal/call"
)

//go:embed page.html
var pageText string

// pageTemplate is parsed on first use, so that the sidecar does not pay for it.
var pageTemplate = sync.OnceValue(func() *template.Template { return template.Must(template.New("page").Parse(pageText)) })

const (
	maxMissingShown = 10
	histogramBars   = 48
	histogramHeight = 56
)

// page is what the template reads.
type page struct {
	*report.Report
	Summary, Share, NoSaving string
	Fallback                 *report.CallType
	Wait, Setup              *report.Spread // of a fallback call
	Types                    []callType
	Times                    []timeRow
	Expected                 []saving
	Findings                 []finding
	Missing                  []report.MissingCell

	Phases     barChart
	Outlook    barChart
	Histograms histograms
	Shown      *report.Ladder
	Rungs      []rung
}

// HTML writes the report as one page that needs no script and no other file.
func HTML(w io.Writer, r *report.Report) error {
	p := page{
		Report: r, Summary: summary(r), Share: fallbackShare(r), NoSaving: whyNoSaving(r), Fallback: r.CallTypes[call.EPSFallback.String()],
		Types: typesWithCalls(r), Expected: savings(r), Findings: findings(r), Shown: r.Example,
		Missing: r.Cells.Missing[:min(len(r.Cells.Missing), maxMissingShown)],
	}
	p.Wait, p.Setup = p.Fallback.Times[calls.Left], p.Fallback.Times[calls.Rang]
	p.Times, p.Phases, p.Histograms = timeRows(p.Types), phases(p.Types), newHistograms(p.Types)
	if p.NoSaving == "" && p.Setup != nil {
		p.Outlook = outlook(p.Setup.Mean, p.Expected)
	}
	if r.Ladder != nil {
		p.Shown = r.Ladder
	}
	if p.Shown != nil {
		p.Rungs = rungs(p.Shown)
	}
	return pageTemplate().Execute(w, p)
}

// percent is a position or a length in a plot.
type percent float64

func (p percent) String() string { return fmt.Sprintf("%.2f%%", float64(p)) }

func share(part, whole report.Millis) percent { return 100 * percent(part) / percent(max(whole, 1)) }

// barChart is rows of bars on one scale.
type barChart []barRow

type barRow struct {
	Name  string
	Total report.Millis
	Parts []barPart
}

type barPart struct {
	Class  string
	Length report.Millis
	Width  percent
}

// Fits reports whether the part is wide enough for its figure.
func (p barPart) Fits() bool { return p.Width > 7 }

func (c barChart) scaled() barChart {
	var longest report.Millis
	for i := range c {
		c[i].Parts = slices.DeleteFunc(c[i].Parts, func(p barPart) bool { return p.Length <= 0 })
		longest = max(longest, c[i].Total)
	}
	for _, row := range c {
		for i := range row.Parts {
			row.Parts[i].Width = share(row.Parts[i].Length, longest)
		}
	}
	return c
}

// phases splits each type's mean time to the 180.
func phases(types []callType) barChart {
	var chart barChart
	for _, t := range types {
		rang := t.Times[calls.Rang]
		if rang == nil {
			continue
		}
		left, progressed := report.Millis(0), rang.Mean
		if s := t.Times[calls.Left]; s != nil {
			left = min(s.Mean, rang.Mean)
		}
		if s := t.Times[calls.Progressed]; s != nil {
			progressed = min(max(s.Mean, left), rang.Mean)
		}
		chart = append(chart, barRow{t.Name, rang.Mean, []barPart{
			{Class: "wait", Length: left}, {Class: "core", Length: progressed - left}, {Class: "rest", Length: rang.Mean - progressed},
		}})
	}
	return chart.scaled()
}

// outlook shows a fallback call's time to the 180 today and with each saving.
func outlook(today report.Millis, expected []saving) barChart {
	chart := barChart{{"Today", today, []barPart{{Class: "core", Length: today}}}}
	for _, s := range expected {
		if s.Spread != nil {
			saved := min(s.Mean, today)
			chart = append(chart, barRow{s.Name, today - saved, []barPart{{Class: "core", Length: today - saved}, {Class: "saved", Length: saved}}})
		}
	}
	return chart.scaled()
}

// histograms show the time to the 180 of each type, on one axis. The last bar takes all slower calls.
type histograms struct {
	Rows  []histogram
	Ticks []tick
}

type histogram struct {
	Key, Name string
	Bars      []column
}

type column struct {
	X, Width  percent
	Y, Height int
	Title     string
}

type tick struct {
	X    percent
	Text string
}

func newHistograms(types []callType) (h histograms) {
	var slowest report.Millis
	for _, t := range types {
		slowest = max(slowest, t.Setups.Percentile(99))
	}
	step := report.Millis(1)
	for i := 0; step*histogramBars <= slowest; i++ {
		step = step * [...]report.Millis{4, 5, 4}[i%3] / 2 // 1, 2, 5, 10...
	}
	for _, t := range types {
		if t.Times[calls.Rang] != nil {
			h.Rows = append(h.Rows, histogram{t.Key, t.Name, columns(t.Setups, step)})
		}
	}
	for bar := report.Millis(0); bar < histogramBars; bar += 10 {
		h.Ticks = append(h.Ticks, tick{share(bar, histogramBars), fmt.Sprintf("%d ms", bar*step)})
	}
	return h
}

func columns(times *report.Distribution, step report.Millis) (bars []column) {
	var counts [histogramBars]int
	for ms, count := range times.All() {
		counts[min(ms/step, histogramBars-1)] += count
	}
	most := slices.Max(counts[:])
	for i, count := range counts {
		if count == 0 {
			continue
		}
		height, bar := max(histogramHeight*count/most, 2), report.Millis(i)
		bars = append(bars, column{
			X: share(bar, histogramBars), Width: share(1, histogramBars+5), Y: histogramHeight - height, Height: height,
			Title: fmt.Sprintf("%s from %d ms", counted(count, "call"), bar*step),
		})
	}
	return bars
}

// rung is a step of the ladder, placed between its lanes.
type rung struct {
	report.Step
	Class       string
	Left, Width percent
}

func rungs(l *report.Ladder) (all []rung) {
	gaps := report.Millis(len(lanes) - 1)
	for _, step := range l.Steps {
		from, to := report.Millis(slices.Index(lanes, step.From)), report.Millis(slices.Index(lanes, step.To))
		r := rung{Step: step, Class: "rightward", Left: share(min(from, to), gaps), Width: share(max(from-to, to-from), gaps)}
		if from > to {
			r.Class = "leftward"
		}
		r.Detail = detail(step)
		all = append(all, r)
	}
	return all
}
