package rx

import (
	"maps"
	"slices"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
	"epsfb/internal/wire/diameter"
)

const (
	// maxBehindProbe bounds the requests of one session that wait for a probe. One more ends the wait.
	maxBehindProbe = 8
	// probeLifeInReports is how many times Options.ReportTimeout a probe has to bring its report.
	probeLifeInReports = 3
)

// probe is a session of the Agent's own that asks only for the location. Events record facts in it, and advanceProbe
// then does what those facts call for. It is guarded by Agent.mu.
type probe struct {
	own      *session
	ordinary *session // the session with the call's media; nil if its AAR has not come
	peer     *peer
	timer    *time.Timer

	// The lead is the time for which the ordinary session's requests wait, in order, behind the probe.
	waiting   []*exchange
	leading   bool
	releasing bool // a goroutine is sending the waiting requests
	leadUntil time.Duration

	sentAt, locatedAt                 time.Duration
	ordinarySentAt, ordinaryLocatedAt time.Duration

	accepted         bool
	ordinaryAnswered bool
	beganOnNR        bool              // an answer or report on either session showed it
	cellRAT          radio.RAT         // of the location that the probe brought
	failure          policy.ProbeEvent // why the probe will bring no location
	unwanted         bool              // by the Handler, or because the Agent is stopping
	judged           bool              // its outcome has been reported

	pcscf *waitingPCSCF // nil unless the P-CSCF asked for the location and has had none
}

// forwardAfterProbe sends a first AAR, behind a probe if one is wanted.
func (a *Agent) forwardAfterProbe(x *exchange, want Probe) {
	if want.Session == "" {
		a.forwardInOrder(x)
		return
	}
	urgent := want.Urgent || x.session.emergency || isUrgent(x.request)
	var p *probe
	var isNew bool
	a.locked(func() {
		if !x.first {
			return
		}
		if p = a.probing.live[want.Session]; p == nil {
			p = a.newProbe(want.Session, x, urgent)
			if isNew = p != nil; !isNew {
				x.session.unprobedAt = a.now()
			}
		}
		if p == nil || p.ordinary != nil {
			p = nil
			return
		}
		p.lead(x, a.opts.ProbeLead)
		if !isNew { // it left alone, but from now on it delays an AAR, and so counts like any other
			p.peer = a.peerFor(x)
		}
		paused := !isNew && p.peer != nil && a.probing.recordOf(p.peer).paused()
		if urgent || paused {
			p.leadUntil = 0
		}
	})
	if p == nil {
		a.reportProbeOutcome(want.Session, policy.ProbeSkipped, 0)
		a.forwardInOrder(x)
		return
	}
	if isNew {
		a.sendProbe(p, x)
	}
	a.locked(func() { p.releasing = false })
	a.advanceProbe(p)
}

// lead puts a first AAR behind the probe. Nobody may send it on before the caller has cleared releasing.
func (p *probe) lead(x *exchange, limit time.Duration) {
	p.ordinary, p.waiting, p.leadUntil = x.session, []*exchange{x}, p.sentAt+limit
	p.leading, p.releasing = true, true
	if !x.own() {
		p.pcscf = pcscfThatAsked(x.request)
	}
	x.session.probe.Store(p)
}

// probeAlone sends a probe for a call that has no AAR yet. It is sent even while probes are paused: it is the only way
// to that call's location.
func (a *Agent) probeAlone(id SessionID, req *Request) {
	x := a.newExchange(nil, a.ownAAR(id, req, true, stage{}))
	x.emergency = req.Emergency || isEmergency([]byte(req.ServiceURN))
	var p *probe
	var alreadySent bool
	a.locked(func() { alreadySent, p = a.find(id) != nil, a.openProbe(id, x.emergency) })
	if alreadySent { // the call's AAR came after all, and overtook this request
		return
	}
	if p == nil {
		a.handler.Reported(Report{Session: id, Kind: Lost, First: true})
		a.reportProbeOutcome(id, policy.ProbeSkipped, 0)
		return
	}
	a.sendProbe(p, x)
	a.advanceProbe(p)
}

// newProbe returns nil if the peer that x will go to gets no probe now. Like openProbe it is called with Agent.mu held.
func (a *Agent) newProbe(id SessionID, x *exchange, urgent bool) *probe {
	to := a.peerFor(x)
	if to == nil || !a.probing.recordOf(to).admits(a.now(), urgent) {
		return nil
	}
	p := a.openProbe(id, x.session.emergency)
	if p != nil {
		p.peer = to
	}
	return p
}

func (a *Agent) openProbe(id SessionID, emergency bool) *probe {
	s := &session{id: id, own: &ownSession{busy: true}, emergency: emergency, isProbe: true}
	if a.probing.stopped || a.find(id) != nil || !a.remember(s) {
		return nil
	}
	p := &probe{own: s, sentAt: a.now()}
	p.timer = a.newProbeTimer(p)
	s.probe.Store(p)
	a.ownPrefix = processPrefix(string(id))
	a.probing.add(p)
	return p
}

func (a *Agent) newProbeTimer(p *probe) *time.Timer {
	return time.AfterFunc(a.probeLife(), func() {
		a.probeTimers.RLock()
		defer a.probeTimers.RUnlock()
		if !a.paused.Load() {
			a.contain(func() { a.advanceProbe(p) })
		}
	})
}

func (a *Agent) probeLife() time.Duration { return probeLifeInReports * a.opts.ReportTimeout }

// sendProbe sends the probe with the binding data and the destination of an AAR.
func (a *Agent) sendProbe(p *probe, model *exchange) {
	x := a.newExchange(nil, a.probeAAR(p.own.id, model.request))
	x.began = model.began - 1 // so that it stays ahead when both wait for a link, or fail over
	x.session, x.first, x.wantsLocation = p.own, true, true
	a.handler.Reported(Report{Session: p.own.id, Kind: Probed, Probe: policy.ProbeSent})
	a.forward(x)
}

// forwardInOrder sends a request, unless an earlier one of its session still waits for a probe.
func (a *Agent) forwardInOrder(x *exchange) {
	p := x.session.currentProbe()
	if p == nil {
		a.forward(x)
		return
	}
	urgent, waits := isUrgent(x.request), false
	a.locked(func() {
		if waits = p.leading; !waits {
			return
		}
		p.waiting = append(p.waiting, x)
		if urgent || len(p.waiting) > maxBehindProbe {
			p.leadUntil = 0
		}
	})
	if !waits {
		a.forward(x)
	}
	a.advanceProbe(p)
}

// currentProbe returns the probe that s is, or that went ahead of it. The session may be nil.
func (s *session) currentProbe() *probe {
	if s == nil {
		return nil
	}
	return s.probe.Load()
}

// isProbe reports whether the exchange is a probe's AAR, whose loss is an outcome and no fault.
func (x *exchange) isProbe() bool {
	return x.first && x.session != nil && x.session.isProbe
}

// hearForProbe records an AAA, RAR or ASR of either session. It is called with Agent.mu held.
func (a *Agent) hearForProbe(s *session, from *link, m diameter.Message, r *Report) {
	if s.unprobedAt != 0 && r.Location.Known() {
		a.timeUnprobed(s, from.peer)
	}
	p := s.currentProbe()
	if p == nil {
		return
	}
	p.beganOnNR = p.beganOnNR || r.Fallback || r.RAT == radio.NR
	if s == p.own {
		p.hearOwn(a.now(), r)
		if p.pcscf != nil && r.Location.Known() {
			p.pcscf.keep(a, p.ordinary.id, from, m)
		}
		return
	}
	p.ordinaryAnswered = true
	if r.Location.Known() && p.ordinaryLocatedAt == 0 {
		p.ordinaryLocatedAt, p.pcscf = a.now(), nil
	}
}

func (p *probe) hearOwn(now time.Duration, r *Report) {
	p.accepted = p.accepted || r.Kind == Accepted || r.Kind == ReAuth
	// Some PCFs report although they did not agree to NetLoc, so that sign alone ends nothing.
	willNotReport := r.NoLocation != 0 && r.NoLocation != NetLocNotAgreed
	switch {
	case p.locatedAt != 0:
	case r.Location.Known():
		p.locatedAt, p.cellRAT = now, r.Location.RAT
	case r.Kind == Refused:
		p.failure = policy.ProbeRefused
	case r.Kind == Lost:
		p.failure = policy.ProbeUnanswered
	case r.Kind == Aborted, willNotReport:
		p.failure = policy.ProbeSilent
	}
}

// probeWork is what a probe's facts call for.
type probeWork struct {
	release   bool
	terminate bool
	relay     *exchange
	outcome   policy.ProbeEvent
	won       time.Duration
}

// advanceProbe ends the lead, passes the report to the P-CSCF, sends the STR and reports the outcome, each when it is due
// and only once. The probe may be nil.
func (a *Agent) advanceProbe(p *probe) {
	if p == nil {
		return
	}
	a.concluding.Add(1)
	defer a.concluding.Add(-1)
	var work probeWork
	a.locked(func() { work = a.dueForProbe(p) })
	if work.relay != nil {
		a.forward(work.relay)
	}
	if work.release {
		a.releaseBehindProbe(p)
	}
	if work.terminate {
		a.closeIfEnded(p.own)
	}
	if work.outcome != 0 {
		a.reportProbeOutcome(p.own.id, work.outcome, work.won)
	}
}

// dueForProbe is called with Agent.mu held.
func (a *Agent) dueForProbe(p *probe) (work probeWork) {
	now := a.now()
	expires := p.sentAt + a.probeLife()
	callEnded := p.ordinary != nil && p.ordinary.ended
	notNeeded := p.unwanted || callEnded || p.ordinaryLocatedAt != 0
	failed := p.failure != 0 || now >= expires
	over := notNeeded || failed
	spent := over || p.locatedAt != 0

	if p.leading && !p.releasing {
		work.release = spent || p.accepted || now >= p.leadUntil
		p.releasing = work.release
	}
	if p.pcscf != nil && !callEnded {
		if work.relay = p.pcscf.due(a, p.ordinary); work.relay != nil {
			p.pcscf = nil
		}
	}
	if spent && !p.own.ended {
		work.terminate = true
		a.end(p.own)
	}
	nothingToCompare := spent && p.ordinary == nil
	done := over || nothingToCompare
	if done && !p.judged {
		p.judged = true
		work.outcome, work.won = p.outcome(now)
		a.countProbe(p, work.outcome, work.won, now)
	}

	switch {
	case p.leading && !p.releasing:
		p.timer.Reset(min(p.leadUntil, expires) - now)
	case !p.judged:
		p.timer.Reset(expires - now)
	case !p.leading:
		a.dropProbe(p)
	}
	return work
}

func (a *Agent) dropProbe(p *probe) {
	p.timer.Stop()
	p.pcscf = nil
	p.own.probe.Store(nil)
	if p.ordinary != nil {
		p.ordinary.probe.Store(nil)
	}
	if a.probing.live[p.own.id] == p {
		delete(a.probing.live, p.own.id)
	}
}

// releaseBehindProbe ends the lead. A request that comes meanwhile joins the queue, so that it overtakes none.
func (a *Agent) releaseBehindProbe(p *probe) {
	a.locked(func() { p.ordinarySentAt = a.now() })
	a.handler.Reported(Report{Session: p.own.id, Kind: Probed, Probe: policy.ProbeLeadOver})
	for {
		var batch []*exchange
		a.locked(func() {
			batch, p.waiting = p.waiting, nil
			if p.leading = len(batch) > 0; !p.leading && p.judged {
				a.dropProbe(p)
			}
		})
		if len(batch) == 0 {
			return
		}
		for _, x := range batch {
			a.contain(func() { a.forward(x) })
		}
	}
}

// afterAnswer runs once the answer to x has been passed back.
func (a *Agent) afterAnswer(x *exchange) {
	p := x.session.currentProbe()
	if p == nil {
		return
	}
	if x.first && !x.own() {
		a.locked(func() {
			if p.pcscf != nil {
				p.pcscf.answered = true
			}
		})
	}
	a.advanceProbe(p)
}

// abandonProbe ends a probe that is no longer wanted, and lets go what waits for it.
func (a *Agent) abandonProbe(p *probe) {
	a.locked(func() { p.unwanted = true })
	a.advanceProbe(p)
}

// stopProbing ends every probe, and allows no more.
func (a *Agent) stopProbing() {
	var live []*probe
	a.locked(func() { a.probing.stopped, live = true, slices.Collect(maps.Values(a.probing.live)) })
	for _, p := range live {
		a.abandonProbe(p)
	}
}
