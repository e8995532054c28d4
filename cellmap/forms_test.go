package cellmap

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"

	"epsfb/internal/radio"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func encoded(t testing.TB, e encoding.Encoding, text string) string {
	t.Helper()
	data, err := e.NewEncoder().String(text)
	check(t, err)
	return data
}

func gzipped(t testing.TB, text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, err := w.Write([]byte(text))
	check(t, err)
	check(t, w.Close())
	return b.String()
}

func workbook(t testing.TB, rows [][]string, edit func(*excelize.File) error) string {
	book := excelize.NewFile()
	for i, row := range rows {
		check(t, book.SetSheetRow("Sheet1", fmt.Sprint("A", i+1), &row))
	}
	if edit != nil {
		check(t, edit(book))
	}
	b, err := book.WriteToBuffer()
	check(t, err)
	return b.String()
}

func split(text string) (rows [][]string) {
	for line := range strings.Lines(text) {
		rows = append(rows, strings.Split(strings.TrimSpace(line), ","))
	}
	return rows
}

func TestThePapersCellsAreFoundInEveryForm(t *testing.T) {
	const plain = header + nrRow + lteRow
	const bareHex = "NR,460,01,DE0400,DE0575000,025,250\nLTE,460,01,D80A,599A41F,025,251\n"
	const parts = "NR,46001,14550389,0,025,250\nLTE,46001,367012,31,025,251\n"
	for name, tc := range map[string]struct {
		text string
		o    Options
	}{
		"titles, comments, blanks":    {text: "Cell plan, week 51\n\n# rat,tac\n" + header + ",,,\n" + nrRow + "# retired\n" + lteRow + "Total: 2\n"},
		"sep line":                    {text: "sep=;\r\n" + strings.ReplaceAll(plain, ",", ";")},
		"spreadsheet numbers":         {text: header + "5G,460.0,1.0,14550016,59598393344.0,=\"025\",'250\n E-UTRAN , 460 , 1 , 55306 , 93955103 , 25 , 251 \n"},
		"exponents that lose nothing": {text: header + "NR,4.60E+02,1.00E+00,1.4550016E+07,5.9598393344E+10,2.50E+01,2.50E+02\n" + lteRow},
		"Windows-1252":                {text: encoded(t, charmap.Windows1252, "site,"+header+"Zürich,"+nrRow+"\"Genève, gare\","+lteRow)},
		"hex by header":               {text: "rat,mcc,mnc,TAC (hex),cell_id_hex,area_code,region_code\n" + bareHex},
		"hex by setting":              {header + bareHex, Options{Hex: true}},
		"eci and nci, no rat":         {text: "plmn,ECI,NCI,Area Code,Region-Code\n460-01,,0xDE0575000,025,250\n46001,0x599A41F,,025,251\n"},
		"node and local id":           {"制式,plmn,基站标识,小区标识,区号,区域码\n" + parts, Options{GNBIDLength: 24}},
		"gNB length in a column":      {text: "plmn,gNBId,gNodeBLength,eNBId,cellLocalId,area_code,region_code\n46001,58201556,26,,0,025,250\n46001,,,367012,31,025,251\n"},
		"own headers":                 {strings.Replace(plain, "cell_id", "CI", 1), Options{Columns: map[string]string{"CI": "cell_id"}}},
		"a row twice":                 {text: plain + nrRow},
		"workbook with numbers and a merged cell": {text: workbook(t, split(plain), func(b *excelize.File) error {
			check(t, b.SetCellInt("Sheet1", "E2", 0xDE0575000))
			check(t, b.SetCellInt("Sheet1", "F2", 25))
			return b.MergeCell("Sheet1", "F2", "F3")
		})},
	} {
		t.Run(name, func(t *testing.T) {
			m := loaded(t, tc.o, tc.text)
			expect(t, m, nrCell, "025/250 cell")
			expect(t, m, lteCell, "025/251 cell")
		})
	}
}

func TestRangesSeveralFilesAndTheDefault(t *testing.T) {
	m := loaded(t, Options{Default: Area{"010", "000"}}, header+"LTE,460,01,0xD800-0xD80A,,755,3\n", header+nrRow)
	for cell, want := range map[string]string{
		"46001D8000000001": "0755/003 tac", lteCell: "0755/003 tac", nrCell: "025/250 cell",
		"46001D80B0000001": "010/000 default", "46001D7FF0000001": "010/000 default",
	} {
		expect(t, m, cell, want)
	}
}

func TestZerosAreRestoredOnlyWhereTheCountryIsKnownToHaveThem(t *testing.T) {
	m := loaded(t, Options{}, header+"LTE,262,1,1,,30,7\nLTE,310,12,1,,212,1\n")
	expect(t, m, "2620100010000001", "30/7 tac")
	expect(t, m, "31001200010000001", "212/1 tac")
}

func TestAnyMapReadsBackTheSameInAnyForm(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 4))
		want := map[radio.Location]string{}
		rows := [][]string{pick(r,
			[]string{"rat", "mcc", "mnc", "tac", "cell_id", "area_code", "region_code", "note"},
			[]string{" RAT", "MCC", "Mnc", "TAC", "Cell ID", "Area Code", "REGION_CODE", "Site"},
			[]string{"网络制式", "移动国家码", "移动网络码", "跟踪区码", "cell_id", "长途区号", "区域码", "备注"})}
		number, dropZeros := pick(r, "%d", "0x%X", "0x%x", "%d.0", "'%d"), r.IntN(2) == 0
		for i := range 1 + r.IntN(30) {
			rat, names, bits := radio.NR, []string{"NR", "5G", "nr"}, 36
			if r.IntN(2) == 0 {
				rat, names, bits = radio.LTE, []string{"LTE", "4G", "E-UTRAN"}, 28
			}
			mnc, region, area := r.IntN(16), r.IntN(1000), pick(r, "010", "025", "0755")
			plmn, _ := radio.NewPLMN(460, mnc, 2)
			l := radio.Location{RAT: rat, TAI: radio.TAI{PLMN: plmn, TAC: radio.TAC(i<<10 | r.IntN(1024))}}
			l.Cell = radio.CGI{PLMN: plmn, ID: radio.CellID(r.Uint64N(1<<(bits-5))<<5 | uint64(i))}
			row := []string{
				pick(r, names...), "460", fmt.Sprintf("%02d", mnc), fmt.Sprintf(number, uint32(l.TAI.TAC)), fmt.Sprintf(number, uint64(l.Cell.ID)),
				area, fmt.Sprintf("%03d", region), pick(r, "", "南京 鼓楼", "a,b;c|d", `a "b"`),
			}
			want[l] = area + "/" + row[6] + " cell"
			if r.IntN(4) == 0 {
				row[4], want[l] = "", area+"/"+row[6]+" tac"
			}
			if dropZeros {
				row[2], row[5], row[6] = fmt.Sprint(mnc), area[1:], fmt.Sprint(region)
			}
			rows = append(rows, row)
		}
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := loaded(t, Options{}, saveSomehow(t, r, rows))
			for l, area := range want {
				if got := answer(m, l); got != area || m.Rows() != len(want) {
					t.Fatalf("%v is %s, want %s; %d rows of %d", l, got, area, m.Rows(), len(want))
				}
			}
		})
	}
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func saveSomehow(t *testing.T, r *rand.Rand, rows [][]string) string {
	order := r.Perm(len(rows[0]))
	for _, row := range rows {
		for i, field := range slices.Clone(row) {
			row[order[i]] = field
		}
	}
	rows = append(pick(r, nil, [][]string{{"小区规划表"}, {""}}), rows...)
	if r.IntN(10) == 0 {
		return workbook(t, rows, nil)
	}
	delimiter, end, quoteAll := pick(r, ",", ";", "\t", "|"), pick(r, "\n", "\r\n", "\r"), r.IntN(3) == 0
	var text strings.Builder
	for _, row := range rows {
		for i, field := range row {
			if quoteAll || strings.ContainsAny(field, delimiter+`"`) {
				row[i] = `"` + strings.ReplaceAll(field, `"`, `""`) + `"`
			}
		}
		text.WriteString(strings.Join(row, delimiter) + end)
	}
	data := encoded(t, pick(r, unicode.UTF8, unicode.UTF8BOM, simplifiedchinese.GBK, simplifiedchinese.GB18030,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)), text.String())
	if r.IntN(4) == 0 {
		return gzipped(t, data)
	}
	return data
}
