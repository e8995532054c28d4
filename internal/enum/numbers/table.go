package numbers

import (
	"errors"
	"iter"
	"slices"
)

// chunkEntries is the length of a chunk that is built in bulk. One that has grown to twice this is split.
// Each chunk has its own copy of its records, so it must be several times as long as a country's list of routing
// numbers. A change rewrites a whole chunk, which keeps it from being longer.
const chunkEntries = 4096

// Table is one operator's entries, in order. It never changes, so a query, a zone transfer or a peer's fetch can read
// it for as long as it likes. The zero Table is empty.
type Table struct {
	chunks []chunk
	summary
}

// Numbers counts the entries that are not blocks.
func (t *Table) Numbers() int { return int(t.entries - t.blocks) }

// Blocks counts the blocks.
func (t *Table) Blocks() int { return int(t.blocks) }

// LatestClaim is that of the entry that was added last.
func (t *Table) LatestClaim() Claim { return t.latest }

// chunkOf returns the index of the chunk in which k belongs.
func (t *Table) chunkOf(k Key) int {
	low, high := 1, len(t.chunks)
	for low < high {
		if middle := (low + high) / 2; t.chunks[middle].first.Compare(k) <= 0 {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low - 1
}

// Get returns the entry of exactly k.
func (t *Table) Get(k Key) (Entry, bool) {
	if len(t.chunks) == 0 {
		return Entry{}, false
	}
	c := &t.chunks[t.chunkOf(k)]
	if i := c.search(k); i < c.len() && c.key(i) == k {
		return c.entry(i), true
	}
	return Entry{}, false
}

// cursor is a place in a table.
type cursor struct {
	chunks []chunk
	index  int // in chunks[0]
}

// after returns a cursor at the first entry that comes after k.
func (t *Table) after(k Key) cursor {
	if len(t.chunks) == 0 {
		return cursor{}
	}
	c := cursor{chunks: t.chunks[t.chunkOf(k):]}
	c.index = c.chunks[0].search(k)
	if c.index == c.chunks[0].len() {
		return cursor{chunks: c.chunks[1:]}
	}
	if c.key() == k {
		c.advance()
	}
	return c
}

func (c *cursor) done() bool   { return len(c.chunks) == 0 }
func (c *cursor) key() Key     { return c.chunks[0].key(c.index) }
func (c *cursor) entry() Entry { return c.chunks[0].entry(c.index) }

func (c *cursor) advance() {
	if c.index++; c.index == c.chunks[0].len() {
		c.chunks, c.index = c.chunks[1:], 0
	}
}

// After yields the entries that come after k. After the zero Key come all of them.
func (t *Table) After(k Key) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for c := t.after(k); !c.done() && yield(c.entry()); {
			c.advance()
		}
	}
}

// All yields every entry.
func (t *Table) All() iter.Seq[Entry] { return t.After(Key{}) }

// With returns the table after changes, which must be in order and name no key twice. It shares the chunks that they do not touch.
func (t *Table) With(changes iter.Seq[Entry]) *Table {
	var (
		b    Builder
		old  cursor // in the chunk that is being rewritten
		next int    // the first chunk that has been neither shared nor rewritten
	)
	shareUpTo := func(end int) {
		for ; !old.done(); old.advance() {
			b.add(old.entry())
		}
		if next < end {
			b.flush()
			b.chunks = append(b.chunks, t.chunks[next:end]...)
		}
	}
	for change := range changes {
		if at := t.chunkOf(change.Key); at >= next && len(t.chunks) > 0 {
			shareUpTo(at)
			old, next = cursor{chunks: t.chunks[at : at+1]}, at+1
		}
		for ; !old.done() && old.key().Compare(change.Key) <= 0; old.advance() {
			if old.key() != change.Key {
				b.add(old.entry())
			}
		}
		if change.Set != Absent {
			b.add(change)
		}
	}
	shareUpTo(len(t.chunks))
	return b.Table()
}

// Diff yields the stored form of each chunk that differs from old, under a name that sorts as the chunks do.
// A chunk that is gone has no data.
func (t *Table) Diff(old *Table) iter.Seq2[string, string] {
	return func(yield func(name, data string) bool) {
		gone := old.chunks
		for _, c := range t.chunks {
			unchanged := false
			for ; len(gone) > 0 && gone[0].first.Compare(c.first) <= 0; gone = gone[1:] {
				if gone[0].first == c.first {
					unchanged = gone[0].data == c.data
				} else if !yield(gone[0].name(), "") {
					return
				}
			}
			if !unchanged && !yield(c.name(), c.data) {
				return
			}
		}
		for _, c := range gone {
			if !yield(c.name(), "") {
				return
			}
		}
	}
}

// Builder makes a Table from entries or stored chunks that come in order.
type Builder struct {
	chunks  []chunk
	pending []Entry
	last    Key
}

// ErrOrder means that a Builder was given a key twice, or after a later one.
var ErrOrder = errors.New("the numbers are not in ascending order")

// Add appends an entry.
func (b *Builder) Add(e Entry) error {
	if e.Key.Compare(b.last) <= 0 {
		return ErrOrder
	}
	b.add(e)
	return nil
}

// AddStored appends a copy of a chunk that Diff gave.
func (b *Builder) AddStored(data []byte) error {
	c, err := decodeChunk(data)
	if err != nil {
		return err
	}
	if c.first.Compare(b.last) <= 0 {
		return ErrOrder
	}
	b.flush()
	b.chunks, b.last = append(b.chunks, c), c.key(c.len()-1)
	return nil
}

func (b *Builder) add(e Entry) {
	b.last = e.Key
	if b.pending = append(b.pending, e); len(b.pending) == 2*chunkEntries {
		b.chunks = append(b.chunks, encodeChunk(b.pending[:chunkEntries]))
		b.pending = slices.Delete(b.pending, 0, chunkEntries)
	}
}

func (b *Builder) flush() {
	if len(b.pending) > 0 {
		b.chunks, b.pending = append(b.chunks, encodeChunk(b.pending)), b.pending[:0]
	}
}

// Table returns what has been added. The Builder must not be used again.
func (b *Builder) Table() *Table {
	b.flush()
	t := &Table{chunks: b.chunks}
	for i := range t.chunks {
		t.add(t.chunks[i].summary)
	}
	return t
}
