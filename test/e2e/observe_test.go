package e2e

import (
	"encoding/json"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"epsfb/internal/ops/trace"
	"epsfb/internal/sim"
)

// fallBack takes the paper's call from its AAR to its STR.
func (c *call) fallBack() {
	c.t.Helper()
	aar := c.releasedOnNR()
	progress := c.progress()
	c.pcf.report(aar, lteCell, located, fellBack)
	c.campOn(lteCell)
	c.prack(progress)
	c.answer()
	c.request("BYE")
	c.str()
	c.atRest()
}

// hostileCall has a Call-ID that would act in a page or a terminal.
func (b *bench) hostileCall() *call {
	c := b.call()
	c.caller.CallID = "<img/src=x/onerror=document.title='owned'>\x1b[2J"
	c.invite = c.phone.Invite(c.caller, b.pcscf.Socket)
	return c
}

func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, w := range wanted {
		if !strings.Contains(text, w) {
			t.Errorf("%q is not in\n%s", w, text)
		}
	}
}

func TestAFallbackCallIsCountedOnceInEachMetric(t *testing.T) {
	b := newBench(t, setup{})
	b.call().fallBack()
	for _, series := range []string{
		`invite_hold_seconds_count reason="location"`, `call_setup_seconds_count call_type="eps_fallback" optimised="true"`,
		`time_saved_upper_bound_seconds_count`, `rx_answer_seconds_count`, `lte_cell_carried_total message="prack"`,
		`rx_report_seconds_count report="nr"`, `rx_report_seconds_count report="lte"`, `rx_report_seconds_count report="fallback"`,
		`calls_total call_type="eps_fallback" direction="originating"`, `cellmap_lookups_total match="cell" message="invite"`,
		`rx_peer_up`, `rx_pcscf_links`, `build_info`, `cellmap_last_reload_successful`,
	} {
		words := strings.Fields("epsfb_" + series)
		eventually(t, series+" is 1", func() bool { return b.at.metric(t, words[0], words[1:]...) == 1 })
	}
	for _, name := range []string{"invite_hold_seconds_count", "call_setup_seconds_count", "calls_total", "lte_cell_carried_total"} {
		equal(t, "all series of "+name, b.at.metric(t, "epsfb_"+name), 1)
	}
}

func TestTheManualListsExactlyTheMetricsThatAreServed(t *testing.T) {
	b := newBench(t, setup{})
	b.coreGetsNothing() // so that a SIP message has been counted
	manual, err := os.ReadFile("../../docs/metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	names := func(pattern, text string) map[string]bool {
		found := map[string]bool{}
		for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			found[m[1]+" "+m[2]] = true
		}
		return found
	}
	served := names(`(?m)^# TYPE (epsfb_\w+) (\w+)`, b.at.mustFetch(t, http.MethodGet, "/metrics"))
	listed := names("(?m)^\\| `(epsfb_\\w+)` \\| (\\w+)", string(manual))
	for name := range served {
		equal(t, name+" is in the manual", listed[name], true)
	}
	equal(t, "metrics in the manual", len(listed), len(served))
}

func TestBucketsTellThePapersTimesApart(t *testing.T) {
	b := newBench(t, setup{})
	contains(t, b.at.mustFetch(t, http.MethodGet, "/metrics"),
		`epsfb_call_setup_seconds_bucket{call_type="vonr",optimised="true",le="2"}`, `epsfb_invite_hold_seconds_bucket{reason="location",le="0.1"}`)
}

func TestATraceHasTheReasonAndEachPANI(t *testing.T) {
	b := newBench(t, setup{more: "mask_subscribers: false"})
	c := b.call()
	c.fallBack()
	contains(t, b.at.mustFetch(t, http.MethodGet, "/calls?format=text&call_id="+c.caller.CallID),
		"eps_fallback, ended", "reason location", "PANI: "+onNR+"\n", "PANI: "+onLTE+marker+"\n", c.phone.Number[1:])
	status, _, _ := b.at.fetch(http.MethodGet, "/calls?call_id=other")
	equal(t, "status for another Call-ID", status, http.StatusNotFound)
}

func TestOnlyTheNewestCallsAreKeptAndAnEmergencyCallOutlastsThem(t *testing.T) {
	b := newBench(t, setup{more: "trace: {calls: 2}"})
	b.unlink()
	var ids []string
	for i, dial := range []string{"urn:service:sos", mobile, mobile, mobile, mobile} {
		c := b.callFrom(sim.NewPhone(i, sim.VoNR), dial)
		c.invitePasses()
		ids = append(ids, c.caller.CallID)
	}
	var calls []trace.Call
	if err := json.Unmarshal([]byte(b.at.mustFetch(t, http.MethodGet, "/calls")), &calls); err != nil {
		t.Fatal(err)
	}
	var kept []string
	for _, c := range calls {
		kept = append(kept, c.CallID)
	}
	equalList(t, "calls kept", kept, ids[4], ids[3], ids[0])
}

func TestNoSubscriberShowsAnywhereByDefault(t *testing.T) {
	s := setup{more: "log: {calls: true}"}
	b := newPeers(t, s)
	core, logged := observer.New(zap.DebugLevel)
	b.sidecar, b.at = startSidecar(t, s.write(t, b.dir, s.freePorts(), b.pcfServer.Addr()), zap.New(core))
	b.connect()
	c := b.call()
	c.caller.CallID = c.phone.Number + "@[2001:db8::1]"
	c.invite = c.phone.Invite(c.caller, b.pcscf.Socket)
	c.fallBack()
	eventually(t, "the call has its line", func() bool { return logged.FilterMessage("call ended").Len() == 1 })

	var shown []string
	for _, path := range []string{"/", "/metrics", "/status", "/calls", "/calls?call_id=" + url.QueryEscape(c.caller.CallID)} {
		shown = append(shown, b.at.mustFetch(t, http.MethodGet, path))
	}
	for _, entry := range logged.All() {
		fields, _ := json.Marshal(entry.ContextMap())
		shown = append(shown, string(fields))
	}
	for _, text := range shown {
		if strings.Contains(text, c.phone.Number[3:]) || strings.Contains(text, "2001:db8::1") {
			t.Errorf("the subscriber shows in\n%s", text)
		}
	}
}

func TestTextFromTheNetworkStaysText(t *testing.T) {
	b := newBench(t, setup{})
	b.hostileCall().fallBack()
	page, list := b.at.mustFetch(t, http.MethodGet, "/"), b.at.mustFetch(t, http.MethodGet, "/calls?format=text")
	contains(t, page, "&lt;img/src=x")
	contains(t, list, `\x1b[2J`)
	equal(t, "markup or an escape got through", strings.Contains(page, "<img") || strings.Contains(page+list, "\x1b"), false)
}

func TestAnUnmappedCellIsListedAsARowThatCanBeFilledIn(t *testing.T) {
	b := newBench(t, setup{})
	c, strange := b.call(), nrCell
	strange.TAC, strange.ID = "C10001", "C00000001"
	aar := c.authorize()
	c.inviteIsHeld()
	c.pcf.report(aar, strange, located)
	c.inviteArrives()
	list := b.at.mustFetch(t, http.MethodGet, "/unmapped.csv")
	contains(t, list, "\nNR,460,01,0xC10001,0xC00000001,,,1,12648449,12582912,1\n")

	cells := filepath.Join(b.dir, "cells.csv")
	writeFile(t, cells, append(sim.CellMap(), list...))
	status, body, _ := b.at.fetch(http.MethodPost, "/-/reload")
	equal(t, "status while the codes are empty", status, http.StatusInternalServerError)
	contains(t, body, "column area_code: is empty")
	equal(t, "last reload", b.at.metric(t, "epsfb_cellmap_last_reload_successful"), 0)

	writeFile(t, cells, append(sim.CellMap(), strings.Replace(list, ",,,", ",021,007,", 1)...))
	b.at.mustFetch(t, http.MethodPost, "/-/reload")
	equal(t, "lines in the list", strings.Count(b.at.mustFetch(t, http.MethodGet, "/unmapped.csv"), "\n"), 1)
	contains(t, c.prack(c.progress()).Get("P-Access-Network-Info"), "psbc15.021.007.")
}
