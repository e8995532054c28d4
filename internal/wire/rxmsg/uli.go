package rxmsg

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
	// ErrULISpare shows that the location was written with the other NCISpare.
	ErrULISpare = errors.New("the spare bits of an NR cell identity are not zero: check the peer's nci_spare setting")
)

// The Geographic Location Types of TS 29.061 clause 16.4.7.2 that name a tracking area or a cell on LTE or NR.
const (
	uliTAI                  = 128
	uliECGI                 = 129
	uliTAIAndECGI           = 130
	uliTAIAndENodeB         = 132
	uliTAIAndExtendedENodeB = 134
	uliNCGI                 = 135
	uli5GSTAI               = 136
	uli5GSTAIAndNCGI        = 137
	uli5GSTAIAndRANNode     = 139
)

// uliLayout describes one type of ULI.
type uliLayout struct {
	rat       radio.RAT
	tac, cell int  // the bytes that follow each part's PLMN; 0 if that part is absent
	node      bool // the identity of a base station follows. It names no cell, and is not read
}

var uliLayouts = [...]uliLayout{
	uliTAI:                  {rat: radio.LTE, tac: 2},
	uliECGI:                 {rat: radio.LTE, cell: 4},
	uliTAIAndECGI:           {rat: radio.LTE, tac: 2, cell: 4},
	uliTAIAndENodeB:         {rat: radio.LTE, tac: 2, node: true},
	uliTAIAndExtendedENodeB: {rat: radio.LTE, tac: 2, node: true},
	uliNCGI:                 {rat: radio.NR, cell: 5},
	uli5GSTAI:               {rat: radio.NR, tac: 3},
	uli5GSTAIAndNCGI:        {rat: radio.NR, tac: 3, cell: 5},
	uli5GSTAIAndRANNode:     {rat: radio.NR, tac: 3, node: true},
}

const plmnSize = 3

// ReadULI reads a 3GPP-User-Location-Info. A type that names no LTE or NR place gives no location and no error.
// With ErrULISpare the location holds what is certain.
func ReadULI(data []byte, spare NCISpare, order MNCOrder) (radio.Location, error) {
	if len(data) == 0 {
		return radio.Location{}, errULILength
	}
	if int(data[0]) >= len(uliLayouts) || uliLayouts[data[0]].rat == radio.UnknownRAT {
		return radio.Location{}, nil
	}
	layout, data := uliLayouts[data[0]], data[1:]
	size := partSize(layout.tac) + partSize(layout.cell)
	if layout.node && len(data) > size {
		data = data[:size]
	}
	if len(data) != size {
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
	leading, trailing := radio.CGI{PLMN: plmn, ID: bits}, radio.CGI{PLMN: plmn, ID: bits >> 4}
	fault := ErrULISpare
	switch {
	case spare == SpareLeading && canLead:
		loc.Cell, fault = leading, nil
	case spare == SpareTrailing && canTrail:
		loc.Cell, fault = trailing, nil
	case canLead:
		loc.Cell = leading
	case canTrail:
		loc.Cell = trailing
	case !loc.HasTAI():
		loc = radio.Location{}
	}
	return loc, fault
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
		isFiller := i == 3 && d[i] == filler // in place of the third digit of the MNC
		if d[i] > 9 && !isFiller {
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
