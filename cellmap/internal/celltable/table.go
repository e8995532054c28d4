package celltable

import (
	"iter"
	"math/bits"
	"sort"

	"epsfb/internal/radio"
)

// NoTAC stands for a tracking area that the map does not give.
const NoTAC = radio.MaxNRTAC + 1

// Row gives a key its area.
type Row struct {
	Key  Key
	Area uint32    // an index into the caller's list of areas
	TAC  radio.TAC // a cell's: not for look-up, but it tells what would cover the cell without this row
}

// Range gives an area to the tracking areas from First to Last.
type Range struct {
	First, Last Key
	Area        uint32
	line        uint32
}

// Table finds rows by key. It never changes once built.
type Table struct {
	slots  []Row   // open addressing with linear probing; a zero key is a free slot
	ranges []Range // sorted and disjoint; not hashed, because one row may span 16 million TACs
}

// Get returns the row that covers k.
func (t *Table) Get(k Key) (Row, bool) {
	if r := t.slot(k); r.Key != 0 {
		return *r, true
	}
	if r := t.rangeOf(k); r != nil {
		return Row{Key: k, Area: r.Area}, true
	}
	return Row{}, false
}

// Rows yields every row but the ranges, in no order.
func (t *Table) Rows() iter.Seq[Row] {
	return func(yield func(Row) bool) {
		for _, r := range t.slots {
			if r.Key != 0 && !yield(r) {
				return
			}
		}
	}
}

// Ranges returns the ranges, which the caller must not change.
func (t *Table) Ranges() []Range { return t.ranges }

// slot returns the slot that holds k, or the free one where it belongs.
func (t *Table) slot(k Key) *Row {
	// Planned cell identities are very regular, so they are mixed twice.
	h := uint64(k) * 0x9E3779B97F4A7C15
	h = (h ^ h>>32) * 0xD6E8FEB86659FD93
	i, _ := bits.Mul64(h, uint64(len(t.slots)))
	for {
		if r := &t.slots[i]; r.Key == k || r.Key == 0 {
			return r
		}
		if i++; i == uint64(len(t.slots)) {
			i = 0
		}
	}
}

func (t *Table) rangeOf(k Key) *Range {
	if k.Kind() != TAC {
		return nil
	}
	i := sort.Search(len(t.ranges), func(i int) bool { return t.ranges[i].Last >= k })
	if i < len(t.ranges) && t.ranges[i].First <= k {
		return &t.ranges[i]
	}
	return nil
}
