package config

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"epsfb/rx"
)

// RxMode says whether the P-CSCF speaks Rx itself.
type RxMode string

// The values of rx.mode.
const (
	ProxyMode  RxMode = "proxy"
	ClientMode RxMode = "client"
)

// OnRefusal says what becomes of a call whose AAR the PCF refuses, in client mode.
type OnRefusal string

// The values of rx.on_refusal.
const (
	ContinueCall OnRefusal = "continue"
	RejectCall   OnRefusal = "reject"
)

const (
	maxPeers         = 64
	defaultProbeLead = 100 * time.Millisecond
)

// Rx is the rx section.
type Rx struct {
	Mode      RxMode
	OnRefusal OnRefusal
	Probe     bool
	// Listen is zero in client mode, unless a peer dials in. A key that is absent leaves its field zero, which rx takes for the default.
	rx.Options
}

func (c *Rx) read(s *section) {
	required(s, "mode", &c.Mode, oneOf(map[string]RxMode{string(ProxyMode): ProxyMode, string(ClientMode): ClientMode}))
	if c.Mode == ProxyMode {
		s.require("listen")
	}
	optional(s, "listen", &c.Listen, listenAddress)
	c.Transport, c.TLS = readTransport(s, false)
	required(s, "origin_host", &c.OriginHost, hostName)
	required(s, "origin_realm", &c.OriginRealm, hostName)
	optional(s, "destination_realm", &c.DestinationRealm, hostName)
	optional(s, "called_station_id", &c.CalledStationID, text)
	optional(s, "emergency_called_station_id", &c.EmergencyCalledStationID, text)
	optional(s, "ip_domain_id", &c.IPDomainID, text)
	c.OnRefusal = ContinueCall
	refusals := map[string]OnRefusal{string(ContinueCall): ContinueCall, string(RejectCall): RejectCall}
	if optional(s, "on_refusal", &c.OnRefusal, oneOf(refusals)) && c.Mode == ProxyMode {
		s.warn("on_refusal", "is not used in proxy mode")
	}
	c.readProbe(s)
	s.requiredList("peers", c.readPeer)
	if len(c.Peers) > maxPeers {
		s.fault("peers", "%d peers are more than the limit of %d", len(c.Peers), maxPeers)
	}
	c.settleListener(s)
	c.Allow = readAllow(s, c.Listen)
	optional(s, "watchdog", &c.Watchdog, duration(100*time.Millisecond, 10*time.Minute))
	optional(s, "connect_timeout", &c.ConnectTimeout, duration(10*time.Millisecond, time.Minute))
	optional(s, "request_timeout", &c.RequestTimeout, duration(100*time.Millisecond, 2*time.Minute))
	optional(s, "max_sessions", &c.MaxSessions, integer(1, 100_000_000))
	optional(s, "max_connections", &c.MaxClients, integer(1, 10_000))
}

// settleListener keeps the listener of client mode only for the peers that dial in.
func (c *Rx) settleListener(s *section) {
	if c.Mode != ClientMode {
		return
	}
	c.PeersOnly = slices.ContainsFunc(c.Peers, func(p rx.Peer) bool { return p.DialsInAs != "" })
	if c.PeersOnly {
		s.require("listen")
	} else if c.Listen.IsValid() {
		s.warn("listen", "is not used in client mode")
		c.Listen = netip.AddrPort{}
	}
}

func (c *Rx) readProbe(s *section) {
	optional(s, "probe", &c.Probe, boolean)
	c.ProbeLead = defaultProbeLead
	if optional(s, "probe_lead", &c.ProbeLead, duration(0, time.Second)) && !c.Probe {
		s.warn("probe_lead", "is not used unless %s is true", s.name("probe"))
	}
	forms := map[string]rx.ProbeForm{"bare": rx.BareProbe, "signalling": rx.SignallingProbe}
	if optional(s, "probe_form", &c.ProbeForm, oneOf(forms)) && !c.Probe {
		s.warn("probe_form", "is not used unless %s is true", s.name("probe"))
	}
}

// readTransport reads the transport and tls keys of the listener or of a peer.
func readTransport(s *section, dials bool) (t rx.Transport, secure *tls.Config) {
	optional(s, "transport", &t, oneOf(map[string]rx.Transport{"tcp": rx.TCP, "sctp": rx.SCTP}))
	s.section("tls", func(s *section) {
		secure = readTLS(s)
		var name string
		if dials && optional(s, "server_name", &name, hostName) && secure != nil {
			secure.ServerName = name
		}
	})
	if t == rx.SCTP && secure != nil {
		s.fault("tls", "cannot be used over SCTP: take it out, or set %s to tcp", s.name("transport"))
	}
	return t, secure
}

func (c *Rx) readPeer(s *section) {
	var p rx.Peer
	dialsIn := s.index("dials_in_as") >= 0
	if !dialsIn {
		s.require("address")
	}
	if optional(s, "address", &p.Address, hostPort) {
		if i := slices.IndexFunc(c.Peers, func(q rx.Peer) bool { return q.Address == p.Address }); i >= 0 {
			s.fault("address", "%s is already rx.peers[%d]", p.Address, i)
		}
		if addr, err := netip.ParseAddrPort(p.Address); err == nil && addr == c.Listen {
			s.fault("address", "%s is epsfb's own rx.listen", p.Address)
		}
	}
	if optional(s, "dials_in_as", &p.DialsInAs, hostName) {
		c.checkDialsIn(s, p.DialsInAs)
	}
	if optional(s, "source", &p.Source, sourceAddress) {
		if to, err := netip.ParseAddrPort(p.Address); err == nil && to.Addr().Unmap().Is4() != p.Source.Is4() {
			s.fault("source", "%s cannot reach %s: one is IPv4 and the other IPv6", p.Source, to.Addr())
		}
	}
	optional(s, "dra", &p.DRA, boolean)
	optional(s, "priority", &p.Priority, integer(0, 65535))
	p.Transport, p.TLS = readTransport(s, true)
	optional(s, "nci_spare", &p.NCISpare, oneOf(map[string]rx.NCISpare{"leading": rx.SpareLeading, "trailing": rx.SpareTrailing}))
	optional(s, "mnc_order", &p.MNCOrder, oneOf(map[string]rx.MNCOrder{"ngap": rx.OrderNGAP, "gtp": rx.OrderGTP}))
	c.Peers = append(c.Peers, p)
}

func (c *Rx) checkDialsIn(s *section, host string) {
	if i := slices.IndexFunc(c.Peers, func(p rx.Peer) bool { return strings.EqualFold(p.DialsInAs, host) }); i >= 0 {
		s.fault("dials_in_as", "%s is already rx.peers[%d]", host, i)
	}
	for _, key := range []string{"address", "source", "transport", "tls"} {
		if s.index(key) >= 0 {
			s.fault(key, "is for a peer that epsfb dials; one with dials_in_as connects to rx.listen, with rx.transport and rx.tls")
		}
	}
}

func sourceAddress(s string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(s)
	if err != nil || addr.IsMulticast() {
		return netip.Addr{}, fmt.Errorf("%q is not an IP address of this host without a port, such as 192.0.2.10", s)
	}
	return addr.Unmap(), nil
}
