package celltable

import (
	"errors"
	"slices"
	"unsafe"
)

// RowSize is the size in bytes of one slot of an image.
const RowSize = int(unsafe.Sizeof(Row{}))

// Image returns the slots as they lie in memory, which the caller must not change. Snapshots store it, so the
// layout of Row and Key and the hash in slot are a stored format.
func (t *Table) Image() []byte { return bytesOf(t.slots) }

func bytesOf(slots []Row) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(slots))), len(slots)*RowSize) //nolint:gosec // a Row has no pointers or padding
}

// FromImage makes a table again. fill is called for one piece of the image after another, each small enough to be
// checked while it is in the processor's cache. areas is the number of areas that the rows may refer to.
func FromImage(slots int, ranges []Range, areas int, fill func(piece []byte) error) (*Table, error) {
	const pieceRows = 1 << 14
	t := &Table{slots: make([]Row, slots), ranges: ranges}
	var highest uint32
	for piece := range slices.Chunk(t.slots, pieceRows) {
		populate(bytesOf(piece)) // not all at once, which would hold up every other thread that maps memory
		if err := fill(bytesOf(piece)); err != nil {
			return nil, err
		}
		for i := range piece {
			highest = max(highest, piece[i].Area)
		}
	}
	for _, r := range ranges {
		highest = max(highest, r.Area)
	}
	if int64(highest) >= int64(areas) {
		return nil, errors.New("a row has no area")
	}
	// The search for an absent key ends only at a free slot.
	if !slices.ContainsFunc(t.slots, func(r Row) bool { return r.Key == 0 }) {
		return nil, errors.New("the table has no free slot")
	}
	return t, nil
}
