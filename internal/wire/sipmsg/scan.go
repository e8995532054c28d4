package sipmsg

import (
	"iter"
	"math"
	"strings"
)

// tokenChars is the token alphabet of RFC 3261 section 25.1.
var tokenChars = func() (set [256]bool) {
	for _, c := range "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-.!%*_+`'~" {
		set[c] = true
	}
	return set
}()

// IsToken reports whether s is a token, such as a method or a header name.
func IsToken(s string) bool {
	token, rest := cutToken(s)
	return token != "" && rest == ""
}

// IsText reports whether s can stand in a header value or a reason phrase without ending the line.
func IsText(s string) bool {
	return strings.IndexByte(s, '\r') < 0 && strings.IndexByte(s, '\n') < 0 && strings.IndexByte(s, 0) < 0
}

// IsURI reports whether s has a scheme and can stand in a request line or between angle brackets.
func IsURI(s string) bool {
	for i := range len(s) {
		if c := s[i]; c <= ' ' || c == 0x7f || c == '<' || c == '>' {
			return false
		}
	}
	scheme, rest, _ := strings.Cut(s, ":")
	return IsToken(scheme) && rest != ""
}

// Number reads an unsigned decimal number, which may have leading zeros.
func Number(s string) (uint32, bool) {
	var n uint64
	for i := range len(s) {
		digit := s[i] - '0'
		if n = n*10 + uint64(digit); digit > 9 || n > math.MaxUint32 {
			return 0, false
		}
	}
	return uint32(n), s != ""
}

// LeadingNumber reads the number that begins a value such as Retry-After's.
func LeadingNumber(s string) (uint32, bool) {
	digits, _ := cutToken(s)
	return Number(digits)
}

// CutElement splits a comma-separated value after its first element. A comma in quotes or angle brackets is no
// separator.
func CutElement(list string) (first, rest string) {
	if strings.IndexByte(list, ',') >= 0 {
		if i := indexOutside(list, ','); i >= 0 {
			return trimRight(list[:i]), trimLeft(list[i+1:])
		}
	}
	return list, ""
}

// Elements yields each element of a comma-separated value.
func Elements(list string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest := list; rest != ""; {
			var first string
			if first, rest = CutElement(rest); !yield(first) {
				return
			}
		}
	}
}

func cutLastElement(list string) (rest, last string) {
	for at := 0; ; {
		i := indexOutside(list[at:], ',')
		if i < 0 {
			return trimRight(list[:max(at-1, 0)]), trimLeft(list[at:])
		}
		at += i + 1
	}
}

// Param looks a name up, in any case, in a ";name=value" list. A quoted value keeps its quotes.
func Param(params, name string) (value string, ok bool) {
	start, _, value := findParam(params, name)
	return value, start >= 0
}

// findParam returns the bounds of a parameter with its leading semicolon; start is -1 if there is none.
func findParam(params, name string) (start, end int, value string) {
	for start = strings.IndexByte(params, ';'); start >= 0 && start < len(params); start = end {
		end = len(params)
		if i := indexOutside(params[start+1:], ';'); i >= 0 {
			end = start + 1 + i
		}
		key, value, _ := strings.Cut(params[start+1:end], "=")
		if key = trim(key); len(key) == len(name) && strings.EqualFold(key, name) {
			return start, end, trim(value)
		}
	}
	return -1, -1, ""
}

// CutUnquoted cuts s at the first sep outside a quoted string, and trims the first part. It is for headers that hold
// no URI, where an angle bracket means nothing.
func CutUnquoted(s string, sep byte) (first, rest string) {
	if i, _ := scanOutside(s, sep, false); i >= 0 {
		return trim(s[:i]), s[i+1:]
	}
	return trim(s), ""
}

// QuotesEnd reports whether every quoted string in s ends. It is false too if s has a NUL outside them.
func QuotesEnd(s string) bool {
	i, closed := scanOutside(s, 0, false)
	return i < 0 && closed
}

// indexOutside finds c outside quoted strings and angle brackets.
func indexOutside(s string, c byte) int {
	i, _ := scanOutside(s, c, true)
	return i
}

// isClosed reports whether every quoted string and angle bracket in s ends.
func isClosed(s string) bool {
	i, closed := scanOutside(s, 0, true)
	return i < 0 && closed
}

// scanOutside finds c outside quoted strings (RFC 3261 section 25.1), and outside angle brackets too if asked.
func scanOutside(s string, c byte, skipBrackets bool) (index int, closed bool) {
	i := 0
	for ; i < len(s); i++ {
		switch s[i] {
		case c:
			return i, true
		case '"':
			for i++; i < len(s) && s[i] != '"'; i++ {
				if s[i] == '\\' {
					i++
				}
			}
		case '<':
			if !skipBrackets {
				continue
			}
			end := strings.IndexByte(s[i:], '>')
			if end < 0 {
				return -1, false
			}
			i += end
		}
	}
	return -1, i == len(s) // an open quote runs past the end
}

func cutToken(s string) (token, rest string) {
	i := 0
	for i < len(s) && tokenChars[s[i]] {
		i++
	}
	return s[:i], s[i:]
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

func isLineEnd(c byte) bool { return c == '\r' || c == '\n' }

// isSpace includes CR and LF, so that folded values can be read as they are.
func isSpace(c byte) bool { return isBlank(c) || isLineEnd(c) }

func trim(s string) string { return trimRight(trimLeft(s)) }

func trimLeft(s string) string {
	for s != "" && isSpace(s[0]) {
		s = s[1:]
	}
	return s
}

func trimRight(s string) string {
	for s != "" && isSpace(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}
