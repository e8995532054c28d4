package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const plannersSheet = "地市,区县,小区名称,eNodeB ID,小区ID,TAC,PCI\n杭州,西湖,A-2,654321,2,4660,17\n"

func lookedUp(cells, cell string) dialOutcome {
	var stdout, stderr bytes.Buffer
	status := run([]string{"lookup", "--cells", cells, cell}, &stdout, &stderr)
	return dialOutcome{status, stdout.String(), stderr.String()}
}

func TestCheckReadsAPlannersSheetAndListsWhatItIgnored(t *testing.T) {
	flags := "cellmap check --plmn 46001 --places " + saved(t, "place,area_code,region_code\n杭州,571,0\n") + " "
	typed(flags+"--strict "+saved(t, plannersSheet)).expect(t, exitOK, "",
		"  ignored columns: 小区名称, PCI", `  note: districts that take the codes of their city: "杭州/西湖"`)
	unfinished := saved(t, plannersSheet+"杭州,,planned,,,,\n")
	typed(flags+unfinished).expect(t, exitOK, "line 3: this looks like a site that has no ids yet")
	typed(flags+"--strict "+unfinished).expect(t, exitBadInput, "line 3: this looks like a site that has no ids yet")
}

func TestLookupTakesPlannersNotationAndAPastedHeader(t *testing.T) {
	cells := saved(t, "PLMN,ECGI,TAC,区号,区域码\n,460-01-654321-2,4660,571,106\n46001,,4660,571,0\n")
	const lte = "3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=4600112349FBF102"
	for _, cell := range []string{
		"460-01-654321-2", lte, "utran-cell-id-3gpp=4600112349FBF102", "10:00:01 p-access-network-info: " + lte + `\r\n`,
		"P-Access-Network-Info: 3GPP-NR;utran-cell-id-3gpp=46001DE0400DE0575000\r\nP-Access-Network-Info: " + lte + ";network-provided",
	} {
		lookedUp(cells, cell).expect(t, exitOK, "", "area_code=0571 region_code=106 match=cell")
	}
	lookedUp(cells, "460-01-654321-3").expect(t, exitBadInput, "tac NUMBER")
	lookedUp(cells, "460-01-654321-3 tac 4660").expect(t, exitOK, "", "area_code=0571 region_code=000 match=tac")
	lookedUp(cells, "4600100079FBF103").expect(t, exitBadInput, "(460-01-654321-3) or its TAC 0x7 (7)")
	lookedUp(cells, "P-Access-Network-Info: IEEE-802.11").expect(t, exitBadInput, "has no NR or LTE cell")
}

func TestANewFileIsComparedWithTheSettingsOfTheOld(t *testing.T) {
	dir := t.TempDir()
	for name, text := range map[string]string{
		"c.yaml":    strings.Replace(dialConfig, "cells.csv", "[{path: 'east*.csv', plmn: 46001}]", 1),
		"east.csv":  "eNB,CI,区号,区域码\n654321,2,571,106\n",
		"east2.csv": "eNB,CI,区号,区域码\n654321,2,571,107\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	t.Chdir(dir)
	typed("cellmap diff --config c.yaml east.csv east2.csv").expect(t, exitOK, "1 change", "LTE,460,01,,0x9FBF102,0571,106,cell,0571,107,cell,,654321,2")
}

func TestExplainTakesPlannersNotation(t *testing.T) {
	typed("explain --config ../../configs/epsfb.yaml --cell 460-01-367012-31 --dial 110").expect(t, exitOK, "", "region_code=251", "match=cell")
}
