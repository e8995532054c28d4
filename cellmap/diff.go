package cellmap

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"slices"

	"epsfb/cellmap/internal/celltable"
	"epsfb/internal/radio"
)

type verdict struct {
	area  Area
	match Match
}

// change is a cell, a run of tracking areas or a PLMN whose area differs.
type change struct {
	first, last celltable.Key
	tac         radio.TAC
	was, now    verdict
}

// WriteDiff writes, as CSV, what would get another area if to replaced from, and returns the number of rows.
// It compares what Lookup answers, not lines: a cell that loses its row but keeps its area through its TAC is no change.
func WriteDiff(w io.Writer, from, to *Map) (int, error) {
	changes := slices.Concat(diffRows(from, to), diffTACs(from, to))
	slices.SortFunc(changes, func(a, b change) int { return cmp.Compare(a.first, b.first) })
	// Codes begin with a letter or a digit, so no field can be a spreadsheet formula.
	out := csv.NewWriter(w)
	_ = out.Write([]string{ // Error reports a failed write
		"rat", "mcc", "mnc", "tac", "cell_id",
		"old_area_code", "old_region_code", "old_match", "new_area_code", "new_region_code", "new_match",
		"decimal_tac", "decimal_node", "decimal_local",
	})
	gnbIDLength := to.GNBIDLength()
	if len(to.data.GNBIDLengths) == 0 {
		gnbIDLength = from.GNBIDLength()
	}
	for _, c := range changes {
		fields := c.first.Fields(c.tac)
		if c.last != c.first {
			fields[3] += fmt.Sprintf("-0x%X", c.last.ID())
		}
		_ = out.Write(slices.Concat(fields, c.was.fields(), c.now.fields(), c.inDecimal(gnbIDLength)))
	}
	out.Flush()
	return len(changes), out.Error()
}

func (v verdict) fields() []string { return []string{v.area.Code, v.area.Region, v.match.String()} }

// inDecimal returns the TAC, the node id and the local id as a planner's sheet has them.
func (c change) inDecimal(gnbIDLength int) []string {
	var tac string
	if c.tac != celltable.NoTAC {
		tac = fmt.Sprint(uint32(c.tac))
	}
	if c.last != c.first {
		tac += fmt.Sprintf("~%d", c.last.ID()) // a spreadsheet would make a date of 5-9
	}
	if c.first.Kind() != celltable.Cell {
		return []string{tac, "", ""}
	}
	node, local := c.first.Cell().ID.Split(c.first.RAT(), gnbIDLength)
	return []string{tac, fmt.Sprint(node), fmt.Sprint(local)}
}

func (m *Map) judge(k celltable.Key, tac radio.TAC) verdict {
	l := radio.Location{RAT: k.RAT(), TAI: radio.TAI{PLMN: k.PLMN(), TAC: tac}}
	if k.Kind() == celltable.Cell {
		l.Cell = radio.CGI{PLMN: k.PLMN(), ID: radio.CellID(k.ID())}
	}
	area, match := m.Lookup(l)
	return verdict{area, match}
}

// diffRows compares the cells and PLMNs that either map names.
func diffRows(from, to *Map) []change {
	var changes []change
	compare := func(r celltable.Row) {
		if was, now := from.judge(r.Key, r.TAC), to.judge(r.Key, r.TAC); r.Key.Kind() != celltable.TAC && was.area != now.area {
			changes = append(changes, change{r.Key, r.Key, r.TAC, was, now})
		}
	}
	for r := range to.data.Table.Rows() {
		compare(r)
	}
	for r := range from.data.Table.Rows() {
		if _, kept := to.data.Table.Get(r.Key); !kept {
			compare(r)
		}
	}
	return changes
}

// diffTACs cuts the tracking areas wherever a row of either map begins or ends, and compares the pieces.
func diffTACs(from, to *Map) []change {
	var cuts []celltable.Key
	for _, m := range []*Map{from, to} {
		for r := range m.data.Table.Rows() {
			if r.Key.Kind() == celltable.TAC {
				cuts = append(cuts, r.Key, r.Key+1)
			}
		}
		for _, r := range m.data.Table.Ranges() {
			cuts = append(cuts, r.First, r.Last+1)
		}
	}
	slices.Sort(cuts)
	cuts = slices.Compact(cuts)
	var changes []change
	for i, first := range cuts {
		tac := radio.TAC(first.ID())
		was, now := from.judge(first, tac), to.judge(first, tac)
		byTAC := was.match == MatchTAC || now.match == MatchTAC
		if was.area == now.area || !byTAC {
			continue
		}
		last := cuts[i+1] - 1 // the row that covers first ends at a later cut
		if n := len(changes) - 1; n >= 0 && changes[n].last+1 == first && changes[n].was == was && changes[n].now == now {
			changes[n].last = last
		} else {
			changes = append(changes, change{first, last, tac, was, now})
		}
	}
	return changes
}
