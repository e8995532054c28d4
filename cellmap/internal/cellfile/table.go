package cellfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"epsfb/cellmap/internal/celltable"
	"epsfb/internal/sheet"
)

// table reads one sheet: what stands above the header, the header, and the rows.
type table struct {
	*reader
	file   *File
	sheet  sheet.Sheet
	source Source
	parser parser // has no layout until the header is found

	line        int
	above       []sheet.Record
	justHeaded  bool // no row has come since the header
	firstWidth  int
	largestCell uint64
	cells       int
	warned      map[string]bool
	passedOver  faults // why a sheet was not taken for a map; they count only if no sheet is one
}

func newTable(r *reader, file *File, s sheet.Sheet) *table {
	name := file.Path
	if s.Name() != "" {
		name += ": sheet " + quote(s.Name())
	}
	return &table{
		reader: r, file: file, sheet: s, warned: map[string]bool{},
		source: Source{Name: name, linesBefore: r.lines},
		parser: parser{hex: r.options.Hex, gnbLength: r.options.GNBIDLength},
	}
}

func (t *table) read(ctx context.Context) error {
	defer func() {
		t.lines += uint32(t.line)
		if t.parser.layout != nil {
			t.source.Format, t.source.Base = t.sheet.Format(), t.parser.describeBase(t.options.Hex)
			t.source.Columns = t.parser.describeColumns()
			t.file.Rows += t.source.Rows
			t.Sources = append(t.Sources, t.source)
		}
	}()
	for t.parser.layout != nil || t.line < sheet.HeadLines {
		record, err := t.sheet.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		t.line = record.Line
		if int(t.lines)+t.line > t.lineLimit {
			t.fault(t.line, unused, fmt.Sprintf("the map is past the limit of %d lines; cover whole tracking areas with one row each", t.lineLimit))
			return errStop
		}
		t.record(record)
		if len(t.faults) > maxFaults || t.line%4096 == 0 && ctx.Err() != nil {
			return errStop
		}
	}
	if t.parser.layout == nil {
		t.noHeader()
	} else if t.cells > 0 && t.largestCell < 256 {
		t.Warnings = append(t.Warnings, t.source.Name+": every cell identity is below 256; if these are local ids, add the node id column")
	}
	return nil
}

func (t *table) place(line int, column role) string {
	if column == unused {
		return fmt.Sprintf("%s: line %d", t.source.Name, line)
	}
	return fmt.Sprintf("%s: line %d, column %s", t.source.Name, line, t.parser.columns[column].header)
}

func (t *table) fault(line int, column role, text string) {
	t.faults = append(t.faults, fault{t.lines + uint32(line), t.place(line, column), text})
}

// warn reports only the first of each kind in a sheet.
func (t *table) warn(column role, format string, args ...any) {
	if !t.warned[format] {
		t.warned[format] = true
		t.Warnings = append(t.Warnings, t.place(t.line, column)+": "+fmt.Sprintf(format, args...))
	}
}

var (
	// A failed formula leaves these, and they are not comments.
	errorValue = regexp.MustCompile(`^#(N/A|[A-Z/0]+[!?])$`)
	total      = regexp.MustCompile(`(?i)^\(?((grand )?total\b|合计|总计|共\s*\d|\d+ (rows|records)\b)`)
)

func isComment(fields []string) bool {
	first := clean(fields[0])
	return strings.HasPrefix(first, "#") && !errorValue.MatchString(first)
}

func isFilled(field string) bool { return clean(field) != "" }

func (t *table) record(r sheet.Record) {
	switch {
	case !slices.ContainsFunc(r.Fields, isFilled):
	case t.parser.layout == nil:
		t.seekHeader(r)
	case isComment(r.Fields):
		if t.parser.roleAt(0) == unused && t.wouldBeRow(r) {
			t.warn(unused, "this begins with # and was skipped as a comment, but it reads as a row; if it is one, remove the #")
		}
	default:
		t.row(r)
	}
}

func (t *table) wouldBeRow(r sheet.Record) bool {
	t.parser.parse(r.Fields)
	return len(t.parser.problems) == 0
}

func (t *table) seekHeader(r sheet.Record) {
	l := t.vocabulary.layout(r.Fields)
	if len(l.problems) > 0 {
		r.Fields = slices.Clone(r.Fields)
		t.above = append(t.above, r)
		return
	}
	// A header in a comment serves only until a real one comes.
	t.parser.layout, t.justHeaded = l, !isComment(r.Fields)
	for _, title := range t.above {
		if !isComment(title.Fields) && t.wouldBeRow(title) {
			t.fault(title.Line, unused, fmt.Sprintf("this row stands above the header on line %d; move the header to the top", r.Line))
			break
		}
	}
	t.above = nil
}

// noHeader explains the row that came nearest to being one.
func (t *table) noHeader() {
	if len(t.above) == 0 && t.line < sheet.HeadLines {
		return
	}
	var nearest sheet.Record
	best := 0
	for _, r := range t.above {
		if score := t.vocabulary.score(r.Fields); score > best {
			nearest, best = r, score
		}
	}
	found := faults{{t.lines, t.source.Name, fmt.Sprintf(
		"no header in the first %d lines; begin with rat,mcc,mnc,tac,cell_id,area_code,region_code, or map your names in cellmap.columns", sheet.HeadLines)}}
	l := t.vocabulary.layout(nearest.Fields)
	if best > 0 {
		found = nil
		for _, text := range l.problems {
			found = append(found, fault{t.lines + uint32(nearest.Line), t.place(nearest.Line, unused), text})
		}
	}
	// A workbook may have notes or a list of areas beside the map, but a sheet of cells must not be dropped.
	if t.sheet.Name() == "" || len(t.options.Sheets) > 0 || best >= 2 && (l.hasCell() || l.has(colTAC)) {
		t.faults = append(t.faults, found...)
		return
	}
	t.passedOver = found
	t.Warnings = append(t.Warnings, t.source.Name+": not read, because it has no cell map header")
}

func (t *table) row(r sheet.Record) {
	p := &t.parser
	if last := p.width - 1; last < len(r.Fields) && last == p.lastUsed {
		if value, _, ok := strings.Cut(r.Fields[last], " #"); ok {
			r.Fields, r.Unended = append(r.Fields[:last], value), false
		}
	}
	row := p.parse(r.Fields)
	if len(p.problems) > 0 && (t.laterHeader(r) || t.isTotal(r)) {
		return
	}
	t.justHeaded = false
	if !t.fitsHeader(r) {
		return
	}
	if len(p.problems) > 0 {
		for _, problem := range p.problems {
			t.fault(r.Line, problem.role, problem.text)
		}
		return
	}
	if t.add(row, t.lines+uint32(r.Line)) && row.plmn.MCC() == china && !isChineseAreaCode(row.area.Code) {
		t.warn(colArea, "%s is not shaped like a Chinese area code (010, 02x, 03xx to 09xx)", row.area.Code)
	}
	t.source.Rows++
	if row.kind == celltable.Cell {
		t.cells++
		t.largestCell = max(t.largestCell, row.first)
	}
	for column := range p.values {
		t.file.widths[column] = max(t.file.widths[column], len(p.values[column]))
	}
	if r.Unended {
		column := p.roleAt(len(r.Fields) - 1)
		if t.file.tail = newTail(t.place(r.Line, column), row, column, p.values[column]); len(r.Fields) <= p.lastUsed {
			t.file.tail = &tail{place: t.place(r.Line, unused), row: row, role: p.roleAt(p.lastUsed)}
		}
	}
}

// fitsHeader catches a delimiter inside an unquoted name, which moves every later value into the wrong column.
func (t *table) fitsHeader(r sheet.Record) bool {
	if t.firstWidth == 0 {
		t.firstWidth = len(r.Fields)
	}
	p := &t.parser
	if t.sheet.Name() != "" || len(r.Fields) == p.width {
		return true
	}
	switch long := len(r.Fields) > p.width; {
	case long && (slices.ContainsFunc(r.Fields[p.width:], isFilled) || p.canShift && len(r.Fields) != t.firstWidth):
		t.fault(r.Line, unused, fmt.Sprintf("the row has %d fields and the header %d; put quotes around a value that holds the delimiter, and give every column a header", len(r.Fields), p.width))
	case len(r.Fields) <= p.lastUsed && len(p.problems) > 0:
		t.fault(r.Line, p.roleAt(p.lastUsed), fmt.Sprintf("is missing: the row has %d fields and the header %d; complete the row, or copy the file again if it is cut short", len(r.Fields), p.width))
	default:
		return true
	}
	return false
}

// laterHeader follows a header that is translated on the next row, or repeated where files were joined.
func (t *table) laterHeader(r sheet.Record) bool {
	l := t.vocabulary.layout(r.Fields)
	if len(l.problems) > 0 {
		return false
	}
	if !t.justHeaded || !t.parser.adopt(l) {
		t.parser.layout, t.firstWidth = l, 0
	}
	t.justHeaded = true
	return true
}

func (t *table) isTotal(r sheet.Record) bool {
	filled := slices.DeleteFunc(slices.Clone(r.Fields), func(f string) bool { return !isFilled(f) })
	return len(filled) > 0 && len(filled) <= 2 && total.MatchString(clean(filled[0]))
}
