package unmapped

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"epsfb/cellmap"
	"epsfb/internal/radio"
)

func TestAFrequentCellOutlastsAFloodInBoundedMemory(t *testing.T) {
	often, err := radio.ParseCellID("46001D80A599A41F")
	if err != nil {
		t.Fatal(err)
	}
	l := New(10)
	for i := range 3000 {
		rare := often
		rare.Cell.ID = radio.CellID(i)
		l.Note(rare)
		if i%3 == 0 {
			l.Note(often)
		}
	}
	rows := func() []string {
		var b strings.Builder
		if err := l.WriteCSV(&b, radio.UsualGNBIDLength); err != nil {
			t.Fatal(err)
		}
		return strings.Fields(b.String())[1:]
	}
	if got := rows(); len(got) != 10 || got[0] != "LTE,460,01,0xD80A,0x599A41F,,,1000,55306,367012,31" {
		t.Errorf("%q", got)
	}
	l.Forget(func(at radio.Location) bool { return at == often })
	if got := rows(); len(got) != 9 || strings.Contains(got[0], "0x599A41F") {
		t.Errorf("after it was mapped: %q", got)
	}
}

func TestRowsWithTheirCodesFilledInMakeAMapOrExtendOne(t *testing.T) {
	cell, err := radio.ParseCellID("46001DE0400DE0575001")
	if err != nil {
		t.Fatal(err)
	}
	trackingArea := radio.Location{RAT: radio.LTE, TAI: radio.TAI{PLMN: cell.TAI.PLMN, TAC: 7}}
	l := New(10)
	l.Note(cell)
	l.Note(trackingArea)
	var b strings.Builder
	if err := l.WriteCSV(&b, radio.UsualGNBIDLength); err != nil {
		t.Fatal(err)
	}
	whole := strings.ReplaceAll(b.String(), ",,,1,", ",025,250,1,")
	_, rows, _ := strings.Cut(whole, "\n")
	for _, text := range []string{whole, "rat,mcc,mnc,tac,cell_id,area_code,region_code\nLTE,460,01,1,,025,000\n" + rows} {
		path := filepath.Join(t.TempDir(), "cells.csv")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		m, err := cellmap.Load(cellmap.Options{Files: []string{path}, Strict: true})
		if err != nil {
			t.Fatal(err)
		}
		for _, at := range []radio.Location{cell, trackingArea} {
			if area, _ := m.Lookup(at); area.Region != "250" {
				t.Errorf("%s is in %v by\n%s", at, area, text)
			}
		}
	}
}
