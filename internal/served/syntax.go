package served

import (
	"net/netip"
	"strings"

	"epsfb/internal/wire/sipmsg"
)

// headerParam returns a parameter of a header that holds only parameters, without its quotes.
func headerParam(header, name string) string {
	for header != "" {
		var item string
		item, header = sipmsg.CutUnquoted(header, ';')
		if n, value, _ := strings.Cut(item, "="); strings.EqualFold(strings.TrimSpace(n), name) {
			return strings.Trim(strings.TrimSpace(value), `"`)
		}
	}
	return ""
}

// appendURIs appends the URIs of a list of name-addr or addr-spec items.
func appendURIs(dst []string, list string) []string {
	for item := range sipmsg.Elements(list) {
		if uri, _ := sipmsg.SplitAddress(item); uri != "" {
			dst = append(dst, uri)
		}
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
