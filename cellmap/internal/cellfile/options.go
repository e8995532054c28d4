package cellfile

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"epsfb/internal/radio"
	"epsfb/internal/sheet"
)

// Options says how to read the files.
type Options struct {
	Hex         bool
	GNBIDLength int
	Columns     map[string]string // a header, and the column that it means
	Encoding    string
	Sheets      []string
}

func (o *Options) check() (err error) {
	if n := o.GNBIDLength; n != 0 && (n < radio.MinGNBIDLength || n > radio.MaxGNBIDLength) {
		return fmt.Errorf("a gNB id has %d to %d bits, not %d", radio.MinGNBIDLength, radio.MaxGNBIDLength, n)
	}
	if o.Encoding != "" {
		o.Encoding, err = sheet.ParseEncoding(o.Encoding)
	}
	return err
}

// ParseBase reports whether s names the hexadecimal base.
func ParseBase(s string) (hex bool, err error) {
	switch strings.ToLower(s) {
	case "hex", "hexadecimal", "16":
		return true, nil
	case "decimal", "dec", "10":
		return false, nil
	}
	return false, fmt.Errorf("%s is not decimal or hex", quote(s))
}

// MapColumn adds a header and the column that it means to columns. They may come in either order,
// unless the header is itself the name of a column: then it comes first.
func MapColumn(columns map[string]string, header, column string) error {
	if !isColumnName(column) && isColumnName(header) {
		header, column = column, header
	}
	if _, twice := columns[header]; twice {
		return fmt.Errorf("header %s is mapped twice", quote(header))
	}
	with := maps.Clone(columns)
	with[header] = column
	if _, err := newVocabulary(with); err != nil {
		return err
	}
	columns[header] = column
	return nil
}

// isColumnName accepts only a column's own name, not the other headers that mean it.
func isColumnName(name string) bool {
	return slices.Contains(columnNames(), strings.TrimSuffix(strings.TrimSuffix(name, "_hex"), "_dec"))
}

func columnNames() []string {
	var names []string
	for r := range roles {
		names = append(names, r.String())
	}
	return names
}
