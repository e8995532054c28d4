package cellfile

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"epsfb/cellmap/internal/celltable"
	"epsfb/internal/radio"
)

// doubt is a kind of row that is accepted but may not mean what it is read as.
type doubt uint8

const (
	doubtComment doubt = iota
	doubtUnfinished
	doubtSiteAsTAC
	doubtLocalID
	doubtUnreadID
	doubtRAT
	doubtOtherRAT
	doubtOtherPLMN
	doubtDistrict
	doubtAreaCode
	doubtSerialDate
	doubts
)

// doubtful is the rows of one sheet that raise one doubt. They make one warning.
type doubtful struct {
	first string
	lines []string // some of the others
	count int
}

// warn calls text only for the first row of a kind.
func (t *table) warn(kind doubt, at string, text func() string) {
	const listed = 10
	d := &t.doubts[kind]
	switch d.count++; {
	case d.count == 1:
		where := fmt.Sprintf("%s: line %d", t.source.Name, t.line)
		if at != "" {
			where += ", column " + at
		}
		d.first = where + ": " + text()
	case len(d.lines) < listed:
		d.lines = append(d.lines, strconv.Itoa(t.line))
	}
}

func (t *table) reportDoubts() {
	for _, d := range t.doubts {
		others := strings.Join(d.lines, ", ")
		switch unlisted := d.count - 1 - len(d.lines); {
		case d.count == 0:
		case d.count == 1:
			t.Warnings = append(t.Warnings, d.first)
		case unlisted > 0:
			t.Warnings = append(t.Warnings, fmt.Sprintf("%s (also on line %s and %d more)", d.first, others, unlisted))
		default:
			t.Warnings = append(t.Warnings, fmt.Sprintf("%s (also on line %s)", d.first, others))
		}
	}
}

// review raises the doubts about a row that p has just read from fields.
func (t *table) review(p *parser, r *row, fields []string) {
	if r.kind == celltable.PLMN && p.looksUnfinished(fields) {
		t.warn(doubtUnfinished, "", func() string {
			return fmt.Sprintf("this looks like a site that has no ids yet, but it covers the whole network: every cell of %s that has no other row gets %s/%s; "+
				"fill in the ids or remove the row, or write any as its TAC if that is meant", r.plmns[0], r.area.Code, r.area.Region)
		})
	}
	if p.looksLocal(r) {
		at := p.filled(p.global.role, p.wholeColumn(r.rat), colCell)
		t.warn(doubtLocalID, p.columns[at].header, func() string {
			if p.hasNode() {
				return fmt.Sprintf("%d is read as a whole cell identity, but it looks like a local id; fill in the node id", r.first)
			}
			return fmt.Sprintf("%d is read as a whole cell identity, but it looks like a local id; add the column of the node id, "+
				"or map your name for it to node_id in cellmap.columns%s", r.first, p.describeUnknown())
		})
	}
	if p.assumedLength && !t.assumedLength {
		t.assumedLength = true
		t.note(fmt.Sprintf("gNB ids are taken to have %d bits, as is usual in China; cellmap.gnb_id_length (--gnb-id-length) sets another length", radio.UsualGNBIDLength))
		t.assumedLengths = append(t.assumedLengths, t.place(t.line, unused))
	}
	if t.hint.rat != noRAT && !t.hint.weak && r.rat != t.hint.rat && !p.has(colRAT) {
		t.warn(doubtRAT, "", func() string {
			return fmt.Sprintf("the headers make this row %s, but %s says %s; add a rat column", r.rat, t.hint.from, t.hint.rat)
		})
	}
	t.reviewIgnored(p, r, fields)
}

// reviewAssumedLengths doubts the usual length of a gNB id once the map shows that this network also has another.
func (r *reader) reviewAssumedLengths() {
	other := slices.IndexFunc(r.GNBIDLengths, func(bits int) bool { return bits != radio.UsualGNBIDLength })
	if other < 0 {
		return
	}
	for _, place := range r.assumedLengths {
		r.Warnings = append(r.Warnings, fmt.Sprintf("%s: the gNB id is taken to have %d bits, but others in the map have %d; give its length in the row, "+
			"or in cellmap.gnb_id_length (--gnb-id-length)", place, radio.UsualGNBIDLength, r.GNBIDLengths[other]))
	}
}

var (
	spreadsheetDay = regexp.MustCompile(`^4\d{4}$`) // the years 2009 to 2036
	meantForAll    = regexp.MustCompile(`(?i)default|fallback|catch.?all|whole network|all other|every other|默认|缺省|兜底|全网`)
)

// reviewChineseArea is for an area that has not been seen before.
func (t *table) reviewChineseArea(p *parser, a Area) {
	if !isChineseAreaCode(a.Code) {
		t.warn(doubtAreaCode, p.columns[colArea].header, func() string {
			return a.Code + " is not shaped like a Chinese area code (010, 02x, 03xx to 09xx)"
		})
	}
	if spreadsheetDay.MatchString(a.Region) {
		t.warn(doubtSerialDate, p.columns[colRegion].header, func() string {
			return a.Region + " looks like the number of a date in a spreadsheet, and not like a region code; save the column as text, from the original data"
		})
	}
}

// looksUnfinished judges a row with neither a cell nor a TAC. It is meant if it says so, or if it is a bare row under
// epsfb's own headers. In a planner's sheet every row is a site.
func (p *parser) looksUnfinished(fields []string) bool {
	if p.anyTAC || p.anyCell || isAny(p.values[colRAT]) {
		return false
	}
	described := p.filled(colCity, colDistrict) != unused
	for i, field := range fields {
		if p.roleAt(i) == unused && isFilled(field) {
			if meantForAll.MatchString(field) {
				return false
			}
			described = true
		}
	}
	if !p.hasCell() {
		return described
	}
	return described || !p.hasOwnHeaders() || p.hasNode()
}

// hasOwnHeaders reports whether the columns have epsfb's own names, so that the sheet was written as a map.
func (l *layout) hasOwnHeaders() bool {
	return l.has(colRAT) && !slices.ContainsFunc(l.used, func(r role) bool {
		return !strings.HasPrefix(fold(l.columns[r].header), fold(r.String()))
	})
}

// looksLocal reports whether a whole identity would belong to node 0, which real networks do not use.
func (p *parser) looksLocal(r *row) bool {
	if !p.unsplit || !isLocalSized(r.rat, r.first) {
		return false
	}
	whole := p.wholeColumn(r.rat)
	return !p.columns[whole].mapped // whoever maps a header to eci or nci says that it is whole
}

func isLocalSized(rat radio.RAT, id uint64) bool {
	_, most := localLengths(rat)
	return id>>most == 0
}
