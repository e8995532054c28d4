package call

import (
	"net/netip"
	"strings"

	"epsfb/internal/policy"
)

// UE is what a SIP message says about the served UE.
type UE struct {
	ICID string
	// Stated is the ue-ip parameter. Without it, Via and Contact stand in: an SBC may have put its own address there.
	Stated, Via, Contact netip.Addr
	// Identities are the URIs of P-Asserted-Identity or their like.
	Identities []string
}

// identity is all that SIP and Rx have said about whose call this is.
type identity struct {
	icid   string
	addrs  [2]netip.Prefix
	sure   bool   // addrs are the UE's and not perhaps an SBC's
	number string // E.164 digits
	name   string // user@host of a SIP URI that is no number
}

func identityOfUE(ue *UE) identity {
	id := identity{icid: strings.Clone(ue.ICID), sure: ue.Stated.IsValid()}
	switch {
	case id.sure:
		id.addrs[0] = hostPrefix(ue.Stated)
	case !ue.Via.IsValid() || ue.Via == ue.Contact:
		id.addrs[0] = hostPrefix(ue.Contact)
	default:
		id.addrs = [2]netip.Prefix{hostPrefix(ue.Via), hostPrefix(ue.Contact)}
	}
	id.readSubscribers(ue.Identities)
	return id
}

func identityOfBinding(b policy.Binding) identity {
	id := identity{icid: strings.Clone(b.ICID), addrs: [2]netip.Prefix{hostPrefix(b.IPv4), b.IPv6}}
	id.sure = b.IPv4.IsValid() || b.IPv6.IsValid()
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

func (id *identity) compareAddress(other *identity) verdict {
	v := silent
	for _, a := range id.addrs {
		for _, b := range other.addrs {
			switch {
			case !a.IsValid() || !b.IsValid() || a.Addr().Is4() != b.Addr().Is4():
			case a.Overlaps(b):
				return agrees
			default:
				v = differs
			}
		}
	}
	return v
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
		addr := p.Addr().As16()
		if p.Addr().Is6() {
			clear(addr[8:]) // a UE has a /64, and Rx may give that or the whole address
		}
		if c := (clue{kind: byAddress, addr: addr}); len(dst) == 0 || dst[len(dst)-1] != c {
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

// merge adds what the other interface knows of the same UE.
func (id *identity) merge(other *identity) {
	if id.icid == "" {
		id.icid = other.icid
	}
	if id.number == "" {
		id.number = other.number
	}
	if id.name == "" {
		id.name = other.name
	}
	if !id.sure && (other.sure || !id.addrs[0].IsValid()) {
		id.addrs, id.sure = other.addrs, other.sure
	}
}
