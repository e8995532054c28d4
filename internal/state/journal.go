package state

import (
	"errors"
	"os"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"epsfb/internal/state/record"
)

// Journal keeps one record for each call, session and request that must outlive the process. It is a file that is mapped
// into memory, so a record is safe from kill -9 as soon as Put returns, and costs no system call.
//
// A Journal without a file is off, and so is a nil one: it keeps nothing, and costs next to nothing. It is safe for
// concurrent use. Its lock is the last that is taken.
type Journal struct {
	opts     Options
	epoch    time.Time
	downtime time.Duration
	on       atomic.Bool
	sleeping [kindCount]atomic.Int64
	records  atomic.Int64
	size     atomic.Int64
	faults   [faultCount]atomic.Uint64

	mu      sync.Mutex
	file    *os.File
	image   image
	era     uint32  // tells the slots of this file from those of an earlier one
	classes []uint8 // of each chunk, as an index into slotSizes
	free    [len(slotSizes)][]place
	fullAt  time.Time // when the file last failed to grow
	codec   record.Codec
	dormitory
}

// Options are the settings of a Journal.
type Options struct {
	// Identity tells this sidecar's journal from another's.
	Identity string
	// MaxSize bounds the file, in bytes. Zero means the most that the format allows.
	MaxSize int64
	// MaxAge is the downtime after which the journal is Stale. Zero means never.
	MaxAge time.Duration
	// Report hears of each fault. It must not block or use the Journal.
	Report func(Fault, error)
}

// Slot is where a record lies. Its owner keeps it beside what the record describes. The zero value is no record.
type Slot struct {
	place   place
	era     uint32
	written bool // by this process
}

// New returns a Journal that is off.
func New(opts Options) *Journal {
	if opts.MaxSize == 0 {
		opts.MaxSize = MaxSize
	}
	return &Journal{opts: opts, epoch: time.Now().Add(-time.Nanosecond)}
}

// Epoch is a moment in the past that stays the same from one process to the next. A time that is counted from it can be
// stored as it is. A nil Journal gives the present, so ask once.
func (j *Journal) Epoch() time.Time {
	if j == nil {
		return time.Now().Add(-time.Nanosecond)
	}
	return j.epoch
}

// Stale reports whether the records were found after so long a downtime that they no longer tell where a UE is.
func (j *Journal) Stale() bool { return j != nil && j.opts.MaxAge > 0 && j.downtime > j.opts.MaxAge }

// Downtime is how long no process kept the records that were found.
func (j *Journal) Downtime() time.Duration { return j.downtime }

// On reports whether Put keeps anything.
func (j *Journal) On() bool { return j != nil && j.on.Load() }

// Put makes the record that fields describes replace the one in slot, if any. fields must not use the Journal.
//
// A record that is given one to four keys with record.Key may sleep after a start: see Wake. Any other is Urgent.
// If there is no room, the fault is counted and slot is left empty, since an outdated record would be worse.
func (j *Journal) Put(kind Kind, slot *Slot, fields func(*record.Codec)) {
	if !j.On() {
		return
	}
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	if j.image == nil {
		return
	}
	data, keys := j.codec.Write(fields)
	if len(keys) > maxKeys {
		keys = nil
	}
	old := j.placeIn(slot)
	wanted := len(data)
	if kind == Call && len(keys) == 0 {
		wanted += amendmentRoom
	}
	at, err := j.allocate(wanted)
	if err != nil && wanted > len(data) {
		at, err = j.allocate(len(data))
	}
	if err != nil && old != 0 { // its own slot may do
		j.release(old)
		old = 0
		at, err = j.allocate(len(data))
	}
	if *slot = (Slot{at, j.era, true}); err != nil {
		j.Fault(Full, err)
		return
	}
	j.replace(old, at, newLabel(kind, len(keys), len(data)), data, keys)
}

// contents returns a copy of a record with its amendment, and whether they pass their checksums.
func (j *Journal) contents(p place) (data []byte, intact bool) {
	e, room := j.image.entry(p), j.bytesAt(p)
	name := label(e.label)
	data = room[:min(name.length(), len(room))]
	amendment, intact := amendmentIn(room[len(data):], name)
	return slices.Concat(data, amendment), intact && checksum(name.unamended(), data) == e.sum
}

// replace writes a record to the free slot at, and frees old unless that is 0.
func (j *Journal) replace(old, at place, name label, data []byte, keys []uint32) {
	copy(j.bytesAt(at), data)
	e, h := j.image.entry(at), j.image.header()
	e.sum = checksum(name, data)
	e.keys = [maxKeys]uint32{}
	copy(e.keys[:], keys)
	h.replacing.store(uint64(at)<<32 | uint64(old))
	e.label.store(uint64(name))
	if old == 0 {
		j.records.Add(1)
	} else {
		j.vacate(old)
	}
	h.replacing.store(0)
}

// Drop removes the record in slot, if any.
func (j *Journal) Drop(slot *Slot) {
	if !j.On() {
		return
	}
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	if at := j.placeIn(slot); at != 0 {
		j.release(at)
	}
	*slot = Slot{}
}

// unlock is deferred by whatever touches the image. If someone has cut the file short, that costs the journal and not
// the process.
func (j *Journal) unlock(panicOnFault bool) {
	defer j.mu.Unlock()
	debug.SetPanicOnFault(panicOnFault)
	switch cause := recover().(type) {
	case nil:
	case interface{ Addr() uintptr }:
		j.Fault(Unwritable, errors.New("the journal's file was cut short while in use, and is given up"))
		j.closeFile()
	default:
		panic(cause)
	}
}

// Beat notes that the records are up to date now. The next process counts its downtime from the last Beat. It does
// nothing before Settle, so that a start that fails again and again does not make old records look new.
func (j *Journal) Beat() {
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	if j.image != nil && !j.unsettled {
		j.beat()
	}
}

func (j *Journal) beat() {
	now, h := time.Now(), j.image.header()
	age := now.Sub(j.epoch)
	h.epoch.Store(now.UnixNano() - int64(age))
	h.alive.Store(int64(age))
}
