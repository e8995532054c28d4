package rx

import (
	"bytes"

	"github.com/fiorix/go-diameter/v4/diam"
	"go.uber.org/zap"

	"epsfb/internal/wire/diameter"
)

func (a *Agent) relayAAR(from *link, aar diameter.Message, id []byte) {
	o := readOffer(aar)
	x := a.newExchange(from, bytes.Clone(aar))
	x.emergency = o.emergency
	a.locked(func() { a.join(x, &o, id) })

	var want Subscription
	switch s := x.session; {
	case s == nil:
		a.fault(faultSessionLimit, about(aar)...)
	case !s.registration:
		var auth Authorization
		if x.first {
			auth = readAuthorization(aar, o)
			auth.Callee = servesCallee(aar)
		}
		auth.Session = s.id
		want = a.handler.Authorizing(auth)
		a.locked(func() { x.subscribe(&o, want) })
	}
	a.forwardAfterProbe(x, want.Probe)
}

// join gives an AAR its session, unless there is no room for one. It is called with Agent.mu held.
func (a *Agent) join(x *exchange, o *offer, id []byte) {
	s := a.sessions[SessionID(id)]
	switch {
	case s != nil && s.own != nil:
		return
	case s == nil || s.ended:
		s = &session{id: SessionID(id), registration: o.signalling, emergency: o.emergency}
		if !a.remember(s) {
			return
		}
		x.first = !o.update
	}
	s.client, s.touched = x.from, x.began
	s.note(o)
	x.session = s
}

// subscribe works out what the exchange's AAR gains. It is called with Agent.mu held.
func (x *exchange) subscribe(o *offer, want Subscription) {
	s := x.session
	if x.first {
		s.netLoc = want.Location || o.features.netLoc()
	} else if want.Location && !s.mayAskLocation() {
		want.Location, x.unasked = false, !o.asksLocation()
	}
	x.add = o.lacks(want, x.first)
	s.edited = s.edited || x.add.any()
}

// relaySTR ends the session for the Handler. It stays in the table until the STA, to filter a RAR that crosses the STR.
func (a *Agent) relaySTR(from *link, str diameter.Message, id []byte) {
	x := a.newExchange(from, bytes.Clone(str))
	tell := false
	a.locked(func() {
		if s := a.sessions[SessionID(id)]; s != nil && s.own == nil {
			x.session, tell = s, a.end(s)
		}
	})
	if tell {
		a.handler.Ended(x.session.id)
	}
	a.forwardInOrder(x)
}

// fromPCF serves a RAR or an ASR.
func (a *Agent) fromPCF(from *link, m diameter.Message, id []byte) {
	n := readNotice(m, &from.peer.Peer)
	s, hide := a.report(from, m, id, &n)
	defer a.advanceProbe(s.currentProbe()) // a probe's STR follows its RAA
	switch {
	case s != nil && s.own != nil:
		a.serveOwn(from, m, s)
	case s == nil && a.looksOwn(string(id)):
		a.serveOrphan(from, m, SessionID(id))
	case s == nil && a.listener == nil:
		from.send(a.node.Answer(m, diam.UnknownSessionID))
	case n.actions&hide != 0 && leavesNothing(m, hide):
		a.acknowledge(from, m)
	default:
		x := a.newExchange(from, bytes.Clone(m))
		x.session, x.hide = s, hide
		const reports = 1<<actionLocation | 1<<actionLocationFailed | 1<<actionFallback
		if m.Command() == diam.ReAuth && n.actions&reports != 0 && (s == nil || !s.registration) {
			x.report, x.deadline = true, x.began+a.opts.ReportTimeout
		}
		a.forward(x)
	}
}

// report tells the Handler of a RAR or ASR. It returns the session, if known, and the actions to hide from the P-CSCF.
func (a *Agent) report(from *link, m diameter.Message, id []byte, n *notice) (s *session, hide actions) {
	var tell, repeat bool
	n.report.Kind = Aborted
	now := a.now()
	from.peer.learn(n)
	a.locked(func() {
		if s = a.sessions[SessionID(id)]; s == nil {
			return
		}
		s.touched, tell, repeat = now, s.reportable(), s.repeats(m, n)
		if m.Command() == diam.ReAuth {
			n.report.Kind, hide = ReAuth, s.hidden()
		}
		if tell && !repeat {
			a.hearForProbe(s, from, m, &n.report)
		}
	})
	switch {
	case s == nil:
		a.fault(faultUnknownSession)
	case repeat:
		a.fault(faultDuplicate)
	case tell:
		n.report.Session = s.id
		if s.own != nil && n.report.Kind == Aborted {
			// The Handler may answer with Terminate, whose STR must not overtake the ASA.
			a.locked(func() { s.own.aborted = true })
		}
		a.handler.Reported(n.report)
	}
	a.checkLocation(from, n)
	return s, hide
}

func (p *peer) learn(n *notice) {
	if n.report.Location.Known() && !p.located.Load() {
		p.located.Store(true)
	}
}

func (a *Agent) checkLocation(from *link, n *notice) {
	if n.uliFault != nil {
		a.fault(faultBadLocation, zap.String("peer", from.peer.Address), zap.Error(n.uliFault))
	}
}
