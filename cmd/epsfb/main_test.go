package main

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func typed(line string) dialOutcome {
	var stdout, stderr bytes.Buffer
	status := run(strings.Fields(line), &stdout, &stderr)
	return dialOutcome{status, stdout.String(), stderr.String()}
}

func saved(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	names := []string{"", "cellmap check", "cellmap diff", "sim pcf"}
	for _, c := range commands {
		names = append(names, c.name)
	}
	for _, name := range names {
		got := typed(name + " --help")
		if _, example, _ := strings.Cut(got.stdout, "Example"); got.status != exitOK || !strings.Contains(example, "epsfb "+name) {
			t.Errorf("%s --help: %+v", name, got)
		}
	}
}

func TestBadUsageExitsWith2AndBadInputWith1(t *testing.T) {
	typed("").expect(t, exitUsage, "a command is needed")
	typed("chekc").expect(t, exitUsage, `did you mean "check"?`)
	typed("check").expect(t, exitUsage, "--config")
	typed("cellmap diff one").expect(t, exitUsage, "NEW")
	typed("run --config "+saved(t, dialConfig+"hold: {timout: 1s}")).expect(t, exitBadInput, ":6: hold.timout: unknown key")
	typed("check --config "+saved(t, dialConfig)).expect(t, exitBadInput, "cells.csv: no such file")
}

func TestLookupPrintsTheAreaOrExitsWith1(t *testing.T) {
	const lookup = "lookup --cells ../../configs/cells.csv "
	typed(lookup+"46001DE0400DE0575000").expect(t, exitOK, "", "area_code=025 region_code=250 match=cell")
	typed(lookup+"2620100010000001").expect(t, exitBadInput, "no match")
	typed(lookup+"46001").expect(t, exitBadInput, "46001")
}

func TestCheckSaysHowTheMapWasReadAndWarnsOfNoNRRows(t *testing.T) {
	typed("check --config ../../configs/epsfb.yaml").expect(t, exitOK, "", "../../configs/epsfb.yaml: ok")
	typed("check --config "+writeDialConfig(t, "", "rat;plmn;TAC_hex;区号;region_code\nLTE;46001;D80A;25;1\n")).expect(t, exitOK, "no NR rows",
		"  by kind: 0 cell, 1 tac, 0 plmn", "  encoding: UTF-8, semicolon-separated", "  base: decimal (hex in TAC_hex)",
		"  columns: rat, plmn, TAC_hex=tac, 区号=area_code, region_code")
}

func TestCellmapDiffPrintsTheChange(t *testing.T) {
	typed("cellmap diff "+saved(t, dialCells)+" "+saved(t, strings.Replace(dialCells, "203", "204", 1))).
		expect(t, exitOK, "1 change;", "NR,460,01,0xDE0400,0xDE0575000,0755,203,cell,0755,204,cell,14550016,14550389,0")
}

func TestTraceSendsItsTokenAndPrintsNoControlCharacter(t *testing.T) {
	const token = "0123456789abcdef"
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer "+token {
			w.WriteHeader(http.StatusUnauthorized)
		}
		fmt.Fprintln(w, r.URL.Path, r.FormValue("call_id"), "\x1b[2J")
	}))
	defer server.Close()
	trace := "trace --http " + server.Listener.Addr().String()
	typed(trace+" a&b").expect(t, exitBadInput, "wants a token")
	typed(trace+" --token-file "+saved(t, token+"\n")+" a&b").expect(t, exitOK, "", `/calls a&b \x1b[2J`)
}
