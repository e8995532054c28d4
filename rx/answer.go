package rx

import (
	"github.com/fiorix/go-diameter/v4/diam"

	"epsfb/internal/wire/diameter"
)

// answered serves an answer. One that nothing waits for is dropped (RFC 6733 clause 6.2.1).
func (a *Agent) answered(from *link, answer diameter.Message) {
	var x *exchange
	a.locked(func() {
		hop := answer.HopByHop()
		if p := a.pending[hop]; p != nil && p.to == from && p.request.Command() == answer.Command() {
			x = p
			a.take(hop, x)
		}
		a.concluding.Add(1)
	})
	defer a.concluding.Add(-1)
	switch {
	case x == nil:
		a.fault(faultStrayAnswer)
		a.answeredLate(from, answer)
	case from.peer == nil || !a.tryAgain(x, answer):
		a.conclude(x, from, answer)
	}
}

// tryAgain sends a request once more if a PCF's answer shows that this could help, and reports whether it did.
// Each try drops additions or rules out a peer, so the tries end.
func (a *Agent) tryAgain(x *exchange, answer diameter.Message) bool {
	result := answer.Result()
	switch {
	case diameter.IsSuccess(result):
		return false
	case result == diam.RedirectIndication:
		return a.followRedirect(x, answer)
	case !a.withdraw(x, answer) && !a.ruleOutPeer(x, result):
		return false
	}
	x.retransmitted = false // never after an error answer: RFC 6733 clause 3
	return a.send(x)
}

// ruleOutPeer reports whether another peer than the one that gave the result is worth a try.
func (a *Agent) ruleOutPeer(x *exchange, result uint32) bool {
	from := x.to.peer
	var h holder
	a.locked(func() { h = x.holder() })
	fromHolder := h.peer == from && !x.first
	switch result {
	case diam.UnableToDeliver, diam.RealmNotServed, diam.TooBusy:
		if fromHolder && !h.relayed() && !x.ownSTR() {
			return false // the session's own PCF has spoken
		}
		x.busy |= from.bit
		return true
	case diam.UnknownSessionID:
		// What looked like a first AAR may be an update from before a restart, whose session another peer holds.
		x.denied |= from.bit
		return !fromHolder && x.denied != a.allPeers()
	}
	return false
}

func (x *exchange) holder() holder {
	if x.session == nil {
		return holder{}
	}
	return x.session.holder
}

// conclude acts on an answer and passes it back. The link that it came from is nil if the answer is our own.
func (a *Agent) conclude(x *exchange, from *link, answer diameter.Message) {
	answer.SetHopByHop(x.request.HopByHop())
	if x.withdrawals > 0 {
		answer.SetEndToEnd(x.request.EndToEnd())
	}
	switch s := x.session; {
	case s == nil:
	case answer.Command() == diam.AA:
		offered, filter := a.authorized(x, from, answer)
		if x.own() {
			a.ownAnswered(s)
		} else if filter {
			buffer := buffers.Get().(*diameter.Message)
			defer buffers.Put(buffer)
			*buffer = keepOffered((*buffer)[:0], answer, offered)
			answer = *buffer
		}
	case answer.Command() == diam.SessionTermination:
		a.released(x, from, answer)
	}
	if !x.own() && !x.answerEndsHere {
		x.from.send(answer)
	}
	a.afterAnswer(x)
}

// released forgets a session, and reports the location in its STA.
func (a *Agent) released(x *exchange, from *link, sta diameter.Message) {
	var isCall bool
	a.locked(func() {
		isCall = !x.session.registration
		a.forget(x.session)
	})
	if !isCall || x.own() || from == nil {
		return
	}
	n := readNotice(sta, &from.peer.Peer)
	if n.report.Location.Known() {
		n.report.Session, n.report.Result = x.session.id, sta.Result()
		a.handler.Released(n.report)
	}
	a.checkLocation(from, &n)
}

// authorized reports an AAA, and returns whether and how it is to be filtered.
func (a *Agent) authorized(x *exchange, from *link, aaa diameter.Message) (offered features, filter bool) {
	var n notice
	if from != nil {
		n = readNotice(aaa, &from.peer.Peer)
		a.noteThatPeerReports(from.peer, &n)
	}
	s, r := x.session, &n.report
	r.Session, r.First, r.Result = s.id, x.first, aaa.Result()
	var by holder
	switch {
	case diameter.IsSuccess(r.Result):
		r.Kind, by = Accepted, holderOf(from, aaa)
		// An AAA says nothing about NetLoc unless its AAR asked for the location.
		declined := x.first && x.wantsLocation && !n.features.NetLoc() && !from.peer.located.Load()
		notAgreed := x.locationNotAsked || declined
		if notAgreed && r.NoLocation == 0 && !r.Location.Known() {
			r.NoLocation = NetLocNotAgreed
		}
	case diameter.IsProtocolError(r.Result):
		r.Kind = Lost
	default:
		r.Kind = Refused
		r.OtherMedia = x.own() && readAAR(x.request).otherMedia
	}

	var tell, ended bool
	a.locked(func() {
		offered, filter = s.offered, s.edited
		if x.first && !x.own() && !s.settlesFirstAAR(r) {
			return
		}
		if x.own() && !x.first && !s.ended && r.Result == diam.UnknownSessionID {
			s.beginAgain(holderOf(from, aaa))
			r.Kind, r.First, r.OtherMedia = Lost, true, false
		}
		if tell = s.reportable(); tell {
			a.hearForProbe(s, from, aaa, r)
		}
		if r.Kind == Accepted {
			s.keepClass(aaa, by)
			a.accepted(x, by, &n)
		} else if x.first {
			ended = a.forget(s)
		}
	})
	if tell {
		a.handler.Reported(*r)
	}
	if ended {
		a.handler.Ended(s.id)
	}
	a.checkLocation(from, &n)
	return offered, filter
}

// settlesFirstAAR takes the outcome of one copy of the P-CSCF's first AAR, and reports whether it is the session's.
// Like accepted it is called with Agent.mu held.
func (s *session) settlesFirstAAR(r *Report) bool {
	s.first.pending--
	switch {
	case s.first.accepted:
		return false
	case r.Kind == Accepted:
		s.first.accepted = true
		return true
	case s.established:
		return false
	case r.Kind == Lost, r.Result == duplicatedSession:
		return s.first.pending == 0 // another copy may have got through
	}
	return true
}

func (a *Agent) accepted(x *exchange, by holder, n *notice) {
	s := x.session
	if s.own != nil {
		if s.own.accepted && s.peer != by.peer {
			s.own.alsoHeldBy(s.holder) // the update has failed over
		}
		s.own.accepted = true
	}
	isNews := x.first || !s.established || s.holder != by
	s.holder, s.established = by, true
	if x.first {
		s.netLoc = n.features.NetLoc()
		by.peer.fallback.learn(x, by.host(), a.now())
	}
	if isNews && !x.own() { // ownAnswered saves ours
		a.save(s)
	}
}
