package calls

import (
	"cmp"
	"hash/maphash"
	"maps"
	"net/netip"
	"slices"

	"epsfb/internal/analyze/event"
	"epsfb/internal/call"
	"epsfb/internal/radio"
)

// Role says what an initial INVITE on one hop is to the P-CSCF.
type Role uint8

// The roles.
const (
	Elsewhere Role = iota // a hop between other nodes
	Arrival               // from the calling UE
	Leaving               // toward the core
	Incoming              // of a terminating call, from the core
	Delivery              // of a terminating call, to the UE
)

// maxNodes bounds the addresses that are remembered for each part.
const maxNodes = 4096

const (
	boundSlots = 1 << 14
	// uePrefixBits is the length of the IPv6 prefix that a UE has to itself.
	uePrefixBits = 64
)

// votes counts the messages that show an address in some part.
type votes map[netip.Addr]int

func (v votes) add(addr netip.Addr) {
	if len(v) < maxNodes || v[addr] > 0 {
		v[addr]++
	}
}

// Topology finds the P-CSCF, which may have one address for each interface, or share one with its neighbours.
type Topology struct {
	given       []netip.AddrPort
	pcscf, core votes
	seesUEs     bool // the capture has an access side
	// bound holds, in a slot by its hash, each address that a recent AAR gave as a UE's.
	bound [boundSlots]netip.Addr
	seed  maphash.Seed
}

// NewTopology takes the P-CSCF's addresses if the user knows them. Port 0 stands for every port.
func NewTopology(given []netip.AddrPort) *Topology {
	return &Topology{given: given, pcscf: votes{}, core: votes{}, seed: maphash.MakeSeed()}
}

// Learn takes the evidence of one message.
func (t *Topology) Learn(e *event.Event) {
	from, to := e.From.Addr(), e.To.Addr()
	if e.Rx != nil {
		if e.Rx.Request != nil && !e.Rx.Request.Relayed {
			t.pcscf.add(from)
			for _, addr := range [...]netip.Addr{e.Rx.Request.Binding.IPv4, e.Rx.Request.Binding.IPv6.Addr()} {
				slot, ue := t.slotOf(addr)
				*slot = ue
			}
		}
		return
	}
	s := e.SIP
	switch {
	case s.Method == call.REGISTER:
	case s.Invite == nil:
		return
	case s.Invite.Direction == event.Terminating:
		if s.Invite.Callee.Contact == to {
			t.pcscf.add(from)
		}
		return
	case s.Invite.Direction == event.Unstated && s.Access == radio.UnknownRAT:
		return
	}
	switch {
	case comesFromUE(s):
		t.pcscf.add(to)
		t.seesUEs = true
	case s.Vias == 2 && t.followsBackToBack(s, from):
	case s.Vias == 2:
		t.pcscf.add(from)
		if from != to && !isAddressedTo(s, to) {
			t.core.add(to)
		}
	// A back-to-back user agent sends one Via both ways, but only toward the core does it call a number.
	case s.Vias == 1 && s.Invite != nil && !s.Invite.Callee.Contact.IsValid() && from != to && t.pcscf[to] == 0:
		t.core.add(to)
	}
}

// followsBackToBack reports whether an INVITE with two Vias is sent by the core, and the first Via is that of a P-CSCF
// which has removed the UE's.
func (t *Topology) followsBackToBack(s *event.SIP, from netip.Addr) bool {
	if s.Invite == nil || !t.isCore(from) {
		return false
	}
	return t.seesUEs || t.pcscf[s.Invite.Caller.Via] > 0
}

func (t *Topology) slotOf(addr netip.Addr) (slot *netip.Addr, ue netip.Addr) {
	if addr.Is6() {
		addr = netip.PrefixFrom(addr, uePrefixBits).Masked().Addr()
	}
	return &t.bound[maphash.Comparable(t.seed, addr)%boundSlots], addr
}

func (t *Topology) isBound(addr netip.Addr) bool {
	slot, ue := t.slotOf(addr)
	return *slot == ue
}

func comesFromUE(s *event.SIP) bool {
	asserted := s.Invite != nil && s.Invite.Asserted
	return s.Vias == 1 && !s.PassedPCSCF && !asserted
}

// isAddressedTo reports whether the Request-URI names addr, as that of a terminating call names the UE's contact.
func isAddressedTo(s *event.SIP, addr netip.Addr) bool {
	return s.Invite != nil && s.Invite.Callee.Contact == addr
}

func (t *Topology) isPCSCF(node netip.AddrPort) bool {
	if len(t.given) > 0 {
		return slices.Contains(t.given, node) || slices.Contains(t.given, netip.AddrPortFrom(node.Addr(), 0))
	}
	return t.pcscf[node.Addr()] > t.core[node.Addr()]
}

func (t *Topology) isCore(addr netip.Addr) bool { return t.core[addr] > t.pcscf[addr] }

// role goes by the addresses where they tell, and else by the Vias and the headers that a P-CSCF adds.
func (t *Topology) role(e *event.Event) Role {
	s := e.SIP
	sends, receives := t.isPCSCF(e.From), t.isPCSCF(e.To)
	outward, inward := sends && !receives, receives && !sends
	switch {
	case len(t.given) > 0 && !sends && !receives:
		return Elsewhere
	case t.terminates(e, outward, inward):
		if outward {
			return Delivery
		}
		return Incoming
	case inward:
		return Arrival
	case outward:
		return Leaving
	case t.isCore(e.From.Addr()):
		return Elsewhere
	case s.Vias > 1 || s.PassedPCSCF:
		return Leaving
	// A test caller may send headers that only a P-CSCF should.
	case comesFromUE(s), sends, t.isBound(e.From.Addr()):
		return Arrival
	}
	return Leaving
}

func (t *Topology) terminates(e *event.Event, outward, inward bool) bool {
	s, from, to := e.SIP, e.From.Addr(), e.To.Addr()
	namesAccess, target := s.Access != radio.UnknownRAT, s.Invite.Callee.Contact
	switch {
	case s.Invite.Direction == event.Terminating, t.isCore(from) && inward, t.isCore(from) && target.IsValid():
		return true
	case s.Invite.Direction == event.Originating, namesAccess && comesFromUE(s):
		return false
	case outward && s.Vias > 2:
		return !t.isCore(to)
	case outward:
		return isAddressedTo(s, to) && !t.isCore(to)
	case inward && s.Vias > 1, inward && !namesAccess && !comesFromUE(s):
		return true
	case !inward && namesAccess:
		return false
	}
	return target.IsValid() && target != from && target != to && t.pcscf[target] == 0 && t.core[target] == 0
}

// PCSCF returns the P-CSCF's addresses, those with the most evidence first.
func (t *Topology) PCSCF() []netip.Addr {
	found := slices.Collect(maps.Keys(t.pcscf))
	found = slices.DeleteFunc(found, t.isCore)
	if len(t.given) > 0 {
		found = found[:0]
		for _, node := range t.given {
			found = append(found, node.Addr())
		}
	}
	slices.SortFunc(found, func(a, b netip.Addr) int { return cmp.Or(t.pcscf[b]-t.pcscf[a], a.Compare(b)) })
	return slices.Compact(found)
}
