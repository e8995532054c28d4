package cellfile

import (
	"errors"
	"fmt"
	"strings"

	"epsfb/cellmap/internal/celltable"
	"epsfb/internal/radio"
)

const (
	enbIDLength = 20
	eciLength   = 28
	nciLength   = 36
)

// row is one line of a map.
type row struct {
	rat         radio.RAT // or bothRATs
	plmn        radio.PLMN
	kind        celltable.Kind
	first, last uint64 // the cell, or the range of TACs
	tac         radio.TAC
	area        Area
}

// problem is a fault in one row.
type problem struct {
	role role
	text string
}

// parser reads rows under one header.
type parser struct {
	*layout
	hex       bool
	gnbLength int

	values   [roles]string
	problems []problem
}

func (p *parser) fail(r role, err error) {
	text := err.Error()
	if v := p.values[r]; v != "" {
		text = quote(v) + " " + text
	}
	p.problems = append(p.problems, problem{r, text})
}

// parse returns a row that is valid only if p.problems is empty.
func (p *parser) parse(fields []string) row {
	p.problems = p.problems[:0]
	for r := range p.columns {
		p.values[r] = ""
		if i := p.columns[r].index; i >= 0 && i < len(fields) {
			p.values[r] = clean(fields[i])
		}
	}
	var r row
	var ok bool
	r.rat, ok = p.rat()
	r.plmn = p.plmn()
	if ok {
		p.place(&r)
	}
	r.area = Area{decimal(p.values[colArea]), decimal(p.values[colRegion])}
	if r.plmn.MCC() == china {
		r.area = Area{restoreArea(r.area.Code), restoreRegion(r.area.Region)}
	}
	p.checkCode(colArea, r.area.Code)
	p.checkCode(colRegion, r.area.Region)
	return r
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

func (p *parser) rat() (radio.RAT, bool) {
	noCell := p.filled(colCell, colECI, colNCI, colNode, colENB, colGNB, colLocal) == unused
	if p.values[colRAT] == "" && noCell && p.values[colTAC] == "" && p.has(colRAT) {
		return bothRATs, true
	}
	if p.has(colRAT) {
		rat, err := parseRAT(p.values[colRAT])
		if err == nil && rat == bothRATs && !noCell {
			err = errors.New("cannot be the RAT of a cell; write NR or LTE")
		}
		if err != nil {
			p.fail(colRAT, err)
		}
		return rat, err == nil
	}
	nr, lte := p.has(colNCI, colGNB), p.has(colECI, colENB)
	if nr && lte {
		nr, lte = p.filled(colNCI, colGNB) != unused, p.filled(colECI, colENB) != unused
	}
	if nr == lte {
		p.fail(unused, errors.New("nothing tells whether the row is NR or LTE; add a rat column"))
		return 0, false
	}
	if nr {
		return radio.NR, true
	}
	return radio.LTE, true
}

func (p *parser) plmn() radio.PLMN {
	var joined radio.PLMN
	var err error
	if p.values[colPLMN] != "" || !p.has(colMCC) || !p.has(colMNC) {
		if joined, err = parsePLMN(p.values[colPLMN]); err != nil {
			p.fail(colPLMN, err)
		}
		if p.values[colMCC] == "" || p.values[colMNC] == "" {
			return joined
		}
	}
	mcc, err := parseMCC(p.values[colMCC])
	if err != nil {
		p.fail(colMCC, err)
	}
	plmn, err := parseMNC(mcc, p.values[colMNC])
	switch {
	case err != nil:
		p.fail(colMNC, err)
	case joined == 0:
		return plmn
	case joined.MCC() != mcc || joined.MNC() != plmn.MNC():
		p.fail(colPLMN, fmt.Errorf("disagrees with the MCC and MNC, %s; correct one of them", plmn))
	}
	return joined
}

func (p *parser) checkCode(r role, code string) {
	if err := CheckCode(code); err != nil {
		p.fail(r, err)
	}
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
	return p.columns[r].base == 16 || p.columns[r].base == 0 && p.hex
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
