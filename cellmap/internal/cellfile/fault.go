package cellfile

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"epsfb/cellmap/internal/celltable"
)

// maxFaults is how many faults are listed. One more is gathered, to know that there are more.
const maxFaults = 20

// fault is something wrong, where it is, and what to do about it.
type fault struct {
	order uint32 // the line, counted through all files
	place string
	text  string
}

func (f fault) String() string { return f.place + ": " + f.text }

// strictError refuses a map for its warnings.
func strictError(warnings []string) error {
	const why = "strict reading (cellmap.strict, --strict) refuses a map with a warning:"
	if len(warnings) == 1 {
		return fmt.Errorf("%s %s", why, warnings[0])
	}
	shown := warnings[:min(len(warnings), maxFaults)]
	return fmt.Errorf("%s %d of %d follow\n%s", why, len(shown), len(warnings), strings.Join(shown, "\n"))
}

type faults []fault

func (all faults) Error() string {
	if len(all) == 1 {
		return all[0].String()
	}
	var b strings.Builder
	if len(all) > maxFaults {
		fmt.Fprintf(&b, "more than %d faults; these are the first:", maxFaults)
	} else {
		fmt.Fprintf(&b, "%d faults:", len(all))
	}
	for _, f := range all[:min(len(all), maxFaults)] {
		b.WriteString("\n" + f.String())
	}
	return b.String()
}

func (all faults) sorted() faults {
	slices.SortStableFunc(all, func(a, b fault) int { return cmp.Compare(a.order, b.order) })
	return all
}

// quote makes text from a file safe and short enough for a log line.
func quote(s string) string {
	const shown = 40
	if runes := []rune(s); len(runes) > shown {
		return strconv.Quote(string(runes[:shown])) + "..."
	}
	return strconv.Quote(s)
}

func (r *reader) conflict(c celltable.Conflict) fault {
	var names [2]string
	var lines [2]uint32
	var parts [2]int
	for i, line := range c.Lines {
		parts[i], _ = slices.BinarySearchFunc(r.Sources, line, func(s Source, line uint32) int { return cmp.Compare(s.linesBefore, line) })
		source := r.Sources[parts[i]-1]
		names[i], lines[i] = source.Name, line-source.linesBefore
	}
	where := fmt.Sprintf("lines %d and %d", lines[0], lines[1])
	if parts[0] != parts[1] {
		where = fmt.Sprintf("line %d and %s: line %d", lines[0], names[1], lines[1])
	}
	what, cure := "cell", "correct or remove one of them"
	key := c.Key.String()
	switch c.Key.Kind() {
	case celltable.Cell:
		key += " (" + c.Key.Cell().Planned(c.Key.RAT(), r.GNBIDLength()) + ")"
		if isLocalSized(c.Key.RAT(), c.Key.ID()) {
			cure = "this looks like a local id, so add the column of the node id, or map your name for it to node_id in cellmap.columns"
		}
	case celltable.TAC:
		key += fmt.Sprintf(" (%d)", c.Key.ID())
		what, cure = "tracking area", "correct one of them, split a range that overlaps, or give the rows their cells"
	case celltable.PLMN:
		what, cure = "PLMN", "correct one of them, or give the rows their TACs or cells"
	}
	a, b := r.Areas[c.Areas[0]], r.Areas[c.Areas[1]]
	return fault{c.Lines[1], names[0], fmt.Sprintf("%s give one %s two areas: %s has area_code/region_code %s/%s and %s/%s; %s",
		where, what, key, a.Code, a.Region, b.Code, b.Region, cure)}
}
