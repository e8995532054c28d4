package rxwire

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
)

// Cell is an NR or E-UTRAN cell with its tracking area. The zero value is no cell.
type Cell struct {
	MCC, MNC string
	TAC, ID  string // upper-case hexadecimal: 6 and 9 digits on NR, 4 and 7 on E-UTRAN
}

var cellForms = []*regexp.Regexp{
	regexp.MustCompile(`^(\d{3})(\d{2,3})([0-9A-F]{6})([0-9A-F]{9})$`),
	regexp.MustCompile(`^(\d{3})(\d{2,3})([0-9A-F]{4})([0-9A-F]{7})$`),
}

// ParseCell reads a utran-cell-id-3gpp value (TS 24.229 clause 7.2A.4.3).
func ParseCell(text string) (Cell, error) {
	for _, form := range cellForms {
		if part := form.FindStringSubmatch(strings.ToUpper(text)); part != nil {
			return Cell{part[1], part[2], part[3], part[4]}, nil
		}
	}
	return Cell{}, fmt.Errorf("%q is not a utran-cell-id-3gpp value: want MCC, MNC, then 15 hex digits (NR) or 11 (LTE)", text)
}

// String is the utran-cell-id-3gpp value.
func (c Cell) String() string { return c.MCC + c.MNC + c.TAC + c.ID }

// NR tells an NR cell from an E-UTRAN one.
func (c Cell) NR() bool { return len(c.ID) == 9 }

// Class is the access-class of the cell in P-Access-Network-Info.
func (c Cell) Class() string {
	if c.NR() {
		return "3GPP-NR"
	}
	return "3GPP-E-UTRAN"
}

// ULI is the 3GPP-User-Location-Info of the cell: type 137 or 130 (TS 29.061 clause 16.4.7.2), with the spare bits
// leading and the PLMN digits in the order of TS 29.274.
func (c Cell) ULI() []byte {
	mnc := c.MNC + "F"
	plmn := string([]byte{c.MCC[1], c.MCC[0], mnc[2], c.MCC[2], mnc[1], mnc[0]})
	kind := "82"
	if c.NR() {
		kind = "89"
	}
	uli, _ := hex.DecodeString(kind + plmn + c.TAC + plmn + "0" + c.ID) // the fields hold only digits
	return uli
}

// cellOf reverses ULI. It returns no cell for any other type.
func cellOf(uli []byte) Cell {
	h := fmt.Sprintf("%X", uli)
	var tac int
	switch {
	case len(uli) == 15 && uli[0] == 137:
		tac = 6
	case len(uli) == 13 && uli[0] == 130:
		tac = 4
	default:
		return Cell{}
	}
	return Cell{
		MCC: string([]byte{h[3], h[2], h[5]}), MNC: strings.TrimSuffix(string([]byte{h[7], h[6], h[4]}), "F"),
		TAC: h[8 : 8+tac], ID: h[15+tac:],
	}
}
