package pani

import "epsfb/internal/radio"

// The names of a place in a mobile network. They are the same types in every package of epsfb.
type (
	// Location is a tracking area, a cell, or both, on NR or LTE.
	Location = radio.Location
	// RAT is the kind of access.
	RAT = radio.RAT
)

// The kinds of access that a Value can name.
const (
	UnknownRAT  = radio.UnknownRAT
	NR          = radio.NR
	LTE         = radio.LTE
	OtherRadio  = radio.OtherRadio  // 2G, 3G or CDMA
	NonCellular = radio.NonCellular // Wi-Fi or fixed
)

// ParseCell makes a Location from the text of a utran-cell-id-3gpp parameter, such as 46001D80A599A41F. Its length tells
// the RAT and the length of the MNC.
func ParseCell(text string) (Location, error) { return radio.ParseCellID(text) }
