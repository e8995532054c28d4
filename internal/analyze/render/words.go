// Package render writes a report for people: as text that fits a screen, or as one self-contained page.
package render

import (
	"fmt"
	"strings"
	"time"

	"epsfb/internal/analyze/calls"
	"epsfb/internal/analyze/report"
	"epsfb/internal/call"
)

const (
	unknown      = "-"
	maxAddresses = 3
)

var (
	typeNames      = map[call.Type]string{call.EPSFallback: "EPS fallback", call.VoNR: "VoNR", call.VoLTE: "VoLTE", call.Other: "Other"}
	milestoneNames = [calls.Milestones]string{
		calls.Authorized: "AAA", calls.Located: "location", calls.Left: "leaving", calls.Progressed: "183", calls.Rang: "180",
	}
)

// callType is a type that has calls.
type callType struct {
	*report.CallType
	Key, Name string
}

func typesWithCalls(r *report.Report) []callType {
	var types []callType
	for _, kind := range report.Types {
		if t := r.CallTypes[kind.String()]; t != nil && t.Calls > 0 {
			types = append(types, callType{t, kind.String(), typeNames[kind]})
		}
	}
	return types
}

// timeRow is one milestone, with a Spread for each type that has calls.
type timeRow struct {
	Name    string
	Spreads []*report.Spread
}

func timeRows(types []callType) []timeRow {
	rows := make([]timeRow, calls.Milestones+1)
	for _, t := range types {
		for milestone, name := range milestoneNames {
			rows[milestone] = timeRow{"INVITE to " + name, append(rows[milestone].Spreads, t.Times[milestone])}
		}
		rows[calls.Milestones] = timeRow{"Leaving to 18x", append(rows[calls.Milestones].Spreads, t.Onward)}
	}
	return rows
}

type saving struct {
	Name, Assumption string
	*report.Spread
}

func savings(r *report.Report) []saving {
	s := &r.Savings
	return []saving{
		{"With the probe", s.Assumptions.Probe, s.Probe},
		{"With an upgraded core", s.Assumptions.UpgradedCore, s.UpgradedCore},
		{"With location_dependent", s.Assumptions.LocationDependent, s.LocationDependent},
	}
}

// whyNoSaving is empty if there is a saving to show.
func whyNoSaving(r *report.Report) string {
	switch {
	case r.CallTypes[call.EPSFallback.String()].Calls == 0:
		return "No call fell back, so there is nothing to save."
	case r.Savings.Probe == nil:
		return "The saving is unknown: no fallback call shows both how long its INVITE waited and the core's response."
	case r.PCSCF.HeldCalls == 0:
		return "There is no wait to remove: no INVITE was held for the location. With epsfb an INVITE would wait for the 5G cell, and carry its area."
	}
	return ""
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func summary(r *report.Report) string {
	text := counted(r.Calls, "originating call") + " in " + counted(r.Capture.Packets, "packet")
	if began := r.Capture.Began; began != nil {
		length := time.Duration(r.Capture.Seconds * float64(time.Second)).Round(time.Second)
		text += fmt.Sprintf(", %v from %s UTC", length, began.Format(time.DateTime))
	}
	return text + "."
}

func fallbackShare(r *report.Report) string {
	if r.FallbackShare == nil {
		return unknown
	}
	return fmt.Sprintf("%.0f%%", 100**r.FallbackShare)
}

type finding struct{ Subject, Text string }

func findings(r *report.Report) []finding {
	return []finding{{"P-CSCF", aboutPCSCF(&r.PCSCF)}, {"PCF", aboutPCF(r)}, {"Cells", aboutCells(&r.Cells)}}
}

func choose(b *bool, yes, no, unknown string) string {
	switch {
	case b == nil:
		return unknown
	case *b:
		return yes
	}
	return no
}

func sentences(parts ...string) string {
	return strings.Join(strings.Fields(strings.Join(parts, " ")), " ")
}

func aboutPCSCF(p *report.PCSCF) string {
	var addresses []string
	for _, addr := range p.Addresses[:min(len(p.Addresses), maxAddresses)] {
		addresses = append(addresses, addr.String())
	}
	at := ""
	if addresses != nil {
		at = "At " + strings.Join(addresses, ", ") + "."
	}
	aar := "When it sends its AAR is unknown."
	if p.AAROn != nil {
		aar = map[string]string{
			report.OnInvite: "It sends its AAR on the INVITE.", report.OnAnswer: "It sends its AAR on the SDP answer.", report.NoAAR: "It sends no AAR.",
		}[*p.AAROn]
	}
	held := ""
	if p.HeldCalls > 0 && p.UnheldCalls > 0 {
		held = fmt.Sprintf(" (%d of %d were held)", p.HeldCalls, p.HeldCalls+p.UnheldCalls)
	}
	return sentences(at, aar, choose(p.HoldsInvite, "It holds the INVITE for the location"+held+".",
		"It does not hold the INVITE"+held+".", "Whether it holds the INVITE is unknown."))
}

func aboutPCF(r *report.Report) string {
	p := &r.PCF
	if r.Capture.RxMessages == 0 {
		return "Unknown: the capture has no Rx."
	}
	refused, encoding := "", ""
	if p.Refused > 0 {
		refused = fmt.Sprintf("It refused %d of %d AARs.", p.Refused, p.Refused+p.Accepted)
	}
	if p.NCISpare != nil {
		encoding = "nci_spare: " + *p.NCISpare + " fits."
	}
	if p.MNCOrder != nil {
		encoding += " mnc_order: " + *p.MNCOrder + " fits."
	}
	if p.Conflicts > 0 {
		encoding += " The other encoding fits " + counted(p.Conflicts, "call") + ": check each peer."
	}
	noFallback := choose(r.PCSCF.AsksFallback, "It does not agree to report EPS_FALLBACK.",
		"It does not report EPS_FALLBACK, and is never asked to.", "It does not report EPS_FALLBACK.")
	return sentences(
		choose(p.NetLoc, fmt.Sprintf("It has NetLoc, and reported %d locations on 5G and %d on 4G.", p.NRReports, p.LTEReports),
			"It does not agree to NetLoc, and reports no location.", "It is never asked for a location."),
		choose(p.FallbackReport, fmt.Sprintf("It has EPS_FALLBACK, and sent %d.", p.FallbackReports), noFallback, "It is never asked for EPS_FALLBACK."),
		choose(p.EarlyNR, "Fallback calls get their 5G cell early.", "", ""), refused, encoding)
}

func aboutCells(c *report.Cells) string {
	if c.Unmapped == nil {
		return "Give a cell map with --cells to compare areas and to find the cells that it lacks."
	}
	areas := "No fallback call has both its cells in the map."
	if *c.Compared > 0 {
		areas = fmt.Sprintf("The 5G and the 4G cell have different area codes in %d of %s, and only different region codes in %d.",
			*c.DifferentArea, counted(*c.Compared, "fallback call"), *c.DifferentRegion)
	}
	if *c.Unmapped == 0 {
		return areas + " The map lacks no cell."
	}
	return fmt.Sprintf("%s The map lacks %s, such as %s.", areas, counted(*c.Unmapped, "cell"), c.Missing[0].Cell)
}
