package report

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"epsfb/cellmap"
	"epsfb/internal/analyze/calls"
	"epsfb/internal/call"
)

// hold.timeout is the slowest type's p99 and a quarter, rounded up, within these bounds.
const (
	defaultTimeout Millis = 1500
	minTimeout     Millis = 500
	maxTimeout     Millis = 5000
	timeoutStep    Millis = 100
)

var domainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9-]*(\.[A-Za-z0-9-]+){1,16}$`)

// draft is a configuration that is being written.
type draft struct {
	text    strings.Builder
	summary []string
}

func (d *draft) line(text, comment string) {
	if comment != "" {
		text = fmt.Sprintf("%-39s # %s", text, comment)
	}
	d.text.WriteString(text + "\n")
}

// decided writes a key that follows from the capture. path is its full name.
func (d *draft) decided(indent int, path, value, why string) {
	key := path[strings.LastIndexByte(path, '.')+1:]
	d.line(strings.Repeat(" ", indent)+key+": "+value, why)
	d.summary = append(d.summary, path+": "+value)
}

func (b *Builder) settings(r *Report) Settings {
	d := &draft{summary: []string{}}
	d.line("# A configuration to start from, by epsfb analyze. Put in the addresses that epsfb is to listen on.", "")
	d.line("sip:", "")
	d.line("  access: {listen: 127.0.0.1:5070}", "faces the P-CSCF")
	d.line("  core:", "")
	d.line("    listen: 127.0.0.1:5072", "faces the S-CSCF")
	if b.core.addr.IsValid() {
		d.line("    # next_hop: "+strconv.Quote(b.core.addr.String()), "where most calls go; without it, each request's Route is followed")
	}
	b.rxSettings(d, r)
	d.line("hold:", "")
	timeout, why := b.holdTimeout()
	d.decided(2, "hold.timeout", fmt.Sprintf("%dms", timeout), why)
	if dependent := r.Savings.LocationDependent; dependent != nil && dependent.Mean > 0 {
		d.line("  # policy: location_dependent", fmt.Sprintf("would save %d ms on any core, once the P-CSCF holds no INVITE", dependent.Mean))
	}
	if b.savings.usedChina {
		d.line("dialplan:", "")
		d.decided(2, "dialplan.preset", "cn", "the cells are China's")
	}
	if b.savings.plan != nil {
		d.line("# Copy in the dialplan section of the configuration that the report was made with.", "")
	}
	d.line("cellmap:", "")
	b.mapSettings(d)
	return Settings{Summary: d.summary, YAML: d.text.String()}
}

func (b *Builder) rxSettings(d *draft, r *Report) {
	d.line("rx:", "")
	if on := r.PCSCF.AAROn; on != nil && *on == NoAAR {
		d.decided(2, "rx.mode", "client", "the P-CSCF sent no AAR; use proxy if the capture only lacks Rx")
	} else {
		d.decided(2, "rx.mode", "proxy", "the P-CSCF has Rx")
		d.line("  listen: 127.0.0.1:3868", "the P-CSCF connects here instead of to the PCF")
	}
	realm := "ims.example.org"
	if domainName.MatchString(b.rx.realm) {
		realm = b.rx.realm
	}
	d.line("  origin_host: epsfb."+realm, "")
	d.line("  origin_realm: "+realm, "")
	switch pcf := r.PCF; {
	case pcf.NetLoc != nil && !*pcf.NetLoc:
		d.decided(2, "rx.probe", "false", "the PCF reports no location; it needs NetLoc first")
	case pcf.EarlyNR != nil && *pcf.EarlyNR:
		d.decided(2, "rx.probe", "false", "the core already reports the 5G cell early")
	default:
		d.decided(2, "rx.probe", "true", "asks for the location before the fallback starts")
	}
	d.line("  peers:", "")
	if peer := b.rx.peer.addr; peer.IsValid() {
		d.line("    - address: "+strconv.Quote(peer.String()), "where most AARs go")
	} else {
		d.line("    - address: 127.0.0.1:3869", "your PCF or DRA")
	}
	if b.rx.overSCTP {
		d.decided(6, "transport", "sctp", "as in the capture")
	}
	if spare := r.PCF.NCISpare; spare != nil {
		d.decided(6, "nci_spare", *spare, "fits the reported 5G cells")
	}
	if order := r.PCF.MNCOrder; order != nil {
		d.decided(6, "mnc_order", *order, "fits the UEs' own cells")
	}
}

func (b *Builder) holdTimeout() (Millis, string) {
	var slowest Millis
	for _, kind := range Types {
		slowest = max(slowest, b.types[kind].times[calls.Located].Percentile(99))
	}
	// Behind a P-CSCF that asks on the answer, the location's time is mostly the callee's.
	if b.types[call.EPSFallback].times[calls.Located].count == 0 || b.triggers[calls.OnAnswer] > b.triggers[calls.OnInvite] {
		return defaultTimeout, "the default: the capture does not show how long a fallback delays the location"
	}
	timeout := (slowest + slowest/4 + timeoutStep - 1) / timeoutStep * timeoutStep
	return min(max(timeout, minTimeout), maxTimeout), fmt.Sprintf("99%% of the locations came within %d ms", slowest)
}

// mapSettings has epsfb read the map just as the analysis did: with another base, the same file names other cells.
func (b *Builder) mapSettings(d *draft) {
	source := &b.opts.MapSource
	if len(source.PerFile) == 0 {
		d.line(`  file: "cells.csv"`, "your cell map")
		return
	}
	d.line("  file:", "your cell map, read as for the report")
	for i := range source.PerFile {
		d.mapFile(&source.PerFile[i])
	}
	if area := source.Default; area != (cellmap.Area{}) {
		d.line(fmt.Sprintf("  default: {area_code: %q, region_code: %q}", area.Code, area.Region), "")
	}
	if source.Strict {
		d.line("  strict: true", "")
	}
}

func (d *draft) mapFile(f *cellmap.File) {
	const indent = "      "
	d.line("    - path: "+strconv.Quote(f.Path), "")
	if f.Hex {
		d.line(indent+"base: hex", "")
	}
	if f.GNBIDLength != 0 {
		d.line(indent+"gnb_id_length: "+strconv.Itoa(f.GNBIDLength), "")
	}
	for _, setting := range [...][2]string{{"encoding", f.Encoding}, {"plmn", f.PLMN}, {"rat", f.RAT}, {"places", f.Places}} {
		if key, value := setting[0], setting[1]; value != "" {
			d.line(indent+key+": "+strconv.Quote(value), "")
		}
	}
	if len(f.Sheets) > 0 {
		d.line(indent+"sheets:", "")
	}
	for _, name := range f.Sheets {
		d.line(indent+"  - "+strconv.Quote(name), "")
	}
	if len(f.Columns) > 0 {
		d.line(indent+"columns:", "")
	}
	for _, header := range slices.Sorted(maps.Keys(f.Columns)) {
		d.line(fmt.Sprintf("%s  %q: %q", indent, header, f.Columns[header]), "")
	}
}
