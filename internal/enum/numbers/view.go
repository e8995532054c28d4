package numbers

import (
	"iter"
	"math/bits"
)

// View is what the server answers from at one moment.
type View struct {
	Serial   uint32    // of the zone
	Profiles []Profile // in the order of their owners' names
}

// Profile is an operator's entries.
type Profile struct {
	Owner string
	Table *Table
}

// Match is the entry that answers, and whose it is.
type Match struct {
	Entry
	Owner string
}

// Get returns the entry of exactly k. Of two owners' entries the later claim wins, and then the first owner by name.
// Claims travel with the entries, so every server chooses the same one.
func (v *View) Get(k Key) (best Match, found bool) {
	for _, p := range v.Profiles {
		e, ok := p.Table.Get(k)
		if !ok {
			continue
		}
		if !found || e.Claim > best.Claim {
			best, found = Match{e, p.Owner}, true
		}
	}
	return best, found
}

// Lookup returns the number's own entry, else the longest block that covers it.
func (v *View) Lookup(number Key) (Match, bool) {
	if number == (Key{}) {
		return Match{}, false
	}
	if m, ok := v.Get(number); ok {
		return m, true
	}
	return v.BlockBelow(number.Prefix(number.Len() - 1))
}

// BlockBelow returns the longest block that covers all the numbers that are longer than prefix and begin with it.
func (v *View) BlockBelow(prefix Key) (Match, bool) {
	var lengths uint32
	for _, p := range v.Profiles {
		lengths |= p.Table.blockLengths
	}
	for lengths &= 1<<(prefix.Len()+1) - 1; lengths != 0; {
		longest := bits.Len32(lengths) - 1
		if m, ok := v.Get(prefix.Prefix(longest).Block()); ok {
			return m, true
		}
		lengths &^= 1 << longest
	}
	return Match{}, false
}

// HasBelow reports whether a block or a longer number begins with prefix.
func (v *View) HasBelow(prefix Key) bool {
	for _, p := range v.Profiles {
		if c := p.Table.after(prefix); !c.done() && c.key().HasPrefix(prefix) {
			return true
		}
	}
	return false
}

// Keys yields the keys of all owners in order, each once.
func (v *View) Keys() iter.Seq[Key] {
	return func(yield func(Key) bool) {
		cursors := make([]cursor, len(v.Profiles))
		for i, p := range v.Profiles {
			cursors[i] = p.Table.after(Key{})
		}
		for last := (Key{}); ; {
			var least *cursor
			for i := range cursors {
				c := &cursors[i]
				if c.done() {
					continue
				}
				if least == nil || c.key().Compare(least.key()) < 0 {
					least = c
				}
			}
			if least == nil {
				return
			}
			k := least.key()
			if k != last && !yield(k) {
				return
			}
			last = k
			least.advance()
		}
	}
}
