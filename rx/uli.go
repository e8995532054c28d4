package rx

import (
	"errors"

	"epsfb/internal/radio"
)

// NCISpare says where a peer puts the four spare bits beside the 36 bits of an NR cell identity.
type NCISpare uint8

// The places of the spare bits.
const (
	SpareLeading  NCISpare = iota // TS 29.061 clause 16.4.7.2
	SpareTrailing                 // as Wireshark reads it
)

// MNCOrder says how a peer orders the digits of a three-digit MNC in a 5G location.
// Two-digit MNCs and LTE locations are the same in both.
type MNCOrder uint8

// The orders, with the bytes of PLMN 310-260.
const (
	OrderNGAP MNCOrder = iota // 13 20 06: TS 38.413, to which TS 29.061 points
	OrderGTP                  // 13 00 62: TS 29.274, as for LTE and as Wireshark reads it
)

var (
	errULILength = errors.New("3GPP-User-Location-Info has the wrong length for its type")
	errULIDigits = errors.New("3GPP-User-Location-Info has a PLMN that is not decimal")
	errULISpare  = errors.New("the spare bits of an NR cell identity are not zero: check the peer's nci_spare setting")
)

// uliLayout gives the bytes that follow each PLMN in one type of ULI; 0 if that part is absent.
type uliLayout struct {
	rat       radio.RAT
	tac, cell int
}

// uliLayouts is from TS 29.061 clause 16.4.7.2.
var uliLayouts = [...]uliLayout{
	128: {radio.LTE, 2, 0},
	129: {radio.LTE, 0, 4},
	130: {radio.LTE, 2, 4},
	135: {radio.NR, 0, 5},
	136: {radio.NR, 3, 0},
	137: {radio.NR, 3, 5},
}

const plmnSize = 3

// readULI reads a 3GPP-User-Location-Info. A type that names no LTE or NR place gives no location and no error.
// With errULISpare the location holds what is certain.
func readULI(data []byte, spare NCISpare, order MNCOrder) (radio.Location, error) {
	if len(data) == 0 {
		return radio.Location{}, errULILength
	}
	if int(data[0]) >= len(uliLayouts) || uliLayouts[data[0]].rat == radio.UnknownRAT {
		return radio.Location{}, nil
	}
	layout, data := uliLayouts[data[0]], data[1:]
	if len(data) != partSize(layout.tac)+partSize(layout.cell) {
		return radio.Location{}, errULILength
	}
	if layout.rat == radio.LTE {
		order = OrderGTP
	}
	loc := radio.Location{RAT: layout.rat}
	tai, cgi := data[:partSize(layout.tac)], data[partSize(layout.tac):]
	if len(tai) > 0 {
		plmn, ok := readPLMN(tai, order)
		if !ok {
			return radio.Location{}, errULIDigits
		}
		loc.TAI = radio.TAI{PLMN: plmn, TAC: radio.TAC(bigEndian(tai[plmnSize:]))}
	}
	if len(cgi) == 0 {
		return loc, nil
	}
	plmn, ok := readPLMN(cgi, order)
	if !ok {
		return radio.Location{}, errULIDigits
	}
	id := radio.CellID(bigEndian(cgi[plmnSize:]))
	if layout.rat == radio.LTE {
		loc.Cell = radio.CGI{PLMN: plmn, ID: id & radio.MaxLTECell}
		return loc, nil
	}
	return withNRCell(loc, plmn, id, spare)
}

// withNRCell adds the cell in 40 bits. Spare bits are zero, so bits that are set overrule the setting.
func withNRCell(loc radio.Location, plmn radio.PLMN, bits radio.CellID, spare NCISpare) (radio.Location, error) {
	canLead, canTrail := bits <= radio.MaxNRCell, bits&0xF == 0
	switch {
	case canLead && (spare == SpareLeading || !canTrail):
		loc.Cell = radio.CGI{PLMN: plmn, ID: bits}
	case canTrail:
		loc.Cell = radio.CGI{PLMN: plmn, ID: bits >> 4}
	case !loc.HasTAI():
		loc = radio.Location{}
	}
	if spare == SpareLeading && !canLead || spare == SpareTrailing && !canTrail {
		return loc, errULISpare
	}
	return loc, nil
}

func partSize(idSize int) int {
	if idSize == 0 {
		return 0
	}
	return plmnSize + idSize
}

func readPLMN(b []byte, order MNCOrder) (radio.PLMN, bool) {
	const filler = 0xF
	var d [6]int
	for i := range d {
		d[i] = int(b[i/2] >> (i % 2 * 4) & 0xF)
		if d[i] > 9 && (i != 3 || d[i] != filler) {
			return 0, false
		}
	}
	mcc, pair := d[0]*100+d[1]*10+d[2], d[4]*10+d[5]
	switch {
	case d[3] == filler:
		return radio.NewPLMN(mcc, pair, 2)
	case order == OrderGTP:
		return radio.NewPLMN(mcc, pair*10+d[3], 3)
	}
	return radio.NewPLMN(mcc, d[3]*100+pair, 3)
}

func bigEndian(b []byte) uint64 {
	var n uint64
	for _, c := range b {
		n = n<<8 | uint64(c)
	}
	return n
}
