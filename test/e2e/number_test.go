package e2e

import (
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"epsfb/internal/sim"
)

func TestACallIsFoundByItsNumberWhichStaysMasked(t *testing.T) {
	b := newBench(t, setup{})
	c := b.callFrom(sim.PaperPhone(sim.Fallback), "tel:12315")
	c.fallBack()
	national := strings.TrimPrefix(c.phone.Number, "+86")
	for _, query := range []string{"/calls?format=text&number=", "/calls?number=", "/?call_id=", "/?number="} {
		for _, spelling := range []string{national, c.phone.Number, "0086 " + national[:3] + "-" + national[3:]} {
			shown := b.at.mustFetch(t, http.MethodGet, query+url.QueryEscape(spelling))
			contains(t, shown, "12315", "46001DE0400DE0575000", "460-01-367012-31", "250")
			equal(t, "the number shows in "+query, strings.Contains(shown, national[3:]), false)
		}
	}
	for query, want := range map[string]int{"number=13512345678": http.StatusNotFound, "number=x": http.StatusBadRequest} {
		status, _, _ := b.at.fetch(http.MethodGet, "/calls?"+query)
		equal(t, "status for "+query, status, want)
	}
}

func TestTheLineOfACallHasTheDialledNumberBothCellsAndTheAreaWithoutTraces(t *testing.T) {
	s := setup{more: "log: {calls: true}\ntrace: {calls: 0}"}
	b := newPeers(t, s)
	core, logged := observer.New(zap.InfoLevel)
	b.sidecar, b.at = startSidecar(t, s.write(t, b.dir, s.freePorts(), b.pcfServer.Addr()), zap.New(core))
	b.connect()
	b.callFrom(sim.PaperPhone(sim.Fallback), "tel:12315").fallBack()
	eventually(t, "the call has its line", func() bool { return logged.FilterMessage("call ended").Len() == 1 })
	fields := logged.FilterMessage("call ended").All()[0].ContextMap()
	for key, want := range map[string]string{
		"dialled": "12315", "nr_cell": "46001DE0400DE0575000", "lte_cgi": "460-01-367012-31", "area_code": "025", "region_code": "250",
	} {
		got, _ := fields[key].(string)
		equal(t, key, got, want)
	}
}

func TestAWarningOfTheMapShowsOnThePageAndInAMetric(t *testing.T) {
	b := newBench(t, setup{})
	equal(t, "warnings at first", b.at.metric(t, "epsfb_cellmap_warnings"), 0)
	writeFile(t, filepath.Join(b.dir, "cells.csv"), append(sim.CellMap(), "<b>,PLMN,ECI,TAC,区号,区域码\nplanned,46001,,,010,108\n"...))
	b.at.mustFetch(t, http.MethodPost, "/-/reload")
	equal(t, "warnings", b.at.metric(t, "epsfb_cellmap_warnings"), 1)
	for _, path := range []string{"/", "/status"} {
		contains(t, b.at.mustFetch(t, http.MethodGet, path), "looks like a site that has no ids yet")
	}
}
