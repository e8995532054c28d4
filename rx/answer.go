package rx

import (
	"bytes"

	"github.com/fiorix/go-diameter/v4/diam"
	"go.uber.org/zap"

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
	case from.peer == nil || !a.tryAgain(x, answer.Result()):
		a.conclude(x, from, answer)
	}
}

// tryAgain sends a request once more if a PCF's answer shows that this could help, and reports whether it did.
// Each try drops the additions or rules out a peer, so the tries end.
func (a *Agent) tryAgain(x *exchange, result uint32) bool {
	from := x.to.peer
	var h holder
	switch result {
	case diam.AVPUnsupported, diam.InvalidAVPValue, featureUnsupported:
		if !x.add.any() {
			return false
		}
		a.fault(faultEditRefused, zap.String("peer", from.Address), zap.Uint32("result", result))
		a.withdraw(x)
	case diam.UnableToDeliver, diam.TooBusy:
		a.locked(func() { h = x.holder() })
		if h.peer == from && !h.relayed() && !x.first && !x.ownSTR() {
			return false // the session's own PCF has spoken
		}
		x.busy |= from.bit
	case diam.UnknownSessionID:
		a.locked(func() { h = x.holder() })
		x.denied |= from.bit
		// What looked like a first AAR may be an update from before a restart, whose session another peer holds.
		if h.peer == from && !x.first || x.denied == a.allPeers() {
			return false
		}
	default:
		return false
	}
	x.retransmitted = false // never after an error answer: RFC 6733 clause 3
	return a.send(x)
}

func (x *exchange) holder() holder {
	if x.session == nil {
		return holder{}
	}
	return x.session.holder
}

// withdraw takes our additions out of an AAR that the PCF refused.
func (a *Agent) withdraw(x *exchange) {
	o := readOffer(x.request)
	x.unasked = !o.asksLocation()
	x.add = additions{}
	if x.own() { // a new request; that of the P-CSCF must keep its identifier
		x.request = bytes.Clone(x.request)
		x.request.SetEndToEnd(a.node.NextEndToEnd())
	}
	a.locked(func() {
		x.session.editRefused = true
		x.session.edited = x.session.edited && !x.first
	})
}

// conclude acts on an answer and passes it back. The link that it came from is nil if the answer is our own.
func (a *Agent) conclude(x *exchange, from *link, answer diameter.Message) {
	answer.SetHopByHop(x.request.HopByHop())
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
		a.locked(func() { a.forget(s) })
	}
	if !x.own() && !x.answerEndsHere {
		x.from.send(answer)
	}
	a.afterAnswer(x)
}

// authorized reports an AAA, and returns whether and how it is to be filtered.
func (a *Agent) authorized(x *exchange, from *link, aaa diameter.Message) (offered features, filter bool) {
	var n notice
	if from != nil {
		n = readNotice(aaa, &from.peer.Peer)
		from.peer.learn(&n)
	}
	s, r := x.session, &n.report
	r.Session, r.First, r.Result = s.id, x.first, aaa.Result()
	var by holder
	switch {
	case diameter.IsSuccess(r.Result):
		r.Kind, by = Accepted, holderOf(from, aaa)
		notAgreed := x.unasked || x.first && !n.features.netLoc() && !from.peer.located.Load()
		if notAgreed && r.NoLocation == 0 && !r.Location.Known() {
			r.NoLocation = NetLocNotAgreed
		}
	case diameter.IsProtocolError(r.Result):
		r.Kind = Lost
	default:
		r.Kind = Refused
	}

	var tell, ended bool
	a.locked(func() {
		tell, offered, filter = s.reportable(), s.offered, s.edited
		if tell {
			a.hearForProbe(s, from, aaa, r)
		}
		switch {
		case r.Kind == Accepted:
			if s.own != nil {
				if s.own.accepted && s.peer != by.peer {
					s.own.alsoHeldBy(s.holder) // the update has failed over
				}
				s.own.accepted = true
			}
			s.holder = by
			if x.first {
				s.netLoc = n.features.netLoc()
			}
		case x.first:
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
