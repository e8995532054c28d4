package celltable

import (
	"cmp"
	"slices"
)

// Builder collects rows, so that the table is allocated once and at its final size.
type Builder struct {
	chunks []*chunk
	rows   int
	ranges []Range
}

const chunkRows = 1 << 11

// Lines are kept apart from rows because the table has no use for them.
type chunk struct {
	rows  [chunkRows]Row
	lines [chunkRows]uint32
}

// Conflict is two lines that give one key different areas.
type Conflict struct {
	Key   Key
	Lines [2]uint32 // ascending
	Areas [2]uint32
}

// Add adds a row that was read at line.
func (b *Builder) Add(r Row, line uint32) {
	i := b.rows % chunkRows
	if i == 0 {
		b.chunks = append(b.chunks, new(chunk))
	}
	c := b.chunks[len(b.chunks)-1]
	c.rows[i], c.lines[i] = r, line
	b.rows++
}

// AddRange adds a range that was read at line.
func (b *Builder) AddRange(r Range, line uint32) {
	r.line = line
	b.ranges = append(b.ranges, r)
}

func (b *Builder) all(yield func(Row, uint32) bool) {
	for i := range b.rows {
		if c := b.chunks[i/chunkRows]; !yield(c.rows[i%chunkRows], c.lines[i%chunkRows]) {
			return
		}
	}
}

// Build returns the table and at most limit conflicts. A table with conflicts must not be used.
func (b *Builder) Build(limit int) (*Table, []Conflict) {
	var conflicts []Conflict
	report := func(k Key, line1, area1, line2, area2 uint32) {
		if line1 > line2 {
			line1, area1, line2, area2 = line2, area2, line1, area1
		}
		if len(conflicts) < limit {
			conflicts = append(conflicts, Conflict{k, [2]uint32{line1, line2}, [2]uint32{area1, area2}})
		}
	}
	t := &Table{slots: make([]Row, b.rows*5/3+1)} // at most 60% full
	slices.SortFunc(b.ranges, func(x, y Range) int { return cmp.Or(cmp.Compare(x.First, y.First), cmp.Compare(x.line, y.line)) })
	for _, r := range b.ranges {
		if n := len(t.ranges); n > 0 && t.ranges[n-1].Last >= r.First {
			last := t.ranges[n-1]
			if last.Area != r.Area {
				report(r.First, last.line, last.Area, r.line, r.Area)
				continue
			}
			r.First = last.Last + 1
		}
		if r.First <= r.Last {
			t.ranges = append(t.ranges, r)
		}
	}
	for r, line := range b.all {
		if len(conflicts) == limit {
			break
		}
		switch s := t.slot(r.Key); {
		case s.Key == 0:
			*s = r
			if in := t.rangeOf(r.Key); in != nil && in.Area != r.Area {
				report(r.Key, in.line, in.Area, line, r.Area)
			}
		case s.Area != r.Area:
			report(r.Key, b.firstLine(r.Key), s.Area, line, r.Area)
		}
	}
	return t, conflicts
}

func (b *Builder) firstLine(k Key) (line uint32) {
	for r, l := range b.all {
		if r.Key == k {
			line = l
			break
		}
	}
	return line
}
