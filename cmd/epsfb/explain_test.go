package main

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	shenzhenNR = "46001DE0400DE0575000"
	nanjingLTE = "46001D80A599A41F"

	// dialConfig ends on line 5, so that what a test adds begins on line 6.
	dialConfig = `sip: {access: {listen: "127.0.0.1:5070"}, core: {listen: "127.0.0.1:5072"}}
rx: {mode: client, origin_host: epsfb.example.org, origin_realm: example.org, peers: [{address: "127.0.0.1:3869"}]}
cellmap: {file: cells.csv}
pani:
  sbc_domain: p.{area_code}.{region_code}.example.org
`
	dialCells = `rat,mcc,mnc,tac,cell_id,area_code,region_code
NR,460,01,0xDE0400,0xDE0575000,0755,203
LTE,460,01,0xD80A,,025,250
LTE,460,01,0xD80B,,025,251
`
	chinaPlan = "dialplan:\n  preset: cn\n  routing_code: 1014454\n"
	selective = "hold: {policy: location_dependent}\n"
)

// dialOutcome is what a user sees of a command.
type dialOutcome struct {
	status         int
	stdout, stderr string
}

func writeDialConfig(t *testing.T, settings, cells string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{"epsfb.yaml": dialConfig + settings, "cells.csv": cells} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, "epsfb.yaml")
}

func runWithPlan(t *testing.T, settings string, args ...string) dialOutcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	status := run(append(args, "--config", writeDialConfig(t, settings, dialCells)), &stdout, &stderr)
	return dialOutcome{status, stdout.String(), stderr.String()}
}

// expect wants each of lines whole on standard output, and message somewhere on standard error.
func (o dialOutcome) expect(t *testing.T, status int, message string, lines ...string) {
	t.Helper()
	printed := strings.Split(o.stdout, "\n")
	absent := slices.DeleteFunc(lines, func(line string) bool { return slices.Contains(printed, line) })
	if o.status != status || !strings.Contains(o.stderr, message) || len(absent) > 0 {
		t.Errorf("want status %d, the message %q and the lines %q; got status %d and\n%s%s", status, message, absent, o.status, o.stdout, o.stderr)
	}
}

func TestExplainGivesEachKindOfNumberItsHoldAndItsNormalForm(t *testing.T) {
	for _, c := range []struct{ dial, rule, hold, emergency, number string }{
		{"12315", "short", "yes", "no", "tel:+86755101445420312315"},
		{"075512315", "short", "yes", "no", "tel:+86755101445420312315"},
		{"02112315", "short", "yes", "no", "tel:+862112315"},
		{"4008001234", "400", "yes", "no", "tel:+867554008001234"},
		{"26001234", "local", "yes", "no", "tel:+8675526001234"},
		{"13900001111", "mobile", "no", "no", "tel:+8613900001111"},
		{"(021) 6000-1234", "fixed", "no", "no", "tel:+862160001234"},
		{"sip:008613900001111@example.org;user=phone", "mobile", "no", "no", "tel:+8613900001111"},
		{"00442079460000", "international", "no", "no", "tel:+442079460000"},
		{"sip:alice@example.org", "sip-uri", "no", "no", "sip:alice@example.org"},
		{"110", "emergency", "yes", "yes", "tel:+867551014454203110"},
		{"112", "emergency", "yes", "yes", "tel:+867551014454203112"},
		{"119", "emergency", "yes", "yes", "tel:+867551014454203119"},
		{"120", "emergency", "yes", "yes", "tel:+867551014454203120"},
		{"122", "emergency", "yes", "yes", "tel:+867551014454203122"},
		{"urn:service:sos.fire", "sos-urn", "yes", "yes", "urn:service:sos.fire"},
		{"8008101234", "other", "yes", "no", "tel:8008101234"},
	} {
		runWithPlan(t, selective+chinaPlan, "explain", "--cell", shenzhenNR, "--dial", c.dial).expect(t, exitOK, "",
			"area_code=0755", "region_code=203", "match=cell", "rule="+c.rule, "hold="+c.hold, "emergency="+c.emergency, "number="+c.number)
	}
}

func TestExplainShowsWhoseWordTheLocationIs(t *testing.T) {
	const (
		nr     = "3GPP-NR;utran-cell-id-3gpp=" + shenzhenNR
		domain = ";sbc-domain=p.0755.203.example.org"
	)
	mobile := []string{"explain", "--cell", shenzhenNR, "--dial", "13900001111"}
	runWithPlan(t, selective+chinaPlan, mobile...).expect(t, exitOK, "", "hold=no", "pani="+nr+domain)
	runWithPlan(t, chinaPlan, mobile...).expect(t, exitOK, "", "needs_location=no", "hold=yes", "pani="+nr+";network-provided"+domain)
	runWithPlan(t, "  keep_ue_value: true\n"+chinaPlan, mobile...).expect(t, exitOK, "", "pani="+nr+";network-provided"+domain+", "+nr)
	runWithPlan(t, selective+chinaPlan, "explain", "--cell", nanjingLTE, "--dial", "110").expect(t, exitOK, "", "match=tac",
		"pani=3GPP-E-UTRAN;utran-cell-id-3gpp="+nanjingLTE+";network-provided;sbc-domain=p.025.250.example.org")
}

func TestExplainShowsANewRequestURIOnlyWithRewrite(t *testing.T) {
	args := []string{"explain", "--cell", shenzhenNR, "--dial", "sip:26001234@example.org;user=phone"}
	runWithPlan(t, chinaPlan, args...).expect(t, exitOK, "", "request_uri=sip:26001234@example.org;user=phone")
	runWithPlan(t, chinaPlan+"  rewrite: true\n", args...).expect(t, exitOK, "", "request_uri=sip:+8675526001234@example.org;user=phone")
}

func TestExplainInventsNoAreaForAnUnknownCell(t *testing.T) {
	runWithPlan(t, chinaPlan, "explain", "--cell", "4600100010000001", "--dial", "110").
		expect(t, exitBadInput, "no row of the cell map covers", "area_code=", "match=none", "emergency=yes", "number=tel:110")
}

func TestExplainNamesAMistake(t *testing.T) {
	runWithPlan(t, chinaPlan, "explain", "--cell", shenzhenNR).expect(t, exitUsage, "--dial is needed")
	runWithPlan(t, chinaPlan, "explain", "--cell", "46001", "--dial", "110").expect(t, exitBadInput, "has 5 characters")
	runWithPlan(t, chinaPlan, "explain", "--cell", shenzhenNR, "--dial", "police").expect(t, exitBadInput, "neither a number nor a URI")
	runWithPlan(t, "", "explain", "--cell", shenzhenNR, "--dial", "12315").expect(t, exitOK, "add dialplan.preset", "rule=other")
	runWithPlan(t, "bypass: true\n"+chinaPlan, "explain", "--cell", shenzhenNR, "--dial", "110").expect(t, exitOK, "bypass")
}

func TestCheckRefusesABadRuleWithItsLine(t *testing.T) {
	const rules = "dialplan:\n  rules:\n    - match: '8\\d{3}'\n    - match: "
	runWithPlan(t, rules+"'9\\d{4}'\n", "check").expect(t, exitOK, "")
	runWithPlan(t, rules+"'9(\\d'\n", "check").expect(t, exitBadInput, "epsfb.yaml:9: dialplan.rules[1].match:")
	runWithPlan(t, rules+"'9\\d{4}'\n      number: +86{1}\n", "check").expect(t, exitBadInput, "epsfb.yaml:10: dialplan.rules[1].number:")
}
