package cellfile

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/width"

	"epsfb/internal/radio"
)

// clean removes what spreadsheets and typists put around a value.
func clean(s string) string {
	plain := true
	for i := range len(s) {
		plain = plain && s[i] > '\'' && s[i] <= 'z'
	}
	if plain {
		return s
	}
	s = trim(width.Fold.String(s))
	if len(s) >= 3 && strings.HasPrefix(s, `="`) && strings.HasSuffix(s, `"`) {
		return trim(s[2 : len(s)-1])
	}
	if inner, ok := strings.CutPrefix(s, "'"); ok {
		return trim(strings.TrimSuffix(inner, "'"))
	}
	return s
}

func trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || isInvisible(r) })
}

func isInvisible(r rune) bool {
	return r > unicode.MaxASCII && unicode.Is(unicode.Cf, r)
}

func isDigits(s string) bool {
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return false
		}
	}
	return s != ""
}

// whole turns 460.0 into 460. It leaves 55.000, which is fifty-five thousand in much of the world.
func whole(s string) string {
	for i := range len(s) {
		if s[i] != '.' && s[i] != ',' {
			continue
		}
		fraction := s[i+1:]
		mayBeThousands := len(fraction) == 3 && i <= 3
		if isDigits(s[:i]) && fraction != "" && strings.Trim(fraction, "0") == "" && !mayBeThousands {
			return s[:i]
		}
		break
	}
	return s
}

// decimal is whole, and also turns 4.60E+02 into 460: with every digit written out, nothing was lost.
func decimal(s string) string {
	if len(s) < len("1E+1") {
		return whole(s)
	}
	if s[1] != '.' && s[1] != ',' && s[1]|0x20 != 'e' {
		return whole(s)
	}
	if m := scientific.FindStringSubmatch(s); m != nil && !strings.Contains(s, "-") {
		if exponent, _ := strconv.Atoi(m[3]); exponent <= len(m[2]) && strings.Trim(m[2][exponent:], "0") == "" {
			return m[1] + m[2][:exponent]
		}
	}
	return whole(s)
}

var (
	scientific = regexp.MustCompile(`^(\d)(?:[.,](\d+)[eE][+-]?|[eE][+-])(\d{1,3})$`)
	grouped    = regexp.MustCompile(`^\d{1,3}([.,'’\s\pZ]\d{3})+$`)
	hexDigits  = regexp.MustCompile(`^[[:xdigit:]]+[hH]?$`)
	date       = regexp.MustCompile(`(?i)^(\d+[-/.]\d+[-/.]\d+|\d\d?-(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)|\d+月\d+日)$`)

	errTooWide = errors.New("is too wide")
	errRounded = errors.New("is in scientific notation: a spreadsheet rounded the number; save the column as text, from the original data")
	errDate    = errors.New("looks like a date that a spreadsheet made of a range; save the column as text")
	errHex     = errors.New("looks hexadecimal")
)

func hasHexPrefix(s string) bool { return len(s) > 2 && s[0] == '0' && s[1]|0x20 == 'x' }

// number reads an identifier.
func number(s string, hex bool) (uint64, error) {
	digits, base := decimal(s), 10
	if hasHexPrefix(s) {
		digits, base = s[2:], 16
	} else if hex {
		digits, base = whole(s), 16 // an exponent is what a spreadsheet made of hex such as 52012E1
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if err == nil {
		return n, nil
	}
	switch {
	case scientific.MatchString(s):
		return 0, errRounded
	case errors.Is(err, strconv.ErrRange):
		return 0, errTooWide
	case !hex && hexDigits.MatchString(s):
		return 0, errHex
	case grouped.MatchString(s):
		return 0, errors.New("could be one number with thousands separators, a fraction or a list; write one number, without separators")
	case date.MatchString(s):
		return 0, errDate
	}
	return 0, notA("number", s, "write decimal digits, or 0x and hexadecimal digits")
}

func notA(what, s, cure string) error {
	switch {
	case s == "":
		return errors.New("is empty; fill it in or remove the row")
	case s[0] == '=':
		return errors.New("is a formula without a result; open the file in a spreadsheet and save it")
	}
	return fmt.Errorf("is not a %s; %s", what, cure)
}

func parseMCC(s string) (int, error) {
	if s = decimal(s); !isDigits(s) || len(s) > 3 {
		return 0, notA("mobile country code", s, "write three digits")
	}
	return strconv.Atoi(s)
}

// parseMNC restores the zeros that a spreadsheet drops, where the country leaves no doubt about them.
func parseMNC(mcc int, s string) (radio.PLMN, error) {
	if s = decimal(s); !isDigits(s) || len(s) > 3 {
		return 0, notA("mobile network code", s, "write two or three digits")
	}
	digits := max(len(s), 2)
	switch mcc {
	case 310, 311, 312, 313, 314, 315, 316: // the United States uses three digits only
		if len(s) == 1 || s[0] != '0' {
			digits = 3
		}
	case 302, 334, 338, 342, 344, 346, 348, 350, 352, 354, 356, 358, 360, 365, 366, 374, 376, 405, 708, 714, 722, 732, 750:
		if len(s) == 1 {
			return 0, fmt.Errorf("could be 0%s or 00%[1]s under MCC %d; save the column as text, with its zeros", s, mcc)
		}
	}
	mnc, _ := strconv.Atoi(s)
	plmn, _ := radio.NewPLMN(mcc, mnc, digits) // in range by their lengths
	return plmn, nil
}

func parsePLMN(s string) (radio.PLMN, error) {
	s = decimal(s)
	if isDigits(s) && len(s) >= len("46001") && len(s) <= len("310410") {
		mcc, _ := strconv.Atoi(s[:3])
		mnc, _ := strconv.Atoi(s[3:])
		plmn, _ := radio.NewPLMN(mcc, mnc, len(s)-3) // in range by their lengths
		return plmn, nil
	}
	if i := strings.IndexAny(s, "-_/: "); i > 0 {
		if mcc, err := parseMCC(s[:i]); err == nil {
			return parseMNC(mcc, strings.TrimLeft(s[i+1:], "- "))
		}
	}
	return 0, notA("PLMN", s, "write it as 46001 or 460-01, with any leading zeros")
}
