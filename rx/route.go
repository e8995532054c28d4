package rx

import (
	"cmp"
	"slices"
	"strings"

	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/diameter"
)

// This file routes requests as RFC 6733 clause 6.1 says: by host, else by realm. All but destinationOf is called with
// Agent.mu held.

// destination holds a request's Destination-Host and Destination-Realm. Either may be nil.
type destination struct{ host, realm diameter.AVP }

func destinationOf(request diameter.Message) (d destination) {
	for field := range request.Body().All() {
		switch key := field.Key(); {
		case key == avp.DestinationHost && d.host == nil:
			d.host = field
		case key == avp.DestinationRealm && d.realm == nil:
			d.realm = field
		}
	}
	return d
}

// nextHop is where a request goes, and how it changes on the way.
type nextHop struct {
	link *link // nil if it has nowhere to go now
	edit edit
	wait bool // there is no link, but one is about to open
}

func (a *Agent) route(x *exchange, d destination) nextHop {
	if x.own() && x.session.ended && !x.first && !x.ownSTR() {
		x.overtaken = true // an update must not follow the STR
		return nextHop{}
	}
	if x.toPCSCF() {
		return a.routeToPCSCF(x, d)
	}
	if a.leaving && !x.own() {
		return nextHop{}
	}
	p := a.pickPeer(x, d)
	if p == nil {
		return nextHop{}
	}
	if x.first && !x.session.established {
		x.session.peer = p
	}
	if !p.up() {
		a.dialForRequest(p)
		return nextHop{wait: true}
	}
	x.carried = x.add
	if x.add.asksFallback() && p.fallback.isRefused(d.host, a.now()) {
		x.carried = x.add.withoutFallback()
	}
	e := a.readdress(x, d, p)
	if e.add = x.carried; !x.own() {
		e.routeRecord = x.from.Host
	}
	return nextHop{link: p.link, edit: e}
}

// readdress says how the destination of a request changes on its way to p. A host and a realm that stand for epsfb are
// replaced together, since the next node would refuse either.
func (a *Agent) readdress(x *exchange, d destination, p *peer) (e edit) {
	e.dropHost = d.host.Names(a.node.Host)
	unaddressed := d.host == nil && x.own()
	hostIsOursToFill := e.dropHost || unaddressed
	switch h := x.holder(); {
	case x.redirect != nil && !p.relays():
		e.dropHost, e.host, e.realm = true, p.identity.Host, p.identity.Realm
	case h.relayed() && hostIsOursToFill:
		server := h.server.Value()
		e.host, e.realm = server.host, cmp.Or(server.realm, a.realmBehind(x, p))
	case a.leavesRealmToUs(x, d):
		e.realm = a.realmBehind(x, p)
	}
	if d.realm.Names(e.realm) {
		e.realm = ""
	}
	return e
}

// realmBehind returns the realm to name in a request to p. The configured one does not fit a PCF of another realm, to which
// a redirect or the P-CSCF's own choice of realm has led the session. It does fit a backup that takes a new session.
func (a *Agent) realmBehind(x *exchange, p *peer) string {
	if a.destinationRealm == nil {
		return p.identity.Realm
	}
	servedElsewhere := a.peersWhere(func(q *peer) bool { return q != p && q.serves(a.destinationRealm) }) != 0
	holdsSession := !x.first && x.holder().peer == p
	ofAnotherRealm := servedElsewhere || p.redirectedTo
	if ofAnotherRealm && holdsSession && !p.relays() {
		return p.identity.Realm
	}
	return a.opts.DestinationRealm
}

// leavesRealmToUs reports whether a request for a PCF does not name the PCF's realm.
func (a *Agent) leavesRealmToUs(x *exchange, d destination) bool {
	switch {
	case d.realm == nil:
		return x.own() || d.host.Names(a.node.Host)
	case !d.realm.Names(a.node.Realm):
		return false
	case d.host != nil:
		return d.host.Names(a.node.Host)
	}
	return a.opts.DestinationRealm != "" && a.peersWhere(func(p *peer) bool { return p.serves(d.realm) }) == 0
}

// takes reports whether the link is up and has room for the request.
func (l *link) takes(x *exchange) bool {
	limit := maxLoad
	if x.isEmergency() {
		limit *= 2 // room that no other request can take
	}
	return l.state == diameter.Up && l.load+x.cost() <= limit
}

// peerFor returns the peer that a request to a PCF would go to now, or nil.
func (a *Agent) peerFor(x *exchange) *peer { return a.pickPeer(x, destinationOf(x.request)) }

// pickPeer prefers the peer that the request names, then the session's, then the best of the realm that is up.
// A peer whose link is not up is returned only if the request should wait for that link.
func (a *Agent) pickPeer(x *exchange, d destination) *peer {
	// No other peer can stand in for the one that is named (RFC 6733 clause 5.5.4).
	candidates := a.namedPeers(x, d)
	named := candidates != 0
	if !named {
		candidates = a.allPeers()
	}
	candidates &^= x.busy | x.denied

	if home := x.holder().peer; home != nil && candidates.has(home) && home.available() {
		if home.up() && !home.link.takes(x) {
			return nil // a full queue is no reason to split a session between two PCFs
		}
		return home
	}
	if !named && !x.ownSTR() { // our STR looks for its session everywhere
		if p := a.bestPeer(x, candidates&a.peersOfRealm(x, d)); p != nil {
			return p
		}
	}
	// A peer of another realm is the last resort: it may be a DRA that acts as a proxy, and a PCF will answer REALM_NOT_SERVED.
	return a.bestPeer(x, candidates)
}

// bestPeer returns the first of the candidates that is up and has room, or else the first whose link is worth waiting for.
func (a *Agent) bestPeer(x *exchange, candidates peerSet) *peer {
	var opening *peer
	for _, p := range a.peers {
		switch {
		case !candidates.has(p):
		case p.up() && p.link.takes(x):
			if opening != nil {
				a.dialForRequest(opening) // the better peer, for the calls that follow
			}
			return p
		case opening == nil && !p.up() && p.available():
			opening = p
		}
	}
	return opening
}

func (a *Agent) namedPeers(x *exchange, d destination) peerSet {
	switch {
	case x.redirect != nil:
		return x.redirect.bit
	case d.host == nil, d.host.Names(a.node.Host):
		return 0
	}
	return a.peersWhere(func(p *peer) bool { return p.identity.Host != "" && d.host.Names(p.identity.Host) })
}

// peersOfRealm returns the peers that come first for a request that names none of them. If no peer is known to serve its
// realm, all do: a DRA that acts as a proxy does not say which realms lie behind it.
func (a *Agent) peersOfRealm(x *exchange, d destination) peerSet {
	realm := d.realm
	if a.leavesRealmToUs(x, d) {
		realm = a.destinationRealm
	}
	if realm == nil {
		return a.allPeers()
	}
	serving := a.peersWhere(func(p *peer) bool { return p.serves(realm) })
	relays := a.peersWhere(func(p *peer) bool { return p.relays() && p.available() })
	switch {
	case serving != 0:
		return serving | relays
	case relays != 0 && !realm.Names(a.node.Realm):
		return relays
	}
	return a.allPeers()
}

func (a *Agent) peersWhere(match func(*peer) bool) (set peerSet) {
	for _, p := range a.peers {
		if match(p) {
			set |= p.bit
		}
	}
	return set
}

func (p *peer) serves(realm diameter.AVP) bool {
	return p.identity.Realm != "" && realm.Names(p.identity.Realm)
}

func (p *peer) relays() bool { return p.DRA || p.identity.Relay }

func (a *Agent) routeToPCSCF(x *exchange, d destination) nextHop {
	to := a.pickClient(x.session, d)
	if to == nil {
		return nextHop{wait: x.session != nil && a.now() < a.clientsAwaitedUntil}
	}
	if !to.takes(x) {
		return nextHop{}
	}
	e := edit{hide: x.hide, routeRecord: x.from.Host}
	if d.host.Names(a.node.Host) {
		e.dropHost, e.host, e.realm = true, to.Host, to.Realm
		if x.session != nil {
			af := x.session.af.Value()
			e.host, e.realm = af.host, cmp.Or(af.realm, to.Realm)
		}
		if d.realm.Names(e.realm) {
			e.realm = ""
		}
	}
	return nextHop{link: to, edit: e}
}

// endsHere reports whether a PCF's request is for epsfb or for a P-CSCF behind it. The session may be nil.
// Any other gets UNABLE_TO_DELIVER, so that its sender can try another path.
func (a *Agent) endsHere(s *session, d destination) bool {
	switch {
	case d.host.Names(a.node.Host):
		return true
	case d.host == nil:
		if s != nil || d.realm == nil || d.realm.Names(a.node.Realm) {
			return true
		}
		return slices.ContainsFunc(a.clients, func(l *link) bool { return l.Relay || d.realm.Names(l.Realm) })
	case s != nil && s.own == nil && s.af.Value().isNamedBy(d.host):
		return true
	}
	return slices.ContainsFunc(a.clients, func(l *link) bool { return l.Relay || l.leadsTo(d.host) })
}

// pickClient returns the link to the P-CSCF that a request is for, or nil. The session may be nil.
func (a *Agent) pickClient(s *session, d destination) *link {
	namesPCSCF := d.host != nil && !d.host.Names(a.node.Host)
	isForAFOf := func(s *session) bool { return !namesPCSCF || s.af.Value().isNamedBy(d.host) }
	if s != nil && isForAFOf(s) {
		if s.client != nil && s.client.state == diameter.Up {
			return s.client
		}
		af := s.af.Value()
		if l := a.newestClient(func(l *link) bool { return strings.EqualFold(l.Host, af.via) }); l != nil {
			return l
		}
		return a.newestClient(func(l *link) bool { return strings.EqualFold(l.Host, af.host) || l.Relay })
	}
	if namesPCSCF {
		if l := a.newestClient(func(l *link) bool { return l.leadsTo(d.host) }); l != nil {
			return l
		}
		return a.newestClient(func(l *link) bool { return l.Relay })
	}
	// For a session that is unknown, as after a restart, a lone P-CSCF of the realm is the only place where it can be.
	anyRealm := d.realm == nil || d.realm.Names(a.node.Realm)
	inRealm := func(l *link) bool { return anyRealm || l.Relay || d.realm.Names(l.Realm) }
	lone := a.newestClient(inRealm)
	if lone != nil && a.newestClient(func(l *link) bool { return inRealm(l) && !strings.EqualFold(l.Host, lone.Host) }) != nil {
		return nil
	}
	return lone
}

func (a *Agent) newestClient(match func(*link) bool) *link {
	for _, l := range slices.Backward(a.clients) {
		if l.state == diameter.Up && match(l) {
			return l
		}
	}
	return nil
}
