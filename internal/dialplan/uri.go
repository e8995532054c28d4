package dialplan

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"epsfb/internal/wire/sipmsg"
)

const (
	sos       = "sos"
	maxNumber = 64 // bounds the work for one Request-URI
)

// target is a tel or SIP URI taken apart. Its strings may be views of that URI.
type target struct {
	scheme string // with its colon
	params string // the number's own (RFC 3966), without the first ";"
	rest   string // of a SIP URI, from the end of the user part

	number  string // digits, * and #, perhaps after a +; empty if the URI holds no number
	context string // the phone-context, if it is a global prefix
	isPhone bool   // the URI says that it holds a number; a bare sip:110@host only looks like one
	isName  bool   // a SIP URI that is not a number
}

func readTarget(uri string) target {
	colon := strings.IndexByte(uri, ':') + 1
	t := target{scheme: uri[:colon]}
	user := uri[colon:]
	switch {
	case strings.EqualFold(t.scheme, "tel:"):
		t.isPhone = true
	case strings.EqualFold(t.scheme, "sip:"), strings.EqualFold(t.scheme, "sips:"):
		at := strings.IndexByte(user, '@')
		if at < 0 { // a host alone, unless a phone has left the host out
			if host := before(user, ";"); !isAddress(host) {
				t.number = dialString(host)
			}
			t.isName = t.number == "" && user != ""
			return t
		}
		kind, _ := param(before(user[at:], "?"), "user")
		t.isPhone = strings.EqualFold(kind, "phone") || strings.EqualFold(kind, "dialstring")
		end := len(before(user[:at], ":"))
		user, t.rest = user[:end], user[end:]
	default:
		return t
	}
	user, t.params, _ = strings.Cut(user, ";")
	t.number = dialString(user)
	if context, ok := param(t.params, "phone-context"); ok {
		t.isPhone = true
		if strings.HasPrefix(context, "+") || strings.HasPrefix(context, "%") {
			t.context = dialString(context)
		}
	}
	t.isName = t.number == "" && !t.isPhone && user != ""
	if t.number == "" && strings.Contains(user, "%") {
		// A stack that escapes the ";" of the parameters must not hide 110. Such a URI is classed, but never rewritten.
		plain, _ := url.PathUnescape(user)
		if t.number = dialString(before(plain, ";")); t.number != "" {
			t.isPhone, t.isName = false, false
		}
	}
	return t
}

// isAddress tells 10.0.0.1 from the short number 10001 with visual separators.
func isAddress(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}

// RequestURI returns the URI that a phone sends for what a person typed: a number, or else a URI as it stands.
func RequestURI(dialled string) (string, error) {
	dialled = strings.TrimSpace(dialled)
	if number := dialString(dialled); number != "" {
		return "tel:" + number, nil
	}
	scheme, rest, _ := strings.Cut(strings.ToLower(dialled), ":")
	if !slices.Contains([]string{"tel", "sip", "sips", "urn"}, scheme) || rest == "" || !safeURI(strings.ReplaceAll(rest, "#", "")) {
		return "", fmt.Errorf("%q is neither a number nor a URI such as tel:110, sip:a@example.org or urn:service:sos", dialled)
	}
	return dialled, nil
}

// with returns the URI with a global number in place of its own.
func (t *target) with(number string) string {
	var b strings.Builder
	b.WriteString(strings.ToLower(t.scheme))
	b.WriteString(number)
	for p := range strings.SplitSeq(t.params, ";") {
		if p != "" && !strings.EqualFold(before(p, "="), "phone-context") {
			b.WriteString(";" + p)
		}
	}
	if t.rest == "" {
		return b.String()
	}
	// Without its phone-context, only user=phone still says that this is a number (RFC 3261 clause 19.1.6).
	password := before(t.rest, "@")
	address := before(t.rest[len(password):], "?")
	headers := t.rest[len(password)+len(address):]
	b.WriteString(password)
	marked := false
	for i, p := range strings.Split(address, ";") {
		if i > 0 {
			b.WriteByte(';')
			if strings.EqualFold(before(p, "="), "user") {
				p, marked = "user=phone", true
			}
		}
		b.WriteString(p)
	}
	if !marked {
		b.WriteString(";user=phone")
	}
	return b.String() + headers
}

// dialString returns s without escapes and visual separators, or nothing if s is not a number.
func dialString(s string) string {
	if strings.Contains(s, "%") {
		s, _ = url.PathUnescape(s) // empty on error
	}
	s = strings.Map(func(r rune) rune {
		if r == '-' || r == '.' || r == '(' || r == ')' || r == ' ' {
			return -1
		}
		return r
	}, s)
	keys := strings.TrimPrefix(s, "+")
	if keys == "" || len(s) > maxNumber || strings.Trim(keys, "0123456789*#") != "" {
		return ""
	}
	return s
}

func param(list, name string) (string, bool) {
	for p := range strings.SplitSeq(list, ";") {
		if n, value, _ := strings.Cut(p, "="); strings.EqualFold(n, name) {
			return value, true
		}
	}
	return "", false
}

func before(s, separator string) string {
	s, _, _ = strings.Cut(s, separator)
	return s
}

// safeURI reports whether s holds only what RFC 3261 allows in a Request-URI.
func safeURI(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return !isAlphanumeric(r) && !strings.ContainsRune("-_.!~*'()%;/?:@&=+$,[]", r) })
}

func isAlphanumeric(r rune) bool {
	return '0' <= r && r <= '9' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
}

// emergencyService returns a copy of the service of an emergency URN (RFC 5031).
// A sub-service that cannot be read gives plain sos: the call is an emergency all the same.
func emergencyService(uri string) (string, bool) {
	service, ok := sipmsg.EmergencyService(uri)
	if !ok {
		return "", false
	}
	service = strings.TrimRight(before(service, ";"), ".")
	unreadable := func(r rune) bool { return !isAlphanumeric(r) && r != '.' && r != '-' }
	if len(service) == len(sos) || service[len(sos)] != '.' || len(service) > maxNumber || strings.ContainsFunc(service, unreadable) {
		return sos, true
	}
	return strings.Clone(strings.ToLower(service)), true
}
