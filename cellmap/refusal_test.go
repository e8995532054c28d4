package cellmap

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
)

func refusal(t *testing.T, paths ...string) string {
	t.Helper()
	_, err := Load(Options{Files: paths})
	if err == nil {
		text, _ := os.ReadFile(paths[0])
		t.Fatalf("accepted: %.200q", text)
	}
	return err.Error()
}

func TestARefusalNamesFileLineColumnCauseAndCure(t *testing.T) {
	withCell := func(id string) string { return header + strings.Replace(nrRow, "0xDE0575000", id, 1) }
	withArea := func(code string) string { return header + strings.Replace(nrRow, "025", code, 1) }
	whole := gzipped(t, header+nrRow+lteRow)
	for text, want := range map[string]string{
		withCell("5.95984E+10"):                                           "line 2, column cell_id: .*rounded the number; save the column as text",
		withCell(`"5,96E+10"`):                                            "line 2, column cell_id: .*rounded",
		withCell("DE0575000"):                                             "line 2, column cell_id: .*looks hexadecimal; name the columns tac_hex and cell_id_hex.*set the base",
		withCell("0x1000000000"):                                          "line 2, column cell_id: .*too wide for an NR cell",
		withCell("-1"):                                                    "line 2, column cell_id: .*is not a number",
		header + "LTE,460,01,1,0x10000000,025,1\n":                        "line 2, column cell_id: .*too wide for an LTE cell",
		header + "LTE,460,01,65536,,025,1\n":                              "line 2, column tac: .*too wide for an LTE TAC",
		header + "LTE,460,01,9-1,,025,1\n":                                "line 2, column tac: .*ends before it begins",
		header + "GSM,460,01,1,,025,1\n":                                  "line 2, column rat: ",
		withArea("025;lr"):                                                "line 2, column area_code: .*host name",
		withArea("\"025\r\nRoute: x\""):                                   `line 2, column area_code: "025\\nRoute: x" .*host name`,
		withArea(""):                                                      "line 2, column area_code: is empty",
		withArea("021") + nrRow:                                           "lines 2 and 3 give one cell two areas",
		header + "NR,460,01,1-9,,025,1\nNR,460,01,9,,025,2\n":             "lines 2 and 3 give one tracking area two areas",
		"rat,mcc,mnc,tac,cell_id,region_code\nNR,460,01,1,1,1\n":          "line 1: column area_code is missing",
		strings.Replace(header, "cell_id", "CellKey", 1) + nrRow:          `column cell_id is missing, but "CellKey" may be it`,
		"plmn,gNBId,cellLocalId,area_code,region_code\n26201,1,1,025,1\n": "line 2, column gNBId: .*gnb_id_length",
		"site," + header + "a,b," + nrRow:                                 "line 2: the row has 9 fields and the header 8",
		header + `"` + nrRow + lteRow:                                     "line 2: a quote opens here",
		header:                                                            "no rows",
		"":                                                                "no rows",
		whole[:len(whole)-9]:                                              "cut short",
		gzipped(t, header+strings.Repeat("#"+strings.Repeat(" ", 9999)+"\n", 2000)): "past the limit",
		workbook(t, split(withCell("")), func(b *excelize.File) error {
			check(t, b.SetCellValue("Sheet1", "E2", nil))
			return b.SetCellFormula("Sheet1", "E2", "D2*4096")
		}): "line 2, column cell_id: .*formula without a result",
	} {
		if got := refusal(t, file(t, text)); !regexp.MustCompile(`cells\.csv: .*` + want).MatchString(got) {
			t.Errorf("%.200q\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestTheFirst20FaultsAreListed(t *testing.T) {
	lines := strings.Split(refusal(t, file(t, header+strings.Repeat("NR,460,01,x,,025,1\n", 50))), "\n")
	if len(lines) != 21 || !strings.HasPrefix(lines[0], "more than 20 faults") || !strings.Contains(lines[20], "line 21,") {
		t.Errorf("%q", lines)
	}
}

func TestAConflictBetweenFilesNamesBoth(t *testing.T) {
	a, b := file(t, header+nrRow), file(t, header+lteRow+strings.Replace(nrRow, "250", "251", 1))
	if got := refusal(t, a, b); !strings.Contains(got, a+": line 2 and "+b+": line 3") {
		t.Error(got)
	}
}

func TestAFilePastTheSizeLimitIsRefusedUnread(t *testing.T) {
	path := file(t, header+nrRow)
	if err := os.Truncate(path, 8<<30+1); err != nil {
		t.Skipf("no sparse files here: %v", err)
	}
	if got := refusal(t, path); !strings.Contains(got, "size limit of 8 GiB") {
		t.Error(got)
	}
}

func FuzzLoad(f *testing.F) {
	for _, seed := range []string{
		header + nrRow + lteRow, "sep=;\r制式;plmn;基站标识;小区标识;区号;区域码\r4G;460-1;'7;1.0;=\"25\";1",
		"\xff\xfer\x00a\x00t\x00", "plmn|tac_hex|eci|nci|area code|region code\n46001|1-F||\"1\"|a|b\n", gzipped(f, header+nrRow),
		"制式,PLMN,CGI,站号,CI,区号,区域码\n必填,必填,,,,,\nFDD,46001/46011,460-01-7-1,7,1,25,1\nSA,46001,,9,301,25,1\n",
		"gNB,CellID,rat,mcc,mnc,tac,区号,区域码\n7,1,NR,460,1/11,any,25,1\n",
	} {
		f.Add([]byte(seed))
	}
	label := regexp.MustCompile(`^[[:alnum:]]([[:alnum:]-]{0,61}[[:alnum:]])?$`)
	path := filepath.Join(f.TempDir(), "cells")
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Load(Options{Files: []string{write(t, path, string(data))}})
		if err != nil {
			if strings.ContainsAny(err.Error(), "\x00\r\x1b") {
				t.Fatalf("the error holds a control character: %q", err)
			}
			return
		}
		for _, a := range m.Areas() {
			if !label.MatchString(a.Code) || !label.MatchString(a.Region) {
				t.Fatalf("%q cannot stand in a host name", a)
			}
		}
	})
}

func TestARestoredZeroCannotMakeACodeTooLong(t *testing.T) {
	got := refusal(t, file(t, header+"NR,460,01,1,,"+strings.Repeat("7", 63)+",1\n"))
	if !strings.Contains(got, "column area_code") {
		t.Error(got)
	}
}
