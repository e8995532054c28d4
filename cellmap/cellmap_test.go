package cellmap

import (
	"os"
	"path/filepath"
	"testing"

	"epsfb/internal/radio"
)

const (
	header  = "rat,mcc,mnc,tac,cell_id,area_code,region_code\n"
	nrCell  = "46001DE0400DE0575000"
	lteCell = "46001D80A599A41F"
	nrRow   = "NR,460,01,0xDE0400,0xDE0575000,025,250\n"
	lteRow  = "LTE,460,01,0xD80A,0x599A41F,025,251\n"
)

func write(t testing.TB, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func file(t testing.TB, content string) string {
	t.Helper()
	return write(t, filepath.Join(t.TempDir(), "cells.csv"), content)
}

func loaded(t testing.TB, o Options, contents ...string) *Map {
	t.Helper()
	for _, content := range contents {
		o.Files = append(o.Files, file(t, content))
	}
	m, err := Load(o)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func at(t testing.TB, cell string) radio.Location {
	t.Helper()
	l, err := radio.ParseCellID(cell)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

type finder interface {
	Lookup(radio.Location) (Area, Match)
}

func answer(f finder, l radio.Location) string {
	area, match := f.Lookup(l)
	return area.Code + "/" + area.Region + " " + match.String()
}

func expect(t testing.TB, f finder, cell, want string) {
	t.Helper()
	if got := answer(f, at(t, cell)); got != want {
		t.Errorf("%s is %s, want %s", cell, got, want)
	}
}

func TestMostSpecificRowWins(t *testing.T) {
	m := loaded(t, Options{}, header+"NR,460,01,,,010,000\nNR,460,01,0xDE0400,,025,000\n"+nrRow+lteRow)
	for cell, want := range map[string]string{
		nrCell:                  "025/250 cell",
		"46001000001DE0575000":  "025/250 cell", // whatever the tracking area
		"46001DE0400000000001":  "025/000 tac",
		"46001000001000000001":  "010/000 plmn",
		lteCell:                 "025/251 cell",
		"46001DE0400599A41F":    "025/251 cell", // E-UTRA on a 5G core
		"46001DE04000000001":    "/ none",       // NR rows do not cover LTE
		"4600100000100599A41F":  "010/000 plmn", // nor an LTE cell the NR cell of that number
		"460001DE0400DE0575000": "/ none",       // MNC 001 is not 01
	} {
		expect(t, m, cell, want)
	}
}

func TestCellAndTrackingAreaAreSoughtUnderTheirOwnPLMNs(t *testing.T) {
	m := loaded(t, Options{}, header+nrRow+"NR,460,11,7,,021,007\nNR,460,11,0,,021,000\nNR,460,11,,,021,999\n")
	host := at(t, nrCell).Cell
	guest := at(t, "46011000007000000000").TAI
	for _, tc := range []struct {
		l    radio.Location
		want string
	}{
		{radio.Location{RAT: radio.NR, Cell: host}, "025/250 cell"},
		{radio.Location{RAT: radio.NR, TAI: guest}, "021/007 tac"},
		{radio.Location{RAT: radio.NR, TAI: guest, Cell: host}, "025/250 cell"},
		{radio.Location{RAT: radio.NR, TAI: guest, Cell: radio.CGI{PLMN: host.PLMN, ID: 1}}, "021/007 tac"},
		{radio.Location{RAT: radio.NR, Cell: radio.CGI{PLMN: guest.PLMN, ID: host.ID}}, "021/999 plmn"},
		{radio.Location{RAT: radio.OtherRadio, Cell: host}, "/ none"},
		{radio.Location{}, "/ none"},
	} {
		if got := answer(m, tc.l); got != tc.want {
			t.Errorf("%+v is %s, want %s", tc.l, got, tc.want)
		}
	}
}

func TestSampleMapHoldsThePapersCells(t *testing.T) {
	m := loaded(t, Options{Files: []string{"../configs/cells.csv"}})
	expect(t, m, nrCell, "025/250 cell")
	expect(t, m, lteCell, "025/251 cell")
}
