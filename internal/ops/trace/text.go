package trace

import (
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
)

const (
	laneWidth  = 14
	timeLayout = "2006-01-02 15:04:05.000 MST"
)

// Outcome says how far the call has come.
func (c Call) Outcome() string {
	switch {
	case c.Status >= 300:
		return "failed with " + strconv.Itoa(c.Status)
	case c.Ended && c.Status == 0:
		return "expired"
	case c.Ended:
		return "ended"
	case c.Status != 0:
		return "answered"
	case c.Setup > 0:
		return "ringing"
	}
	return "setting up"
}

// Traits lists what sets the call apart.
func (c Call) Traits() []string {
	var traits []string
	if c.Emergency {
		traits = append(traits, "emergency")
	}
	if c.Unmapped {
		traits = append(traits, "unmapped cell")
	}
	if !c.Optimised {
		traits = append(traits, "not optimised")
	}
	return traits
}

// WriteLadder draws the call for a terminal. A PANI is spelled out when it differs from the one before.
func (c Call) WriteLadder(w io.Writer) {
	fmt.Fprintf(w, "Call-ID     %s\n", c.CallID)
	fmt.Fprintf(w, "Subscriber  %s\n", cmp.Or(c.Subscriber, "unknown"))
	for _, line := range [...][2]string{{"Dialled", c.Dialled}, {"5G cell", c.NR.String()}, {"4G cell", c.LTE.String()}, {"Area", c.Area()}} {
		if line[1] != "" {
			fmt.Fprintf(w, "%-12s%s\n", line[0], line[1])
		}
	}
	fmt.Fprintf(w, "Began       %s\n", c.Began.Format(timeLayout))
	fmt.Fprintf(w, "Call        %s\n", strings.Join(append([]string{c.Direction, c.Type, c.Outcome()}, c.Traits()...), ", "))
	if c.Reason != "" {
		fmt.Fprintf(w, "Hold        %.1f ms, reason %s: %s\n", c.Hold, c.Reason, c.Cause)
	}
	if c.Setup > 0 {
		fmt.Fprintf(w, "Set-up      %.1f ms from INVITE to 180\n", c.Setup)
	}
	heading := fmt.Sprintf("\n%9s  ", "ms")
	for _, p := range Parties() {
		heading += fmt.Sprintf("%-*s", laneWidth, p)
	}
	fmt.Fprintln(w, strings.TrimRight(heading, " "))
	last := ""
	for _, s := range c.Steps {
		remark := s.Remark
		if s.PANI != "" && s.PANI == last {
			remark = strings.TrimPrefix(remark+", same PANI", ", ")
		}
		fmt.Fprintln(w, strings.TrimRight(fmt.Sprintf("%9.1f  %s  %s", s.At, s.arrow(), remark), " "))
		if s.PANI != "" && s.PANI != last {
			fmt.Fprintf(w, "%9s  |  PANI: %s\n", "", s.PANI)
			last = s.PANI
		}
	}
	if c.Skipped > 0 {
		fmt.Fprintln(w, c.SkippedText())
	}
}

// SkippedText says where the ladder of a long call has a gap.
func (c Call) SkippedText() string {
	return fmt.Sprintf("Events not kept, before the last %d: %d", tailEvents, c.Skipped)
}

func (s Step) arrow() string {
	line := []byte(strings.Repeat("|"+strings.Repeat(" ", laneWidth-1), len(Parties())-1) + "|")
	left, right, rightwards := s.Span()
	room := line[left*laneWidth+1 : right*laneWidth]
	shaft := strings.Repeat("-", max(0, len(room)-len(s.Message)-2))
	if rightwards {
		copy(room, "-"+s.Message+shaft+">")
	} else {
		copy(room, "<"+shaft+s.Message+"-")
	}
	return string(line)
}

// WriteList prints one line for each call.
func WriteList(w io.Writer, calls []Call) {
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "BEGAN\tTYPE\tHOLD_MS\tREASON\tSETUP_MS\tSTATE\tDIALLED\tAREA\tCALL-ID")
	for _, c := range calls {
		setup := "-"
		if c.Setup > 0 {
			setup = fmt.Sprintf("%.1f", c.Setup)
		}
		fmt.Fprintf(columns, "%s\t%s\t%.1f\t%s\t%s\t%s\t%s\t%s\t%s\n",
			c.Began.Format("15:04:05.000"), c.Type, c.Hold, cmp.Or(c.Reason, "-"), setup, c.Outcome(), cmp.Or(c.Dialled, "-"), cmp.Or(c.Area(), "-"), c.CallID)
	}
	_ = columns.Flush()
}
