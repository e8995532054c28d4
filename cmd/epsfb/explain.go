package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"epsfb/cellmap"
	"epsfb/internal/call"
	"epsfb/internal/config"
	"epsfb/internal/dialplan"
	"epsfb/internal/enum"
	"epsfb/internal/radio"
	"epsfb/internal/sidecar"
	"epsfb/pani"
)

func explainCommand(args []string, stdout, stderr io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "explain",
		synopsis: "--config FILE --cell CELL --dial NUMBER",
		about: "Print what becomes of a call from CELL to NUMBER, as key=value lines. With dialplan.enum set, ask ENUM for its route.\n" +
			"The exit status is 1 when no row covers the cell, or the DNS server fails or is silent.",
		example: "epsfb explain --config configs/epsfb.yaml --cell 46001DE0400DE0575000 --dial 12315",
	})
	path := flags.requiredString("config", "the configuration `file`")
	cellID := flags.requiredString("cell", "the caller's `cell`: "+cellForms)
	dialled := flags.requiredString("dial", "the `number` as dialled, or a Request-URI")
	if _, err := flags.parse(args); err != nil {
		return err
	}
	uri, err := dialplan.RequestURI(*dialled)
	if err != nil {
		return fmt.Errorf("--dial: %w", err)
	}
	cfg, cells, err := loadPlanAndMap(*path, stderr)
	if err != nil {
		return err
	}
	cell, err := parseCell(cells, *cellID, stderr)
	if err != nil {
		return err
	}
	if !cell.HasTAI() {
		fmt.Fprintln(stderr, "note: the cell's tracking area is not known, so the header shows 0 in its place")
	}
	if !cfg.DialPlan.Plan.HasRules() {
		fmt.Fprintln(stderr, "note: the dial plan knows only emergency numbers; add dialplan.preset: cn or dialplan.rules")
	}
	if cfg.Bypass || cfg.RolloutPercent < 100 {
		fmt.Fprintln(stderr, "note: this does not apply to the calls that bypass or a partial rollout leaves untouched")
	}

	area, match := cells.Lookup(cell)
	plan := cfg.DialPlan.Plan
	class := plan.Classify(uri)
	hold := class.NeedsLocation || cfg.Hold.Policy == config.HoldAlways
	number, global := plan.Number(uri, area)
	shown, sent := uri, uri
	if global {
		shown = "tel:" + number
	}
	if cfg.DialPlan.Rewrite {
		sent, _ = plan.Normalise(uri, area)
	}
	fmt.Fprintf(stdout, "area_code=%s\nregion_code=%s\nmatch=%s\n", area.Code, area.Region, match)
	fmt.Fprintf(stdout, "rule=%s\nneeds_location=%s\nemergency=%s\nhold=%s\n", class.Rule, yesNo(class.NeedsLocation), yesNo(class.Emergency), yesNo(hold))
	fmt.Fprintf(stdout, "number=%s\nrequest_uri=%s\npani=%s\n", shown, sent, invitePANI(cfg, cells, cell, hold))

	switch resolver := cfg.DialPlan.ENUM; {
	case resolver == nil:
	case !global:
		fmt.Fprintf(stdout, "enum=%s\n", noNumber)
		fmt.Fprintln(stderr, "note: there is nothing to ask ENUM for:", plan.WhyNoNumber(uri, area))
	default:
		err = explainENUM(stdout, resolver.Resolve(context.Background(), number))
	}
	if err == nil && match == cellmap.NoMatch {
		err = fmt.Errorf("no match: no row of the cell map covers %s", describeCell(cells, cell))
	}
	return err
}

// noNumber stands for an enum.Status when the dial plan gives no global number to look up.
const noNumber enum.Status = "no-number"

func loadPlanAndMap(path string, stderr io.Writer) (config.Config, *cellmap.Map, error) {
	cfg, err := config.Load(path)
	if err != nil {
		return cfg, nil, err
	}
	for _, warning := range cfg.Warnings {
		fmt.Fprintln(stderr, "warning:", warning)
	}
	cells, err := cellmap.Load(cfg.CellMap.Options())
	if err != nil {
		return cfg, nil, fmt.Errorf("cell map: %w", err)
	}
	warnOfReading(stderr, cells)
	return cfg, cells, nil
}

// invitePANI is the header of an INVITE whose UE names cell. If it is held, the network reports the same cell.
func invitePANI(cfg config.Config, cells call.Areas, cell radio.Location, held bool) []byte {
	access := "3GPP-E-UTRAN"
	if cell.RAT == radio.NR {
		access = "3GPP-NR"
	}
	fromUE := pani.Split(nil, string(cell.AppendCellID([]byte(access+";utran-cell-id-3gpp="))))
	stamp := call.Stamp{Kind: call.Unlocated}
	if held {
		stamp = call.Stamp{Kind: call.Network, Location: cell}
	}
	writer := sidecar.NewWriter(cfg, cells)
	header, _ := writer.Append(nil, stamp, fromUE)
	return header
}

func explainENUM(w io.Writer, r enum.Result) error {
	fmt.Fprintf(w, "enum_name=%s\nenum=%s\n", strings.TrimSuffix(r.Name, "."), r.Status)
	for _, reason := range r.Skipped {
		fmt.Fprintf(w, "enum_skipped=%s\n", reason)
	}
	if r.Cause != "" {
		fmt.Fprintf(w, "enum_detail=%s\n", r.Cause)
	}
	if r.URI != "" {
		fmt.Fprintf(w, "enum_uri=%s\n", r.URI)
	}
	if r.Err != nil {
		return fmt.Errorf("ENUM: %w", r.Err)
	}
	fmt.Fprintf(w, "route=%s\n", r.Route)
	return nil
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}
