package cellmap

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
)

// The cells 460-01-654321-2 and 460-01-7654321-302, in the TACs 4660 and 1193046.
const (
	plannedLTE = "4600112349FBF102"
	plannedNR  = "4600112345674CBB112E"
	plannedECI = "167506178"
	plannedNCI = "31352099118"
)

// sheets makes a workbook of names and their comma-separated rows.
func sheets(t testing.TB, namesAndRows ...string) string {
	return workbook(t, nil, func(b *excelize.File) error {
		for i := 0; i < len(namesAndRows); i += 2 {
			_, err := b.NewSheet(namesAndRows[i])
			check(t, err)
			for n, row := range split(namesAndRows[i+1]) {
				check(t, b.SetSheetRow(namesAndRows[i], fmt.Sprint("A", n+1), &row))
			}
		}
		return nil
	})
}

func expectWarnings(t *testing.T, m *Map, patterns ...string) {
	t.Helper()
	got := m.Summary().Warnings
	if len(got) != len(patterns) {
		t.Fatalf("warnings %q, want %q", got, patterns)
	}
	for i, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(got[i]) {
			t.Errorf("got %s\nwant %s", got[i], pattern)
		}
	}
}

func expectRefusal(t *testing.T, o Options, pattern string, contents ...string) {
	t.Helper()
	for _, content := range contents {
		o.Files = append(o.Files, file(t, content))
	}
	if _, err := Load(o); err == nil || !regexp.MustCompile(pattern).MatchString(err.Error()) {
		t.Errorf("%.200q\n got %v\nwant %s", contents, err, pattern)
	}
}

func TestPlannersSheetsAreReadWithNoEditingAndNoWarning(t *testing.T) {
	const lte, nr = "654321,2,571,106\n", "7654321,302,571,106\n"
	const both = "4G,46001," + lte + "5G,46001," + nr
	for name, text := range map[string]string{
		"CGI":                        "制式,CGI,区号,区域码\n4G,460-01-654321-2,571,106\n5G,460-1-7654321-302,571,106\n",
		"CGI in other spellings":     "制式,小区CGI,区号,区域码\n4G,46001_654321_2,571,106\n5G,460-01-" + plannedNCI + ",571,106\n",
		"CGI without a PLMN":         "制式,PLMN,CGI,区号,区域码\n4G,46001,654321-2,571,106\n5G,46001,7654321_302,571,106\n",
		"CGI in hex":                 "rat,CGI (hex),区号,区域码\n4G,460019FBF102,571,106\n5G,460-01-74CBB1-12E,571,106\n",
		"CGI under a cell header":    "rat,plmn,cell_id,区号,区域码\n4G,,460-01-654321-2,571,106\n5G,46001,460-01-7654321-302,571,106\n",
		"CGI beside its parts":       "rat,CGI,基站ID,CellID,区号,区域码\n4G,460-01-654321-2," + lte + "5G,460-01-7654321-302," + nr,
		"ECGI and NCGI":              "ECGI,NCGI,区号,区域码\n460-01-654321-2,,571,106\n,460-01-7654321-302,571,106\n",
		"gNB and CellID":             "制式,PLMN,gNB,CellID,区号,区域码\n" + both,
		"a row of sums":              "制式,PLMN,站号,小区号,区号,区域码\n" + both + "合计,,8308642,304,,\n",
		"a row of dashes":            "制式,PLMN,站号,小区号,区号,区域码\n,-,--,,,\n" + both,
		"node-local under ECI":       "rat,PLMN,ECI,区号,区域码\n4G,46001,654321-2,571,106\n5G,46001,7654321_302,571,106\n",
		"names under a group title":  "TAC,制式,PLMN,标识,,区号,区域码\n,,,站号,小区号,,\n1,4G,46001," + lte + "1,5G,46001," + nr,
		"站号 and 小区号":                 "网络类型,PLMN,站号,小区号,地市区号,区域码\n" + both,
		"names with a translation":   "制式,PLMN,基站号(eNB ID),小区标识(CI),区号,区域码\n" + both,
		"eNB/gNB and 小区ID":           "制式,PLMN,eNB/gNB ID,小区ID,区号,区域码\n" + both,
		"ECI, but NR in parts":       "PLMN,ECI,gNB,小区ID,区号,区域码\n46001," + plannedECI + ",,,571,106\n46001,," + nr,
		"RATs with their bands":      "制式,PLMN,站号,CI,区号,区域码\nFDD1800,46001," + lte + "NR 2.6G,46001," + nr,
		"the RAT under a vague name": "网络,PLMN,基站站号,小区本地ID,区号,区域码\n" + both,
		"two names in one header":    "制式 RAT,PLMN,\"站号\neNB/gNB ID\",小区标识/CellID,区号 Area Code,区域码\n" + both,
		"FDD and SA":                 "制式,PLMN,站号,CI,区号,区域码\nFDD,46001," + lte + "SA,46001," + nr,
		"TDD-LTE and NR-TDD":         "制式,PLMN,站号,CI,区号,区域码\nTDD-LTE,46001," + lte + "NR-TDD,46001," + nr,
		"OpenCellID": "radio,mcc,net,area,cell,unit,lon,lat,area_code,region_code\nGSM,460,1,7,7,,1,1,,\n" +
			"LTE,460,1,4660," + plannedECI + ",9,120.1,30.2,571,106\nNR,460,1,1193046," + plannedNCI + ",,120.1,30.2,571,106\n",
		"a translated header":    "RAT,PLMN,NodeId,cellLocalId,area_code,region_code\n网络,运营商,站号,本站小区,区号,代码\n" + both,
		"a line of explanations": "制式,PLMN,站号,小区号,区号,区域码\n必填,必填,0~16777215,整数,文本,文本\n" + both,
		"a header in two halves": "制式,PLMN,基站,小区,位置,\n,,ID,ID,区号,区域码\n" + both,
		"a loose header first":   "制式,PLMN,站号,小区号,区号,区域码\nrat,plmn,node_id,cell_local_id,area_code,region_code\n" + both,
		"the RAT in the sheet's name": sheets(t,
			"杭州LTE", "PLMN,站号,小区号,区号,区域码\n46001,"+lte, "杭州5G工参", "PLMN,站号,小区号,区号,区域码\n46001,"+nr),
		"the sheet's name settles FDD and TDD": sheets(t,
			"4G", "制式,PLMN,站号,小区号,区号,区域码\nTDD,46001,"+lte, "NR", "制式,PLMN,站号,小区号,区号,区域码\nFDD,46001,"+nr),
	} {
		t.Run(name, func(t *testing.T) {
			m := loaded(t, Options{GNBIDLength: 24, Strict: true}, text)
			expect(t, m, plannedLTE, "0571/106 cell")
			expect(t, m, plannedNR, "0571/106 cell")
		})
	}
}

func TestOnlyANameThatSpeaksOfOneRATTellsIt(t *testing.T) {
	const rows = "PLMN,站号,小区号,区号,区域码\n46001,654321,2,571,106\n"
	for name, want := range map[string]Counts{
		"4G": {LTE: 1}, "FDDLTE": {LTE: 1}, "2026 4g plan": {LTE: 1}, "５Ｇ": {NR: 1}, "NR-700M": {NR: 1}, "2.6G 5GNR": {NR: 1},
		"45G": {}, "4&5G": {}, "4G+5G": {}, "2G 4G": {}, "3.5G": {}, "Liste Nr. 3": {}, "Filter": {}, "5GHz": {},
	} {
		var got Counts
		if m, err := Load(Options{Files: []string{file(t, sheets(t, name, rows))}}); err == nil {
			got = Counts{NR: m.Summary().Counts.NR, LTE: m.Summary().Counts.LTE}
		}
		if got != want {
			t.Errorf("%s: %+v, want %+v", name, got, want)
		}
	}
}

func TestARowCoversEachPLMNThatItOrTheSettingNames(t *testing.T) {
	const rest = plannedECI + ",571,106\n"
	for text, setting := range map[string]string{
		"PLMN,ECI,区号,区域码\n46001/46011," + rest:                    "",
		"PLMN,ECI,区号,区域码\n\"460-01, 460-11\"," + rest:             "46000",
		"PLMN,ECI,区号,区域码\n46011、46001；46001," + rest:              "",
		"MCC,MNC,ECI,区号,区域码\n460/460,01/11," + rest:               "",
		"PLMN,ECGI,区号,区域码\n46001|46011,460-11-654321-2,571,106\n": "",
		"ECI,区号,区域码\n" + rest:                                     "46001/46011",
	} {
		m := loaded(t, Options{PLMN: setting}, text)
		expect(t, m, plannedLTE, "0571/106 cell")
		expect(t, m, "46011"+plannedLTE[5:], "0571/106 cell")
		if other := at(t, "46000"+plannedLTE[5:]); m.Rows() != 2 || m.HasPLMN(other.Cell.PLMN) || !m.HasPLMN(at(t, plannedLTE).Cell.PLMN) {
			t.Errorf("%q has %d rows, or the wrong PLMNs", text, m.Rows())
		}
	}
}

func TestLooseNamesDoNotDisturbASheetThatIsWholeWithoutThem(t *testing.T) {
	m := loaded(t, Options{Strict: true}, "mcc,mnc,ECI,CGI,站号,小区ID,小区号,area,cell,City,tac,区号,地市区号,区域码\n"+
		"460,01,"+plannedECI+",n/a,HZ-17,900017,3,West,A-1,Hangzhou,4660,571,999,106\n")
	expect(t, m, plannedLTE, "0571/106 cell")
	if got := m.Summary().Sources[0].Ignored; got != "CGI, 站号, 小区ID, 小区号, area, cell, City, 地市区号" {
		t.Errorf("ignored: %s", got)
	}
	columns := map[string]string{}
	check(t, MapColumn(columns, "cell_id", "cgi"))
	check(t, MapColumn(columns, "city", "Town"))
	if columns["cgi"] != "cell_id" || columns["Town"] != "city" {
		t.Errorf("%v", columns)
	}
}

func TestDoubtIsAWarningAndWithStrictARefusal(t *testing.T) {
	const good = "PLMN,ECI,TAC,区号,区域码\n46001," + plannedECI + ",4660,571,106\n"
	for _, tc := range []struct{ text, want string }{
		{good + "46001,,,10,108\n", "line 3: this looks like a site that has no ids yet.*460-01.*010/108"},
		{"site," + header + "West," + lteRow + "East,NR,460,01,,,010,108\n", "line 3: this looks like a site"},
		{"rat,PLMN,NE,CellID,区号,区域码\n5G,46001,7654321,302,571,106\n4G,46001,654321,2,571,106\n",
			`line 2, column CellID: 302 .*looks like a local id.*"NE".*also on line 3`},
		{good + "46001,3,4660,571,106\n", "line 3, column ECI: 3 .*looks like a local id"},
		{"站号," + header + "HZ-1,LTE,460,01,7,,025,251\n", "line 2, column 站号: the row is read without"},
		{"NCGI,gNodeBLength,区号,区域码\n460-01-7654321-302,,571,106\n460-01-7-1,26,571,106\n", "line 2: the gNB id is taken to have 24 bits, but others .* 26"},
		{"小区名称,PLMN,ECI,TAC,区号,区域码\n仓前-1,46001,,4660,10,108\n", `line 2, column 小区名称: "仓前-1" looks like one site.*TAC 4660.*010/108.*any as its cell`},
		{"制式,PLMN,站号,小区ID,TAC,区号,区域码\n4G,46001,654321,2,4660,571,106\n4G,46001,,,4660,10,108\n", "line 3: this looks like one site.*TAC 4660.*010/108"},
		{"状态," + header + "未开通,LTE,460,01,7,,025,251\n", `line 2, column 状态: "未开通" looks like one site`},
		{"rat,PLMN,站号,扇区号,TAC,区号,区域码\n4G,46001,654321,2,4660,571,106\n", "line 2, column 站号: .*covers a whole tracking area.*map the columns of its ids"},
		{"类别,PLMN,gNB,CellID,区号,区域码\n" + strings.Repeat("5G,46001,7654321,302,571,106\n", 300) + "4G,46001,654321,2,571,106\n",
			`line 302, column 类别: the row is read as NR.*"4G"`},
		{"制式,网络类型,PLMN,站号,CI,区号,区域码\nFDD,5G,46001,654321,2,571,106\n", `line 2, column 网络类型: the row is read as LTE.*"5G"`},
		{"PLMN,共享PLMN,ECI,区号,区域码\n46001,46011," + plannedECI + ",571,106\n", "line 2, column 共享PLMN: the row does not cover 460-11"},
		{strings.Replace(good, "106", "46023", 1), "line 2, column 区域码: 46023 looks like the number of a date"},
		{sheets(t, "5G", good), `sheet "5G": line 2: the headers make this row LTE, but the sheet's name says NR`},
		{sheets(t, "杭州", good, "宁波4G", "站号,小区号,TAC,地市区号,区县编码\n1,1,1,574,330203\n"),
			`sheet "宁波4G": not read, because line 1 lacks the columns plmn .*region_code.*"区县编码"`},
		{sheets(t, "杭州", good, "draft", "ECGI,区号,区域码\n460-01-654321-2,571,999\n"), `sheet "draft": not read, because .*two areas`},
	} {
		expectWarnings(t, loaded(t, Options{}, tc.text), tc.want)
		expectRefusal(t, Options{Strict: true}, "strict.*"+tc.want+"|two areas", tc.text)
	}
}

func TestARowThatIsMeantForATrackingAreaRaisesNoDoubt(t *testing.T) {
	for _, text := range []string{
		"小区名称,PLMN,eNB,小区ID,TAC,区号,区域码\n其余,46001,,any,4660,10,0\n",
		"小区名称,备注,PLMN,ECI,TAC,区号,区域码\n,城西,46001,,4660,10,0\n",
		"site," + header + "the default,LTE,460,01,4660,,010,000\n",
		"rat,plmn,node_id,cell_local_id,tac,area_code,region_code\nLTE,46001,,,4660,010,000\n",
		"site," + header + "West,LTE,460,01,4600-4699,,010,000\n",
	} {
		expect(t, loaded(t, Options{Strict: true}, text), plannedLTE, "010/000 tac")
	}
}

func TestAChineseGNBIDHasTheUsualLengthAndCheckSaysSo(t *testing.T) {
	m := loaded(t, Options{Strict: true}, "NCGI,区号,区域码\n460-01-7654321-302,571,106\n")
	expect(t, m, plannedNR, "0571/106 cell")
	if notes := m.Summary().Sources[0].Notes; !strings.Contains(notes, "24 bits") {
		t.Errorf("notes: %q", notes)
	}
}

func TestADistrictIsNeverPassedOverInSilence(t *testing.T) {
	o := Options{PLMN: "46001", Places: file(t, "place,area_code,region_code\n杭州,0571,000\n杭州/西湖,0571,106\n")}
	const row = plannedECI + ",杭州市,西湖区"
	expect(t, loaded(t, o, "ECI,地市,区县,区号,区域码\n"+row+",,\n"), plannedLTE, "0571/106 cell")
	expect(t, loaded(t, o, "ECI,所在地市,所在区县\n"+row+"\n"), plannedLTE, "0571/106 cell")
	blank := loaded(t, o, "ECI,地市,区县\n"+plannedECI+",杭州市,\n")
	expect(t, blank, plannedLTE, "0571/000 cell")
	if notes := blank.Summary().Sources[0].Notes; !strings.Contains(notes, `"杭州市" with an empty district`) {
		t.Errorf("notes: %q", notes)
	}
	expectWarnings(t, loaded(t, o, "ECI,地市,所在区域\n"+row+"\n"), `line 2, column 所在区域: "西湖区" has a row in`)
	o.Columns = map[string]string{"所在区域": "ignore"}
	expectWarnings(t, loaded(t, o, "ECI,地市,所在区域\n"+row+"\n"))
}

func TestARowThatIsMeantForTheWholeNetworkRaisesNoDoubt(t *testing.T) {
	for _, text := range []string{
		header + "LTE,460,01,,,010,000\n",
		"小区名称,PLMN,ECI,TAC,区号,区域码\n其余,46001,,ANY,10,0\n",
		"note," + header + "the default,,460,01,,,010,000\n",
	} {
		expect(t, loaded(t, Options{Strict: true}, text), plannedLTE, "010/000 plmn")
	}
}

func TestWhatAPlannersSheetLeavesOpenIsRefusedByName(t *testing.T) {
	const cgi = "rat,CGI,区号,区域码\n"
	for text, want := range map[string]string{
		"制式,PLMN,站号,小区号,区号,区域码\nTDD,46001,1,1,571,106\n":  `column 制式: "TDD" is ambiguous`,
		"制式,PLMN,gNB,小区号,区号,区域码\nFDD,46001,1,1,571,106\n": `"FDD" is ambiguous beside an NR column`,
		"eNB,小区号,区号,区域码\n1,1,571,106\n":                   `column plmn .* is missing.*--plmn`,
		"PLMN,ECI,地市,区县\n46001,999,杭州,西湖\n":               `column area_code is missing.*--places`,
		"CGI,区号,区域码\n460-01-1-1,571,106\n":                `column rat is missing.*--rat`,
		"PLMN,eNB,小区号,区号,区域码\n46001,,2,571,106\n":         `column 小区号: "2" is a local id, and the row has no node id`,
		"PLMN,ECI,区号,区域码\n46001,100-199,571,106\n":        `column ECI: .*is not a number`,
		"alpha,beta\n1,2\n":                                         `line 1: the columns rat, plmn.*region_code are missing.*"alpha", "beta"`,
		cgi + "4G,460-01-654321-256,571,106\n":                      `column CGI: .*too wide for an LTE local id`,
		cgi + "4G,460-01--2,571,106\n":                              `column CGI: .*is not a CGI`,
		cgi + "4G,46001167506178,571,106\n":                         `column CGI: .*is not a CGI`,
		cgi + "4G,654321-2,571,106\n":                               `names no PLMN`,
		cgi + "5G,262-01-654321-2,30,1\n":                           `gNB id of unknown length`,
		"PLMN,ECGI,区号,区域码\n46000,460-01-654321-2,571,106\n":         `column ECGI: .*disagrees with column PLMN`,
		"ECGI,ECI,区号,区域码\n460-01-654321-2,167506179,571,106\n":      `column ECGI: .*disagrees with column ECI`,
		"PLMN,ECI,区号,区域码\n46001/11,999,571,106\n":                   `column PLMN: .*is not a PLMN`,
		"ECGI,区号,区域码\n460-01-654321-2,571,1\n460-01-654321-2,571,2": `two areas: .*\(460-01-654321-2\)`,
	} {
		expectRefusal(t, Options{}, want, text)
	}
}

func TestACodeThatIsADateIsRefused(t *testing.T) {
	const row = "LTE,460,01,1,,025,"
	for _, date := range []string{"03-15-26", "2026-03-15", "2026/3/15", "15-Mar", "Mar-26", "3月15日"} {
		expectRefusal(t, Options{}, "line 2, column region_code: .* is a date", header+row+date+"\n")
	}
	compact, short := "yyyymmdd", "mm-dd"
	for _, style := range []excelize.Style{{NumFmt: 14}, {NumFmt: 16}, {NumFmt: 58}, {CustomNumFmt: &compact}, {CustomNumFmt: &short}} {
		expectRefusal(t, Options{}, "line 2, column region_code: .* is a date", workbook(t, split(header+row), func(b *excelize.File) error {
			id, err := b.NewStyle(&style)
			check(t, err)
			check(t, b.SetCellInt("Sheet1", "G2", 46096))
			return b.SetCellStyle("Sheet1", "G2", "G2", id)
		}))
	}
	for _, code := range []string{"40-50-60", "1-2-3", "12-34", "march"} {
		expect(t, loaded(t, Options{}, header+row+code+"\n"), "4600100010000001", "025/"+code+" tac")
	}
}

func TestTheDefaultGetsItsZerosBackAsRowsDo(t *testing.T) {
	o := Options{Default: Area{"755", "0"}}
	expect(t, loaded(t, o, header+nrRow), lteCell, "0755/000 default")
	expect(t, loaded(t, o, header+"LTE,262,1,1,,30,7\n"), lteCell, "755/0 default")
}

func TestARowOfTheUnmappedListCanBeAddedAsItIs(t *testing.T) {
	for _, rest := range []string{",5\n", ",5,55306,367012,31\n"} {
		expect(t, loaded(t, Options{Strict: true}, header+nrRow+strings.TrimSpace(lteRow)+rest), lteCell, "025/251 cell")
	}
	expectRefusal(t, Options{}, "the row has 8 fields", header+"LTE,460,01,7,93,955,025,251\n")
}

func TestPlannersNotationFindsTheCellThatTheMapHas(t *testing.T) {
	m := loaded(t, Options{GNBIDLength: 24}, "rat,CGI,TAC,区号,区域码\n4G,460-01-654321-2,4660,571,106\n5G,460-01-7654321-302,1193046,571,107\n"+
		"5G,460-01-5-1,1,571,108\n4G,460-01-6-1,1,571,109\n5G,460-01-6-1,1,571,110\n")
	for text, want := range map[string]string{
		"460-01-654321-2": plannedLTE, " ４６０－01－654321－2 ": plannedLTE, "460-01-" + plannedECI: plannedLTE, `"` + plannedLTE + `"`: plannedLTE,
		"46001-7654321-302": plannedNR, "460-01-5-1": "46001000001000005001", "5G:460-01-6-1": "46001000001000006001",
		"460-01-7-1": "460-01 cell 0x701", "NR 460-01-7-1 TAC=9": "46001000009000007001",
		"460-01-6-1": "could be LTE", "LTE 460-01-7654321-1": "too large", "654321-2": plannedLTE, "654321-2-1-1-1": "is neither", "460-01-7-1 tac x": "has a TAC",
	} {
		l, err := m.ParseCell(text)
		if got := fmt.Sprint(l, err); !strings.Contains(got, want) {
			t.Errorf("%s is %s, want %s", text, got, want)
		}
	}
}
