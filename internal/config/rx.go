package config

import (
	"net/netip"
	"slices"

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

const maxPeers = 64

// Rx is the rx section.
type Rx struct {
	Mode                    RxMode
	Listen                  netip.AddrPort // zero in client mode
	OriginHost, OriginRealm string
	Peers                   []rx.Peer
	OnRefusal               OnRefusal
}

func (c *Rx) read(s *section) {
	required(s, "mode", &c.Mode, oneOf(map[string]RxMode{string(ProxyMode): ProxyMode, string(ClientMode): ClientMode}))
	if c.Mode == ProxyMode {
		s.require("listen")
	}
	if optional(s, "listen", &c.Listen, listenAddress) && c.Mode == ClientMode {
		s.warn("listen", "is not used in client mode")
		c.Listen = netip.AddrPort{}
	}
	required(s, "origin_host", &c.OriginHost, hostName)
	required(s, "origin_realm", &c.OriginRealm, hostName)
	c.OnRefusal = ContinueCall
	refusals := map[string]OnRefusal{string(ContinueCall): ContinueCall, string(RejectCall): RejectCall}
	if optional(s, "on_refusal", &c.OnRefusal, oneOf(refusals)) && c.Mode == ProxyMode {
		s.warn("on_refusal", "is not used in proxy mode")
	}
	s.requiredList("peers", c.readPeer)
	if len(c.Peers) > maxPeers {
		s.fault("peers", "%d peers are more than the limit of %d", len(c.Peers), maxPeers)
	}
}

func (c *Rx) readPeer(s *section) {
	var p rx.Peer
	if required(s, "address", &p.Address, hostPort) {
		if i := slices.IndexFunc(c.Peers, func(q rx.Peer) bool { return q.Address == p.Address }); i >= 0 {
			s.fault("address", "%s is already rx.peers[%d]", p.Address, i)
		}
		if addr, err := netip.ParseAddrPort(p.Address); err == nil && addr == c.Listen {
			s.fault("address", "%s is epsfb's own rx.listen", p.Address)
		}
	}
	optional(s, "nci_spare", &p.NCISpare, oneOf(map[string]rx.NCISpare{"leading": rx.SpareLeading, "trailing": rx.SpareTrailing}))
	optional(s, "mnc_order", &p.MNCOrder, oneOf(map[string]rx.MNCOrder{"ngap": rx.OrderNGAP, "gtp": rx.OrderGTP}))
	c.Peers = append(c.Peers, p)
}

// Options returns the Rx agent's options, without a logger.
func (c Rx) Options() rx.Options {
	return rx.Options{Listen: c.Listen, OriginHost: c.OriginHost, OriginRealm: c.OriginRealm, Peers: c.Peers}
}
