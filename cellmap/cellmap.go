// Package cellmap tells the area that a cell lies in, from the operator's cell map files.
package cellmap

import (
	"cmp"
	"context"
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

// Map is a loaded cell map. It never changes, and is safe for concurrent use.
type Map struct {
	data     *cellfile.Result
	fallback Area
	settings string // see Options.fingerprint
	loadedAt time.Time
	// files is nil unless a reload saw that they did not change while they were read. A slice would make Map incomparable.
	files *stamps
}

// Load reads the files. Any fault in them refuses the whole map, and the error lists the first 20.
func Load(o Options) (*Map, error) { return load(context.Background(), o) }

func load(ctx context.Context, o Options) (*Map, error) {
	files, err := o.Expand()
	if err != nil {
		return nil, err
	}
	if err := o.checkDefault(); err != nil {
		return nil, err
	}
	inputs := make([]cellfile.Input, len(files))
	for i, f := range files {
		inputs[i] = cellfile.Input(f)
	}
	data, err := cellfile.Read(ctx, inputs, o.Strict)
	if err != nil {
		return nil, err
	}
	m := &Map{data: data, settings: o.fingerprint(), loadedAt: time.Now()}
	m.setDefault(o.Default)
	return m, nil
}

// setDefault gives the default its zeros as most rows get theirs.
func (m *Map) setDefault(a Area) {
	if mostlyChinese := 2*m.data.ChineseRows > m.Rows(); mostlyChinese {
		a = Area(cellfile.Area(a).WithChineseZeros())
	}
	m.fallback = a
}

// LoadedWith reports whether o names the files that m was read from, and reads them in the same way. It does not look
// at the files, nor compare Default.
func (m *Map) LoadedWith(o Options) bool { return m.settings == o.fingerprint() }

// Lookup returns the area of the most specific row that covers l.
// The cell and the tracking area are each sought under their own PLMN.
func (m *Map) Lookup(l Location) (Area, Match) {
	if served := l.RAT == radio.NR || l.RAT == radio.LTE; !served || !l.Known() {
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

// HasPLMN reports whether any row is of this network.
func (m *Map) HasPLMN(plmn PLMN) bool { return slices.Contains(m.data.PLMNs, plmn) }

// Rows returns the number of rows in the files. A row for several PLMNs counts once for each.
func (m *Map) Rows() int { return m.data.Counts.Cells + m.data.Counts.TACs + m.data.Counts.PLMNs }

// Counts are rows by kind, and again by RAT. A row for both RATs counts under each.
type Counts struct{ Cells, TACs, PLMNs, NR, LTE int }

// Source is a text file or a sheet, and how it was read. The strings are for people.
type Source struct {
	Name, Format, Base, Columns string
	Rows                        int
	Ignored                     string // the headers of the columns that were not used
	Notes                       string // what else there is to know, on one line each
}

// Summary describes a map.
type Summary struct {
	Counts   Counts
	Sources  []Source
	Default  Area
	Warnings []string // what was accepted but deserves a look
	Gaps     []string // what the map lacks
	Places   []Source // the tables of places
}

// Summary tells how the files were read.
func (m *Map) Summary() Summary {
	s := Summary{Counts: Counts(m.data.Counts), Default: m.fallback, Warnings: slices.Clone(m.data.Warnings)}
	s.Sources, s.Places = sources(m.data.Sources), sources(m.data.PlaceSources)
	if s.Counts.NR == 0 {
		s.Gaps = append(s.Gaps, "the map has no NR rows, so the early 5G report of a fallback call finds no area of its own")
	}
	if s.Counts.LTE == 0 {
		s.Gaps = append(s.Gaps, "the map has no LTE rows, so VoLTE calls find no area of their own")
	}
	return s
}

func sources(read []cellfile.Source) []Source {
	var all []Source
	for _, s := range read {
		all = append(all, Source{s.Name, s.Format, s.Base, s.Columns, s.Rows, s.Ignored, s.Notes})
	}
	return all
}
