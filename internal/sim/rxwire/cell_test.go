package rxwire

import (
	"fmt"
	"strings"
	"testing"
)

// The bytes follow TS 29.061 clause 16.4.7.2: type, PLMN, TAC, PLMN, four spare bits and the cell.
func TestCellIsEncodedAsTheSpecificationLaysItOut(t *testing.T) {
	for text, uli := range map[string]string{
		"46001DE0400DE0575000":  "89 64f010 de0400 64f010 0de0575000",
		"46001D80A599A41F":      "82 64f010 d80a 64f010 0599a41f",
		"31026000A1000B0C2":     "82 130062 00a1 130062 0000b0c2",
		"310260000007000000009": "89 130062 000007 130062 0000000009",
	} {
		cell, err := ParseCell(strings.ToLower(text))
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprintf("%x", cell.ULI()); got != strings.ReplaceAll(uli, " ", "") {
			t.Errorf("%s is encoded as %s, want %s", text, got, uli)
		}
		if got := cellOf(cell.ULI()).String(); got != text {
			t.Errorf("%s is read back as %s", text, got)
		}
	}
}

func TestParseCellRefusesOtherText(t *testing.T) {
	for _, text := range []string{"", "46001D80A599A41", "4600AD80A599A41F", "46001D80A599A41G"} {
		if cell, err := ParseCell(text); err == nil {
			t.Errorf("%q was read as %v", text, cell)
		}
	}
}
