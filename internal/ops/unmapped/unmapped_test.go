package unmapped

import (
	"strings"
	"testing"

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
		if err := l.WriteCSV(&b); err != nil {
			t.Fatal(err)
		}
		return strings.Fields(b.String())[1:]
	}
	if got := rows(); len(got) != 10 || got[0] != "LTE,460,01,0xD80A,0x599A41F,,,1000" {
		t.Errorf("%q", got)
	}
	l.Forget(func(at radio.Location) bool { return at == often })
	if got := rows(); len(got) != 9 || strings.Contains(got[0], "0x599A41F") {
		t.Errorf("after it was mapped: %q", got)
	}
}
