package served

import (
	"net/netip"
	"strings"
)

// cutOutside cuts s at the first of seps that is not inside a quoted string, and returns that byte, or zero.
func cutOutside(s, seps string) (before, after string, sep byte) {
	quoted := false
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case !quoted && strings.IndexByte(seps, c) >= 0:
			return s[:i], s[i+1:], c
		}
	}
	return s, "", 0
}

// headerParam returns a parameter of a header that holds only parameters, without its quotes.
func headerParam(header, name string) string {
	for header != "" {
		var item string
		item, header, _ = cutOutside(header, ";")
		if n, value, _ := strings.Cut(item, "="); strings.EqualFold(strings.TrimSpace(n), name) {
			return strings.Trim(strings.TrimSpace(value), `"`)
		}
	}
	return ""
}

// appendURIs appends the URIs of a list of name-addr or addr-spec items.
func appendURIs(dst []string, list string) []string {
	for list != "" {
		uri, rest, sep := cutOutside(list, ",<")
		if sep == '<' {
			uri, rest, _ = strings.Cut(rest, ">")
			_, rest, _ = cutOutside(rest, ",")
		}
		if uri = strings.TrimSpace(uri); uri != "" {
			dst = append(dst, uri)
		}
		list = rest
	}
	return dst
}

// uriAddress returns the host of a SIP URI if that is an IP address.
func uriAddress(uri string) netip.Addr {
	_, host, _ := strings.Cut(uri, ":")
	if _, afterUser, ok := strings.Cut(host, "@"); ok {
		host = afterUser
	}
	if v6, ok := strings.CutPrefix(host, "["); ok {
		host, _, _ = strings.Cut(v6, "]")
	} else if end := strings.IndexAny(host, ":;?"); end >= 0 {
		host = host[:end]
	}
	addr, _ := netip.ParseAddr(host) // the zero Addr for a name
	return addr.WithZone("")
}
