package rx

import (
	"github.com/fiorix/go-diameter/v4/diam"
	"go.uber.org/zap"

	"epsfb/internal/diameter"
)

func (a *Agent) relayAAR(from *link, aar diameter.Message, id []byte) {
	o := readOffer(aar)
	x := a.newExchange(from, aar)

	a.mu.Lock()
	s := a.sessions[SessionID(id)]
	if s == nil || s.ended {
		s = &session{id: SessionID(id), registration: o.signalling}
		x.first = !o.update
		a.remember(s)
	}
	s.client = from
	s.note(&o)
	a.mu.Unlock()
	x.session = s

	if !s.registration {
		var auth Authorization
		if x.first {
			auth = readAuthorization(aar, o)
		}
		auth.Session = s.id
		want := a.handler.Authorizing(auth)
		a.mu.Lock()
		x.subscribe(&o, want)
		a.mu.Unlock()
	}
	a.forward(x)
}

// subscribe works out what the exchange's AAR gains. It is called with Agent.mu held.
func (x *exchange) subscribe(o *offer, want Subscription) {
	s := x.session
	if x.first {
		s.netLoc = want.Location || o.features.netLoc()
	} else if want.Location && !s.mayAskLocation() {
		want.Location, x.unasked = false, true
	}
	x.add = o.lacks(want, x.first)
	s.edited = s.edited || x.add.any()
}

// relaySTR ends the session for the Handler. It stays in the table until the STA, to filter a RAR that crosses the STR.
func (a *Agent) relaySTR(from *link, str diameter.Message, id []byte) {
	x := a.newExchange(from, str)
	a.mu.Lock()
	x.session = a.sessions[SessionID(id)]
	tell := x.session != nil && a.end(x.session)
	a.mu.Unlock()
	if tell {
		a.handler.Ended(x.session.id)
	}
	a.forward(x)
}

// fromPCF serves a RAR or an ASR.
func (a *Agent) fromPCF(from *link, m diameter.Message, id []byte) {
	n := a.read(from, m)
	isRAR := m.Command() == diam.ReAuth

	a.mu.Lock()
	s := a.sessions[SessionID(id)]
	tell := s.reportable()
	var hide actions
	if s != nil && isRAR {
		hide = s.hidden()
	}
	a.mu.Unlock()

	if tell {
		n.report.Session, n.report.Kind = s.id, Aborted
		if isRAR {
			n.report.Kind = ReAuth
		}
		a.handler.Reported(n.report)
	}
	if n.actions&hide != 0 && leavesNothing(m, hide) {
		_ = from.Send(a.node.Answer(m, diam.Success))
		return
	}
	x := a.newExchange(from, m)
	x.session, x.hide = s, hide
	const reports = 1<<actionLocation | 1<<actionLocationFailed | 1<<actionFallback
	if isRAR && n.actions&reports != 0 && (s == nil || !s.registration) {
		x.report, x.deadline = true, x.began+a.opts.ReportTimeout
	}
	a.forward(x)
}

// read decodes a message of a PCF, and learns from it whether that peer reports locations.
func (a *Agent) read(from *link, m diameter.Message) notice {
	n := readNotice(m, &from.peer.Peer)
	if n.report.Location.Known() && !from.peer.located.Load() {
		from.peer.located.Store(true)
	}
	if n.uliFault != nil {
		a.log.Warn("faulty location report", zap.String("peer", from.peer.Address), zap.Error(n.uliFault))
	}
	return n
}
