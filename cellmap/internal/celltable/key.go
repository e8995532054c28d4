// Package celltable holds the rows of a cell map in memory: without pointers, so that the
// garbage collector never walks them, and hashed, so that a look-up costs one cache miss.
package celltable

import (
	"fmt"

	"epsfb/internal/radio"
)

// Kind is what a row covers.
type Kind uint8

// The kinds of row.
const (
	Cell Kind = iota + 1
	TAC
	PLMN
)

// Key names a cell, a tracking area or a PLMN on one RAT. No key is zero.
// From the top: kind, one bit for LTE, 22 bits of PLMN, 36 bits of identity.
type Key uint64

const (
	plmnShift = 36
	lteShift  = plmnShift + 22
	kindShift = lteShift + 1
)

// NewKey packs a key. rat is NR or LTE, and id fits in 36 bits.
func NewKey(kind Kind, rat radio.RAT, plmn radio.PLMN, id uint64) Key {
	k := Key(kind)<<kindShift | Key(plmn)<<plmnShift | Key(id)
	if rat == radio.LTE {
		k |= 1 << lteShift
	}
	return k
}

// Kind returns what k covers.
func (k Key) Kind() Kind { return Kind(k >> kindShift) }

// RAT returns NR or LTE.
func (k Key) RAT() radio.RAT {
	if k>>lteShift&1 != 0 {
		return radio.LTE
	}
	return radio.NR
}

// PLMN returns the network.
func (k Key) PLMN() radio.PLMN { return radio.PLMN(k >> plmnShift & (1<<22 - 1)) }

// ID returns the cell identity or the TAC, and 0 for a PLMN.
func (k Key) ID() uint64 { return uint64(k) & (1<<plmnShift - 1) }

// Cell returns the cell of a key of that kind.
func (k Key) Cell() radio.CGI { return radio.CGI{PLMN: k.PLMN(), ID: radio.CellID(k.ID())} }

func (k Key) String() string {
	switch k.Kind() {
	case Cell:
		return fmt.Sprintf("%s %s cell 0x%X", k.RAT(), k.PLMN(), k.ID())
	case TAC:
		return fmt.Sprintf("%s %s TAC 0x%X", k.RAT(), k.PLMN(), k.ID())
	default:
		return fmt.Sprintf("%s PLMN %s", k.RAT(), k.PLMN())
	}
}

// Fields returns k as the rat, mcc, mnc, tac and cell_id of a cell map row.
func (k Key) Fields(tac radio.TAC) []string {
	plmn := k.PLMN()
	fields := []string{k.RAT().String(), fmt.Sprintf("%03d", plmn.MCC()), fmt.Sprintf("%0*d", plmn.MNCDigits(), plmn.MNC()), "", ""}
	if tac != NoTAC {
		fields[3] = fmt.Sprintf("0x%X", uint32(tac))
	}
	if k.Kind() == Cell {
		fields[4] = fmt.Sprintf("0x%X", k.ID())
	}
	return fields
}
