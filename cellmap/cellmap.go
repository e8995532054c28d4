// Package cellmap tells the area that a cell lies in, from the operator's cell map files.
package cellmap

import (
	"errors"

	"epsfb/internal/cellfile"
	"epsfb/internal/celltable"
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

// Options says which files make the map.
type Options struct {
	Files []string
}

// Map is a loaded cell map. It never changes, and is safe for concurrent use.
type Map struct {
	data *cellfile.Result
}

// Load reads the files. Any fault in them refuses the whole map.
func Load(o Options) (*Map, error) {
	if len(o.Files) == 0 {
		return nil, errors.New("no cell map file is named")
	}
	data, err := cellfile.Read(o.Files)
	if err != nil {
		return nil, err
	}
	return &Map{data: data}, nil
}

// Rows returns the number of rows.
func (m *Map) Rows() int { return m.data.Rows }

// Lookup returns the area of the most specific row that covers l.
// The cell and the tracking area are each sought under their own PLMN.
func (m *Map) Lookup(l radio.Location) (Area, Match) {
	if l.RAT != radio.NR && l.RAT != radio.LTE {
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
