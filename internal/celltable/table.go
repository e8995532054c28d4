package celltable

import "math/bits"

// Row gives a key its area.
type Row struct {
	Key  Key
	Area uint32 // an index into the caller's list of areas
	Line uint32 // where the row was read; it fills what would be padding
}

// Table finds rows by key. It never changes once built.
type Table struct {
	slots []Row // open addressing with linear probing; a zero key is a free slot
}

// Get returns the row for k.
func (t *Table) Get(k Key) (Row, bool) {
	r := t.slot(k)
	return *r, r.Key != 0
}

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

// Builder collects rows, so that the table is allocated once and at its final size.
type Builder struct {
	chunks [][]Row
	rows   int
}

const chunkRows = 1 << 12

// Add adds a row.
func (b *Builder) Add(r Row) {
	if b.rows%chunkRows == 0 {
		b.chunks = append(b.chunks, make([]Row, 0, chunkRows))
	}
	last := &b.chunks[len(b.chunks)-1]
	*last = append(*last, r)
	b.rows++
}

// Build returns the table. It calls conflict for each row that gives an earlier row's key another area.
func (b *Builder) Build(conflict func(first, second Row)) *Table {
	t := &Table{slots: make([]Row, b.rows*5/3+1)} // at most 60% full
	for _, chunk := range b.chunks {
		for _, r := range chunk {
			switch s := t.slot(r.Key); {
			case s.Key == 0:
				*s = r
			case s.Area != r.Area:
				conflict(*s, r)
			}
		}
	}
	return t
}
