package config

import (
	"net/netip"

	"epsfb/sipfwd"
)

// SIP is the sip section.
type SIP struct {
	Access, Core sipfwd.Listener
}

func (c *SIP) read(s *section) {
	s.requiredSection("access", func(s *section) { c.Access = readListener(s) })
	s.requiredSection("core", func(s *section) { c.Core = readListener(s) })
}

func readListener(s *section) (l sipfwd.Listener) {
	listens := required(s, "listen", &l.Listen, listenAddress)
	optional(s, "advertise", &l.Advertise, text)
	optional(s, "next_hop", &l.NextHop, text)
	l.Allow = readAllow(s, l.Listen)
	if !listens {
		return l
	}
	// Validating without the next hop first tells which key is at fault.
	own, key := l, "listen"
	own.NextHop, own.Allow = "", []netip.Prefix{{}}
	if l.Advertise != "" {
		key = "advertise"
	}
	if err := own.Validate(); err != nil {
		s.fault(key, "%v", err)
		return l
	}
	own.NextHop = l.NextHop
	if err := own.Validate(); err != nil {
		s.fault("next_hop", "%v", err)
	}
	return l
}

// Options returns the forwarder's options, without a logger.
func (c SIP) Options() sipfwd.Options {
	return sipfwd.Options{Access: c.Access, Core: c.Core}
}
