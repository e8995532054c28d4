package state

import (
	"sync/atomic"
	"unsafe"
)

// Format is the version of the journal and the parcel. A new field or a new kind of record does not change it.
const Format = 1

// A journal file is a header page and then chunks. A chunk has slots of one size, and begins with an entry for each, so
// that a start reads the entries alone. Numbers are little-endian, as on every processor that epsfb is built for.
const (
	magic      = "epsfbjnl"
	headerSize = 4096
	chunkSize  = 256 << 10
	entrySize  = 32 // also of the head of a chunk, which holds the size of its slots
	indexBits  = 11 // of a place
	maxKeys    = 4
	maxRecord  = chunkSize - 2*entrySize
	// MaxSize is the largest journal.
	MaxSize = 16 << 30
)

var slotSizes = [...]int{
	96, 160, 224, 320, 448, 640, 896, 1280, 1792, 2560, 3584, 5120, 8160, 16320, 32704, 65472, 131008, maxRecord,
}

func slotsIn(slotSize int) int { return (chunkSize - entrySize) / (entrySize + slotSize) }

type header struct {
	magic    [8]byte
	format   uint64
	identity uint64
	epoch    atomic.Int64 // in Unix nanoseconds, by the clock of the last Beat
	alive    atomic.Int64 // the last Beat, since the epoch
	// A record is replaced by writing the new one to a free slot and then freeing the old one. Meanwhile replacing
	// names both, so that a crash leaves exactly one.
	replacing mark
}

type entry struct {
	label mark // zero while the slot is free; written last
	sum   uint64
	keys  [maxKeys]uint32 // as many as the label says, and then notes or zeros
}

func (e *entry) notes() []uint32 { return e.keys[min(label(e.label).keys(), maxKeys):] }

// mark is a word that says what else in the image can be believed, so it must be written whole and in its turn.
type mark uint64

// store is a call so that the compiler moves no other store across it. The processor needs no fence, which would wait for
// each cold cache line in turn: the Journal's lock orders threads, and a killed process has made all its earlier stores.
//
//go:noinline
func (m *mark) store(v uint64) { *m = mark(v) }

// label holds a record's kind, its number of keys and its length. Its top 24 bits say where the record's amendment starts and
// ends, counted from the end of the record. An amendment ends with a checksum of its own.
type label uint64

const maxAmendmentEnd = 1<<12 - 1

func newLabel(kind Kind, keys, length int) label {
	return label(kind) | label(keys)<<8 | label(length)<<16
}

func (l label) kind() Kind  { return Kind(l) }
func (l label) keys() int   { return int(uint8(l >> 8)) }
func (l label) length() int { return int(l.unamended() >> 16) }

func (l label) unamended() label            { return l & (1<<40 - 1) }
func (l label) amendment() (start, end int) { return int(l >> 40 & maxAmendmentEnd), int(l >> 52) }

func (l label) withAmendment(start, end int) label {
	return l.unamended() | label(start)<<40 | label(end)<<52
}

// place names a slot by its chunk, counted from 1, and its index there. Zero is none.
type place uint32

func placeOf(chunk, index int) place { return place((chunk+1)<<indexBits | index) }

func (p place) chunk() int { return int(p>>indexBits) - 1 }
func (p place) index() int { return int(p & (1<<indexBits - 1)) }

// image is a journal file, mapped into memory.
type image []byte

func chunkStart(chunk int) int { return headerSize + chunk*chunkSize }

func (m image) header() *header { return (*header)(unsafe.Pointer(&m[0])) }

func (m image) slotSize(chunk int) *atomic.Uint64 {
	return (*atomic.Uint64)(unsafe.Pointer(&m[chunkStart(chunk)]))
}

func (m image) entry(p place) *entry {
	return (*entry)(unsafe.Pointer(&m[chunkStart(p.chunk())+(p.index()+1)*entrySize]))
}

func (m image) slot(p place, size int) []byte {
	start := chunkStart(p.chunk()) + (slotsIn(size)+1)*entrySize + p.index()*size
	return m[start : start+size]
}
