package sheet

import (
	"bytes"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xuri/excelize/v2"
)

func readWorkbook(in io.Reader, o Options, visit func(Sheet) error) error {
	data, err := io.ReadAll(io.LimitReader(in, maxWorkbookBytes+1))
	if err != nil {
		return err
	}
	parts, err := openParts(data)
	if err != nil {
		return err
	}
	// Equal limits keep excelize from temporary files, which a read-only container cannot have.
	book, err := excelize.OpenReader(bytes.NewReader(data), excelize.Options{
		UnzipSizeLimit: maxWorkbookBytes, UnzipXMLSizeLimit: maxWorkbookBytes,
		CultureInfo: excelize.CultureNameZhCN, // without one, a date in an East Asian format is shown as its serial number
	})
	if err != nil {
		return damaged("xlsx", err)
	}
	defer book.Close()
	names := book.GetSheetList()
	for _, name := range o.Sheets {
		if !slices.Contains(names, name) {
			return &Error{Cause: fmt.Sprintf("there is no sheet %q", name), Cure: fmt.Sprintf("choose cellmap.sheets from %q", names)}
		}
	}
	for _, name := range names {
		if len(o.Sheets) > 0 && !slices.Contains(o.Sheets, name) {
			continue
		}
		if visible, _ := book.GetSheetVisible(name); !visible && len(o.Sheets) == 0 {
			o.Warn(fmt.Sprintf("sheet %q is hidden and was not read; name it in cellmap.sheets to read it", name))
			continue
		}
		s, err := openWorksheet(book, parts, name)
		if err != nil {
			return damaged("xlsx", err)
		}
		if err := visit(s); err != nil {
			return err
		}
	}
	return nil
}

type worksheet struct {
	name   string
	values *excelize.Rows
	shown  *excelize.Rows // the same rows with their number formats; nil if the workbook has none
	survey
	filling []merge
	line    int
}

func openWorksheet(book *excelize.File, parts *parts, name string) (s *worksheet, err error) {
	s = &worksheet{name: name}
	if s.survey, err = parts.survey(name); err != nil {
		return nil, err
	}
	if s.values, err = book.Rows(name); err == nil && hasNumberFormats(book) {
		s.shown, err = book.Rows(name)
	}
	return s, err
}

func hasNumberFormats(book *excelize.File) bool {
	const general, plainText = 0, 49 // ECMA-376 part 1 clause 18.8.30
	for i := 0; ; i++ {
		style, err := book.GetStyle(i)
		if err != nil { // past the last one
			return false
		}
		custom := style.CustomNumFmt != nil && !strings.EqualFold(*style.CustomNumFmt, "general")
		builtIn := style.NumFmt != general && style.NumFmt != plainText
		if custom || builtIn {
			return true
		}
	}
}

func (s *worksheet) Name() string   { return s.name }
func (s *worksheet) Format() string { return "xlsx" }

func (s *worksheet) Next() (Record, error) {
	if !s.values.Next() {
		if err := s.values.Error(); err != nil {
			return Record{}, damaged("xlsx", err)
		}
		return Record{}, io.EOF
	}
	s.line++
	fields, err := s.values.Columns(excelize.Options{RawCellValue: true})
	var shown []string
	if err == nil && s.shown != nil && s.shown.Next() {
		shown, err = s.shown.Columns()
	}
	if err != nil {
		return Record{}, damaged("xlsx", err)
	}
	for i, value := range fields {
		if formula, ok := s.uncalculated[position{s.line, i + 1}]; ok {
			fields[i] = "=" + formula
		} else if i < len(shown) && shown[i] != value {
			fields[i] = formatted(value, shown[i])
		} else {
			fields[i] = plainNumber(value)
		}
	}
	return Record{Line: s.line, Fields: s.fillMerged(fields)}, nil
}

// fillMerged repeats the value of a merged cell in each row that it spans.
func (s *worksheet) fillMerged(fields []string) []string {
	s.filling = slices.DeleteFunc(s.filling, func(m merge) bool { return m.lastRow < s.line })
	for _, m := range s.merges[s.line] {
		if m.column <= len(fields) {
			m.value = fields[m.column-1]
			s.filling = append(s.filling, m)
		}
	}
	if len(fields) == 0 {
		return nil
	}
	for _, m := range s.filling {
		fields = append(fields, make([]string, max(m.column-len(fields), 0))...)
		fields[m.column-1] = m.value
	}
	return fields
}

// Java libraries store 59598390000 as 5.959839E10. Rounded text has a sign in its exponent.
var javaDouble = regexp.MustCompile(`^\d\.\d+E\d+$`)

func plainNumber(value string) string {
	if len(value) > 2 && value[1] == '.' && javaDouble.MatchString(value) {
		if n, err := strconv.ParseFloat(value, 64); err == nil {
			return strconv.FormatFloat(n, 'f', -1, 64)
		}
	}
	return value
}

// disguisedDate spells out a date whose format makes it look like a number or a code.
func disguisedDate(serial float64, shown string) (string, bool) {
	day, err := excelize.ExcelDateToTime(serial, false)
	if err != nil {
		return "", false
	}
	for _, layout := range [...]string{"20060102", "01-02", "2006-01"} {
		if len(shown) == len(layout) && day.Format(layout) == shown {
			return day.Format(time.DateOnly), true
		}
	}
	return "", false
}

// formatted chooses between a number as it is stored and as its format shows it.
func formatted(value, shown string) string {
	n, err := strconv.ParseFloat(value, 64)
	if err != nil {
		return value
	}
	value, shown = plainNumber(value), strings.TrimSpace(shown)
	if day, ok := disguisedDate(n, shown); ok {
		return day
	}
	_, err = strconv.ParseFloat(strings.ReplaceAll(shown, ",", ""), 64)
	switch {
	case shown == "":
		return value
	case err != nil: // a date, most likely made of a typed range: its serial number would pass for an id
		return shown
	case strings.Contains(shown, "E"):
		// The spreadsheet chose this format because it read an exponent: in hex such as 52012E1, or in an id
		// that a CSV export had rounded to six digits. The exponent stays, so that those can be refused.
		const rounded = len("1.23456")
		short := strconv.FormatFloat(n, 'E', -1, 64)
		if strings.IndexByte(short, 'E') <= rounded || strings.Contains(value, ".") {
			return short
		}
		return strconv.FormatFloat(n, 'E', len(value)-1, 64)
	case strings.TrimLeft(shown, "0") == strings.TrimLeft(value, "0"): // a format such as 000
		return shown
	}
	return value
}
