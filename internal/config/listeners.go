package config

import "net/netip"

// checkListeners finds two listeners on one port, which would otherwise show only at start.
func (c *Config) checkListeners(s *section) {
	listeners := []struct {
		key  string
		addr netip.AddrPort
	}{
		{"sip.access.listen", c.SIP.Access.Listen},
		{"sip.core.listen", c.SIP.Core.Listen},
		{"rx.listen", c.Rx.Listen},
		{"http.listen", c.HTTP.Listen},
	}
	for i, l := range listeners {
		for _, earlier := range listeners[:i] {
			if overlap(l.addr, earlier.addr) {
				s.fault(l.key, "%s is already taken by %s on line %d", l.addr, earlier.key, s.lineOf(earlier.key))
				break
			}
		}
	}
}

func overlap(a, b netip.AddrPort) bool {
	covers := func(wide, other netip.Addr) bool {
		return wide == other || wide == netip.IPv6Unspecified() || wide == netip.IPv4Unspecified() && other.Is4()
	}
	return a.Port() != 0 && a.Port() == b.Port() && (covers(a.Addr(), b.Addr()) || covers(b.Addr(), a.Addr()))
}
