package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"epsfb/internal/analyze/script"
	"epsfb/internal/sim/pcap"
)

func scriptedCapture(t *testing.T) (path string, content []byte) {
	var file bytes.Buffer
	w, err := pcap.NewWriter(&file)
	if err == nil {
		err = script.Network{}.Write(w, 4, time.Second)
	}
	if path = filepath.Join(t.TempDir(), "calls.pcap"); err == nil {
		err = os.WriteFile(path, file.Bytes(), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path, file.Bytes()
}

func wantAnalysis(t *testing.T, status int, text string, args ...string) {
	t.Helper()
	var out strings.Builder
	if got := run(append([]string{"analyze"}, args...), &out, &out); got != status || !strings.Contains(out.String(), text) {
		t.Errorf("analyze %q exits with %d, want %d and %q in:\n%s", args, got, status, text, &out)
	}
}

func TestAnalyzeWritesEachKindOfReport(t *testing.T) {
	capture, _ := scriptedCapture(t)
	page, settings := filepath.Join(t.TempDir(), "report.html"), filepath.Join(t.TempDir(), "start.yaml")
	wantAnalysis(t, exitOK, "4 originating calls", capture, "--html", page, "--settings", settings, "--cells", "../../configs/cells.csv")
	if html, err := os.ReadFile(page); !bytes.Contains(html, []byte("<b>2775 ms</b>")) {
		t.Errorf("the page lacks the set-up time: %v\n%s", err, html)
	}
	var out strings.Builder
	if run([]string{"check", "--config", settings}, &out, &out) != exitOK {
		t.Errorf("the settings do not pass epsfb check:\n%s", &out)
	}
	wantAnalysis(t, exitOK, `"location_mean_ms": 971`, "--json", "--pcscf", "192.0.2.1", "--pcscf", "198.51.100.1:5064", capture)
	wantAnalysis(t, exitOK, "By your dial plan, 2 of 2 calls need no area", "--json", "--config", "../../configs/epsfb.yaml", capture)
	wantAnalysis(t, exitOK, "from tel:+8615600000001", "--call", "call-1", "--show-subscribers", capture)
}

func TestTheProposedSettingsReadTheMapAsTheAnalysisDid(t *testing.T) {
	capture, _ := scriptedCapture(t)
	t.Chdir(t.TempDir())
	if err := os.WriteFile("cells.csv", []byte("Zone: a,area_code,region_code\n2540,0755,203\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	first, second := filepath.Join(t.TempDir(), "first.yaml"), filepath.Join(t.TempDir(), "second.yaml")
	wantAnalysis(t, exitOK, "4 originating calls", capture, "--settings", first,
		"--cells", "cells.csv", "--base", "hex", "--rat", "LTE", "--plmn", "46001/46011", "--column", "Zone: a=tac")
	wantAnalysis(t, exitOK, "4 originating calls", capture, "--settings", second, "--config", first)
	for _, settings := range []string{first, second} {
		var out strings.Builder
		run([]string{"lookup", "--config", settings, "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=4601125402A1B301"}, &out, &out)
		if !strings.Contains(out.String(), "0755") {
			t.Errorf("%s does not find the area:\n%s", settings, &out)
		}
	}
}

func TestAnalyzeReadsStandardInput(t *testing.T) {
	capture, _ := scriptedCapture(t)
	defer func(own *os.File) { os.Stdin = own }(os.Stdin)
	for _, args := range [][]string{{"-"}, nil} {
		file, err := os.Open(capture)
		if err != nil {
			t.Fatal(err)
		}
		os.Stdin = file
		wantAnalysis(t, exitOK, "4 originating calls", args...)
		file.Close()
	}
}

func TestAnalyzeNamesWhatIsWrongAndOverwritesNothingOfValue(t *testing.T) {
	capture, content := scriptedCapture(t)
	other, _ := scriptedCapture(t)
	wantAnalysis(t, exitBadInput, "cells.csv: it is no pcap or pcapng capture", capture, "../../configs/cells.csv")
	wantAnalysis(t, exitBadInput, "no such file", capture+"2")
	wantAnalysis(t, exitBadInput, "is a directory", t.TempDir())
	wantAnalysis(t, exitBadInput, `none of the capture's 4 originating calls has the Call-ID, ICID or number "9"`, "--call", "9", capture)
	wantAnalysis(t, exitUsage, "write an IP address", "--pcscf", "pcscf.example.org", capture)
	wantAnalysis(t, exitUsage, "standard input can be read only once", "-", "-")
	wantAnalysis(t, exitBadInput, "is also an input", "--html", capture, capture)
	wantAnalysis(t, exitBadInput, "is a capture, and would be overwritten", "--html", capture, other)
	wantAnalysis(t, exitBadInput, "never overwritten", "--settings", capture, other)
	wantAnalysis(t, exitBadInput, "cannot write", "--html", filepath.Join(t.TempDir(), "none", "report.html"), capture)
	if now, _ := os.ReadFile(capture); !bytes.Equal(now, content) {
		t.Error("the capture was changed")
	}
}
