package recordfile

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
)

func readPath(path string) (entries, warnings string, err error) {
	table, err := Read(path, Options{Warn: func(text string) { warnings += text }, Progress: func(int) {}})
	if err != nil {
		return "", warnings, err
	}
	var lines []string
	for e := range table.All() {
		lines = append(lines, fmt.Sprint(e.Key, slices.Collect(e.Set.Records())))
	}
	return strings.Join(lines, "\n"), warnings, nil
}

func read(t *testing.T, text string) (entries, warnings string, err error) {
	path := filepath.Join(t.TempDir(), "r.csv")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return readPath(path)
}

func TestRowsOfANumberBecomeItsRecords(t *testing.T) {
	got, _, err := read(t, `number,uri,service,order,preference
+8613900001111,sip:+8613900001111@b
+86139*,sip:{number}@a,,5,7
+8613900002222,None
+8613900001111,tel:{number};npdi;rn=+861301
+8613900001111,sip:{number}@b
+8613900001111,sip:{number};npdi@c,E2U+pstn:sip,1,0
`)
	const want = `+86139* [{5 7 E2U+sip sip:{number}@a}]
+8613900001111 [{1 0 E2U+pstn:sip sip:{number};npdi@c} {100 10 E2U+sip sip:{number}@b} {100 20 E2U+pstn:tel tel:{number};npdi;rn=+861301}]
+8613900002222 []`
	if err != nil || got != want {
		t.Errorf("got %v\n%s", err, got)
	}
}

func TestFileIsReadAsPeopleAndSpreadsheetsSaveIt(t *testing.T) {
	const want = "+8613900001111 [{100 10 E2U+sip sip:a@x;user=phone}]"
	for _, text := range []string{
		"+8613900001111,sip:a@x;user=phone\n",
		"\ufeffPorted numbers\r\n\r\n URI ;Number\r\n\"sip:a@x;user=phone\";8613900001111\r\n;\r\n",
		"# made today\n#number\turi\n+86 139-0000 1111\tsip:a@x;user=phone\n# the end\n",
		"number,uri,order\n8613900001111.0,sip:a@x;user=phone,100.0\nnumber,uri\n",
		"number,uri\n\"=\"\"+8613900001111\"\"\",sip:a@x;user=phone,,\n",
		"number,uri\n'＋８６１３９００００１１１１,sip：a@x;user=phone\n",
		"number,uri,order\n8.613900001111E+12,sip:a@x;user=phone,1.00E+02\n",
	} {
		if got, warnings, err := read(t, text); err != nil || got != want || warnings != "" {
			t.Errorf("%q: got %s, %v %s", text, got, err, warnings)
		}
	}
}

func TestBadRowRefusesTheFileByItsLine(t *testing.T) {
	for row, want := range map[string]string{
		"8.6139E+12,sip:a@x":           "rounded",
		"8.62510144542501E+16,sip:a@x": "rounded",
		"86251014454250100,sip:a@x":    "rounded",
		"86251014454250112.0,sip:a@x":  "rounded",
		"013900001111,sip:a@x":         "country code",
		"+44 (0)20 7946,sip:a@x":       "national prefix",
		"#N/A,sip:a@x":                 "is not a number",
		"#######,sip:a@x":              "is not a number",
		"+862,sip:a@x,1.000":           "from 0 to 65535",
		"+86x,sip:a@x":                 "is not a number",
		",sip:a@x":                     "number is empty",
		"+862":                         "URI is empty",
		"+862,x.example.org":           "is not a URI",
		"+862,sip:a@x,70000":           "from 0 to 65535",
		"+862,sip:a@x,1,more":          "more than 3 columns",
		"+861,none":                    "both none and a record",
	} {
		if _, _, err := read(t, "number,uri,order\n+861,sip:a@x\n"+row+"\n+869,sip:a@x\n"); err == nil ||
			!strings.Contains(err.Error(), "r.csv:3: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want line 3 and %q", row, err, want)
		}
	}
}

func TestFileWithoutUsableColumnsIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"": "has no records", "number,uri\n": "has no records",
		"msisdn,target\n+861,sip:a@x\n":    "r.csv:1: this is neither a row nor a header",
		"+86x,sip:a@x\n+861,sip:a@x\n":     "r.csv:1: ",
		"number,uri,uri\n+861,sip:a@x,b\n": "r.csv:1: the header has the column uri twice",
	} {
		if _, _, err := read(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestMisspeltColumnManyZerosAndUnendedLineAreWarnedOf(t *testing.T) {
	_, warnings, err := read(t, "number,prefrence,uri\n8613900000000,5,sip:a@x.exam")
	if err != nil || !strings.Contains(warnings, "did you mean preference?") || !strings.Contains(warnings, "cut short") ||
		!strings.Contains(warnings, "may have rounded") {
		t.Errorf("got %v, %s", err, warnings)
	}
}

func TestWorkbookNumberIsReadOnlyIfItKeptItsDigits(t *testing.T) {
	for value, want := range map[float64]string{8613900001111: "+8613900001111 [", 86251014454250119: "rounded"} {
		book, path := excelize.NewFile(), filepath.Join(t.TempDir(), "r.xlsx")
		_ = book.SetSheetRow("Sheet1", "A1", &[]string{"number", "uri"})
		_ = book.SetCellFloat("Sheet1", "A2", value, -1, 64)
		_ = book.SetCellStr("Sheet1", "B2", "sip:a@x")
		if err := book.SaveAs(path); err != nil {
			t.Fatal(err)
		}
		if got, _, err := readPath(path); !strings.Contains(fmt.Sprint(got, err), want) {
			t.Errorf("%v: got %s, %v", value, got, err)
		}
	}
}
