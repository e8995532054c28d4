package trace

import (
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/text/width"

	"epsfb/internal/dialplan"
)

// Number is a telephone number that calls are sought by.
type Number struct {
	digits string // without the zeros of a trunk or an international prefix
	global bool   // it surely begins with its country code
}

var (
	uriAround  = regexp.MustCompile(`(?i)^(?:.*<)?(?:tel:|sips?:)?([^@;>]*)`)
	spelled    = regexp.MustCompile(`^\(?\+?[\d\s\pZ\p{Pd}\p{Cf}.()/]+$`)
	extraTrunk = regexp.MustCompile(`^((?:\+|00)(?:86|\d{1,3}[ (-]+))\(?0`) // +86 0755 and +44 (0)20
)

// ParseNumber reads a number as a person, a ticket or a SIP header spells it. It reports false if text is no number.
func ParseNumber(text string) (Number, bool) {
	if plain, err := url.PathUnescape(text); err == nil {
		text = plain
	}
	parts := uriAround.FindStringSubmatch(strings.TrimSpace(width.Fold.String(text)))
	text = strings.Trim(parts[1], "\"' \u202a\u202c\u202d")
	if !spelled.MatchString(text) {
		return Number{}, false
	}
	text = extraTrunk.ReplaceAllString(strings.TrimPrefix(text, "("), "$1")
	n := numberOf(strings.Map(func(r rune) rune {
		if r == '+' || isDigit(r) {
			return r
		}
		return -1
	}, text))
	return n, n.digits != ""
}

func isDigit(r rune) bool { return r >= '0' && r <= '9' }

// numberOf reads digits, perhaps after a plus.
func numberOf(s string) Number {
	return Number{digits: strings.TrimLeft(s, "+0"), global: strings.HasPrefix(s, "+") || strings.HasPrefix(s, "00")}
}

// same lets either number lack its country code or its area code.
func (n Number) same(other Number) bool {
	short, long := n, other
	if len(short.digits) > len(long.digits) {
		short, long = long, short
	}
	mayBeEnd := !short.global && len(short.digits) > longestShortNumber
	if mayBeEnd {
		return strings.HasSuffix(long.digits, short.digits)
	}
	return short.digits == long.digits
}

// FindNumber returns, with their steps, the newest calls of the subscriber with that number, and those that dialled it.
func (v View) FindNumber(n Number) []Call {
	return v.newest(foundCalls, true, func(r *record) bool {
		user, _, _ := strings.Cut(string(r.bytes(r.subscriber)), "@")
		isNumber := !strings.ContainsFunc(user, func(c rune) bool { return !isDigit(c) })
		if isNumber && n.same(numberOf(user)) {
			return true
		}
		return n.same(numberOf(dialplan.Dialled(r.facts.requestURI.String())))
	})
}
