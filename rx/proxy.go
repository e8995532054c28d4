package rx

import (
	"bytes"

	"github.com/fiorix/go-diameter/v4/diam"
	"go.uber.org/zap"

	"epsfb/internal/wire/diameter"
)

// aarRole is what an AAR of the P-CSCF is to the Handler.
type aarRole uint8

const (
	unheard    aarRole = iota // stateless, a registration's, or a retransmission
	noRoom                    // for its session
	beginsCall                // the first that the Handler hears of its session
	updatesCall
)

func (a *Agent) relayAAR(from *link, aar diameter.Message, id []byte) {
	contents := readAAR(aar)
	x := a.newExchange(from, bytes.Clone(aar))
	x.emergency = contents.emergency
	var role aarRole
	var before sessionTerms
	a.locked(func() {
		s := a.findBytes(id)
		before = s.terms()
		role = a.join(x, s, &contents, id)
	})

	var want Subscription
	switch role {
	case unheard:
	case noRoom:
		a.fault(faultSessionLimit, about(aar)...)
	case beginsCall, updatesCall:
		var auth Authorization
		if role == beginsCall {
			auth = readAuthorization(aar, &contents)
			auth.Callee = servesCallee(aar)
		}
		auth.Session = x.session.id
		want = a.handler.Authorizing(auth)
		a.locked(func() {
			x.subscribe(&contents, want)
			if role == updatesCall && x.session.terms() == before {
				x.saving = saveNothing
			}
			if want.Probe.Session != "" || x.session.currentProbe() != nil { // it may wait
				a.saveRequest(x)
			}
		})
	}
	a.forwardAfterProbe(x, want.Probe)
}

// join gives an AAR its session, if it has one and there is room. s is the one that has its id so far, or nil. It is called
// with Agent.mu held.
func (a *Agent) join(x *exchange, s *session, c *aarContents, id []byte) aarRole {
	af, role := x.from.originOf(x.request), updatesCall
	switch isNew := s == nil || s.ended; {
	case s != nil && s.own != nil, isNew && c.stateless:
		return unheard
	case isNew:
		s = &session{id: SessionID(id), registration: c.isForRegistration(), signalling: c.signalling, emergency: c.emergency}
		if !a.remember(s) {
			return noRoom
		}
		if x.first = !c.update; x.first {
			s.first, role = firstAAR{endToEnd: x.request.EndToEnd(), seen: true}, beginsCall
		}
	case s.first.isRepeatedBy(x.request, c):
		x.first, x.add, x.withdrawals, role = true, s.first.added, s.first.withdrawals, unheard
		x.wantsLocation = x.add.locationOnly().any() || c.asksLocation()
		x.locationNotAsked = s.editRefused && !c.asksLocation()
	case s.becomesCallWith(c) && a.promote(s):
		role = beginsCall
	}
	if x.first {
		s.first.pending++
	}
	s.af, s.client, s.touched = af, x.from, x.began
	s.note(c)
	if x.session = s; s.registration {
		return unheard
	}
	return role
}

// becomesCallWith reports whether an AAR brings media to a session that had none, and a location can still be had from
// it. If none can, its call is better served by a session of epsfb's own.
func (s *session) becomesCallWith(c *aarContents) bool {
	canLocate := c.asksLocation() || s.mayAskLocation()
	return s.registration && !s.signalling && c.media && canLocate
}

// subscribe works out what the exchange's AAR gains. It is called with Agent.mu held.
func (x *exchange) subscribe(c *aarContents, want Subscription) {
	s := x.session
	if x.first {
		s.netLoc = want.Location || c.features.NetLoc()
	} else if want.Location && !s.mayAskLocation() {
		want.Location, x.locationNotAsked = false, !c.asksLocation()
	}
	x.add = c.lacks(want, x.first)
	x.wantsLocation = want.Location || c.asksLocation()
	s.edited = s.edited || x.add.any()
	if x.first {
		s.first.added = x.add
	}
}

// relaySTR ends the session for the Handler. It stays in the table until the STA, to filter a RAR that crosses the STR.
func (a *Agent) relaySTR(from *link, str diameter.Message, id []byte) {
	x := a.newExchange(from, bytes.Clone(str))
	tell := false
	a.locked(func() {
		from.originOf(str)
		if s := a.findBytes(id); s != nil && s.own == nil {
			x.session, tell = s, a.end(s)
			if s.currentProbe() != nil { // it may wait
				a.saveRequest(x)
			}
		}
	})
	if tell {
		a.handler.Ended(x.session.id)
	}
	a.forwardInOrder(x)
}

// fromPCF serves a RAR or an ASR.
func (a *Agent) fromPCF(from *link, m diameter.Message, id []byte) {
	var s *session
	var endsHere bool
	to := destinationOf(m)
	a.locked(func() {
		s = a.findBytes(id)
		endsHere = a.endsHere(s, to)
	})
	if !endsHere {
		a.fault(faultMisrouted, about(m, zap.ByteString("destination_host", to.host.Data()), zap.String("peer", from.peer.Address))...)
		from.send(a.node.Answer(m, diam.UnableToDeliver))
		return
	}
	n := readNotice(m, &from.peer.Peer)
	hide, isCall := a.report(from, m, s, &n)
	defer a.advanceProbe(s.currentProbe()) // a probe's STR follows its RAA
	switch {
	case s != nil && s.own != nil:
		a.serveOwn(from, m, s)
	case s == nil && a.looksOwn(string(id)):
		a.serveOrphan(from, m, SessionID(id))
	case s == nil && !a.servesPCSCFs():
		from.send(a.node.Answer(m, diam.UnknownSessionID))
	case n.actions != 0 && n.actions&^hide == 0:
		a.acknowledge(from, m)
	default:
		x := a.newExchange(from, bytes.Clone(m))
		x.session, x.hide = s, hide
		// Any other news is for the P-CSCF to act on, and success in its name would tell the PCF that it has.
		onlyLocation := m.Command() == diam.ReAuth && n.actions != 0 && n.actions&^locationReports == 0
		if onlyLocation && isCall {
			x.onlyLocation, x.deadline = true, x.began+a.opts.ReportTimeout
		}
		a.forward(x)
	}
}

// report tells the Handler of a RAR or ASR for a session, which may be nil. It returns the actions to hide from the P-CSCF,
// and whether the session may be a call's.
func (a *Agent) report(from *link, m diameter.Message, s *session, n *notice) (hide actions, isCall bool) {
	a.noteThatPeerReports(from.peer, n)
	defer a.checkLocation(from, n)
	if s == nil {
		a.fault(faultUnknownSession)
		return 0, true
	}
	var tell, repeat, onlyMark bool
	n.report.Session, n.report.Kind = s.id, Aborted
	now, mark := a.now(), fingerprint(m, n)
	a.locked(func() {
		terms := s.terms()
		s.touched, repeat, isCall = now, s.repeats(mark), !s.registration
		if m.Command() == diam.ReAuth {
			n.report.Kind, hide = ReAuth, s.hidden()
		}
		if tell = s.reportable() && !repeat; !tell {
			return
		}
		newClass := s.keepClass(m, s.holder)
		onlyMark = !newClass && s.terms() == terms
		a.hearForProbe(s, from, m, &n.report)
		if s.own != nil {
			s.own.answering = true // the Handler may call Terminate, whose STR must not overtake our answer
		}
	})
	if repeat {
		a.fault(faultDuplicate)
	}
	if tell {
		a.handler.Reported(n.report)
		a.locked(func() { // only now, or a crash could make the report look like one that was heard
			if !onlyMark || !a.journal.Note(&s.slot, mark) {
				a.save(s)
			}
		})
	}
	return hide, isCall
}

func (a *Agent) noteThatPeerReports(p *peer, n *notice) {
	if n.report.Location.Known() && !p.located.Load() {
		p.located.Store(true)
		a.locked(func() { a.savePeer(p) })
	}
}

func (a *Agent) checkLocation(from *link, n *notice) {
	if n.uliFault != nil {
		a.fault(faultBadLocation, zap.String("peer", from.peer.Address), zap.Error(n.uliFault))
	}
}
