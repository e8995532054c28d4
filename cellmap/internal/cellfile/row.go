package cellfile

import (
	"errors"
	"fmt"
	"strings"

	"epsfb/cellmap/internal/celltable"
	"epsfb/internal/radio"
)

// row is one line of a map.
type row struct {
	rat         radio.RAT // or bothRATs
	plmns       []radio.PLMN
	kind        celltable.Kind
	first, last uint64 // the cell, or the range of TACs
	tac         radio.TAC
	gnbLength   int // if the cell was joined with one
	area        Area
}

func (r *row) isChinese() bool { return len(r.plmns) > 0 && r.plmns[0].MCC() == china }

// problem is a fault in one row.
type problem struct {
	role role
	text string
	once bool // many rows have it, and they would crowd out the other faults
}

// parser reads rows under one header.
type parser struct {
	*layout
	settings *settings
	hint     hint

	// Of the whole sheet.
	tookHint   bool
	placesSeen map[placeName]Area
	byCity     []string // districts that took the area of their city

	// Of the last row.
	row           row
	values        [roles]string
	global        global
	joined, apart []radio.PLMN // from the plmn column, and from mcc and mnc
	anyTAC        bool         // it says that it covers the whole network
	anyCell       bool         // it says that it covers every cell of its TAC
	statesRAT     bool         // its rat column names NR or LTE
	unsplit       bool         // its cell is a whole identity, and no node id confirms it
	assumedLength bool
	problems      []problem
}

func newParser(s *settings, h hint) parser {
	return parser{settings: s, hint: h, placesSeen: map[placeName]Area{}}
}

func (p *parser) use(l *layout) { p.layout, p.values = l, [roles]string{} }

func (p *parser) fail(r role, err error) {
	text := err.Error()
	if v := p.values[r]; v != "" {
		text = quote(v) + " " + text
	}
	p.problems = append(p.problems, problem{role: r, text: text})
}

// parse returns a row that is valid until the next, and only if p.problems is empty.
func (p *parser) parse(fields []string) *row {
	p.problems = p.problems[:0]
	p.row, p.global, p.unsplit, p.assumedLength = row{}, global{}, false, false
	p.anyCell = false
	for _, r := range p.used {
		p.values[r] = valueAt(fields, p.columns[r].index)
		if r >= colCell && isAny(p.values[r]) {
			p.values[r], p.anyCell = "", true
		}
	}
	if p.anyTAC = isAny(p.values[colTAC]); p.anyTAC {
		p.values[colTAC] = ""
	}
	r := &p.row
	var ok bool
	r.rat, ok = p.rat()
	before := len(p.problems)
	if p.global = p.readGlobal(r.rat); len(p.problems) > before {
		return r
	}
	r.plmns = p.plmns()
	if ok {
		p.place(r)
	}
	r.area = p.area(r.isChinese())
	return r
}

func isAny(s string) bool { return len(s) == len("any") && strings.EqualFold(s, "any") }

// area takes the row's own codes, and those of its place if it lacks one.
func (p *parser) area(chinese bool) Area {
	own := Area{decimal(p.values[colArea]), decimal(p.values[colRegion])}
	area := own
	lacksCode := own.Code == "" || own.Region == ""
	if lacksCode && p.has(colCity) {
		var ok bool
		if area, ok = p.areaOfPlace(); !ok {
			return Area{}
		}
	}
	if chinese {
		own, area = own.WithChineseZeros(), area.WithChineseZeros()
	}
	p.checkCode(colArea, own.Code, area.Code)
	p.checkCode(colRegion, own.Region, area.Region)
	return area
}

func (p *parser) checkCode(r role, own, code string) {
	if own != "" && own != code {
		p.fail(r, fmt.Errorf("disagrees with %s, which gives this place %s; correct one of them", p.settings.places.path, code))
	} else if err := checkSheetCode(code); err != nil {
		if !p.has(r) {
			r = colCity
		}
		p.fail(r, err)
	}
}

// filled returns the first of the columns that has a value, or unused.
func (p *parser) filled(among ...role) role {
	for _, r := range among {
		if p.values[r] != "" {
			return r
		}
	}
	return unused
}

// place reads what the row covers.
func (p *parser) place(r *row) {
	r.kind, r.tac = celltable.PLMN, celltable.NoTAC
	if p.filled(colTAC, colTACEnd) != unused {
		r.kind = celltable.TAC
		if r.first, r.last = p.tacs(r.rat); r.first == r.last {
			r.tac = radio.TAC(r.first)
		}
	}
	if id, ok := p.cell(r.rat); ok {
		r.kind, r.first, r.last = celltable.Cell, id, id
	} else if !p.has(colTAC) {
		p.fail(unused, errors.New("the row has no cell, and there is no tac column; fill in the cell, or add that column"))
	}
}

func (p *parser) tacs(rat radio.RAT) (first, last uint64) {
	bits, what := 16, "an LTE TAC"
	if rat == radio.NR {
		bits, what = 24, "an NR TAC"
	}
	before := len(p.problems)
	from, to, isRange := cutRange(p.values[colTAC])
	if isRange && date.MatchString(p.values[colTAC]) {
		p.fail(colTAC, errDate)
		return 0, 0
	}
	first = p.number(colTAC, from, bits, what)
	switch {
	case len(p.problems) > before:
		return 0, 0
	case isRange && p.values[colTACEnd] != "":
		p.fail(colTAC, errors.New("is a range, but the row also has a last TAC; keep one of them"))
	case isRange && hasHexPrefix(from) != hasHexPrefix(to) && !p.isHex(colTAC):
		p.fail(colTAC, errors.New("has 0x at one end only; write both ends in the same way"))
	case isRange:
		last = p.number(colTAC, to, bits, what)
	case p.values[colTACEnd] != "":
		last = p.number(colTACEnd, p.values[colTACEnd], bits, what)
	default:
		last = first
	}
	if last < first && len(p.problems) == before {
		p.fail(colTAC, errors.New("is a range that ends before it begins; write the lower TAC first"))
	}
	return first, last
}

func cutRange(s string) (from, to string, ok bool) {
	if !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > 'z' }) {
		return s, "", false
	}
	for _, dash := range [...]string{"-", "~", "..", "–", "—", "至"} {
		if from, to, _ = strings.Cut(s, dash); from != "" && to != "" {
			return trim(from), trim(to), true
		}
	}
	return s, "", false
}

func (p *parser) isHex(r role) bool {
	if base := p.columns[r].base; base != 0 {
		return base == 16
	}
	return p.settings.Hex
}

// number reads s, which is all or part of column r.
func (p *parser) number(r role, s string, bits int, what string) uint64 {
	n, err := number(s, p.isHex(r))
	switch {
	case err == nil && n>>bits == 0:
		return n
	case err == nil, errors.Is(err, errTooWide):
		err = fmt.Errorf("is too wide for %s, which has %d bits (at most %d or 0x%[3]X); check the RAT, the column and the base", what, bits, uint64(1)<<bits-1)
	case errors.Is(err, errHex):
		err = fmt.Errorf("%w; name the columns %s, write 0x before each number, or set the base (cellmap.base: hex, --base hex)", err, p.hexNames())
	}
	p.fail(r, err)
	return 0
}

// hexNames lists every numeric column: a TAC of digits alone is just as likely to be hex as its cell.
func (p *parser) hexNames() string {
	var names []string
	for r := colTAC; r < roles; r++ {
		if p.has(r) {
			names = append(names, r.String()+"_hex")
		}
	}
	return strings.Join(names, " and ")
}
