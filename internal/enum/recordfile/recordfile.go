// Package recordfile reads the files that epsfb-enum imports: number and uri, with service, order and preference.
package recordfile

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"epsfb/internal/enum/numbers"
	"epsfb/internal/sheet"
)

const (
	maxFaultsShown = 20
	progressRows   = 1 << 14
)

// Options says how to read a file.
type Options struct {
	Warn     func(text string)
	Progress func(rows int) // is called every few thousand rows
}

// row is kept small, since a file may have tens of millions.
type row struct {
	key    numbers.Key
	line   uint32
	record uint32 // in reader.records
}

// record is what a row says of its number.
type record struct {
	numbers.Record
	hasPreference bool
	sheet         string
}

func (r record) isNone() bool { return r.URI == numbers.None }

type reader struct {
	Options
	path    string
	rows    []row
	records []record
	indexes map[record]uint32

	faults        []string
	faultCount    int
	warnedOfZeros bool
}

// Read returns the entries of a file. If any row is bad it returns none, and an error that names the lines.
func Read(path string, o Options) (*numbers.Table, error) {
	r := reader{Options: o, path: path, indexes: map[record]uint32{}}
	err := sheet.Read(path, sheet.Options{Score: score, Warn: o.Warn}, r.readSheet)
	if fault, ok := errors.AsType[*sheet.Error](err); ok && fault.Line > 0 {
		return nil, fmt.Errorf("%s:%d: %w", path, fault.Line, err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	table := r.build()
	switch {
	case r.faultCount == 1:
		return nil, errors.New(r.faults[0])
	case r.faultCount > len(r.faults):
		return nil, fmt.Errorf("%d rows are bad, of which the first are:\n%s", r.faultCount, strings.Join(r.faults, "\n"))
	case r.faultCount > 0:
		return nil, fmt.Errorf("%d rows are bad:\n%s", r.faultCount, strings.Join(r.faults, "\n"))
	case len(r.rows) == 0:
		return nil, fmt.Errorf("%s has no records; it needs the header number,uri and a row for each record", path)
	}
	return table, nil
}

func (r *reader) place(sheetName string, line int) string {
	if sheetName != "" {
		return fmt.Sprintf("%s:%d (sheet %q)", r.path, line, sheetName)
	}
	return fmt.Sprintf("%s:%d", r.path, line)
}

func (r *reader) fault(sheetName string, line int, err error) {
	if r.faultCount++; r.faultCount <= maxFaultsShown {
		r.faults = append(r.faults, fmt.Sprintf("%s: %v", r.place(sheetName, line), err))
	}
}

func isBlank(field string) bool { return strings.TrimSpace(field) == "" }

func (r *reader) readSheet(s sheet.Sheet) error {
	var columns *layout
	var titles []int // the lines above the first header or row
	for {
		line, err := s.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if !slices.ContainsFunc(line.Fields, func(field string) bool { return !isBlank(field) }) {
			continue
		}
		isComment := beginsComment(line.Fields)
		switch {
		case isComment && columns != nil:
		case !strings.HasPrefix(line.Fields[0], "+") && isHeader(line.Fields): // also where two files were joined
			if columns, err = r.header(s, line); err != nil {
				return err
			}
		case isComment:
		case columns == nil && !looksLikeRow(line.Fields):
			titles = append(titles, line.Line)
		default:
			if columns == nil {
				columns = &layoutWithoutHeader
				r.refuseTitles(s, titles)
			}
			if err := r.readRow(s, columns, line); err != nil {
				r.fault(s.Name(), line.Line, err)
			}
		}
	}
	if columns == nil && s.Name() != "" {
		r.Warn(fmt.Sprintf("sheet %q has no columns number and uri, and was not read", s.Name()))
	}
	return nil
}

// refuseTitles is for a file without a header, where the line above the rows may be a header that names other columns.
func (r *reader) refuseTitles(s sheet.Sheet, titles []int) {
	if len(titles) > 0 {
		r.fault(s.Name(), titles[len(titles)-1], errors.New("this is neither a row nor a header with the columns number and uri"))
	}
}

func (r *reader) header(s sheet.Sheet, line sheet.Record) (*layout, error) {
	columns, unused, err := readHeader(line.Fields)
	if err != nil {
		return nil, &sheet.Error{Line: line.Line, Cause: err.Error(), Cure: "rename or remove one"}
	}
	if len(unused) > 0 {
		r.Warn(fmt.Sprintf("%s: these columns are not read: %s", r.place(s.Name(), line.Line), strings.Join(unused, ", ")))
	}
	return &columns, nil
}

func (r *reader) readRow(s sheet.Sheet, columns *layout, line sheet.Record) error {
	if len(line.Fields) > columns.width && !isBlank(strings.Join(line.Fields[columns.width:], "")) {
		return fmt.Errorf("the row has more than %d columns; put quotes around a value that holds the delimiter", columns.width)
	}
	key, err := parseNumber(columns.field(line.Fields, numberColumn), s.Name() != "")
	if err != nil {
		return err
	}
	if !r.warnedOfZeros && mayBeShortened(columns.field(line.Fields, numberColumn)) {
		r.warnedOfZeros = true
		r.Warn(fmt.Sprintf("%s: %s ends in so many zeros that a spreadsheet may have rounded it; check the column", r.place(s.Name(), line.Line), key))
	}
	rec, err := readRecord(columns, line.Fields)
	if err != nil {
		return err
	}
	written := rec.Record
	rec.sheet, rec.URI = s.Name(), numbers.Generalise(key, rec.URI)
	index, known := r.indexes[rec]
	if !known {
		if _, err := written.Checked(); err != nil && !rec.isNone() {
			return err
		}
		rec.URI, rec.Service = strings.Clone(rec.URI), strings.Clone(rec.Service) // or they would keep the whole line
		index = uint32(len(r.records))
		r.indexes[rec], r.records = index, append(r.records, rec)
	}
	if line.Unended {
		r.Warn(r.place(s.Name(), line.Line) + ": the last line has no line end; check that the file is not cut short")
	}
	if r.rows = append(r.rows, row{key, uint32(line.Line), index}); len(r.rows)%progressRows == 0 {
		r.Progress(len(r.rows))
	}
	return nil
}

func readRecord(columns *layout, fields []string) (r record, err error) {
	r.URI, r.Service, r.Order = plain(columns.field(fields, uriColumn)), plain(columns.field(fields, serviceColumn)), numbers.DefaultOrder
	switch {
	case r.URI == "":
		return r, fmt.Errorf("the URI is empty; write %s for a number that has no record", numbers.None)
	case strings.EqualFold(r.URI, numbers.None):
		return record{Record: numbers.Record{URI: numbers.None}}, nil
	}
	if field := columns.field(fields, orderColumn); field != "" {
		if r.Order, err = parseRank("order", field); err != nil {
			return r, err
		}
	}
	if field := columns.field(fields, preferenceColumn); field != "" {
		r.hasPreference = true
		r.Preference, err = parseRank("preference", field)
	}
	return r, err
}

// build gathers the rows of each number.
func (r *reader) build() *numbers.Table {
	slices.SortFunc(r.rows, func(a, b row) int {
		if a.key != b.key {
			return a.key.Compare(b.key)
		}
		return cmp.Or(cmp.Compare(a.line, b.line), cmp.Compare(a.record, b.record))
	})
	var table numbers.Builder
	sets := map[string]numbers.Set{} // by the indexes of their records
	var name []byte
	for rest := r.rows; len(rest) > 0; {
		count := 0
		for name = name[:0]; count < len(rest) && rest[count].key == rest[0].key; count++ {
			name = binary.AppendUvarint(name, uint64(rest[count].record))
		}
		set, known := sets[string(name)]
		if !known {
			if set = r.setOf(rest[:count]); set != numbers.Absent {
				sets[string(name)] = set
			}
		}
		_ = table.Add(numbers.Entry{Key: rest[0].key, Set: set}) // the rows are sorted
		rest = rest[count:]
	}
	return table.Table()
}

// setOf gives rows without a preference the order in which they stand. After a fault it returns Absent.
func (r *reader) setOf(rows []row) numbers.Set {
	first := r.records[rows[0].record]
	var records []numbers.Record
	seen := map[uint32]bool{}
	for _, row := range rows {
		rec := r.records[row.record]
		if rec.isNone() != first.isNone() {
			r.fault(rec.sheet, int(row.line), fmt.Errorf("%s has both %s and a record; its other row is on line %d", row.key, numbers.None, rows[0].line))
			return numbers.Absent
		}
		if seen[row.record] {
			continue
		}
		if seen[row.record] = true; !rec.hasPreference {
			rec.Preference = uint16(len(seen) * numbers.PreferenceStep)
		}
		records = append(records, rec.Record)
	}
	if first.isNone() {
		return numbers.NoRecord
	}
	set, err := numbers.NewSet(records)
	if err != nil {
		r.fault(first.sheet, int(rows[0].line), fmt.Errorf("%s: %w", rows[0].key, err))
	}
	return set
}
