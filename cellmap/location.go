package cellmap

import (
	"fmt"

	"epsfb/internal/radio"
)

// The names of a place in a mobile network. They are the same types in every package of epsfb.
type (
	// Location is a tracking area, a cell, or both, on NR or LTE.
	Location = radio.Location
	// RAT is the kind of access.
	RAT = radio.RAT
	// PLMN is an MCC and an MNC.
	PLMN = radio.PLMN
	// TAI is a tracking area.
	TAI = radio.TAI
	// TAC is a tracking area code.
	TAC = radio.TAC
	// CGI is a cell.
	CGI = radio.CGI
	// CellID is an E-UTRAN or NR cell identity.
	CellID = radio.CellID
)

// The RATs that a map covers.
const (
	NR  = radio.NR
	LTE = radio.LTE
)

// NewPLMN joins an MCC and an MNC of mncDigits digits: 01 and 001 are different networks.
func NewPLMN(mcc, mnc, mncDigits int) (PLMN, error) {
	plmn, ok := radio.NewPLMN(mcc, mnc, mncDigits)
	if !ok {
		return 0, fmt.Errorf("MCC %d and MNC %d of %d digits are no PLMN", mcc, mnc, mncDigits)
	}
	return plmn, nil
}
