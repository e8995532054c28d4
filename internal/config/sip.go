package config

import (
	"context"
	"math"
	"net"
	"net/netip"
	"slices"
	"time"

	"epsfb/internal/wire/sipmsg"
	"epsfb/sipfwd"
)

// defaultOverloadWait is a tenth of T1, so that calls are refused before their senders begin to retransmit.
const defaultOverloadWait = 50 * time.Millisecond

// SIP is the sip section. Most keys that are absent leave their field zero, which sipfwd takes for the default.
type SIP sipfwd.Options

func (c *SIP) read(s *section) {
	s.requiredSection("access", func(s *section) { c.Access = readListener(s) })
	s.requiredSection("core", func(s *section) { c.Core = readListener(s) })
	optional(s, "path", &c.Path, boolean)
	sendTrying := true
	optional(s, "send_trying", &sendTrying, boolean)
	c.WithholdTrying = !sendTrying
	optional(s, "next_hop_timeout", &c.NextHopTimeout, duration(100*time.Millisecond, 32*time.Second))
	c.OverloadWait = defaultOverloadWait
	optional(s, "overload_wait", &c.OverloadWait, duration(0, 10*time.Second))
	s.section("dns", func(s *section) {
		var server netip.AddrPort
		if optional(s, "server", &server, dnsServer) {
			c.Resolver = resolverAt(server)
		}
		optional(s, "cache_time", &c.DNSCacheTime, duration(time.Second, 24*time.Hour))
	})
	optional(s, "max_message_size", &c.MaxMessageSize, integer(4096, 1<<20))
	optional(s, "max_transactions", &c.MaxTransactions, integer(1, 10_000_000))
	optional(s, "max_connections", &c.MaxConnections, integer(1, 1_000_000))
	optional(s, "connect_timeout", &c.ConnectTimeout, duration(10*time.Millisecond, 30*time.Second))
	optional(s, "message_timeout", &c.MessageTimeout, duration(10*time.Millisecond, 10*time.Minute))
	optional(s, "idle_timeout", &c.IdleTimeout, duration(100*time.Millisecond, 30*24*time.Hour))
}

func readListener(s *section) (l sipfwd.Listener) {
	hasAddress := required(s, "listen", &l.Listen, listenAddress)
	optional(s, "advertise", &l.Advertise, text)
	optional(s, "next_hop", &l.NextHop, text)
	l.Allow = readAllow(s, l.Listen)
	optional(s, "tcp_above", &l.TCPAbove, integer(0, math.MaxUint16))
	tlsIsValid := true
	s.section("tls", func(s *section) {
		if len(s.entries) > 0 {
			s.require("listen")
		}
		optional(s, "listen", &l.TLSListen, listenAddress)
		l.TLS = readTLS(s)
		if len(s.entries) > 0 {
			tlsIsValid = l.TLS != nil && l.TLSListen.IsValid()
		}
	})
	if hasAddress && tlsIsValid && validateListener(s, l) {
		checkNextHopIsReachable(s, l)
	}
	return l
}

// validateListener has sipfwd check the listener again after each key, so that an error can name the key at fault.
func validateListener(s *section, l sipfwd.Listener) bool {
	// readAllow has checked the allow list, so any list that is not empty will do here.
	part := sipfwd.Listener{Listen: l.Listen, Advertise: l.Advertise, Allow: make([]netip.Prefix, 1)}
	valid := func(key string) bool {
		err := part.Validate()
		if err != nil {
			s.fault(key, "%v", err)
		}
		return err == nil
	}
	first := "listen"
	if l.Advertise != "" {
		first = "advertise"
	}
	if !valid(first) {
		return false
	}
	if part.TLS, part.TLSListen = l.TLS, l.TLSListen; !valid("tls.listen") {
		return false
	}
	part.NextHop = l.NextHop
	return valid("next_hop")
}

// checkNextHopIsReachable only warns, since a next hop may answer from another of its addresses.
func checkNextHopIsReachable(s *section, l sipfwd.Listener) {
	uri, ok := sipmsg.ParseURI(l.NextHop)
	if !ok {
		uri, _ = sipmsg.ParseURI("sip:" + l.NextHop)
	}
	switch addr := sipmsg.HostAddr(uri.Host); {
	case !addr.IsValid():
	case l.Listen.Addr().IsLoopback() && !addr.IsLoopback():
		s.warn("next_hop", "%s cannot be reached from loopback: change %s", addr, s.name("listen"))
	case len(l.Allow) > 0 && !slices.ContainsFunc(l.Allow, func(p netip.Prefix) bool { return p.Contains(addr) }):
		s.warn("next_hop", "what %s sends back will be dropped: add it to %s", addr, s.name("allow"))
	}
}

// resolverAt asks server in place of those in /etc/resolv.conf.
func resolverAt(server netip.AddrPort) *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, server.String())
	}}
}

// Options returns the forwarder's options, without a logger.
func (c SIP) Options() sipfwd.Options { return sipfwd.Options(c) }
