package analyze

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"epsfb/cellmap"
	"epsfb/internal/analyze/render"
	"epsfb/internal/analyze/report"
	"epsfb/internal/analyze/script"
	"epsfb/internal/config"
	"epsfb/internal/sim/pcap"
	"epsfb/rx"
)

func rendered(write func(io.Writer, *report.Report) error, r *report.Report) string {
	var out strings.Builder
	must(0, write(&out, r))
	return out.String()
}

func everyOutput(r *report.Report) map[string]string {
	return map[string]string{
		"text": rendered(render.Text, r), "page": rendered(render.HTML, r),
		"ladder": rendered(func(w io.Writer, r *report.Report) error { return render.Ladder(w, r.Ladder) }, r),
		"JSON":   rendered(func(w io.Writer, r *report.Report) error { return r.WriteJSON(w) }, r),
	}
}

func TestCellsAreComparedAndThoseThatTheMapLacksAreListed(t *testing.T) {
	file := filepath.Join(t.TempDir(), "cells.csv")
	must(0, os.WriteFile(file, []byte("rat,mcc,mnc,tac,cell_id,area_code,region_code\nNR,460,01,0xDE0400,,025,250\n"+
		"LTE,460,01,0xD80A,0x5990000,025,250\nLTE,460,01,0xD80A,0x5990002,025,251\nLTE,460,01,0xD80A,0x5990004,0511,250\n"), 0o600))
	opts := Options{Options: report.Options{Map: must(cellmap.Load(cellmap.Options{Files: []string{file}}))}}
	r := analyzeMessages(script.Network{}.Messages(eightCalls()...), opts)
	want(t, r, "cells.calls_compared=3 cells.calls_in_different_areas=1 cells.calls_in_different_regions=1 cells.unmapped=3")
	wantText(t, rendered(render.HTML, r), "46001D80A5990003", "46001D80A5990006", "46001D80A5990007")
}

func TestTheSettingsAreAConfigurationThatLoads(t *testing.T) {
	load := func(network script.Network, sctp bool) config.Config {
		r := analyzeFiles(t, rawIP.pcap(transport{sctp: sctp}.packets(network.Messages(eightCalls()...))))
		return must(config.Parse("start.yaml", []byte(r.Settings.YAML)))
	}
	cfg := load(script.Network{LongMNC: true, OrderGTP: true, SpareTrailing: true}, true)
	peer := cfg.Rx.Peers[0]
	if peer.Address != script.PCF.String() || peer.NCISpare != rx.SpareTrailing || peer.MNCOrder != rx.OrderGTP || peer.Transport != rx.SCTP {
		t.Errorf("the peer is %+v", peer)
	}
	if !cfg.Rx.Probe || cfg.Hold.Timeout != 1300*time.Millisecond {
		t.Errorf("probe is %v and the timeout %v, want true and 1.3s", cfg.Rx.Probe, cfg.Hold.Timeout)
	}
	if cfg := load(script.Network{Upgraded: true}, false); cfg.Rx.Probe {
		t.Error("an upgraded core is probed")
	}
	if cfg := load(script.Network{PCSCF: script.NoRx}, false); cfg.Rx.Mode != config.ClientMode {
		t.Errorf("without Rx the mode is %v", cfg.Rx.Mode)
	}
}

func TestTheTextFitsAScreen(t *testing.T) {
	messages := without(script.Network{}.Messages(eightCalls()...), isAccess)
	lines := strings.Split(rendered(render.Text, analyzeMessages(messages, Options{})), "\n")
	for _, line := range lines {
		if len(line) > 100 {
			t.Errorf("too long: %s", line)
		}
	}
	if len(lines) > 35 {
		t.Errorf("%d lines", len(lines))
	}
}

func TestALadderIsFoundByCallIDICIDOrNumber(t *testing.T) {
	messages := script.Network{BackToBack: true}.Messages(eightCalls()...)
	for _, id := range []string{"call-2", "sbc-call-2", "icid-call-2", "3"} {
		r := analyzeMessages(messages, Options{Call: id})
		want(t, r, `call.number=3 call.call_id="call-2" call.type="eps_fallback"`)
		wantText(t, everyOutput(r)["ladder"], "      0  |--INVITE---->|", "    971  |             |<-RAR--------|             |  LTE 46001D80A5990002",
			"    972  |             |--INVITE------------------>|", "|--BYE------->|", "|--STR------->|")
	}
}

func TestSubscribersAreMaskedUnlessAskedFor(t *testing.T) {
	messages := edited(script.Network{}.Messages(script.Call{Serial: 1234567}), "Call-ID: ", "Call-ID: 8615601234567@10.18.214.135-")
	opts := Options{Call: "1"}
	secrets := []string{"15601234567", "10.18.214.135", "13900001111"}
	for name, text := range everyOutput(analyzeMessages(messages, opts)) {
		for _, secret := range secrets {
			if strings.Contains(text, secret) {
				t.Errorf("the %s shows %s", name, secret)
			}
		}
	}
	opts.Masking.Reveal = true
	wantText(t, everyOutput(analyzeMessages(messages, opts))["ladder"], secrets...)
}

func TestTextFromTheCaptureStaysText(t *testing.T) {
	messages := edited(script.Network{}.Messages(script.Call{}), "Call-ID: ", "Call-ID: <script>\x1b[2J")
	for i := range messages {
		messages[i].Data = bytes.ReplaceAll(messages[i].Data, []byte("ims.example.org"), []byte("x\nbypass: true#"))
		if !isRx(messages[i]) {
			messages[i].Data = bytes.ReplaceAll(messages[i].Data, []byte("x\nbypass: true#"), []byte("a.b"))
		}
	}
	opts := Options{Call: "1"}
	opts.Masking.Reveal = true
	outputs := everyOutput(analyzeMessages(messages, opts))
	wantText(t, outputs["page"], `&lt;script&gt;\x1b[2J`)
	for name, text := range outputs {
		if strings.Contains(text, "\x1b") || strings.Contains(text, "bypass") {
			t.Errorf("the %s has text from the capture unescaped:\n%s", name, text)
		}
	}
	for _, sign := range []string{"<script", "src=", "href=", "ZgotmplZ"} { // the last is what html/template makes of a value it refuses
		if strings.Contains(outputs["page"], sign) {
			t.Errorf("the page has %s", sign)
		}
	}
}

// heapAtEnd reads the live heap when the last byte has been taken, while the analysis still holds all that it keeps.
type heapAtEnd struct {
	io.Reader
	bytes uint64
}

func (h *heapAtEnd) Read(p []byte) (int, error) {
	n, err := h.Reader.Read(p)
	if err != nil {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		h.bytes = stats.HeapAlloc
	}
	return n, err
}

func TestMemoryDoesNotGrowWithTheCapture(t *testing.T) {
	heap := func(calls int) int {
		in, out := io.Pipe()
		go func() {
			out.CloseWithError(script.Network{SIPOverTCP: true}.Write(must(pcap.NewWriter(out)), calls, 200*time.Millisecond))
		}()
		reader := &heapAtEnd{Reader: in}
		if r := must(analyzeStream(reader, Options{})); r.Calls != calls {
			t.Fatalf("%d calls were found, want %d", r.Calls, calls)
		}
		return int(reader.bytes)
	}
	// The queue of events is from half full to full, which makes up to 2 MB. A call that stayed would take over 5 kB.
	if small, large := heap(300), heap(3000); large > small+4<<20 {
		t.Errorf("the heap is %d kB after 300 calls, and %d kB after 3000", small>>10, large>>10)
	}
}
