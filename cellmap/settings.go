package cellmap

import "epsfb/cellmap/internal/cellfile"

// ParseBase reads "decimal" or "hex" for Options.Hex.
func ParseBase(s string) (hex bool, err error) { return cellfile.ParseBase(s) }

// MapColumn adds a header and the column that it means to columns, for Options.Columns. They may come in either
// order, unless the header is itself the name of a column: then it comes first.
func MapColumn(columns map[string]string, header, column string) error {
	return cellfile.MapColumn(columns, header, column)
}

// CheckCode reports why s cannot be a code of an Area. The error reads on from the code: `"a;b" is not a code ...`.
func CheckCode(s string) error { return cellfile.CheckCode(s) }

// CheckPLMN reports why s cannot be Options.PLMN.
func CheckPLMN(s string) error {
	_, err := cellfile.ParsePLMNs(s)
	return err
}

// CheckRAT reports why s cannot be Options.RAT.
func CheckRAT(s string) error {
	_, err := cellfile.ParseRAT(s)
	return err
}
