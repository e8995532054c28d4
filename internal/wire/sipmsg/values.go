package sipmsg

import (
	"math"
	"net/netip"
	"strings"
)

// Via is one element of a Via header.
type Via struct {
	Transport string
	Host      string // an IPv6 address keeps its brackets
	Port      uint16 // 0 if absent
	Params    string // the rest of the element, from its first semicolon
}

// ParseVia reads one element of a Via header.
func ParseVia(s string) (v Via, ok bool) {
	for range 2 { // protocol name and version
		_, s = cutToken(trimLeft(s))
		if s, ok = strings.CutPrefix(trimLeft(s), "/"); !ok {
			return Via{}, false
		}
	}
	v.Transport, s = cutToken(trimLeft(s))
	if i := strings.IndexByte(s, ';'); i >= 0 {
		s, v.Params = s[:i], s[i:]
	}
	v.Host, v.Port, ok = ParseHostPort(trim(s))
	// An open quote would hide the received parameter that is added after it.
	return v, ok && v.Transport != "" && isClosed(v.Params)
}

// Addr returns where the sender of the Via was seen: its received parameter, else its host if that is an address.
func (v Via) Addr() netip.Addr {
	if received, ok := Param(v.Params, "received"); ok {
		if addr := HostAddr(received); addr.IsValid() {
			return addr
		}
	}
	return HostAddr(v.Host)
}

// URI is the part of a sip or sips URI that routing reads.
type URI struct {
	Secure  bool
	HasUser bool
	Host    string // an IPv6 address keeps its brackets
	Port    uint16 // 0 if absent
	Params  string
}

// ParseURI reads a sip or sips URI, and refuses any other.
func ParseURI(s string) (u URI, ok bool) {
	scheme, s, _ := strings.Cut(s, ":")
	if u.Secure = strings.EqualFold(scheme, "sips"); !u.Secure && !strings.EqualFold(scheme, "sip") {
		return URI{}, false
	}
	// The user part may hold ";" and "?", so it goes first.
	if i := strings.IndexByte(s, '@'); i >= 0 {
		u.HasUser, s = true, s[i+1:]
	}
	s, _, _ = strings.Cut(s, "?")
	if i := strings.IndexByte(s, ';'); i >= 0 {
		s, u.Params = s[:i], s[i:]
	}
	u.Host, u.Port, ok = ParseHostPort(s)
	return u, ok
}

// EmergencyService returns an emergency URN (RFC 5031) from its "sos" on, and false for any other URI. Some phones
// misspell the URN with "services", and their calls are emergencies all the same.
func EmergencyService(uri string) (service string, ok bool) {
	for _, prefix := range [...]string{"urn:service:", "urn:services:"} {
		if HasPrefixFold(uri, prefix) && HasPrefixFold(uri[len(prefix):], "sos") {
			return uri[len(prefix):], true
		}
	}
	return "", false
}

// HasPrefixFold reports whether s begins with prefix, in any case.
func HasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}

// ParseHostPort reads "host" or "host:port". The port is 0 if absent.
func ParseHostPort(s string) (host string, port uint16, ok bool) {
	if strings.HasPrefix(s, "[") {
		end := strings.IndexByte(s, ']') + 1
		if host, s = s[:end], s[end:]; !HostAddr(host).IsValid() {
			return "", 0, false
		}
	} else if host, s = cutToken(s); host == "" {
		return "", 0, false
	}
	if s == "" {
		return host, 0, true
	}
	s, colon := strings.CutPrefix(trimLeft(s), ":")
	n, ok := Number(trimLeft(s))
	if !colon || !ok || n == 0 || n > math.MaxUint16 {
		return "", 0, false
	}
	return host, uint16(n), true
}

// HostAddr returns the IP address that host spells, with or without brackets, or the zero Addr for a name.
func HostAddr(host string) netip.Addr {
	if len(host) > 2 && host[0] == '[' && host[len(host)-1] == ']' {
		host = host[1 : len(host)-1]
	}
	// ParseAddr allocates its error, so names are turned away first. No top-level domain ends in a digit.
	endsInDigit := host != "" && host[len(host)-1]-'0' <= 9
	if !endsInDigit && strings.IndexByte(host, ':') < 0 {
		return netip.Addr{}
	}
	addr, err := netip.ParseAddr(host)
	if err != nil || addr.Zone() != "" {
		return netip.Addr{}
	}
	return addr.Unmap()
}

// SplitAddress splits one element of From, To, Contact or Route into its URI and its header parameters.
func SplitAddress(s string) (uri, params string) {
	if open := indexOutside(s, '<'); open >= 0 {
		uri, params, _ = strings.Cut(s[open+1:], ">")
		return trim(uri), params
	}
	if i := strings.IndexByte(s, ';'); i >= 0 {
		return trim(s[:i]), s[i:]
	}
	return trim(s), ""
}

// Tag returns the tag of a From or To value, or "".
func Tag(value string) string {
	_, params := SplitAddress(value)
	tag, _ := Param(params, "tag")
	return tag
}

// ParseCSeq reads a CSeq value.
func ParseCSeq(value string) (number uint32, method string, ok bool) {
	digits, rest := cutToken(value)
	number, ok = Number(digits)
	method = trimLeft(rest)
	return number, method, ok && IsToken(method)
}
