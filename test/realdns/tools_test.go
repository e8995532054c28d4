//go:build peers && linux

package realdns

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"epsfb/test/lab"
)

const (
	config = `sip: {access: {listen: "127.0.0.1:5070"}, core: {listen: "127.0.0.1:5072"}}
rx: {mode: client, origin_host: epsfb.example.org, origin_realm: example.org, peers: [{address: "127.0.0.1:3869"}]}
cellmap: {file: cells.csv}
dialplan: {preset: cn, routing_code: 1014454, enum: {%s}}
`
	cells = `rat,mcc,mnc,tac,cell_id,area_code,region_code
NR,460,01,0x000001,,0755,203
LTE,460,01,0x0002,,025,250
LTE,460,01,0x0003,,025,251
`
	beijing  = "LTE,460,01,0x0004,,010,101\n"
	shenzhen = "46001000001000000001"
)

func askingOf(server string) string { return "server: " + server + ", suffix: enum.test, timeout: 20s" }

// epsfb runs the binary and wants that exit status, and each of the texts in what it prints.
func epsfb(t *testing.T, enum, cellMap, args string, status int, texts ...string) (stdout string) {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{"epsfb.yaml": fmt.Sprintf(config, enum), "cells.csv": cellMap} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	var out, messages bytes.Buffer
	cmd := exec.CommandContext(t.Context(), filepath.Join(lab.WorkDir(), "epsfb"), strings.Fields(args+" --config epsfb.yaml")...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &out, &messages
	err := cmd.Run()
	printed := out.String() + messages.String()
	if cmd.ProcessState.ExitCode() != status {
		t.Errorf("%s: want status %d, got %v:\n%s", args, status, err, printed)
	}
	for _, text := range texts {
		if !strings.Contains(printed, text) {
			t.Errorf("%s: want %q in:\n%s", args, text, printed)
		}
	}
	return out.String()
}

func withEachServer(t *testing.T, test func(t *testing.T, enum string)) {
	t.Run("nsd with referrals", func(t *testing.T) { test(t, askingOf(parent)) })
	t.Run("unbound", func(t *testing.T) { test(t, askingOf(recursive)) })
}

func TestExplainFindsTheRoute(t *testing.T) {
	withEachServer(t, func(t *testing.T, enum string) {
		for _, c := range []struct{ name, dial, status, uri, route string }{
			{"own record", "110", "found", "sip:+867551014454203110@upas.example.org", "own-fixed-ims"},
			{"fixed number", "26001234", "found", "sip:+8675526001234@transitfix.example.org", "fixed-ims-direct"},
			{"order, preference and regexp", "13900001111", "found", "sip:139-00001111@cm.example.org;user=phone", "other-operator-ibcf"},
			{"non-terminal into another zone", "119", "found", "sip:+867551014454203119@ct.example.org", "other-operator-ibcf"},
			{"alias into another zone", "122", "found", "sip:+867551014454203122@ct.example.org", "other-operator-ibcf"},
			{"TCP after truncation", "26009999", "found", "sip:choice-1@cb.example.org", "other-operator-ibcf"},
			{"wildcard", "+86251014454251119", "wildcard", "sip:+86251014454251119@transit.example.org", "transit"},
			{"wildcard with a tel result", "4008001234", "wildcard", "tel:+867554008001234;npdi", "number-analysis"},
			{"no record", "120", "missing", "", "number-analysis"},
		} {
			t.Run(c.name, func(t *testing.T) {
				want := "route=" + c.route + "\n"
				if c.uri != "" {
					want = "enum_uri=" + c.uri + "\n" + want
				}
				epsfb(t, enum, cells, "explain --cell "+shenzhen+" --dial "+c.dial, 0, "enum="+c.status+"\n", want)
			})
		}
	})
}

func TestAuditListsTheRegionsWithoutARecordOfTheirOwn(t *testing.T) {
	const want = `area_code=025 region_code=250 dial=119 enum=missing number=tel:+86251014454250119 route=number-analysis
area_code=025 region_code=251 dial=119 enum=wildcard number=tel:+86251014454251119 enum_uri=sip:+86251014454251119@transit.example.org route=transit
`
	withEachServer(t, func(t *testing.T, enum string) {
		if got := epsfb(t, enum, cells, "audit --dial 110,119", 1, "checked=6 found=4 wildcard=1 missing=1 timeout=0 error=0"); got != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
		if got := epsfb(t, enum, cells, "audit --dial 110", 0, "checked=3 found=3"); got != "" {
			t.Errorf("with every record there, the audit lists\n%s", got)
		}
	})
}

func TestReferralToASilentServerIsATimeOut(t *testing.T) {
	epsfb(t, "server: "+parent+", suffix: enum.test, timeout: 3s", cells+beijing, "audit --dial 110", 1,
		"area_code=010 region_code=101 dial=110 enum=timeout", silent+":53: no answer in time", "found=3 wildcard=0 missing=0 timeout=1")
}

func TestWrongServerOrSuffixIsAnErrorAndNotAMissingRecord(t *testing.T) {
	for enum, message := range map[string]string{
		"server: " + parent + ", suffix: enum.example, timeout: 20s":    "answered REFUSED",
		"server: " + recursive + ", suffix: enum.example, timeout: 20s": "answered SERVFAIL",
		askingOf(absent): "connection refused",
	} {
		epsfb(t, enum, cells, "audit --dial 110", 1, message, "missing=0 timeout=0 error=3")
	}
}
