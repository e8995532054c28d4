package rxmsg

import "epsfb/internal/radio"

// Values of RAT-Type (TS 29.212 clause 5.3.31). Each satellite access has a run of values, one for each kind of orbit.
const (
	ratWirelineBBF    = 5 // the last of those without a cell, which begin with WLAN
	ratUTRAN          = 1000
	ratHSPAEvolution  = 1003
	ratEUTRAN         = 1004
	ratNBIoT          = 1005
	ratNR             = 1006
	ratLTEM           = 1007
	ratNRUnlicensed   = 1008
	ratEUTRANLowOrbit = 1011
	ratEUTRANOtherSat = 1014
	ratNBIoTLowOrbit  = 1021
	ratNBIoTOtherSat  = 1024
	ratLTEMLowOrbit   = 1031
	ratLTEMOtherSat   = 1034
	ratNRLowOrbit     = 1035
	ratNRRedCap       = 1039 // follows the satellite values of NR
	ratCDMA2000       = 2000
	ratEHRPD          = 2003
)

// ratOf sorts the values of RAT-Type.
func ratOf(v uint32) radio.RAT {
	from := func(first, last uint32) bool { return first <= v && v <= last }
	switch {
	case v <= ratWirelineBBF:
		return radio.NonCellular
	case v == ratNR, v == ratNRUnlicensed, from(ratNRLowOrbit, ratNRRedCap):
		return radio.NR
	case v == ratEUTRAN, v == ratNBIoT, v == ratLTEM, from(ratEUTRANLowOrbit, ratEUTRANOtherSat),
		from(ratNBIoTLowOrbit, ratNBIoTOtherSat), from(ratLTEMLowOrbit, ratLTEMOtherSat):
		return radio.LTE
	case from(ratUTRAN, ratHSPAEvolution), from(ratCDMA2000, ratEHRPD):
		return radio.OtherRadio
	}
	return radio.UnknownRAT
}
