// Package radio names places in a mobile network: a PLMN, a tracking area, a cell.
package radio

import (
	"fmt"
	"strconv"
)

// RAT is the kind of access that a UE uses, as finely as epsfb needs to know it.
type RAT uint8

// The kinds of access.
const (
	UnknownRAT  RAT = iota
	NR              // 5G
	LTE             // E-UTRAN
	OtherRadio      // 2G, 3G or CDMA
	NonCellular     // Wi-Fi or fixed
)

func (r RAT) String() string {
	return [...]string{"unknown", "NR", "LTE", "other-radio", "non-cellular"}[r]
}

// The widest identifiers of each RAT (TS 23.003 clauses 19.4.2.3, 19.6 and 19.6A).
const (
	MaxLTETAC  TAC    = 1<<16 - 1
	MaxNRTAC   TAC    = 1<<24 - 1
	MaxLTECell CellID = 1<<28 - 1
	MaxNRCell  CellID = 1<<36 - 1
)

// PLMN is an MCC and an MNC, with the MNC's length: 01 and 001 are different networks.
// The zero value is no PLMN. A PLMN fits in 22 bits.
type PLMN uint32

const (
	plmnPresent    PLMN = 1 << 21
	plmnThreeDigit PLMN = 1 << 20
)

// NewPLMN joins an MCC and an MNC of mncDigits digits. It reports false if they are out of range.
func NewPLMN(mcc, mnc, mncDigits int) (PLMN, bool) {
	if mcc < 0 || mcc > 999 || mnc < 0 {
		return 0, false
	}
	switch {
	case mncDigits == 2 && mnc <= 99:
		return plmnPresent | PLMN(mcc<<10|mnc), true
	case mncDigits == 3 && mnc <= 999:
		return plmnPresent | plmnThreeDigit | PLMN(mcc<<10|mnc), true
	}
	return 0, false
}

// MCC returns the mobile country code.
func (p PLMN) MCC() int { return int(p >> 10 & 0x3FF) }

// MNC returns the mobile network code.
func (p PLMN) MNC() int { return int(p & 0x3FF) }

// MNCDigits returns 2 or 3.
func (p PLMN) MNCDigits() int {
	if p&plmnThreeDigit != 0 {
		return 3
	}
	return 2
}

func (p PLMN) String() string {
	return fmt.Sprintf("%03d-%0*d", p.MCC(), p.MNCDigits(), p.MNC())
}

// TAC is a tracking area code.
type TAC uint32

// CellID is an E-UTRAN or NR cell identity (ECI or NCI).
type CellID uint64

// TAI is a tracking area. The zero value is none.
type TAI struct {
	PLMN PLMN
	TAC  TAC
}

// CGI is a cell. The zero value is none.
type CGI struct {
	PLMN PLMN
	ID   CellID
}

// Location is a tracking area, a cell, or both, on NR or LTE. Their PLMNs can differ in a shared RAN.
// The zero value is no location.
type Location struct {
	RAT  RAT
	TAI  TAI
	Cell CGI
}

// HasTAI reports whether the tracking area is known.
func (l Location) HasTAI() bool { return l.TAI.PLMN != 0 }

// HasCell reports whether the cell is known.
func (l Location) HasCell() bool { return l.Cell.PLMN != 0 }

// Known reports whether l says anything about where the UE is.
func (l Location) Known() bool { return l.HasTAI() || l.HasCell() }

// Complete reports whether l has all that a utran-cell-id-3gpp value needs.
func (l Location) Complete() bool { return l.HasTAI() && l.HasCell() }

// AppendCellID appends the utran-cell-id-3gpp form of a complete location (TS 24.229 clause 7.2A.4.3).
func (l Location) AppendCellID(b []byte) []byte {
	tacDigits, cellDigits := 6, 9
	if l.RAT == LTE {
		cellDigits = 7
		if l.TAI.TAC <= MaxLTETAC {
			tacDigits = 4
		}
	}
	plmn := l.Cell.PLMN // the cell's, not the tracking area's: item 12
	b = appendDigits(b, uint64(plmn.MCC()), 10, 3)
	b = appendDigits(b, uint64(plmn.MNC()), 10, plmn.MNCDigits())
	b = appendDigits(b, uint64(l.TAI.TAC), 16, tacDigits)
	return appendDigits(b, uint64(l.Cell.ID), 16, cellDigits)
}

func appendDigits(b []byte, n, base uint64, width int) []byte {
	var digits [9]byte
	for i := width - 1; i >= 0; i-- {
		digits[i] = "0123456789ABCDEF"[n%base]
		n /= base
	}
	return append(b, digits[:width]...)
}

func (l Location) String() string {
	switch {
	case l.Complete():
		return string(l.AppendCellID(nil))
	case l.HasCell():
		return fmt.Sprintf("%s cell 0x%X", l.Cell.PLMN, uint64(l.Cell.ID))
	case l.HasTAI():
		return fmt.Sprintf("%s TAC 0x%X", l.TAI.PLMN, uint32(l.TAI.TAC))
	}
	return "none"
}

// ParseCellID reads a utran-cell-id-3gpp value. Its length alone tells the RAT and the length of the MNC.
func ParseCellID(s string) (Location, error) {
	var rat RAT
	var tacDigits, cellDigits int
	switch len(s) {
	case 16, 17:
		rat, tacDigits, cellDigits = LTE, 4, 7
	case 18, 19: // E-UTRA on a 5G core
		rat, tacDigits, cellDigits = LTE, 6, 7
	case 20, 21:
		rat, tacDigits, cellDigits = NR, 6, 9
	case 31, 32:
		return Location{}, fmt.Errorf("cell %q is in a stand-alone non-public network, which is not supported", s)
	default:
		return Location{}, fmt.Errorf("cell %q has %d characters: an LTE cell has 16 to 19, an NR cell 20 or 21", s, len(s))
	}
	tacAt := len(s) - cellDigits - tacDigits
	mcc, errMCC := strconv.ParseUint(s[:3], 10, 16)
	mnc, errMNC := strconv.ParseUint(s[3:tacAt], 10, 16)
	if errMCC != nil || errMNC != nil {
		return Location{}, fmt.Errorf("cell %q must begin with a decimal MCC and MNC", s)
	}
	tac, errTAC := strconv.ParseUint(s[tacAt:tacAt+tacDigits], 16, 32)
	id, errID := strconv.ParseUint(s[tacAt+tacDigits:], 16, 64)
	if errTAC != nil || errID != nil {
		return Location{}, fmt.Errorf("cell %q must end with a hexadecimal TAC and cell identity", s)
	}
	plmn, _ := NewPLMN(int(mcc), int(mnc), tacAt-3) // in range by their lengths
	return Location{RAT: rat, TAI: TAI{plmn, TAC(tac)}, Cell: CGI{plmn, CellID(id)}}, nil
}
