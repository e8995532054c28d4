package rx

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"strings"

	"go.uber.org/zap"

	"epsfb/internal/state"
	"epsfb/internal/state/record"
	"epsfb/internal/wire/diameter"
)

// heritage is what an Agent has taken over from an earlier process and has still to deal with. It is guarded by Agent.mu.
type heritage struct {
	// For Start.
	links      []*link
	stranded   []*exchange // requests that have not left, or whose link has gone
	unfinished []unfinished

	ownRequests map[requestID]*exchange // those of the parcel that a session's record may name; only during Resume
	unsettled   []*session              // of the P-CSCF, with no AAA yet
	own         []SessionID
}

type requestID struct {
	session  SessionID
	endToEnd uint32
}

// claims gives a restored session its unanswered request from the parcel, and reports whether that was there.
func (h *heritage) claims(s *session) bool {
	x := h.ownRequests[requestID{s.id, s.unanswered.request.EndToEnd()}]
	if x != nil {
		x.session = s
	}
	return x != nil
}

// Resume is Listen for epsfb itself: the Agent goes on from the journal of an earlier process, and after a handover with
// the sockets and requests in the parcel. Either may be nil.
func Resume(opts Options, journal *state.Journal, parcel *state.Parcel) (*Agent, Part, error) {
	a, err := newAgent(opts, journal, parcel)
	if err != nil {
		return nil, nil, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	u := unpacker{Agent: a, parcel: parcel}
	handedOver := u.unpackAgentAndLinks()
	exchanges := u.readExchanges()
	wasLinked := a.restoreUrgent()
	for _, l := range a.heritage.links {
		a.register(l)
	}
	for _, x := range exchanges {
		u.findSession(x)
	}
	u.unpackProbes()
	for _, x := range exchanges {
		u.place(x)
	}
	a.heritage.ownRequests = nil
	if handedOver || wasLinked {
		a.awaitLinks(u.agent.reachable)
	}
	return a, part{a}, nil
}

// awaitLinks lets the first requests wait for the links that have to be opened again. Peers in the set count as reachable
// meanwhile, so that no call goes without its location for the moment that a TLS handshake takes.
func (a *Agent) awaitLinks(reachable peerSet) {
	until := a.now() + a.linkWait()
	a.clientsAwaitedUntil = until
	for _, p := range a.peers {
		if p.link == nil {
			p.awaitedUntil, p.resting = until, reachable.has(p)
		}
	}
}

// unpacker empties a parcel. Its methods are called with Agent.mu held.
type unpacker struct {
	*Agent
	parcel *state.Parcel
	agent  packedAgent
	places []*link // nil for the link of a peer that is no longer configured
}

func (u *unpacker) linkAt(place int) *link {
	if place < 1 || place > len(u.places) {
		return nil
	}
	return u.places[place-1]
}

// unpackAgentAndLinks reports whether the parcel comes from an Agent.
func (u *unpacker) unpackAgentAndLinks() (found bool) {
	for packed := range u.parcel.Records(state.RxAgent) {
		found = packed.Read(func(c *record.Codec) { u.agentFields(&u.agent, c) })
	}
	if !found {
		return false
	}
	u.node.Continue(u.agent.hopByHop, u.agent.endToEnd)
	for packed := range u.parcel.Records(state.RxLink) {
		var stored packedLink
		var l *link
		if packed.Read(stored.fields) {
			l = u.unpackLink(&stored)
		}
		u.places = append(u.places, l)
	}
	for _, late := range u.agent.overdue {
		if late.to = u.linkAt(late.link); late.to != nil {
			u.overdue[late.hop] = late.overdueAAR
		}
	}
	for _, orphan := range u.agent.orphans {
		u.orphans[orphan.id] = orphan.ended
	}
	for _, results := range u.agent.fruitless {
		if results.peer != nil {
			*u.probing.recordOf(results.peer) = results.probeRecord
		}
	}
	return true
}

func (u *unpacker) unpackLink(stored *packedLink) *link {
	p := u.peerAt(stored.peer)
	conn := u.parcel.TCPConn(stored.socket)
	if conn != nil {
		reason := u.objectionToInherited(stored, p, conn)
		if reason == "" {
			return u.adopt(stored, p, conn)
		}
		u.log.Info("an Rx link is closed at the handover", zap.String("origin_host", stored.Host), zap.String("reason", reason))
		if p == nil && !u.renamed() {
			u.node.Dismiss(conn, stored.Detached)
		} else { // a DPR would come from a stranger, or keep the old link in the way of the next
			_ = conn.Close()
		}
	}
	if p == nil && stored.peer != "" {
		return nil
	}
	return u.goneLink(stored.Identity, p)
}

func (u *unpacker) renamed() bool {
	return !strings.EqualFold(u.agent.host, u.node.Host) || !strings.EqualFold(u.agent.realm, u.node.Realm)
}

// objectionToInherited says why the present options would not have opened a link, if that is so.
func (u *unpacker) objectionToInherited(stored *packedLink, p *peer, conn net.Conn) string {
	dialled := p != nil && p.DialsInAs == ""
	transport, secure := u.opts.Transport, u.opts.TLS
	if dialled {
		transport, secure = p.Transport, p.TLS
	}
	local, remote := diameter.Addresses(conn.LocalAddr())[0], diameter.Addresses(conn.RemoteAddr())[0]
	switch {
	case u.renamed():
		return "our own identity has changed"
	case p == nil && stored.peer != "":
		return "the peer is no longer configured"
	case p == nil && u.roleOf(stored.Host) != diameter.Client:
		return "the host is no longer served as a P-CSCF"
	case transport != TCP, secure != nil:
		return "its transport has changed"
	case dialled && p.Source.IsValid() && p.Source.WithZone("") != local.Addr():
		return "its source address has changed"
	case !dialled && !u.allows(remote.Addr()):
		return "its address is no longer on the allow-list"
	}
	return ""
}

func (u *unpacker) adopt(stored *packedLink, p *peer, conn net.Conn) *link {
	role := diameter.Server
	if p == nil {
		role = diameter.Client
	}
	l := &link{agent: u.Agent, peer: p, origins: stored.origins, peerStateKnown: true, loadedSince: u.now()}
	l.Link, l.state = u.node.Adopt(conn, stored.Detached, role)
	u.heritage.links = append(u.heritage.links, l)
	return l
}

// goneLink stands for a link of an earlier process. What is sent on it is dropped.
func (a *Agent) goneLink(id diameter.Identity, p *peer) *link {
	return &link{Link: &diameter.Link{Identity: id}, agent: a, peer: p, gone: true}
}

// readExchanges returns the parcel's requests, oldest first.
func (u *unpacker) readExchanges() (all []*packedExchange) {
	u.heritage.ownRequests = map[requestID]*exchange{}
	for packed := range u.parcel.Records(state.RxExchange) {
		x := &packedExchange{exchange: new(exchange)}
		if !packed.Read(func(c *record.Codec) { u.exchangeFields(x, c) }) {
			continue
		}
		x.from = u.linkAt(x.fromLink)
		if x.from == nil && x.fromLink != 0 {
			continue // from a PCF that is no longer ours
		}
		if !x.toPCSCF() {
			u.heritage.ownRequests[requestID{x.sessionID, x.request.EndToEnd()}] = x.exchange
		}
		all = append(all, x)
	}
	slices.SortStableFunc(all, func(x, y *packedExchange) int { return cmp.Compare(x.began, y.began) })
	return all
}

// findSession copes with a record that the journal had no room for: a P-CSCF's request then passes as one of an unknown
// session, and an STR of ours still leaves.
func (u *unpacker) findSession(x *packedExchange) {
	s := u.find(x.sessionID) // may give x its session
	switch {
	case x.session != nil:
	case x.ownSTR():
		x.session = closedSession(x.sessionID, holder{})
	case s == nil:
	case x.own() == (s.own != nil):
		x.session = s
	}
	if x.session == nil {
		x.first, x.add, x.carried = false, additions{}, additions{}
	} else if x.first && !x.own() {
		x.session.first.pending++
	}
}

func (u *unpacker) unpackProbes() {
	for packed := range u.parcel.Records(state.RxProbe) {
		stored := packedProbe{probe: new(probe)}
		if !packed.Read(func(c *record.Codec) { u.probeFields(&stored, c) }) {
			continue
		}
		p := stored.probe
		if p.own = u.find(stored.ownID); p.own == nil || p.own.own == nil {
			p.own = closedSession(stored.ownID, holder{}) // it has had its STR, and waits to be compared with the ordinary report
		}
		if p.ordinary = u.find(stored.ordinaryID); p.ordinary != nil {
			p.ordinary.probe.Store(p)
		} else {
			p.pcscf, p.leading, p.unwanted = nil, false, p.unwanted || stored.ordinaryID != ""
		}
		if p.pcscf != nil {
			if p.pcscf.from = u.linkAt(stored.reportLink); p.pcscf.from == nil || len(p.pcscf.rar) < diameter.HeaderSize {
				p.pcscf.rar = nil
			}
		}
		p.own.probe.Store(p)
		p.timer = u.newProbeTimer(p)
		p.timer.Stop() // until Start
		u.probing.add(p)
	}
}

// place puts a request back where it waited.
func (u *unpacker) place(x *packedExchange) {
	to, p := u.linkAt(x.toLink), x.session.currentProbe()
	switch {
	case x.own() && x.session == nil:
		if to != nil && !to.gone && x.sessionID != "" { // a session that it opens still gets its STR
			u.overdue[x.hop] = overdueAAR{x.sessionID, to, x.began}
		}
	case to != nil && !to.gone:
		u.expect(x.hop, x.exchange, to)
	case x.behindProbe && p != nil && p.leading:
		p.waiting = append(p.waiting, x.exchange)
	default:
		x.retransmitted = x.retransmitted || x.toLink != 0
		u.heritage.stranded = append(u.heritage.stranded, x.exchange)
	}
}

// resumeWork sends what an earlier process left unsent, and then reads the inherited links. In that order no new request
// can overtake an old one of its session.
func (a *Agent) resumeWork() {
	var h heritage
	var probes []*probe
	a.locked(func() {
		h, probes = a.heritage, slices.Collect(maps.Values(a.probing.live))
		a.heritage.links, a.heritage.stranded, a.heritage.unfinished = nil, nil, nil
	})
	a.announceReach()
	for _, x := range h.stranded {
		a.contain(func() { a.forward(x) })
	}
	a.contain(func() { a.resumeSessions(h.unfinished) })
	for _, p := range probes {
		a.contain(func() { a.advanceProbe(p) })
	}
	for _, l := range h.links {
		if l.peer == nil || l.peer.DialsInAs != "" {
			a.connections.Add(1)
			a.linkers.Go(func() {
				defer a.connections.Add(-1)
				a.acceptedLinkEnded(a.read(l), zap.String("origin_host", l.Host))
			})
		}
	}
	for _, p := range a.peers {
		var inherited *link
		if i := slices.IndexFunc(h.links, func(l *link) bool { return l.peer == p }); i >= 0 {
			inherited = h.links[i]
		}
		if p.DialsInAs == "" {
			a.linkers.Go(func() { a.keepConnected(p, inherited) })
		}
	}
}
