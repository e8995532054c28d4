package cellfile

import (
	"errors"
	"regexp"
	"strings"
	"time"
)

const maxLabelLength = 63

// CheckCode reports whether s can be an area or region code. It must stand as one label of a host name
// (RFC 1123 clause 2.1), so it can never add a parameter or a line to a SIP header.
func CheckCode(s string) error {
	switch ok := isLabel(s); {
	case !ok && scientific.MatchString(s):
		return errRounded
	case !ok:
		return notA("code that could stand in a host name", s, "use up to 63 letters, digits and inner hyphens")
	case s[0] > '9':
		switch strings.ToLower(s) {
		case "null", "nan", "none", "tbd":
			return errors.New("stands for a missing value; fill in the code or remove the row")
		}
	}
	return nil
}

func isLabel(s string) bool {
	if s == "" || len(s) > maxLabelLength || s[0] == '-' || s[len(s)-1] == '-' {
		return false
	}
	for i := range len(s) {
		switch c := s[i]; {
		case c >= '0' && c <= '9', c >= 'a' && c <= 'z', c >= 'A' && c <= 'Z', c == '-':
		default:
			return false
		}
	}
	return true
}

// checkSheetCode is CheckCode for a code that has been through a spreadsheet.
func checkSheetCode(s string) error {
	if !isDigits(s) && isDate(s) {
		return errors.New("is a date, which a spreadsheet may have made of the code; save the column as text, from the original data")
	}
	return CheckCode(s)
}

var (
	chineseDate = regexp.MustCompile(`^\d+(年\d+月|月\d+日)`)
	dateLayouts = []string{"2006-1-2", "1-2-2006", "2-1-2006", "06-1-2", "1-2-06", "2-1-06", "2-Jan", "2-Jan-06", "2-Jan-2006", "Jan-06", "Jan-2006"}
)

// isDate accepts only days of the calendar, so that a code such as 40-50-60 passes.
func isDate(s string) bool {
	if !strings.ContainsAny(s, "-/.月") {
		return false
	}
	day, _, _ := strings.Cut(s, " ")
	day = strings.ReplaceAll(strings.ReplaceAll(day, "/", "-"), ".", "-")
	for _, layout := range dateLayouts {
		const earliest, latest = 1900, 2100
		t, err := time.Parse(layout, day)
		inOurTime := t.Year() >= earliest && t.Year() < latest
		if hasYear := t.Year() != 0; err == nil && hasYear == inOurTime {
			return true
		}
	}
	return chineseDate.MatchString(s)
}

const china = 460

// WithChineseZeros restores the zeros that a spreadsheet drops. In China an area code begins with the trunk prefix 0,
// and a region code has three digits.
func (a Area) WithChineseZeros() Area {
	if isDigits(a.Code) && a.Code[0] != '0' {
		a.Code = "0" + a.Code
	}
	if isDigits(a.Region) && len(a.Region) < len("000") {
		a.Region = "000"[len(a.Region):] + a.Region
	}
	return a
}

// isChineseAreaCode accepts 010, 02x and 03xx to 09xx. None of these begins with another.
func isChineseAreaCode(s string) bool {
	switch {
	case !isDigits(s), s[0] != '0':
		return false
	case len(s) == len("025"):
		return s == "010" || s[1] == '2'
	}
	return len(s) == len("0755") && s[1] >= '3'
}
