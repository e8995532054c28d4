package rx

import (
	"cmp"
	"sync"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"go.uber.org/zap"

	"epsfb/internal/ops/redact"
	"epsfb/internal/wire/diameter"
)

const (
	// maxWaiting bounds the updates that wait behind a session's pending AAR.
	maxWaiting = 8
	// maxOwnAAR keeps one UE's huge SDP from becoming a message over which a peer would close the link.
	maxOwnAAR = diameter.MaxMessageSize / 2
)

// ownSession is the state of a session in which epsfb is the AF. All but order is guarded by Agent.mu.
type ownSession struct {
	order   sync.Mutex // keeps the session's requests in order on the wire; taken before Agent.mu
	waiting []Request
	others  []holder // PCFs that accepted the session late, or before it failed over
	sole    *peer    // if set, the only peer that the STR may go to; it never changes
	stage   stage    // of the latest Service
	class   []byte   // the PCF's Class AVPs, as they came; replaced, never changed

	busy      bool // an AAR is pending
	accepted  bool
	answering bool // a RAR or ASR is being served, and its answer has not left yet
	onlySTR   bool // it stands for a PCF that is owed an STR, and is in no table; it never changes
	maybeHeld bool // its first AAR was pending in a crash, so it is owed an STR even if the repeat fails
	closed    bool // the STR has been issued, or none is owed
}

// Authorize opens a session of the Agent's own, or updates it. The id must have the form of RFC 6733 clause 8.8,
// "origin host;high;low...", with a high part that is the same throughout a process and differs in the next.
// It never blocks. The result comes through Handler.Reported, before Authorize returns if it is Lost at once.
//
// A session has one AAR pending at a time. Requests that wait behind it may be merged, and are dropped if the first AAR
// fails; the session is then forgotten, and its id can be used again. An update that no PCF knows (UNKNOWN_SESSION_ID) is reported as a
// first AAR that was Lost. The caller must not change what req points to.
//
// If the request's probe has the name id, the session is that probe and nothing more, and the Agent ends it.
func (a *Agent) Authorize(id SessionID, req Request) {
	if id != "" && req.Subscribe.Probe.Session == id {
		a.probeAlone(id, &req)
		return
	}
	var s *session
	var known, taken bool
	a.locked(func() {
		s = a.find(id)
		if known = s != nil; !known {
			s = &session{id: id, own: &ownSession{}, emergency: req.Emergency || isEmergency([]byte(req.ServiceURN))}
			a.ownPrefix = processPrefix(string(id))
			taken = a.remember(s)
		} else {
			taken = s.own != nil && !s.ended
		}
		if taken {
			s.own.enqueue(req)
			if s.own.busy {
				a.save(s)
			}
		}
	})
	if taken {
		a.sendNextAAR(s)
		return
	}
	if !known {
		a.fault(faultSessionLimit, redact.Field("session", string(id)))
	}
	a.handler.Reported(Report{Session: id, Kind: Lost, First: !known, Result: diam.UnableToDeliver})
}

func (o *ownSession) enqueue(req Request) {
	switch last := len(o.waiting) - 1; {
	case len(o.waiting) == maxWaiting, last >= 0 && supersedes(req.Service, o.waiting[last].Service):
		o.waiting[last] = merge(o.waiting[last], req)
	default:
		o.waiting = append(o.waiting, req)
	}
}

// supersedes reports whether the PCF loses nothing by seeing only the newer of two services. Each early dialog adds
// its own flows, and an offer does not stand in for the answer before it (TS 29.214 annex A.3, clause 4.4.2).
func supersedes(newer, older *Service) bool {
	if newer == nil || older == nil {
		return true
	}
	offerAfterAnswer := newer.Preliminary && !older.Preliminary
	return !newer.SeveralDialogs && !offerAfterAnswer
}

func merge(older, newer Request) Request {
	newer.Subscribe.Location = newer.Subscribe.Location || older.Subscribe.Location
	newer.Subscribe.Fallback = newer.Subscribe.Fallback || older.Subscribe.Fallback
	newer.Subscribe.Probe = cmp.Or(newer.Subscribe.Probe, older.Subscribe.Probe)
	newer.WatchBearer, newer.Priority = newer.WatchBearer || older.WatchBearer, max(newer.Priority, older.Priority)
	newer.Service = cmp.Or(newer.Service, older.Service)
	newer.ServiceURN = cmp.Or(newer.ServiceURN, older.ServiceURN)
	if !newer.Binding.IPv4.IsValid() && !newer.Binding.IPv6.IsValid() {
		newer.Binding = older.Binding
	}
	return newer
}

// sendNextAAR sends the session's next AAR, if one waits and none is pending.
func (a *Agent) sendNextAAR(s *session) {
	var req Request
	var st stage
	var class []byte
	var ready, first bool
	a.locked(func() {
		o := s.own
		if ready = !o.busy && !s.ended && len(o.waiting) > 0; !ready {
			return
		}
		if req, o.waiting = o.waiting[0], o.waiting[1:]; len(o.waiting) == 0 {
			o.waiting = nil
		}
		if req.Service != nil {
			o.stage = stage{req.Service.Preliminary, req.Service.SeveralDialogs}
		}
		o.busy, first, st, class = true, !o.accepted, o.stage, o.class
	})
	if !ready {
		return
	}
	// The subscription is added as it is to the P-CSCF's AAR, so that it can be withdrawn in the same way.
	aar := withClass(a.ownAAR(s.id, &req, first, st), class)
	if len(aar) > maxOwnAAR {
		req = withoutCodecs(&req)
		aar = withClass(a.ownAAR(s.id, &req, first, st), class)
	}
	x := a.newExchange(nil, aar)
	x.session, x.first = s, first
	if len(aar) > maxOwnAAR {
		a.fault(faultUndeliverable, about(aar, zap.Int("bytes", len(aar)))...)
		a.giveUp(x)
		return
	}
	contents := readAAR(x.request)
	a.locked(func() {
		x.subscribe(&contents, req.Subscribe)
		if first && req.WatchBearer {
			x.add.actions |= bearerReports
		}
		if req.Subscribe.Probe.Session != "" { // it will wait
			a.saveRequest(x)
		}
	})
	a.forwardAfterProbe(x, req.Subscribe.Probe)
}

func (a *Agent) ownAAR(id SessionID, req *Request, first bool, st stage) diameter.Message {
	avps, network := requestAVPs(req, first, st), a.opts.CalledStationID
	if req.Emergency || isEmergency([]byte(req.ServiceURN)) {
		network = a.opts.EmergencyCalledStationID // an emergency call has a data network of its own
	}
	avps = appendText(avps, avp.CalledStationID, network)
	if a.opts.IPDomainID != "" && req.Binding.IPv4.IsValid() { // it tells equal IPv4 addresses apart: TS 29.214 clause 4.4.1
		avps = append(avps, diameter.Optional(diameter.Octets(avpIPDomainID, a.opts.IPDomainID)))
	}
	return a.node.Request(diam.AA, string(id), avps...)
}

// ownAnswered goes on with a session once its AAR has been answered or given up.
func (a *Agent) ownAnswered(s *session) {
	a.locked(func() {
		if s.own.busy = false; s.unanswered.isAAR() {
			s.unanswered = nil
		}
		a.save(s)
	})
	a.sendNextAAR(s)
	a.closeIfEnded(s)
}

// serveOwn answers a RAR or ASR for a session of ours.
func (a *Agent) serveOwn(from *link, m diameter.Message, s *session) {
	a.acknowledge(from, m)
	var ended bool
	a.locked(func() { // the STR follows the answer: TS 29.214 clauses 4.4.6.1 and 4.4.6.2
		if s.own.answering = false; m.Command() == diam.AbortSession {
			a.end(s)
			a.save(s) // its call may go on and still claim it
		}
		ended = s.ended
	})
	if ended {
		a.closeIfEnded(s)
	}
}

// beginAgain makes the next AAR a first one, after a PCF has said that it does not know the session. That PCF has restarted
// or has taken over from another, which is then owed an STR. It is called with Agent.mu held.
func (s *session) beginAgain(deniedBy holder) {
	o := s.own
	if !deniedBy.same(s.holder) {
		o.alsoHeldBy(s.holder)
	}
	o.accepted, o.waiting, o.class = false, nil, nil
	s.holder, s.established = holder{}, false
}
