package rx

import (
	"slices"
	"strings"
	"unique"

	"epsfb/internal/diameter"
)

// route picks the link for a request, or nil, and says how the request changes. All here is called with Agent.mu held.
func (a *Agent) route(x *exchange, destination diameter.AVP) (*link, edit) {
	e := edit{add: x.add, hide: x.hide, self: a.node.Host, routeRecord: x.from.Host}
	s, forUs := x.session, destination.Names(a.node.Host)
	if x.from.peer != nil {
		to := a.pickClient(s, destination)
		if to != nil && forUs {
			e.host = to.Host
		}
		return to, e
	}
	p := a.pickPeer(x, destination)
	if p == nil {
		return nil, e
	}
	if s != nil {
		if x.first {
			s.peer = p
		}
		if forUs && s.server != (unique.Handle[string]{}) {
			e.host = s.server.Value()
		}
	}
	return p.link, e
}

// pickPeer prefers the peer that the request names, then the session's, then the first that is up.
func (a *Agent) pickPeer(x *exchange, destination diameter.AVP) *peer {
	var named peerSet
	for _, p := range a.peers {
		if p.link != nil && destination.Names(p.link.Host) && !destination.Names(a.node.Host) {
			named |= p.bit
		}
	}
	// No other peer can stand in for the one that is named (RFC 6733 clause 5.5.4).
	usable := func(p *peer) bool { return p.up() && (named == 0 || named&p.bit != 0) }
	if s := x.session; s != nil && s.peer != nil && usable(s.peer) {
		return s.peer
	}
	if i := slices.IndexFunc(a.peers, usable); i >= 0 {
		return a.peers[i]
	}
	return nil
}

// pickClient prefers the session's link, then a newer one of the same P-CSCF, then the P-CSCF that the request names.
// Failing those, as after a restart behind a relay, a lone P-CSCF is the only place where the session can be.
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
	if named != nil || several {
		return named
	}
	return last
}
