package state

import (
	"errors"
	"fmt"
	"math/bits"
	"runtime/debug"
	"slices"

	"epsfb/internal/state/record"
)

// dormitory holds the records of an earlier process that their owners have not taken yet.
type dormitory struct {
	unsettled        bool
	urgent, sleepers [kindCount][]place
	asleep           []uint64 // a bit for each place
	buckets          []uint32 // the first bell of each, counted from 1
	bells            []bell
}

// bell leads from a key to a record.
type bell struct {
	key   uint32
	place place
	next  uint32
}

// scan finds the records and the free slots. It reads only the entries: a record is checked when it is taken.
func (j *Journal) scan(chunks int) {
	j.classes = make([]uint8, chunks)
	j.asleep = make([]uint64, placeOf(chunks, 0)/64)
	slots := 0
	for chunk := range chunks {
		size := j.image.slotSize(chunk).Load()
		class, known := slices.BinarySearch(slotSizes[:], int(size))
		if !known {
			if size != 0 { // which a crash leaves in a new chunk
				j.Fault(Damaged, errors.New("a part of the journal is damaged, and is not used"))
			}
			class = 0
			j.format(chunk, class)
			j.free[class] = nil // they are found below
		}
		j.classes[chunk] = uint8(class)
		slots += slotsIn(slotSizes[class])
	}
	j.finishReplacing()
	j.buckets, j.bells = make([]uint32, 1<<bits.Len(uint(slots/2))), make([]bell, 0, 2*slots)
	for chunk, class := range j.classes {
		for index := range slotsIn(slotSizes[class]) {
			j.admit(placeOf(chunk, index), class)
		}
	}
	for kind, sleepers := range j.sleepers {
		j.sleeping[kind].Store(int64(len(sleepers)))
		j.records.Add(int64(len(sleepers) + len(j.urgent[kind])))
	}
}

func (j *Journal) finishReplacing() {
	both := j.image.header().replacing
	newer, older := place(both>>32), place(both)
	if j.exists(newer) && j.exists(older) && j.image.entry(newer).label != 0 {
		j.image.entry(older).label.store(0)
	}
	j.image.header().replacing.store(0)
}

func (j *Journal) exists(p place) bool {
	return p.chunk() >= 0 && p.chunk() < len(j.classes) && p.index() < slotsIn(slotSizes[j.classes[p.chunk()]])
}

func (j *Journal) admit(p place, class uint8) {
	e := j.image.entry(p)
	name := label(e.label)
	switch kind := name.kind(); {
	case name == 0:
		j.free[class] = append(j.free[class], p)
	case kind == 0 || kind >= kindCount || name.keys() > maxKeys || name.length() > slotSizes[class]:
		j.Fault(Damaged, errRecord)
		e.label.store(0)
		j.free[class] = append(j.free[class], p)
	case name.keys() == 0:
		j.urgent[kind] = append(j.urgent[kind], p)
	default:
		j.sleepers[kind] = append(j.sleepers[kind], p)
		j.asleep[p/64] |= 1 << (p % 64)
		for _, key := range e.keys[:name.keys()] {
			bucket := j.bucket(key)
			j.bells = append(j.bells, bell{key, p, *bucket})
			*bucket = uint32(len(j.bells))
		}
	}
}

func (d *dormitory) bucket(key uint32) *uint32 { return &d.buckets[int(key)&(len(d.buckets)-1)] }

func (d *dormitory) isAsleep(p place) bool { return d.asleep[p/64]&(1<<(p%64)) != 0 }

var errRecord = errors.New("a record of the journal is damaged, and is not used")

// Saved is a record of an earlier process. Its owner keeps Slot, or drops it.
type Saved struct {
	Slot    Slot
	journal *Journal
	data    []byte
	notes   [maxKeys]uint32
}

// Notes returns the words of Journal.Note, oldest first.
func (s *Saved) Notes() []uint32 {
	if end := slices.Index(s.notes[:], 0); end >= 0 {
		return s.notes[:end]
	}
	return s.notes[:]
}

// Read fills in the values that fields names. If it cannot, the record is counted as damaged and dropped.
func (s *Saved) Read(fields func(*record.Codec)) bool {
	err := record.Read(s.data, fields)
	if err != nil {
		s.journal.Fault(Damaged, fmt.Errorf("%w: %w", errRecord, err))
		s.journal.Drop(&s.Slot)
	}
	return err == nil
}

// Urgent returns the next record that has no key, or nil. Its owner takes them all before it serves.
func (j *Journal) Urgent(kind Kind) *Saved {
	if !j.On() {
		return nil
	}
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	for len(j.urgent[kind]) > 0 {
		p := j.urgent[kind][0]
		j.urgent[kind] = j.urgent[kind][1:]
		if saved := j.take(p); saved != nil {
			return saved
		}
	}
	return nil
}

// Sleeping reports whether Wake or WakeAny may still return a record. It takes no lock.
func (j *Journal) Sleeping(kind Kind) bool { return j != nil && j.sleeping[kind].Load() > 0 }

// Wake returns the next sleeping record that has the key, or nil. Now and then it returns one with another key.
//
// The owner takes them all before it looks the key up in its own tables, and under the lock of those tables. Once
// nothing sleeps, that costs one atomic load.
func (j *Journal) Wake(kind Kind, key string) *Saved {
	if !j.Sleeping(kind) {
		return nil
	}
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	if j.buckets == nil {
		return nil
	}
	hash := record.Hash(key)
	for next := *j.bucket(hash); next != 0; next = j.bells[next-1].next {
		b := j.bells[next-1]
		if b.key != hash || !j.isAsleep(b.place) || label(j.image.entry(b.place).label).kind() != kind {
			continue
		}
		if saved := j.rouse(kind, b.place); saved != nil {
			return saved
		}
	}
	return nil
}

// WakeAny returns any sleeping record, or nil.
func (j *Journal) WakeAny(kind Kind) *Saved {
	if !j.Sleeping(kind) {
		return nil
	}
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	for len(j.sleepers[kind]) > 0 {
		p := j.sleepers[kind][0]
		j.sleepers[kind] = j.sleepers[kind][1:]
		if !j.isAsleep(p) {
			continue
		}
		if saved := j.rouse(kind, p); saved != nil {
			return saved
		}
	}
	return nil
}

func (j *Journal) rouse(kind Kind, p place) *Saved {
	j.asleep[p/64] &^= 1 << (p % 64)
	j.sleeping[kind].Add(-1)
	return j.take(p)
}

func (j *Journal) take(p place) *Saved {
	data, intact := j.contents(p)
	if !intact {
		j.Fault(Damaged, errRecord)
		j.release(p)
		return nil
	}
	saved := &Saved{Slot: Slot{place: p, era: j.era}, journal: j, data: data}
	copy(saved.notes[:], j.image.entry(p).notes())
	return saved
}

// Settle drops the records that nobody has taken, such as those of a kind that only a later release knows.
func (j *Journal) Settle() {
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	for kind := range kindCount {
		for _, p := range j.urgent[kind] {
			j.release(p)
		}
		for _, p := range j.sleepers[kind] {
			if j.isAsleep(p) {
				j.release(p)
			}
		}
		j.sleeping[kind].Store(0)
	}
	j.dormitory = dormitory{}
}
