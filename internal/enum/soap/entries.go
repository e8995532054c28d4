package soap

import (
	"iter"
	"slices"
	"strings"

	"epsfb/internal/enum/numbers"
)

// PieceSize is the room for entries in one message.
const PieceSize = MaxMessageSize * 3 / 4

// Piece is as many entries as fit in one message.
type Piece struct {
	Entries []Entry
	Count   int         // of numbers and blocks
	Last    numbers.Key // the last that is in it
	More    bool
}

// Pack takes entries until they fill about size bytes. Numbers with the same records and claim share one Entry.
func Pack(entries iter.Seq[numbers.Entry], size int) Piece {
	// The most that the tags around an entry and around a record take, and that escaping adds to a character.
	const entryMarkup, recordMarkup, escapeGrowth = 100, 120, 4
	var (
		p       Piece
		lists   [][]byte
		indexes = map[numbers.Entry]int{}
	)
	for e := range entries {
		if p.More = size <= 0; p.More {
			break
		}
		shared := numbers.Entry{Claim: e.Claim, Set: e.Set}
		index, known := indexes[shared]
		if !known {
			entry := Entry{NoRecord: e.Set == numbers.NoRecord, Claim: uint64(e.Claim)}
			size -= entryMarkup
			for r := range e.Set.Records() {
				entry.Records = append(entry.Records, Record{r.URI, r.Service, &r.Order, &r.Preference})
				size -= recordMarkup + len(r.Service) + len(r.URI) + escapeGrowth*(strings.Count(r.URI, "&")+strings.Count(r.URI, "'"))
			}
			index = len(lists)
			indexes[shared], p.Entries, lists = index, append(p.Entries, entry), append(lists, nil)
		}
		before := len(lists[index])
		lists[index] = append(e.Key.AppendTo(lists[index]), ' ')
		size -= len(lists[index]) - before
		p.Count, p.Last = p.Count+1, e.Key
	}
	for i, list := range lists {
		p.Entries[i].Number = string(list[:len(list)-1])
	}
	return p
}

// Unpack checks entries and returns them in order.
func Unpack(entries []Entry) ([]numbers.Entry, error) { return unpack(entries, Entry.set) }

// UnpackCancelled is Unpack for entries that are to be removed.
func UnpackCancelled(entries []Entry) ([]numbers.Entry, error) {
	return unpack(entries, func(e Entry, _ []numbers.Key) (numbers.Set, error) {
		if len(e.Records) > 0 || e.NoRecord {
			return numbers.Absent, Refuse(Invalid, "%.40s: a cancellation removes all of a number's records, so name only the number", e.Number)
		}
		return numbers.Absent, nil
	})
}

func unpack(entries []Entry, setOf func(Entry, []numbers.Key) (numbers.Set, error)) ([]numbers.Entry, error) {
	var all []numbers.Entry
	var keys []numbers.Key
	for _, e := range entries {
		keys = keys[:0]
		for text := range strings.FieldsSeq(e.Number) {
			k, err := numbers.ParseKey(text)
			if err != nil {
				return nil, Refuse(Invalid, "%v", err)
			}
			keys = append(keys, k)
		}
		if len(keys) == 0 {
			return nil, Refuse(Invalid, "an entry has no number")
		}
		if numbers.Claim(e.Claim) > numbers.MaxClaim {
			return nil, Refuse(Invalid, "%s: the claim %d is not a time in milliseconds", keys[0], e.Claim)
		}
		set, err := setOf(e, keys)
		if err != nil {
			return nil, err
		}
		for _, k := range keys {
			all = append(all, numbers.Entry{Key: k, Claim: numbers.Claim(e.Claim), Set: set})
		}
	}
	slices.SortFunc(all, func(a, b numbers.Entry) int { return a.Key.Compare(b.Key) })
	for i := 1; i < len(all); i++ {
		if all[i].Key == all[i-1].Key {
			return nil, Refuse(Invalid, "%s is named twice; put all its records in one entry", all[i].Key)
		}
	}
	return all, nil
}

func (e Entry) set(keys []numbers.Key) (numbers.Set, error) {
	if e.NoRecord {
		if len(e.Records) > 0 {
			return numbers.Absent, Refuse(Invalid, "%s has both records and noRecord", keys[0])
		}
		return numbers.NoRecord, nil
	}
	records := make([]numbers.Record, len(e.Records))
	for i, given := range e.Records {
		r := numbers.Record{Order: numbers.DefaultOrder, Preference: uint16((i + 1) * numbers.PreferenceStep),
			Service: strings.TrimSpace(given.Service), URI: strings.TrimSpace(given.URI)}
		if given.Order != nil {
			r.Order = *given.Order
		}
		if given.Preference != nil {
			r.Preference = *given.Preference
		}
		if _, err := r.Checked(); err != nil { // before Generalise, so that the error quotes what was sent
			return numbers.Absent, Refuse(Invalid, "%s: %v", keys[0], err)
		}
		if len(keys) == 1 {
			r.URI = numbers.Generalise(keys[0], r.URI)
		}
		records[i] = r
	}
	set, err := numbers.NewSet(records)
	if err != nil {
		return set, Refuse(Invalid, "%s: %v", keys[0], err)
	}
	return set, nil
}
