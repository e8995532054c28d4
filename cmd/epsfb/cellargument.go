package main

import (
	"fmt"
	"io"
	"regexp"
	"strings"

	"epsfb/cellmap"
	"epsfb/internal/radio"
	"epsfb/pani"
)

const cellForms = "a utran-cell-id-3gpp value, planners' notation such as 460-01-123456-1, or a P-Access-Network-Info line"

var (
	paniName = regexp.MustCompile(`(?i)P-Access-Network-Info\s*:`)
	// A capture tool shows the line end as text.
	paniEnd = regexp.MustCompile(`(?m)\\r\\n\s*$`)
	bareID  = regexp.MustCompile(`(?i)^\s*utran-cell-id-3gpp\s*=\s*([^;,]*)`)
)

// parseCell reads a cell in any of cellForms.
func parseCell(m *cellmap.Map, text string, stderr io.Writer) (radio.Location, error) {
	if id := bareID.FindStringSubmatch(text); id != nil {
		return m.ParseCell(id[1])
	}
	if paniName.MatchString(text) || strings.Contains(strings.ToLower(text), "3gpp") {
		return cellOfPANI(text, stderr)
	}
	cell, err := m.ParseCell(text)
	if err != nil {
		return cell, err
	}
	if _, match := m.Lookup(cell); match != cellmap.MatchCell && !cell.HasTAI() {
		fmt.Fprintf(stderr, "note: this is read as an %s cell, and no row names it. To try the rows of its tracking area, write it as \"%[1]s %s tac NUMBER\"\n",
			cell.RAT, cell.Cell.Planned(cell.RAT, m.GNBIDLength()))
	}
	return cell, nil
}

// cellOfPANI prefers the network's word to the phone's, as the core does.
func cellOfPANI(text string, stderr io.Writer) (radio.Location, error) {
	lines := paniName.Split(paniEnd.ReplaceAllString(text, ""), -1)
	if len(lines) > 1 {
		lines = lines[1:] // what stands before the name, such as the time in a log
	}
	var chosen radio.Location
	fromNetwork, differ := false, false
	for _, value := range pani.Split(nil, strings.Join(strings.Fields(strings.Join(lines, ",")), " ")) {
		cell := value.Cell()
		if !cell.Known() {
			continue
		}
		if chosen.Known() && cell != chosen {
			differ = true
		}
		outranks := value.NetworkProvided() && !fromNetwork
		if !chosen.Known() || outranks {
			chosen, fromNetwork = cell, value.NetworkProvided()
		}
	}
	if !chosen.Known() {
		return chosen, fmt.Errorf("%.200q has no NR or LTE cell: it needs an access such as 3GPP-NR, and a utran-cell-id-3gpp of that access's length", text)
	}
	if differ {
		fmt.Fprintf(stderr, "note: the header has several cells; this is for %s\n", chosen)
	}
	return chosen, nil
}

// describeCell gives the ids as the network and as a planner's sheet have them.
func describeCell(m *cellmap.Map, l radio.Location) string {
	text := fmt.Sprintf("%s %s cell 0x%X (%s)", l.RAT, l.Cell.PLMN, uint64(l.Cell.ID), l.Cell.Planned(l.RAT, m.GNBIDLength()))
	if l.HasTAI() {
		text += fmt.Sprintf(" or its TAC 0x%X (%[1]d)", uint32(l.TAI.TAC))
	}
	return text
}
