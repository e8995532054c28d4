package cellfile

import (
	"fmt"
	"slices"
	"strings"

	"epsfb/internal/sheet"
)

// header is the one or two rows that name the columns, and the two ways in which they can be read.
type header struct {
	fields []string
	tier   tier
	first  *layout // by the surest names that are enough
	second *layout // by all names, for rows in which first finds no cell; nil if it would find no more
}

func (h header) complete() bool { return len(h.first.problems) == 0 }

func (t *table) readHeader(fields []string) header {
	given := t.given()
	widest := t.settings.vocabulary.layout(fields, looseIDNames, given)
	// A column such as gNB tells the RAT better than the name of the sheet does.
	given.rat = given.rat && !widest.tellsRAT()
	tiers := []tier{sureNames, looseNames}
	if widest.has(colCity) { // rows with empty codes need it, and it has only loose names
		tiers = tiers[1:]
	}
	for _, upTo := range tiers {
		if l := t.settings.vocabulary.layout(fields, upTo, given); len(l.problems) == 0 {
			h := header{fields: slices.Clone(fields), tier: upTo, first: l}
			if len(widest.problems) == 0 && len(widest.idsBeyond(l)) > 0 {
				h.second = widest
			}
			return h
		}
	}
	return header{fields: slices.Clone(fields), tier: looseIDNames, first: widest}
}

func (t *table) given() given {
	return given{rat: t.hint.rat != noRAT, plmn: len(t.settings.plmns) > 0, places: t.settings.places != nil}
}

func (t *table) use(h header) {
	t.header, t.firstWidth = h, 0
	t.parser.use(h.first)
	t.second.layout = nil
	if h.second != nil {
		t.second.use(h.second)
		t.secondIDs = h.second.idsBeyond(h.first)
	}
}

func (t *table) seekHeader(r sheet.Record) {
	h := t.readHeader(r.Fields)
	if n := len(t.above); !h.complete() && n > 0 {
		if both, ok := t.joinHeaders(t.above[n-1].Fields, r.Fields); ok {
			h = both
		}
	}
	if !h.complete() {
		r.Fields = slices.Clone(r.Fields)
		t.above = append(t.above, r)
		return
	}
	if t.mayBeNotes(r.Fields) {
		if t.uncertainSheets++; t.skipReason != "" {
			t.skipped = true
			return
		}
	}
	t.use(h)
	t.justHeaded = !isComment(r.Fields) // a header in a comment serves only until a real one comes
	for _, title := range t.above {
		if !isComment(title.Fields) && t.wouldBeRow(title) {
			t.fault(title.Line, unused, fmt.Sprintf("this row stands above the header on line %d; move the header to the top", r.Line))
			break
		}
	}
	t.above = nil
}

// joinHeaders reads two rows as one header: a translation, a line of explanations, or a group title over its columns.
func (t *table) joinHeaders(upper, lower []string) (header, bool) {
	if isComment(upper) || isComment(lower) {
		return header{}, false
	}
	v := t.settings.vocabulary
	fields := make([]string, max(len(upper), len(lower)))
	copy(fields, upper)
	for i, below := range lower {
		above, both := fields[i], fields[i]+" "+below
		a, b := v.meaning(above), v.meaning(below)
		switch {
		case isNumber(below), a.contradicts(b):
			return header{}, false
		case !isFilled(below):
		case v.meaning(both).role != unused:
			fields[i] = both
		case a.mapped:
		case !isFilled(above), b.saysMoreThan(a):
			fields[i] = below
		}
	}
	h := t.readHeader(fields)
	return h, h.complete()
}

func isNumber(field string) bool {
	s := clean(field)
	return isDigits(decimal(s)) || hasHexPrefix(s)
}

// laterHeader follows a header that goes on in the next row, or is repeated where files were joined.
func (t *table) laterHeader(r sheet.Record) bool {
	next := t.readHeader(r.Fields)
	bothSure := next.tier == sureNames && t.header.tier == sureNames
	if t.justHeaded && !bothSure && t.isWords(r.Fields) {
		if both, ok := t.joinHeaders(t.header.fields, r.Fields); ok {
			t.use(both)
			t.note(fmt.Sprintf("line %d is read as a part of the header", r.Line))
			return true
		}
	}
	if !next.complete() {
		return false
	}
	if t.justHeaded {
		next.first.inheritBases(t.header.first)
		if next.second != nil {
			next.second.inheritBases(t.header.first)
		}
	}
	t.use(next)
	t.justHeaded = true
	return true
}

// isWords tells a second header row from a first row of the map that has faults.
func (t *table) isWords(fields []string) bool {
	words := 0
	for _, r := range t.parser.used {
		i := t.parser.columns[r].index
		if i >= len(fields) || !isFilled(fields[i]) {
			continue
		}
		value := clean(fields[i])
		if _, isRAT := ratNames[fold(value)]; isRAT || isCGI(value) || strings.ContainsAny(value[:1], "=#") {
			return false
		}
		words++
	}
	return words >= 2 || t.settings.vocabulary.score(fields) > 0
}

// mayBeNotes reports whether a sheet with this header may be left unread. A workbook may have notes or a list of areas
// beside the map, but a sheet that was asked for, or is surely one of cells, must not be dropped.
func (t *table) mayBeNotes(fields []string) bool {
	if t.sheet.Name() == "" || len(t.settings.Sheets) > 0 {
		return false
	}
	v := t.settings.vocabulary
	l := v.layout(fields, sureNames, given{})
	hasIDs := l.hasCell() || l.has(colTAC)
	return !hasIDs || v.count(fields, sureNames) < 2
}

// noHeader explains the row that came nearest to being one.
func (t *table) noHeader() {
	if len(t.above) == 0 && t.line < sheet.HeadLines {
		return
	}
	var nearest sheet.Record
	best := 0
	for _, r := range t.above {
		score := t.settings.vocabulary.score(r.Fields)
		wider := best == 0 && len(r.Fields) > len(nearest.Fields)
		if score > best || wider {
			nearest, best = r, score
		}
	}
	l := t.readHeader(nearest.Fields).first
	problems := l.problems
	if best == 0 {
		problems = []string{fmt.Sprintf("the columns %s are missing; begin with the header rat,mcc,mnc,tac,cell_id,area_code,region_code, "+
			"or map your names in cellmap.columns%s", strings.Join(l.missing, ", "), l.describeUnknown())}
	}
	line := max(nearest.Line, 1)
	var found faults
	for _, text := range problems {
		found = append(found, fault{t.lines + uint32(line), t.place(line, unused), text})
	}
	if !t.mayBeNotes(nearest.Fields) {
		t.faults = append(t.faults, found...)
		return
	}
	t.passedOver = found
	why := problems[0]
	if len(l.missing) > 0 {
		why = fmt.Sprintf("line %d lacks the columns %s%s", line, strings.Join(l.missing, ", "), l.describeUnknown())
	}
	t.warnNotRead(why)
}

func (t *table) warnNotRead(why string) {
	t.Warnings = append(t.Warnings, fmt.Sprintf("%s: not read, because %s; if it holds no cells, name the other sheets in cellmap.sheets (--sheet)", t.source.Name, why))
}
