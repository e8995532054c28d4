package cellfile

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"epsfb/internal/radio"
	"epsfb/internal/sheet"
)

// Input is a file and how to read it.
type Input struct {
	Path        string
	Hex         bool
	GNBIDLength int
	Columns     map[string]string // a header, and the column that it means
	Encoding    string
	Sheets      []string
	PLMN        string
	RAT         string
	Places      string
}

// settings are an Input that has been checked.
type settings struct {
	Input
	vocabulary vocabulary
	plmns      []radio.PLMN
	rat        radio.RAT
	places     *places
}

func newSettings(in Input) (s *settings, err error) {
	s = &settings{Input: in}
	inRange := in.GNBIDLength >= radio.MinGNBIDLength && in.GNBIDLength <= radio.MaxGNBIDLength
	if in.GNBIDLength != 0 && !inRange {
		return nil, fmt.Errorf("a gNB id has %d to %d bits, not %d", radio.MinGNBIDLength, radio.MaxGNBIDLength, in.GNBIDLength)
	}
	if in.Encoding != "" {
		if s.Encoding, err = sheet.ParseEncoding(in.Encoding); err != nil {
			return nil, err
		}
	}
	if in.PLMN != "" {
		if s.plmns, err = ParsePLMNs(in.PLMN); err != nil {
			return nil, err
		}
	}
	if in.RAT != "" {
		if s.rat, err = ParseRAT(in.RAT); err != nil {
			return nil, err
		}
	}
	s.vocabulary, err = newVocabulary(in.Columns)
	return s, err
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
	if isReversed(header, column) {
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

// isReversed reports whether the column comes first. Names such as city and cgi are as likely to be the header, so they
// count as the column only beside a name that is none.
func isReversed(first, second string) bool {
	isSure := func(name string) bool { return isColumnName(name) && usualNames[fold(name)].tier == sureNames }
	if isSure(first) {
		return !isSure(second)
	}
	_, known := usualNames[fold(second)]
	return isColumnName(first) && !known && second != unused.String()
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
