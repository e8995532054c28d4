package call

import (
	"cmp"
	"net/netip"
	"strings"

	"epsfb/internal/policy"
)

// UE is what a SIP message says about the served UE.
type UE struct {
	ICID string
	// Stated is the ue-ip parameter. Without it, the bottom Via and the Contact stand in. Towards the UE, Contact is the
	// host of the Request-URI.
	Stated, Via, Contact netip.Addr
	// Hop is the address of the P-CSCF or SBC itself. An SBC that hides the UE writes it into Via and Contact.
	Hop netip.Addr
	// Identities are the URIs of P-Asserted-Identity or their like.
	Identities []string
}

// certainty says how sure it is that an identity's addresses are the UE's. The values are stored: only append.
type certainty uint8

const (
	notTheUEs certainty = iota // there is none, or it is a P-CSCF's or an SBC's
	probable                   // a Contact, from a node that has removed the UE's Via
	certain
)

// identity is all that SIP and Rx have said about whose call this is.
type identity struct {
	icid      string
	addrs     [2]netip.Prefix // the better one first
	certainty certainty
	inferred  bool   // the addresses came from a Via, a Contact or a Request-URI, where an SBC may have put its own
	number    string // E.164 digits
	name      string // user@host of a SIP URI that is no number
	ofCallee  bool   // a session whose Codec-Data shows that its UE is the one called
}

// identityOfUE reads an initial INVITE or a REGISTER.
func (m *Machine) identityOfUE(msg *Message) identity {
	ue := &msg.UE
	id := identity{icid: strings.Clone(ue.ICID), certainty: certain}
	id.readSubscribers(ue.Identities)
	if msg.FromUE {
		m.relays.add(m.now, ue.Hop)
	}
	isUEs := func(a netip.Addr) bool { return a.IsValid() && a.Unmap() != ue.Hop.Unmap() && !m.isRelay(a, &id) }
	via, contact := hostPrefix(ue.Via), hostPrefix(ue.Contact)
	switch {
	case ue.Stated.IsValid():
		id.addrs[0] = hostPrefix(ue.Stated)
		if via.Addr().Is4() != id.addrs[0].Addr().Is4() && isUEs(ue.Via) { // a UE may have one of each family
			id.addrs[1] = via
		}
	case isUEs(ue.Via):
		if id.addrs[0] = via; contact != via {
			id.addrs[1] = contact
		}
	case isUEs(ue.Contact):
		if id.addrs[0] = contact; msg.FromUE {
			id.certainty = probable
		}
	default:
		id.addrs[0], id.certainty = cmp.Or(via, contact), notTheUEs
	}
	id.inferred = id.certainty != notTheUEs && !ue.Stated.IsValid()
	return id
}

func identityOfBinding(b policy.Binding) identity {
	id := identity{icid: strings.Clone(b.ICID), addrs: [2]netip.Prefix{hostPrefix(b.IPv4), b.IPv6}}
	if id.address().IsValid() {
		id.certainty = certain
	}
	id.readSubscribers(b.Subscribers)
	return id
}

func hostPrefix(a netip.Addr) netip.Prefix {
	if !a.IsValid() {
		return netip.Prefix{}
	}
	a = a.Unmap()
	return netip.PrefixFrom(a, a.BitLen())
}

func (id *identity) readSubscribers(texts []string) {
	for _, text := range texts {
		scheme, rest, isURI := strings.Cut(text, ":")
		if !isURI {
			rest = text
		}
		user, host, _ := strings.Cut(rest, "@")
		user, _, _ = strings.Cut(user, ";")
		// Bare digits in a SIP URI may be an IMSI, so only + or tel: makes a URI a number.
		if !isURI || strings.EqualFold(scheme, "tel") || strings.HasPrefix(user, "+") {
			if id.number == "" {
				id.number = digits(user)
			}
		} else if host, _, _ = strings.Cut(host, ";"); id.name == "" && host != "" {
			id.name = user + "@" + strings.ToLower(host)
		}
	}
}

func digits(s string) string {
	var buf [32]byte
	b := buf[:0]
	for i := range len(s) {
		switch c := s[i]; {
		case '0' <= c && c <= '9':
			b = append(b, c)
		case strings.IndexByte("+-.()", c) < 0:
			return ""
		}
	}
	return string(b)
}

func (id *identity) subscriber() string {
	if id.number != "" {
		return id.number
	}
	return id.name
}

// verdict is what one kind of evidence says about two identities.
type verdict uint8

const (
	silent verdict = iota
	agrees
	differs
)

func compareText(a, b string) verdict {
	switch {
	case a == "" || b == "":
		return silent
	case a == b:
		return agrees
	}
	return differs
}

// compareAddress counts addresses of different families as different, since nothing shows that they are one UE's.
func (id *identity) compareAddress(other *identity) verdict {
	switch {
	case other.hasAddress(id.addrs[0]), other.hasAddress(id.addrs[1]):
		return agrees
	case id.certainty == notTheUEs, other.certainty == notTheUEs:
		return silent
	}
	return differs
}

func (id *identity) hasAddress(p netip.Prefix) bool {
	return p.Overlaps(id.addrs[0]) || p.Overlaps(id.addrs[1])
}

// compareSubscriber never counts different SIP names against a match: one subscriber has several.
func (id *identity) compareSubscriber(other *identity) verdict {
	byNumber := compareText(id.number, other.number)
	switch {
	case byNumber == agrees, compareText(id.name, other.name) == agrees:
		return agrees
	case strings.HasSuffix(id.number, other.number), strings.HasSuffix(other.number, id.number):
		return silent // one may lack its country code
	}
	return byNumber
}

// clue is a key under which a call or a session can be found.
type clue struct {
	kind clueKind
	text string
	addr [16]byte
}

type clueKind uint8

const (
	byICID clueKind = iota
	byAddress
	bySubscriber
)

const maxClues = 5

// clues appends id's clues, strongest first.
func (id *identity) clues(dst []clue) []clue {
	if id.icid != "" {
		dst = append(dst, clue{kind: byICID, text: id.icid})
	}
	for _, p := range id.addrs {
		if !p.IsValid() {
			continue
		}
		if c := addressClue(p.Addr()); len(dst) == 0 || dst[len(dst)-1] != c {
			dst = append(dst, c)
		}
	}
	for _, text := range [...]string{id.number, id.name} {
		if text != "" {
			dst = append(dst, clue{kind: bySubscriber, text: text})
		}
	}
	return dst
}

func addressClue(a netip.Addr) clue {
	k := clue{kind: byAddress, addr: a.As16()}
	if a.Is6() {
		clear(k.addr[8:]) // a UE has a /64, and Rx may give that or the whole address
	}
	return k
}

// withSession returns the identity of a leg with what its Rx session adds. A callee takes no subscriber from Rx, since
// some P-CSCFs put the caller there.
func (id *identity) withSession(session *identity, terminating bool) identity {
	joined := *id
	joined.icid = cmp.Or(id.icid, session.icid)
	if !terminating {
		joined.number, joined.name = cmp.Or(id.number, session.number), cmp.Or(id.name, session.name)
	}
	switch {
	case session.certainty != certain:
	case id.certainty == certain && session.hasAddress(id.addrs[0]):
		joined.addrs[1] = netip.Prefix{}
	default:
		joined.addrs, joined.certainty = session.addrs, certain
	}
	return joined
}
