package render

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"epsfb/internal/analyze/report"
)

const (
	screenWidth = 100
	labelWidth  = 10
)

// Text writes the report for a terminal.
func Text(w io.Writer, r *report.Report) error {
	out := &bytes.Buffer{}
	fmt.Fprintln(out, summary(r))
	if r.FallbackShare != nil {
		fmt.Fprintf(out, "%s of those that began on 5G fell back to LTE.\n", fallbackShare(r))
	}
	if r.Calls > 0 {
		writeTimes(out, typesWithCalls(r))
		writeSavings(out, r)
		for _, f := range findings(r) {
			wrap(out, f.Subject, f.Text)
		}
		wrap(out, "Settings", strings.Join(r.Settings.Summary, ", ")+". --settings FILE writes a whole configuration.")
	}
	for _, limit := range r.Limits {
		wrap(out, "Note", limit)
	}
	_, err := out.WriteTo(w)
	return err
}

func three(s *report.Spread) string {
	if s == nil {
		return fmt.Sprintf("%5s", unknown)
	}
	return fmt.Sprintf("%5d %5d %5d", s.Mean, s.Median, s.P95)
}

// table writes rows of cells in columns.
func table(out io.Writer, rows [][]string) {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		fmt.Fprintln(columns, strings.Join(row, "\t"))
	}
	_ = columns.Flush() // into memory
	for line := range strings.Lines(text.String()) {
		fmt.Fprintln(out, strings.TrimRight(line, " \n"))
	}
}

func writeTimes(out io.Writer, types []callType) {
	rows := [][]string{{"ms: mean, median, p95"}}
	for _, t := range types {
		rows[0] = append(rows[0], fmt.Sprintf("%17s", fmt.Sprintf("%s: %d", t.Name, t.Calls)))
	}
	for _, row := range timeRows(types) {
		cells := []string{row.Name}
		for _, s := range row.Spreads {
			cells = append(cells, three(s))
		}
		rows = append(rows, cells)
	}
	fmt.Fprintln(out)
	table(out, rows)
	fmt.Fprintln(out)
}

func writeSavings(out io.Writer, r *report.Report) {
	defer fmt.Fprintln(out)
	if why := whyNoSaving(r); why != "" {
		wrap(out, "Saving", why)
		return
	}
	rows := [][]string{{"Saving for a fallback call"}}
	assumptions := []string{r.Savings.Assumptions.All}
	for i, s := range savings(r) {
		rows = append(rows, []string{fmt.Sprintf("%s (%d)", s.Name, i+1), three(s.Spread)})
		assumptions = append(assumptions, fmt.Sprintf("(%d) %s", i+1, s.Assumption))
	}
	table(out, rows)
	wrap(out, "Assumed", strings.Join(assumptions, " "))
}

// wrap writes a paragraph beside its label.
func wrap(out io.Writer, label, text string) {
	line := fmt.Sprintf("%-*s", labelWidth-1, label)
	for word := range strings.FieldsSeq(text) {
		if len(line) > labelWidth && len(line)+1+len(word) > screenWidth {
			fmt.Fprintln(out, line)
			line = strings.Repeat(" ", labelWidth-1)
		}
		line += " " + word
	}
	fmt.Fprintln(out, line)
}

// lanes are the nodes of a ladder, from left to right.
var lanes = []report.Node{report.NodeUE, report.NodePCSCF, report.NodePCF, report.NodeCore}

const laneWidth = 14

// Ladder writes one call's messages for a terminal.
func Ladder(w io.Writer, l *report.Ladder) error {
	out := &bytes.Buffer{}
	fmt.Fprintf(out, "Call %d, %s, from %s to %s\nCall-ID %s\n\n", l.Number, l.Type, l.Caller, l.Dialled, l.CallID)
	heading := "     ms  "
	for _, node := range lanes {
		heading += fmt.Sprintf("%-*s", laneWidth, node)
	}
	fmt.Fprintln(out, strings.TrimRight(heading, " "))
	for _, step := range l.Steps {
		fmt.Fprintln(out, strings.TrimRight(fmt.Sprintf("%7d  %s  %s", step.At, arrow(step), detail(step)), " "))
	}
	_, err := out.WriteTo(w)
	return err
}

func detail(step report.Step) string {
	if step.From == report.OtherNode {
		return strings.TrimSuffix(step.Message+" on another hop; "+step.Detail, "; ")
	}
	return step.Detail
}

func arrow(step report.Step) string {
	row := []byte(strings.Repeat("|"+strings.Repeat(" ", laneWidth-1), len(lanes)-1) + "|")
	from, to := laneWidth*slices.Index(lanes, step.From), laneWidth*slices.Index(lanes, step.To)
	if from == to {
		return string(row)
	}
	left, right := min(from, to)+1, max(from, to)
	copy(row[left:right], strings.Repeat("-", right-left))
	copy(row[left+2:], step.Message)
	if from < to {
		row[right-1] = '>'
	} else {
		row[left] = '<'
	}
	return string(row)
}
