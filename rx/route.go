package rx

import (
	"cmp"
	"slices"
	"strings"

	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/diameter"
)

// route picks the link for a request, or nil, and says how the request changes. All here is called with Agent.mu held.
func (a *Agent) route(x *exchange, destination diameter.AVP) (*link, edit) {
	e := edit{add: x.add, hide: x.hide, self: a.node.Host}
	s, forUs := x.session, destination.Names(a.node.Host)
	if !x.own() {
		e.routeRecord = x.from.Host
	} else if s.ended && !x.first && !x.ownSTR() {
		x.needless = true // an update must not follow the STR
		return nil, e
	}
	if !x.own() && x.from.peer != nil {
		to := a.pickClient(s, destination)
		if to == nil || !to.takes(x) {
			return nil, e
		}
		if forUs {
			e.host = to.Host
		}
		return to, e
	}

	p := a.pickPeer(x, destination)
	if p == nil || a.leaving && !x.own() {
		return nil, e
	}
	if x.first {
		s.peer = p
	}
	if x.own() && x.request.Body().Find(avp.DestinationRealm) == nil { // a probe has the P-CSCF's
		e.realm = cmp.Or(a.opts.DestinationRealm, p.link.Realm)
	}
	if h := x.holder(); h.relayed() && (forUs || x.own()) {
		e.host = h.host()
	}
	return p.link, e
}

// takes reports whether the link is up and has room for the request.
func (l *link) takes(x *exchange) bool {
	limit := maxLoad
	if x.emergency || x.session != nil && x.session.emergency {
		limit *= 2 // room that no other request can take
	}
	return l.state == diameter.Up && l.load+x.cost() <= limit
}

// peerFor returns the peer that a request to a PCF would go to now, or nil.
func (a *Agent) peerFor(x *exchange) *peer {
	return a.pickPeer(x, x.request.Body().Find(avp.DestinationHost))
}

// pickPeer prefers the peer that the request names, then the session's, then the best that is up.
func (a *Agent) pickPeer(x *exchange, destination diameter.AVP) *peer {
	var named peerSet
	for _, p := range a.peers {
		if p.link != nil && destination.Names(p.link.Host) && !destination.Names(a.node.Host) {
			named |= p.bit
		}
	}
	// No other peer can stand in for the one that is named (RFC 6733 clause 5.5.4).
	eligible := func(p *peer) bool {
		return p.up() && (x.busy|x.denied)&p.bit == 0 && (named == 0 || named&p.bit != 0)
	}
	if home := x.holder().peer; home != nil && eligible(home) {
		if !home.link.takes(x) {
			return nil // a full queue is no reason to split a session between two PCFs
		}
		return home
	}
	if i := slices.IndexFunc(a.peers, func(p *peer) bool { return eligible(p) && p.link.takes(x) }); i >= 0 {
		return a.peers[i]
	}
	return nil
}

// pickClient prefers the session's link, then a newer one of the same P-CSCF, then the P-CSCF that the request names.
// For a session that is unknown, as after a restart, a lone P-CSCF is the only place where it can be.
func (a *Agent) pickClient(s *session, destination diameter.AVP) *link {
	if s != nil && s.client.state == diameter.Up {
		return s.client
	}
	var named, last *link
	several := false
	for _, l := range a.clients {
		if l.state != diameter.Up {
			continue
		}
		if s != nil && strings.EqualFold(l.Host, s.client.Host) {
			return l
		}
		if destination.Names(l.Host) {
			named = l
		}
		several = several || last != nil && !strings.EqualFold(l.Host, last.Host)
		last = l
	}
	if named != nil || several || s != nil {
		return named
	}
	return last
}
