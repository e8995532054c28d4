package state

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// These methods give out the slots of the file. They are called with the Journal's lock held.

func (j *Journal) placeIn(slot *Slot) place {
	if slot.era != j.era {
		return 0
	}
	return slot.place
}

func (j *Journal) bytesAt(p place) []byte { return j.image.slot(p, slotSizes[j.classes[p.chunk()]]) }

func (j *Journal) release(p place) {
	j.vacate(p)
	j.records.Add(-1)
}

func (j *Journal) vacate(p place) {
	j.image.entry(p).label.store(0)
	class := j.classes[p.chunk()]
	j.free[class] = append(j.free[class], p)
}

var errFull = errors.New("the journal is full; a call that is not in it goes on, but would lose its state in a crash or a handover")

// allocate takes the smallest slot that fits, from a new chunk if need be, and else any larger one.
func (j *Journal) allocate(length int) (place, error) {
	class, _ := slices.BinarySearch(slotSizes[:], length)
	if class == len(slotSizes) {
		return 0, fmt.Errorf("a record of %d bytes is too large for the journal", length)
	}
	var err error
	if len(j.free[class]) == 0 {
		err = j.grow(class)
	}
	for ; class < len(slotSizes); class++ {
		if last := len(j.free[class]) - 1; last >= 0 {
			p := j.free[class][last]
			j.free[class] = j.free[class][:last]
			return p, nil
		}
	}
	return 0, err
}

// grow reserves a chunk's memory at once, because a full file system would otherwise show as a fault in the middle of
// a write.
func (j *Journal) grow(class int) error {
	chunk := len(j.classes)
	if int64(chunkStart(chunk+1)) > j.opts.MaxSize || time.Since(j.fullAt) < time.Second {
		return errFull
	}
	if err := reserve(j.file, chunkStart(chunk), chunkSize); err != nil {
		j.fullAt = time.Now()
		return fmt.Errorf("%w: %w", errFull, err)
	}
	j.classes = append(j.classes, 0)
	j.size.Store(int64(chunkStart(chunk + 1)))
	j.format(chunk, class)
	return nil
}

// format makes a chunk hold free slots of one size.
func (j *Journal) format(chunk, class int) {
	slots, start := slotsIn(slotSizes[class]), chunkStart(chunk)
	clear(j.image[start : start+(slots+1)*entrySize])
	j.image.slotSize(chunk).Store(uint64(slotSizes[class]))
	j.classes[chunk] = uint8(class)
	for i := slots - 1; i >= 0; i-- {
		j.free[class] = append(j.free[class], placeOf(chunk, i))
	}
}
