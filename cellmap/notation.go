package cellmap

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/width"

	"epsfb/cellmap/internal/cellfile"
	"epsfb/cellmap/internal/celltable"
	"epsfb/internal/radio"
)

// GNBIDLength returns the length by which the map's NR cells are shown as a node id and a local id: the first that the
// settings or the files give, or else 24.
func (m *Map) GNBIDLength() int { return m.data.GNBIDLength() }

var (
	ratPrefix = regexp.MustCompile(`(?i)^(nr|5g|lte|4g)[\s:/-]+`)
	tacSuffix = regexp.MustCompile(`(?i)[\s,;]+tac[\s:=]*(\w+)$`)
)

// ParseCell reads a cell as a person gives it: a utran-cell-id-3gpp value, or planners' notation such as
// 460-01-123456-1. That notation has neither the RAT nor the tracking area, so they are taken from the map's row
// for the cell, unless they are given as in "NR 460-01-1234567-1 tac 14550016". A cell with no row is LTE if its ids
// fit LTE's.
func (m *Map) ParseCell(s string) (Location, error) {
	s = strings.Trim(width.Fold.String(s), "\"' \t\r\n")
	if !strings.ContainsAny(s, "-_:./ ") {
		return radio.ParseCellID(s)
	}
	l, err := m.parsePlanned(s)
	if err != nil {
		return Location{}, fmt.Errorf("cell %q %w", s, err)
	}
	return l, nil
}

func (m *Map) parsePlanned(s string) (Location, error) {
	rats := []radio.RAT{radio.LTE, radio.NR}
	if prefix := ratPrefix.FindStringSubmatch(s); prefix != nil {
		rat, _ := cellfile.ParseRAT(prefix[1]) // the pattern has only names that it knows
		rats, s = []radio.RAT{rat}, s[len(prefix[0]):]
	}
	tac := celltable.NoTAC
	if suffix := tacSuffix.FindStringSubmatch(s); suffix != nil {
		n, ok := parseID(suffix[1])
		if !ok || n > uint64(radio.MaxNRTAC) {
			return Location{}, errors.New("has a TAC that is not a number of up to 24 bits")
		}
		tac, s = radio.TAC(n), strings.TrimSuffix(s, suffix[0])
	}
	cgi, err := cellfile.ParseCGI(s)
	if cgi.PLMN == 0 && len(m.data.PLMNs) == 1 {
		cgi.PLMN = m.data.PLMNs[0]
	}
	if err != nil || cgi.PLMN == 0 {
		return Location{}, errors.New("is neither MCC-MNC-node-local, such as 460-01-123456-1, nor a utran-cell-id-3gpp value")
	}
	readings := m.readings(cgi, rats)
	if len(readings) == 0 {
		return Location{}, errors.New("has an id that is not a decimal number, or is too large for its RAT")
	}
	best := readings[0]
	var bestRow celltable.Row
	for _, l := range readings {
		switch row, ok := m.data.Table.Get(celltable.NewKey(celltable.Cell, l.RAT, cgi.PLMN, uint64(l.Cell.ID))); {
		case !ok:
		case bestRow.Key == 0:
			best, bestRow = l, row
		case row.Area != bestRow.Area:
			return Location{}, fmt.Errorf("could be %s or %s, which have different areas; write LTE or NR before it, or give its utran-cell-id-3gpp value", bestRow.Key, row.Key)
		}
	}
	if tac == celltable.NoTAC && bestRow.Key != 0 {
		tac = bestRow.TAC
	}
	if tac != celltable.NoTAC {
		best.TAI = radio.TAI{PLMN: cgi.PLMN, TAC: tac}
	}
	return best, nil
}

// readings returns each cell that cgi can mean.
func (m *Map) readings(cgi cellfile.CGI, rats []radio.RAT) []Location {
	node, nodeOK := parseID(cmp.Or(cgi.Node, cgi.Whole))
	local, localOK := parseID(cmp.Or(cgi.Local, "0"))
	if !nodeOK || !localOK {
		return nil
	}
	var all []Location
	for _, rat := range rats {
		bits, nodeLengths := radio.ECILength, []int{radio.ENBIDLength}
		if rat == radio.NR {
			bits, nodeLengths = radio.NCILength, slices.Concat([]int{m.GNBIDLength()}, m.data.GNBIDLengths)
		}
		if cgi.Whole != "" {
			nodeLengths = []int{bits}
		}
		for _, nodeBits := range nodeLengths {
			if localBits := bits - nodeBits; node>>nodeBits == 0 && local>>localBits == 0 {
				all = append(all, Location{RAT: rat, Cell: radio.CGI{PLMN: cgi.PLMN, ID: radio.CellID(node<<localBits | local)}})
			}
		}
	}
	return all
}

func parseID(s string) (uint64, bool) {
	base := 10
	if digits, hex := strings.CutPrefix(strings.ToLower(s), "0x"); hex {
		s, base = digits, 16
	}
	n, err := strconv.ParseUint(s, base, 64)
	return n, err == nil
}
