package config

import (
	"reflect"
	"strconv"
	"strings"
	"testing"

	"epsfb/cellmap"
)

func TestAFileStartsFromTheSettingsOfItsSection(t *testing.T) {
	got := parsed(t, edited("  file: cells.csv\n", `  file:
    - a/*.xlsx
    - {path: b.csv, base: decimal, rat: 5G, plmn: [46001, 460-11], columns: {NE: node_id}}
  base: hex
  plmn: 00101
  places: places.csv
  columns: {Town: city}
  strict: true
`)).CellMap.Options()
	want := []cellmap.File{{
		Path: "etc/b.csv", RAT: "5G", PLMN: "46001/460-11", Places: "etc/places.csv", Columns: map[string]string{"Town": "city", "NE": "node_id"},
	}}
	if !reflect.DeepEqual(got.PerFile, want) {
		t.Errorf("got %+v", got.PerFile)
	}
	if got.Files[0] != "etc/a/*.xlsx" || !got.Hex || !got.Strict || got.PLMN != "00101" || len(got.Columns) != 1 {
		t.Errorf("got %+v", got)
	}
}

func expectFault(t *testing.T, yaml, want string) {
	t.Helper()
	if _, err := Parse("c.yaml", []byte(yaml)); err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %v\nwant %s", err, want)
	}
}

func TestABadSettingOfAFileIsNamed(t *testing.T) {
	expectFault(t, edited("cells.csv", "[a.csv, {plmn: 46001}]"), "c.yaml:7: cellmap.file[1].path: is missing")
	expectFault(t, edited("cells.csv", "{path: a.csv, plmn: 460}"), `c.yaml:7: cellmap.file[0].plmn: "460" is not a PLMN`)
	expectFault(t, edited("cells.csv", "a.csv\n  rat: 3G"), `c.yaml:8: cellmap.rat: "3G" is not`)
}

func TestAFullWidthColonIsNamedOnItsOwnLine(t *testing.T) {
	for i, line := range strings.Split(strings.TrimSpace(minimal), "\n") {
		for _, wide := range []string{strings.Replace(line, ":", "：", 1), strings.Replace(line+" ", ": ", "：", 1)} {
			lines := strings.Split(minimal, "\n")
			lines[i] = wide
			key, _, _ := strings.Cut(strings.TrimSpace(line), ":")
			expectFault(t, strings.Join(lines, "\n"), "c.yaml:"+strconv.Itoa(i+1)+": "+key+": has a full-width colon")
		}
	}
	expectFault(t, edited("{address: ", "{address："), "c.yaml:13: address: has a full-width colon")
	expectFault(t, edited("mode: ", "mode:\u00a0"), `c.yaml:9: mode: has the space "\u00a0"`)

	harmless := edited("cells.csv", "cells.csv # 注意：每周更新\n  columns:\n    站号：十进制: node_id\n  sheets:\n    - 4G：东区")
	parsed(t, harmless)
	expectFault(t, harmless+"bypass: maybe\n", "c.yaml:18: bypass: ")
}
