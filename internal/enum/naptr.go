package enum

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// naptr is a record of RFC 3403 clause 4.1, with its strings as they are on the wire.
type naptr struct {
	order, preference                 uint16
	flags, services, expression, next string
}

func readNAPTR(n *dns.NAPTR) naptr {
	return naptr{
		order: n.Order, preference: n.Preference,
		flags: strings.ToLower(unescape(n.Flags)), services: strings.ToLower(unescape(n.Service)),
		expression: unescape(n.Regexp), next: dns.CanonicalName(n.Replacement),
	}
}

var zoneEscape = regexp.MustCompile(`\\(\d{3}|.)`)

// unescape undoes the zone-file escapes in which the library hands over a character string.
func unescape(s string) string {
	return zoneEscape.ReplaceAllStringFunc(s, func(escape string) string {
		if code, err := strconv.ParseUint(escape[1:], 10, 8); err == nil && len(escape) == len(`\000`) {
			return string([]byte{byte(code)})
		}
		return escape[1:]
	})
}

// compare settles ties by content, so that a server's rotation does not change the result.
func (n naptr) compare(o naptr) int {
	return cmp.Or(cmp.Compare(n.order, o.order), cmp.Compare(n.preference, o.preference),
		slices.Compare([]string{n.services, n.expression, n.next, n.flags}, []string{o.services, o.expression, o.next, o.flags}))
}

var callURI = regexp.MustCompile(`^(?i:sips?|tel):[!-~]+$`)

// uri applies a terminal record to number.
func (n naptr) uri(number string) (string, error) {
	if n.flags != "u" {
		return "", fmt.Errorf("unknown flags %+q", n.flags)
	}
	if !n.carriesCalls() {
		return "", fmt.Errorf("service %+q is not for calls", n.services)
	}
	uri, err := substitute(n.expression, number)
	if err != nil {
		return "", fmt.Errorf("regexp %+q %w", n.expression, err)
	}
	if !callURI.MatchString(uri) {
		return "", fmt.Errorf("%+q is not a sip, sips or tel URI", uri)
	}
	return uri, nil
}

// carriesCalls also takes the order of RFC 2916, "sip+E2U".
func (n naptr) carriesCalls() bool {
	services := strings.Split(n.services, "+")
	return slices.Contains(services, "e2u") && slices.ContainsFunc(services, func(service string) bool {
		kind, _, _ := strings.Cut(service, ":")
		return slices.Contains([]string{"sip", "pstn", "voice", "tel"}, kind)
	})
}

// perlSyntax finds what POSIX leaves undefined: an escaped letter or digit, a group that begins with ?, and a lazy repeat.
// Its last choice steps over any other escape.
var perlSyntax = regexp.MustCompile(`(\\[[:alnum:]]|[(*+?}]\?)|\\.`)

// notPOSIX describes a pattern for calls that is not a POSIX extended expression, as RFC 3402 clause 3.2 demands.
func (n naptr) notPOSIX() string {
	if n.flags != "u" || !n.carriesCalls() {
		return ""
	}
	pattern := splitExpression(n.expression)[0]
	for _, match := range perlSyntax.FindAllStringSubmatch(pattern, -1) {
		if match[1] != "" {
			return fmt.Sprintf("the pattern of order %d preference %d is not POSIX, so Kamailio and other proxies fail on it: "+
				"it has %s; write [0-9] for a digit, and plain groups and repeats", n.order, n.preference, match[1])
		}
	}
	return ""
}

// substitute applies an expression such as !^(.*)$!sip:\1@example.org! (RFC 3402 clause 3.2).
func substitute(expression, number string) (string, error) {
	fields := splitExpression(expression)
	if len(fields) != 3 || fields[2] != "" && !strings.EqualFold(fields[2], "i") {
		return "", errors.New("is not a pattern and a replacement between three delimiters")
	}
	pattern, err := regexp.Compile(fields[0])
	if err != nil {
		return "", errors.New("has a pattern that cannot be read")
	}
	pattern.Longest() // as POSIX has it
	groups := pattern.FindStringSubmatch(number)
	if groups == nil {
		return "", fmt.Errorf("does not match %s", number)
	}
	var uri strings.Builder
	for rest := fields[1]; rest != ""; rest = rest[1:] {
		if rest[0] == '\\' && len(rest) > 1 {
			rest = rest[1:]
			if group := int(rest[0]) - '0'; 1 <= group && group <= 9 {
				if group >= len(groups) {
					return "", fmt.Errorf("has no group %d", group)
				}
				uri.WriteString(groups[group])
				continue
			}
		}
		uri.WriteByte(rest[0])
	}
	return uri.String(), nil
}

// splitExpression cuts at each unescaped use of the first byte, and keeps the escapes.
func splitExpression(s string) []string {
	var fields []string
	start := 1
	for i := 1; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case s[0]:
			fields, start = append(fields, s[start:i]), i+1
		}
	}
	return append(fields, s[min(start, len(s)):])
}
