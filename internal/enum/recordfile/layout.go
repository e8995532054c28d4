package recordfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"epsfb/internal/config/spelling"
)

type column int

// The columns, in the order of a file without a header.
const (
	numberColumn column = iota
	uriColumn
	serviceColumn
	orderColumn
	preferenceColumn
	columnCount
)

var columnNames = []string{"number", "uri", "service", "order", "preference"}

func columnOf(field string) (column, bool) {
	i := slices.Index(columnNames, strings.ToLower(strings.TrimLeft(plain(field), "# ")))
	return column(i), i >= 0
}

// layout says where each column is, from 1. A column that is absent has 0.
type layout struct {
	places [columnCount]int
	width  int
}

var layoutWithoutHeader = layout{places: [columnCount]int{1, 2, 3, 4, 5}, width: int(columnCount)}

func (l *layout) field(fields []string, c column) string {
	if place := l.places[c]; place > 0 && place <= len(fields) {
		return strings.TrimSpace(fields[place-1])
	}
	return ""
}

func isHeader(fields []string) bool {
	has := func(want column) bool {
		return slices.ContainsFunc(fields, func(field string) bool { c, _ := columnOf(field); return c == want })
	}
	return has(numberColumn) && has(uriColumn)
}

// spreadsheetError is what stands in a cell whose formula failed, or whose column was too narrow.
var spreadsheetError = regexp.MustCompile(`^#(N/A|[A-Z/0]+[!?]|##+)$`)

func beginsComment(fields []string) bool {
	first := strings.TrimSpace(fields[0])
	if !strings.HasPrefix(first, "#") {
		return false
	}
	return len(fields) == 1 || !spreadsheetError.MatchString(first)
}

// looksLikeRow reports whether fields are data, even with a fault, so that they are not passed over as a title.
func looksLikeRow(fields []string) bool {
	first := strings.TrimLeft(plain(fields[0]), "+(")
	isNumber := first != "" && strings.Trim(first, "0123456789*-.,() Ee+") == ""
	return slices.ContainsFunc(fields[1:], func(field string) bool {
		uri := strings.ToLower(plain(field))
		hasCallScheme := slices.ContainsFunc([]string{"sip:", "sips:", "tel:"}, func(scheme string) bool { return strings.HasPrefix(uri, scheme) })
		if isNumber {
			return uri != ""
		}
		return hasCallScheme
	})
}

// score tells the sheet reader which delimiter makes sense of a row.
func score(fields []string) int {
	if isHeader(fields) {
		return 2
	}
	if _, err := ParseNumber(fields[0]); err == nil && len(fields) > 1 {
		return 1
	}
	return 0
}

// readHeader also returns the names of the columns that are not used.
func readHeader(fields []string) (l layout, unused []string, err error) {
	for i, field := range fields {
		c, known := columnOf(field)
		if strings.TrimSpace(field) != "" {
			l.width = i + 1
		}
		switch {
		case known && l.places[c] != 0:
			return l, nil, fmt.Errorf("the header has the column %s twice", columnNames[c])
		case known:
			l.places[c] = i + 1
		case l.width == i+1:
			name := fmt.Sprintf("%.40q", field)
			if near, ok := spelling.Nearest(plain(field), columnNames); ok {
				name += fmt.Sprintf(" (did you mean %s?)", near)
			}
			unused = append(unused, name)
		}
	}
	return l, unused, nil
}
