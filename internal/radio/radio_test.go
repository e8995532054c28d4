package radio

import (
	"strings"
	"testing"
)

func TestCellIDReadsAndWritesBack(t *testing.T) {
	for _, tc := range []struct {
		text, plmn string
		rat        RAT
		tac        TAC
		cell       CellID
	}{
		{"46001DE0400DE0575000", "460-01", NR, 0xDE0400, 0xDE0575000},
		{"46001d80a599a41f", "460-01", LTE, 0xD80A, 0x599A41F},
		{"310260000001123456789", "310-260", NR, 1, 0x123456789},
		{"00100100010000019", "001-001", LTE, 1, 0x19},
		{"46001DE0400599A41F", "460-01", LTE, 0xDE0400, 0x599A41F},
	} {
		l, err := ParseCellID(tc.text)
		if err != nil {
			t.Fatal(err)
		}
		if l.RAT != tc.rat || l.Cell.PLMN.String() != tc.plmn || l.TAI.TAC != tc.tac || l.Cell.ID != tc.cell {
			t.Errorf("%s read as %#v", tc.text, l)
		}
		if got := l.String(); got != strings.ToUpper(tc.text) {
			t.Errorf("%s written as %s", tc.text, got)
		}
	}
}

func TestBadCellIDNamesTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"46001":                           "has 5 characters",
		"46A01D80A599A41F":                "decimal MCC",
		"+6001D80A599A41F":                "decimal MCC",
		"46001D80A599A41G":                "hexadecimal",
		"46001DE0400DE057500000000000001": "non-public network",
	} {
		if _, err := ParseCellID(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
