package state

import (
	"encoding/binary"
	"runtime/debug"
	"slices"

	"github.com/cespare/xxhash/v2"

	"epsfb/internal/state/record"
)

// These are the short forms of Put. Neither reads or moves the record, which has usually left the processor's cache.

const (
	// amendmentRoom is left behind the record of a call that is being set up, for two usual amendments.
	amendmentRoom = 224
	sumSize       = 8
	// firstStart is not 0, so that no one damaged bit makes a label say that there is no amendment.
	firstStart = 1
)

// Amend is a cheaper Put for a small change. It keeps what the last Put wrote, with its keys and notes, and lets fields follow
// that in the place of any earlier amendment. Their numbers must be higher.
//
// It reports false, and changes nothing, if this process has Put no such record, or if the record's slot has no room.
// A Put may then still work.
func (j *Journal) Amend(slot *Slot, fields func(*record.Codec)) bool {
	if !j.On() || !slot.written {
		return false
	}
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	at := j.placeIn(slot)
	if at == 0 {
		return false
	}
	e, room := j.image.entry(at), j.bytesAt(at)
	name := label(e.label)
	data, _ := j.codec.Write(fields)
	// The amendment in force stays whole until the label names the next, so the next goes before or behind it.
	size, start := len(data)+sumSize, firstStart
	if earlierStart, earlierEnd := name.amendment(); earlierEnd > 0 && start+size > earlierStart {
		start = earlierEnd
	}
	if end := start + size; end > maxAmendmentEnd || name.length()+end > len(room) {
		return false
	}
	name = name.withAmendment(start, start+size)
	room = room[name.length()+start:]
	binary.LittleEndian.PutUint64(room[copy(room, data):], checksum(name, data))
	e.label.store(uint64(name))
	return true
}

// amendmentIn returns the amendment in force, if any, and whether it passes its checksum. room is what follows the record.
func amendmentIn(room []byte, name label) (data []byte, intact bool) {
	start, end := name.amendment()
	if end-start < sumSize || end > len(room) {
		return nil, name == name.unamended()
	}
	data = room[start : end-sumSize]
	return data, binary.LittleEndian.Uint64(room[end-sumSize:]) == checksum(name, data)
}

func checksum(name label, data []byte) uint64 { return xxhash.Sum64(data) ^ uint64(name) }

// Note keeps one more word with a record until the next Put, at less cost still. The word is not 0, and has no checksum.
// Note reports false if there is no record, or no room: a record has four words for its keys and its notes.
func (j *Journal) Note(slot *Slot, word uint32) bool {
	if !j.On() {
		return false
	}
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	at := j.placeIn(slot)
	if at == 0 {
		return false
	}
	notes := j.image.entry(at).notes()
	free := slices.Index(notes, 0)
	if free >= 0 {
		notes[free] = word
	}
	return free >= 0
}
