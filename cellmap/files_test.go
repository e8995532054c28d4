package cellmap

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/simplifiedchinese"
)

const (
	placesTable = "place,area_code,region_code\n杭州,571,0\n杭州/西湖,571,106\n杭州/临安区,571,112\n宁波/海曙,574,203\n"
	byPlace     = "PLMN,ECI,地市,区县\n46001," + plannedECI + ","
)

func TestAPlaceGivesItsCodesAndADistrictWithNoRowThoseOfItsCity(t *testing.T) {
	o := Options{Places: file(t, placesTable), Strict: true}
	for place, want := range map[string]string{
		"杭州,西湖": "106", "杭州市, 西湖区": "106", "杭州/西湖,": "106", "杭州,临安": "112", "杭州,临安县": "000", "杭州,": "000", "杭州,余杭": "000",
	} {
		expect(t, loaded(t, o, byPlace+place+"\n"), plannedLTE, "0571/"+want+" cell")
	}
	if notes := loaded(t, o, byPlace+"杭州,余杭\n").Summary().Sources[0].Notes; !strings.Contains(notes, `"杭州/余杭"`) {
		t.Errorf("notes: %s", notes)
	}
	expect(t, loaded(t, o, "区号,区域码,"+strings.Replace(byPlace, "\n", "\n25,251,", 1)+"南京,\n"), plannedLTE, "025/251 cell")
}

func TestAPlaceWhoseGBKIsValidUTF8ByChanceIsFound(t *testing.T) {
	const head, rest = "place,area_code,region_code\n", "杭州,571,0\n"
	for _, table := range []string{head + "眉山,28,7\n" + rest, head + rest + "眉山,28,7\n"} {
		o := Options{Places: file(t, encoded(t, simplifiedchinese.GBK, table))}
		expect(t, loaded(t, o, byPlace+"眉山,\n"), plannedLTE, "028/007 cell")
	}
	expect(t, loaded(t, Options{Places: file(t, head+"Zürich,28,7\n")}, byPlace+"ZÜRICH,\n"), plannedLTE, "028/007 cell")
}

func TestAnUnknownPlaceOrABadTableIsRefusedByName(t *testing.T) {
	o := Options{Places: file(t, placesTable)}
	expectRefusal(t, o, `^2 faults:\n.*line 2, column 地市: the place "温州/鹿城" is not in .*\n.*line 32, .*"宁波/鄞州"`,
		"PLMN,ECI,地市,区县\n"+strings.Repeat("46001,999,温州,鹿城\n", 30)+"46001,998,宁波,鄞州\n")
	expectRefusal(t, o, `column 区号: "25" disagrees with .* 0571`, "区号,"+strings.Replace(byPlace, "\n", "\n25,", 1)+"杭州,\n")
	for table, want := range map[string]string{
		placesTable + "杭州,571,1\n":     `line 6: the place "杭州" has other codes on line 2`,
		placesTable + "温州,577,\n":      `line 6: column region_code: .*is empty`,
		placesTable + "温州,577,1-Mar\n": `line 6: column region_code: .*is a date`,
		placesTable + "温州,鹿城,577,1\n":  `line 6: the row has 4 fields`,
		"town,code\n杭州,571\n":          "no places; the table needs the columns",
	} {
		expectRefusal(t, Options{Places: file(t, table)}, want, byPlace+"杭州,\n")
	}
}

func TestThePlacesAreWatchedAndGuardedWithTheMap(t *testing.T) {
	places := file(t, placesTable)
	s, err := Open(Options{Files: []string{file(t, byPlace+"杭州,西湖\n")}, Places: places, Settle: 8 * time.Millisecond})
	check(t, err)
	for table, want := range map[string]string{
		"place,area_code,region_code\n杭州,571,0\n":                               "shrank from 4 rows to 1",
		strings.Replace(placesTable, "杭州/西湖,571,106\n", "", 1) + "杭州/西湖,571,10": "may be cut short",
	} {
		write(t, places, table)
		if err := s.Reload(false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	write(t, places, strings.Replace(placesTable, "106", "107", 1))
	reloaded := make(chan error, 1)
	go s.Watch(t.Context(), func(err error) { reloaded <- err })
	check(t, <-reloaded)
	expect(t, s, plannedLTE, "0571/107 cell")
}

func TestAPatternTakesTheFilesThatHaveNoSettingsOfTheirOwn(t *testing.T) {
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	write(t, in("a[1].csv"), header+lteRow)
	write(t, in("hex.csv"), "cell_id,区号,区域码\nDE0575000,25,250\n")
	write(t, in("西区4G.csv"), "站号,小区号,地市\n654321,2,杭州\n")
	write(t, in("places.csv"), placesTable)
	write(t, in("~$a.csv"), "a lock")
	write(t, in(".a.csv"), "half a copy")
	check(t, os.Mkdir(in("old.csv"), 0o700))
	m := loaded(t, Options{
		Files: []string{in("*.csv"), in("a[1].csv")}, PLMN: "46001", Places: in("places.csv"),
		PerFile: []File{{Path: in("hex.*"), Hex: true, PLMN: "460-01", RAT: "5G"}},
	})
	expect(t, m, lteCell, "025/251 cell")
	expect(t, m, nrCell, "025/250 cell")
	expect(t, m, plannedLTE, "0571/000 cell")
	if m.Rows() != 3 {
		t.Errorf("%d rows", m.Rows())
	}
	expectRefusal(t, Options{Files: []string{in("*.xlsx")}}, `\*\.xlsx: no such file`)
}

func TestUnderAPatternAFileMayComeOrBeRenamedButNotVanish(t *testing.T) {
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	write(t, in("nr.csv"), header+nrRow)
	s := opened(t, in("*.csv"))
	write(t, in("lte-01.csv"), header+lteRow)
	check(t, s.Reload(false))
	check(t, os.Rename(in("lte-01.csv"), in("lte-02.csv")))
	check(t, s.Reload(false))
	check(t, os.Remove(in("lte-02.csv")))
	if err := s.Reload(false); err == nil || !strings.Contains(err.Error(), "lte-02.csv: the file is gone") {
		t.Errorf("got %v", err)
	}
	expect(t, s, lteCell, "025/251 cell")
	check(t, s.Reload(true))
	expect(t, s, lteCell, "/ none")
}
