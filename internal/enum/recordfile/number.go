package recordfile

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"epsfb/internal/enum/numbers"
)

// spreadsheetDigits is how many digits of a number a spreadsheet keeps.
const spreadsheetDigits = 15

const cureRounding = "export the column again as text, with + before each number"

var (
	exponentForm = regexp.MustCompile(`^\+?(\d)(?:[.,](\d+))?[Ee]\+?(\d{1,3})$`)
	decimalForm  = regexp.MustCompile(`^(\d{4,})[.,]0{1,2}$`)
	groupedForm  = regexp.MustCompile(`^\d{1,3}(,\d{3})+$`)
	// The visual separators of RFC 3966 clause 5.1.1, spaces, and the dashes that a word processor makes.
	separators = strings.NewReplacer(" ", "", "-", "", ".", "", "(", "", ")", "", "\u2010", "", "\u2013", "")
)

// plain undoes what a spreadsheet or a Chinese keyboard does to a text.
func plain(field string) string {
	field = strings.TrimSpace(strings.Trim(norm.NFKC.String(field), "\u200b\u202a\u202c\u202d\ufeff"))
	if inner, ok := strings.CutPrefix(field, `="`); ok {
		return strings.TrimSuffix(inner, `"`)
	}
	return strings.TrimPrefix(field, "'")
}

// ParseNumber reads a number or block as people write it. The "+" may be missing, since spreadsheets drop it.
func ParseNumber(text string) (numbers.Key, error) { return parseNumber(text, false) }

// parseNumber is told if the value may have been kept as a binary floating-point number.
func parseNumber(field string, maybeFloat bool) (numbers.Key, error) {
	if k, err := numbers.ParseKey(field); err == nil {
		return k, nil
	}
	text := strings.TrimPrefix(plain(field), "tel:")
	switch {
	case text == "":
		return numbers.Key{}, errors.New("the number is empty")
	case text == "*":
		return numbers.Key{}, errors.New("a block of all numbers must be written as +*")
	case strings.Trim(text, "0123456789") == "":
	case exponentForm.MatchString(text):
		parts := exponentForm.FindStringSubmatch(text)
		if exponent, _ := strconv.Atoi(parts[3]); exponent != len(parts[2]) || exponent >= spreadsheetDigits {
			return numbers.Key{}, fmt.Errorf("%q is a number that a spreadsheet rounded; %s", field, cureRounding)
		}
		text = parts[1] + parts[2]
	case decimalForm.MatchString(text):
		text, maybeFloat = decimalForm.FindStringSubmatch(text)[1], true
	case groupedForm.MatchString(text):
		text = strings.ReplaceAll(text, ",", "")
	case strings.Contains(text, "(0)"):
		return numbers.Key{}, fmt.Errorf("%q holds the national prefix (0); leave it out", field)
	}
	digits, global := strings.CutPrefix(separators.Replace(text), "+")
	if digits == "" || strings.Trim(strings.TrimSuffix(digits, "*"), "0123456789") != "" {
		return numbers.ParseKey(field) // for its error
	}
	if !global && looksRounded(digits, maybeFloat) {
		return numbers.Key{}, fmt.Errorf("%q may have been rounded by a spreadsheet, which keeps only %d digits; %s", field, spreadsheetDigits, cureRounding)
	}
	if digits[0] == '0' {
		return numbers.Key{}, fmt.Errorf("%q does not begin with a country code; write the international form, such as +8613900001111", field)
	}
	return numbers.ParseKey("+" + digits)
}

func looksRounded(digits string, maybeFloat bool) bool {
	if len(digits) <= spreadsheetDigits {
		return false
	}
	if strings.Trim(digits[spreadsheetDigits:], "0") == "" {
		return true
	}
	value, err := strconv.ParseFloat(digits, 64)
	if err != nil || !maybeFloat {
		return false
	}
	return strconv.FormatFloat(value, 'f', 0, 64) == digits || strconv.FormatFloat(value, 'f', -1, 64) == digits
}

// rankForm has at most two decimals, since "1,000" and "1.000" may mean a thousand.
var rankForm = regexp.MustCompile(`^\+?\d+([.,]\d{1,2})?$|^\d([.,]\d+)?[Ee]\+?\d{1,2}$`)

// parseRank reads an order or a preference.
func parseRank(column, field string) (uint16, error) {
	if n, err := strconv.ParseUint(field, 10, 16); err == nil {
		return uint16(n), nil
	}
	text := plain(field)
	n, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	if err != nil || !rankForm.MatchString(text) || n != math.Trunc(n) || n > math.MaxUint16 {
		return 0, fmt.Errorf("the %s %.40q is not a whole number from 0 to 65535", column, field)
	}
	return uint16(n), nil
}

// mayBeShortened reports whether a number has only the six digits that 8.61390E+12 keeps when it is saved again in full.
// Real numbers can end in zeros too, so this is no fault.
func mayBeShortened(field string) bool {
	const kept, shortestWithExponent = 6, 12
	return len(field) >= shortestWithExponent && field[0] != '+' && strings.Trim(field[kept:], "0") == ""
}
