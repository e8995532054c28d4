// Package cellmap tells the area that a cell lies in, from the operator's cell map files.
package cellmap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"epsfb/cellmap/internal/cellfile"
	"epsfb/cellmap/internal/celltable"
	"epsfb/internal/radio"
)

// Area is where calls from a cell are routed. Both codes can stand as labels of a host name.
type Area struct{ Code, Region string }

// Match is the kind of row that gave an area.
type Match uint8

// The kinds of match, from the most specific.
const (
	NoMatch Match = iota
	MatchCell
	MatchTAC
	MatchPLMN
	MatchDefault
)

func (m Match) String() string {
	return [...]string{"none", "cell", "tac", "plmn", "default"}[m]
}

// Options says which files make the map and how to read them. Only Files is needed.
type Options struct {
	Files       []string
	Hex         bool              // identifiers without 0x are hexadecimal
	GNBIDLength int               // in bits, for rows that do not give it
	Columns     map[string]string // a header in the files, and the column that it means
	Encoding    string            // utf-8, gbk, gb18030 or windows-1252; detected if empty
	Sheets      []string          // of a workbook; all that are visible if empty
	Default     Area              // for cells that match nothing

	MaxShrink float64       // the share of a file's rows that a reload may lose; 0 means half
	Settle    time.Duration // how long changed files must rest before Watch reads them; 0 means 2 s
}

// Map is a loaded cell map. It never changes, and is safe for concurrent use.
type Map struct {
	data     *cellfile.Result
	fallback Area
	settings string // see Options.fingerprint
	loadedAt time.Time
}

// Load reads the files. Any fault in them refuses the whole map, and the error lists the first 20.
func Load(o Options) (*Map, error) { return load(context.Background(), o) }

func load(ctx context.Context, o Options) (*Map, error) {
	if len(o.Files) == 0 {
		return nil, errors.New("no cell map file is named")
	}
	if err := o.checkDefault(); err != nil {
		return nil, err
	}
	data, err := cellfile.Read(ctx, o.Files, cellfile.Options{
		Hex: o.Hex, GNBIDLength: o.GNBIDLength, Columns: o.Columns, Encoding: o.Encoding, Sheets: o.Sheets,
	})
	if err != nil {
		return nil, err
	}
	return &Map{data: data, fallback: o.Default, settings: o.fingerprint(), loadedAt: time.Now()}, nil
}

func (o Options) checkDefault() error {
	if o.Default == (Area{}) {
		return nil
	}
	for _, code := range []string{o.Default.Code, o.Default.Region} {
		if err := cellfile.CheckCode(code); err != nil {
			return fmt.Errorf("default area: %q %w", code, err)
		}
	}
	return nil
}

// fingerprint is equal for options that read the same files in the same way.
func (o Options) fingerprint() string {
	files := make([]string, len(o.Files))
	for i, path := range o.Files {
		files[i] = cellfile.Absolute(path)
	}
	return fmt.Sprintf("%q %t %d %q %q %q", files, o.Hex, o.GNBIDLength, o.Columns, o.Encoding, o.Sheets)
}

// LoadedWith reports whether o names the files that m was read from, and reads them in the same way. It does not look
// at the files, nor compare Default.
func (m *Map) LoadedWith(o Options) bool { return m.settings == o.fingerprint() }

// Lookup returns the area of the most specific row that covers l.
// The cell and the tracking area are each sought under their own PLMN.
func (m *Map) Lookup(l radio.Location) (Area, Match) {
	if l.RAT != radio.NR && l.RAT != radio.LTE || !l.Known() {
		return Area{}, NoMatch
	}
	if area, ok := m.get(celltable.Cell, l.RAT, l.Cell.PLMN, uint64(l.Cell.ID)); ok {
		return area, MatchCell
	}
	if area, ok := m.get(celltable.TAC, l.RAT, l.TAI.PLMN, uint64(l.TAI.TAC)); ok {
		return area, MatchTAC
	}
	for _, plmn := range [...]radio.PLMN{l.Cell.PLMN, l.TAI.PLMN} {
		if area, ok := m.get(celltable.PLMN, l.RAT, plmn, 0); ok {
			return area, MatchPLMN
		}
	}
	if m.fallback != (Area{}) {
		return m.fallback, MatchDefault
	}
	return Area{}, NoMatch
}

func (m *Map) get(kind celltable.Kind, rat radio.RAT, plmn radio.PLMN, id uint64) (Area, bool) {
	if plmn == 0 || id > uint64(radio.MaxNRCell) {
		return Area{}, false
	}
	row, ok := m.data.Table.Get(celltable.NewKey(kind, rat, plmn, id))
	if !ok {
		return Area{}, false
	}
	return Area(m.data.Areas[row.Area]), true
}

// Areas returns each area that Lookup can give, the default too, in order.
func (m *Map) Areas() []Area {
	areas := make([]Area, 0, len(m.data.Areas)+1)
	for _, a := range m.data.Areas {
		areas = append(areas, Area(a))
	}
	if m.fallback != (Area{}) {
		areas = append(areas, m.fallback)
	}
	slices.SortFunc(areas, func(a, b Area) int { return cmp.Or(cmp.Compare(a.Code, b.Code), cmp.Compare(a.Region, b.Region)) })
	return slices.Compact(areas)
}

// Rows returns the number of rows in the files.
func (m *Map) Rows() int { return m.data.Counts.Cells + m.data.Counts.TACs + m.data.Counts.PLMNs }

// Counts are rows by kind, and again by RAT. A row for both RATs counts under each.
type Counts struct{ Cells, TACs, PLMNs, NR, LTE int }

// Source is a text file or a sheet, and how it was read. The strings are for people.
type Source struct {
	Name, Format, Base, Columns string
	Rows                        int
}

// Summary describes a map.
type Summary struct {
	Counts   Counts
	Sources  []Source
	Default  Area
	Warnings []string // what was accepted but deserves a look
	Gaps     []string // what the map lacks
}

// Summary tells how the files were read.
func (m *Map) Summary() Summary {
	s := Summary{Counts: Counts(m.data.Counts), Default: m.fallback, Warnings: slices.Clone(m.data.Warnings)}
	for _, source := range m.data.Sources {
		s.Sources = append(s.Sources, Source{source.Name, source.Format, source.Base, source.Columns, source.Rows})
	}
	if s.Counts.NR == 0 {
		s.Gaps = append(s.Gaps, "the map has no NR rows, so the early 5G report of a fallback call finds no area of its own")
	}
	if s.Counts.LTE == 0 {
		s.Gaps = append(s.Gaps, "the map has no LTE rows, so VoLTE calls find no area of their own")
	}
	return s
}
