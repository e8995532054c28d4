package cellfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"epsfb/cellmap/internal/celltable"
	"epsfb/internal/sheet"
)

// table reads one sheet: what stands above the header, the header, and the rows.
type table struct {
	*reader
	settings *settings
	file     *File
	sheet    sheet.Sheet
	hint     hint
	source   Source

	header     header
	parser     parser // has no layout until the header is found
	second     parser // for header.second
	secondIDs  []int  // the columns of ids that only second reads
	usedSecond bool

	assumedLength bool // of a gNB id

	line       int
	above      []sheet.Record
	justHeaded bool // no row has come since the header
	firstWidth int
	olderRATs  int // rows that were left out
	doubts     [doubts]doubtful
	reported   map[string]bool // problems that are told only once
	skipped    bool
	passedOver faults // why a sheet was not taken for a map; they count only if no sheet is one
}

func sheetName(path string, s sheet.Sheet) string {
	if s.Name() == "" {
		return path
	}
	return path + ": sheet " + quote(s.Name())
}

func newTable(r *reader, set *settings, file *File, s sheet.Sheet) *table {
	hint := findHint(set.rat, file.Path, s.Name())
	return &table{
		reader: r, settings: set, file: file, sheet: s, hint: hint, reported: map[string]bool{},
		source: Source{Name: sheetName(file.Path, s), linesBefore: r.lines},
		parser: newParser(set, hint), second: newParser(set, hint),
	}
}

func (t *table) read(ctx context.Context) error {
	const linesBetweenLooks = 4096
	defer t.finish()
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
		if t.skipped {
			t.warnNotRead("the map is refused with it (" + t.skipReason + ")")
			return nil
		}
		cancelled := t.line%linesBetweenLooks == 0 && ctx.Err() != nil
		if len(t.faults) > maxFaults || cancelled {
			return errStop
		}
	}
	if t.parser.layout == nil {
		t.noHeader()
	}
	return nil
}

// finish records how the sheet was read.
func (t *table) finish() {
	t.lines += uint32(t.line)
	l := t.parser.layout
	if l == nil {
		return
	}
	if t.usedSecond && t.second.layout != nil {
		l = t.second.layout
	}
	t.source.Format, t.source.Base = t.sheet.Format(), l.describeBase(t.settings.Hex)
	t.source.Columns, t.source.Ignored = l.describeColumns()
	if t.parser.tookHint || t.second.tookHint {
		t.note(fmt.Sprintf("the RAT is %s, by %s", t.hint.rat, t.hint.from))
	}
	if t.olderRATs > 0 {
		t.note(fmt.Sprintf("rows of other RATs left out: %d", t.olderRATs))
	}
	if districts := slices.Compact(slices.Sorted(slices.Values(append(t.parser.byCity, t.second.byCity...)))); len(districts) > 0 {
		t.note("districts that take the codes of their city: " + strings.Join(districts, ", "))
	}
	t.reportDoubts()
	t.file.Rows += t.source.Rows
	t.Sources = append(t.Sources, t.source)
}

func (t *table) note(text string) {
	if t.source.Notes != "" {
		t.source.Notes += "\n"
	}
	t.source.Notes += text
}

func (t *table) place(line int, column role) string { return t.placeIn(t.parser.layout, line, column) }

func (t *table) placeIn(l *layout, line int, column role) string {
	if column == unused {
		return fmt.Sprintf("%s: line %d", t.source.Name, line)
	}
	return fmt.Sprintf("%s: line %d, column %s", t.source.Name, line, l.columns[column].header)
}

func (t *table) fault(line int, column role, text string) {
	t.faults = append(t.faults, fault{t.lines + uint32(line), t.place(line, column), text})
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

func isTotal(r sheet.Record) bool {
	filled := slices.DeleteFunc(slices.Clone(r.Fields), func(f string) bool { return !isFilled(f) })
	switch {
	case len(filled) == 0:
		return false
	case len(filled) <= 2:
		return total.MatchString(clean(filled[0]))
	}
	// With a sum under each column, only the bare word tells it from a site whose name begins so.
	return slices.Contains([]string{"total", "grandtotal", "合计", "总计"}, fold(r.Fields[0])) && !slices.ContainsFunc(filled[1:], isWord)
}

func isWord(field string) bool {
	return strings.ContainsFunc(field, unicode.IsLetter)
}

func (t *table) record(r sheet.Record) {
	switch {
	case !slices.ContainsFunc(r.Fields, isFilled):
	case t.parser.layout == nil:
		t.seekHeader(r)
	case isComment(r.Fields):
		if t.parser.roleAt(0) == unused && t.wouldBeRow(r) {
			t.warn(doubtComment, "", func() string {
				return "this begins with # and was skipped as a comment, but it reads as a row; if it is one, remove the #"
			})
		}
	default:
		t.row(r)
	}
}

func (t *table) wouldBeRow(r sheet.Record) bool {
	t.parser.parse(r.Fields)
	return len(t.parser.problems) == 0
}

func (t *table) row(r sheet.Record) {
	if last := t.parser.width - 1; last < len(r.Fields) && last == t.parser.lastUsed {
		if value, _, ok := strings.Cut(r.Fields[last], " #"); ok {
			r.Fields, r.Unended = append(r.Fields[:last], value), false
		}
	}
	p, row := t.parse(r.Fields)
	if len(p.problems) > 0 && t.isNoRow(r) {
		return
	}
	t.justHeaded = false
	if !t.fitsHeader(r, len(p.problems) > 0) {
		return
	}
	if len(p.problems) > 0 {
		t.reportProblems(p)
		return
	}
	t.review(p, row, r.Fields)
	if isNewArea := t.add(row, t.lines+uint32(r.Line)); isNewArea && row.isChinese() {
		t.reviewChineseArea(p, row.area)
	}
	t.source.Rows += len(row.plmns)
	for _, column := range p.used {
		t.file.widths[column] = max(t.file.widths[column], len(p.values[column]))
	}
	if r.Unended {
		column := p.roleAt(len(r.Fields) - 1)
		t.file.tail = newTail(t.placeIn(p.layout, r.Line, column), *row, column, p.values[column])
		if len(r.Fields) <= p.lastUsed {
			t.file.tail = &tail{place: t.place(r.Line, unused), row: *row, role: p.roleAt(p.lastUsed)}
		}
	}
}

// parse reads a row by the first layout, and by the second if the first finds no whole cell and the second has more to
// go by. It returns the parser whose reading counts.
func (t *table) parse(fields []string) (*parser, *row) {
	first := t.parser.parse(fields)
	if t.second.layout == nil {
		return &t.parser, first
	}
	valid := len(t.parser.problems) == 0
	if valid && first.kind == celltable.Cell && !t.parser.looksLocal(first) {
		return &t.parser, first
	}
	if !slices.ContainsFunc(t.secondIDs, func(i int) bool { return i < len(fields) && isFilled(fields[i]) }) {
		return &t.parser, first
	}
	second := t.second.parse(fields)
	if valid && len(t.second.problems) > 0 {
		problem := t.second.problems[0]
		t.warn(doubtUnreadID, t.second.columns[problem.role].header, func() string {
			return "the row is read without some columns that look like ids, because " + problem.text
		})
		return &t.parser, first
	}
	t.usedSecond = true
	return &t.second, second
}

// isNoRow explains a line that has problems as a row.
func (t *table) isNoRow(r sheet.Record) bool {
	if isOlderRAT(t.parser.values[colRAT]) && isOpenCellID(t.header.fields) {
		t.olderRATs++
		return true
	}
	isHeader := !slices.ContainsFunc(t.parser.used, func(r role) bool { return isDigits(t.parser.values[r]) }) && t.laterHeader(r)
	isRule := fold(strings.Join(r.Fields, "")) == "" // only dashes or the like
	return isHeader || isRule || isTotal(r)
}

func (t *table) reportProblems(p *parser) {
	for _, problem := range p.problems {
		if problem.once {
			if t.reported[problem.text] {
				continue
			}
			t.reported[problem.text] = true
		}
		t.faults = append(t.faults, fault{t.lines + uint32(t.line), t.placeIn(p.layout, t.line, problem.role), problem.text})
	}
}

// fitsHeader catches a delimiter inside an unquoted name, which moves every later value into the wrong column.
func (t *table) fitsHeader(r sheet.Record, hasProblems bool) bool {
	if t.firstWidth == 0 {
		t.firstWidth = len(r.Fields)
	}
	p := &t.parser
	if t.sheet.Name() != "" || len(r.Fields) == p.width {
		return true
	}
	if len(r.Fields) > p.width {
		mayBeShifted := p.canShift && len(r.Fields) != t.firstWidth
		overflows := mayBeShifted || slices.ContainsFunc(r.Fields[p.width:], isFilled)
		if overflows && !p.isFromUnmappedList(r.Fields) {
			t.fault(r.Line, unused, fmt.Sprintf("the row has %d fields and the header %d; put quotes around a value that holds the delimiter, and give every column a header", len(r.Fields), p.width))
			return false
		}
	}
	if len(r.Fields) <= p.lastUsed && hasProblems {
		t.fault(r.Line, p.roleAt(p.lastUsed), fmt.Sprintf("is missing: the row has %d fields and the header %d; complete the row, or copy the file again if it is cut short", len(r.Fields), p.width))
		return false
	}
	return true
}

var unmappedColumns = []role{colRAT, colMCC, colMNC, colTAC, colCell, colArea, colRegion}

// isFromUnmappedList knows a row of /unmapped.csv, which ends in a count and the ids in decimal. Nothing can have
// shifted it: it has no free text, and its ids have 0x, so they have no thousands separators.
func (p *parser) isFromUnmappedList(fields []string) bool {
	if p.canShift || !slices.Equal(p.used, unmappedColumns) {
		return false
	}
	for _, id := range [...]string{p.values[colTAC], p.values[colCell]} {
		if id != "" && !hasHexPrefix(id) {
			return false
		}
	}
	rest := fields[len(unmappedColumns):]
	switch len(rest) {
	case 1, 4:
		return p.filled(colTAC, colCell) != unused && !slices.ContainsFunc(rest, func(f string) bool { return isFilled(f) && !isNumber(f) })
	default:
		return false
	}
}
