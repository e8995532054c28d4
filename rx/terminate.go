package rx

import (
	"maps"
	"slices"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"go.uber.org/zap"

	"epsfb/internal/wire/diameter"
)

const (
	// An STR of ours waits for a link, and the AAA to a first AAR is looked out for, within these bounds.
	maxParked, parkedLife   = 100_000, time.Hour
	maxOverdue, overdueLife = 100_000, 5 * time.Minute
	// parkedBatch is how many parked STRs leave in one sweep, so that a PCF that has just come back is not flooded.
	parkedBatch = 100
	// maxOthers bounds the further PCFs that one session can owe an STR.
	maxOthers = 4
)

// Terminate ends a session that Authorize opened, and never blocks. An accepted session gets exactly one STR:
// after its first AAA if that is still pending, and when a link is back if there is none. Any other id is ignored.
func (a *Agent) Terminate(id SessionID) {
	var s *session
	var p *probe
	a.locked(func() {
		p = a.probing.live[id] // which outlives its session while it waits for the ordinary report
		if found := a.find(id); found != nil && found.own != nil {
			s, found.touched = found, a.now()
			a.end(s)
			if p = s.currentProbe(); p != nil || s.own.busy || s.own.answering { // its STR has to wait
				a.save(s)
			}
		}
	})
	if p != nil {
		a.abandonProbe(p)
	}
	if s != nil {
		a.closeIfEnded(s)
	}
}

// closedSession stands for a session of which only the STR is left to do.
func closedSession(id SessionID, h holder) *session {
	s := &session{id: id, holder: h, ended: true, own: &ownSession{closed: true, onlySTR: true}}
	if !h.relayed() {
		s.own.sole = h.peer // any other PCF that holds the session gets an STR of its own
	}
	return s
}

func (o *ownSession) alsoHeldBy(h holder) {
	if h.peer != nil && len(o.others) < maxOthers && !slices.ContainsFunc(o.others, h.same) {
		o.others = append(o.others, h)
	}
}

// closeIfEnded sends the STRs that an ended session owes, once its first AAR is settled (TS 29.214 clause 4.4.4).
func (a *Agent) closeIfEnded(s *session) {
	var owed []*session
	a.locked(func() {
		o := s.own
		firstIsPending := o.busy && !o.accepted
		if !s.ended || o.closed || o.answering || firstIsPending {
			return
		}
		o.closed, o.waiting = true, nil
		if o.accepted {
			owed = append(owed, s)
		} else {
			a.forget(s)
			if o.maybeHeld {
				o.alsoHeldBy(s.holder)
			}
		}
		for _, other := range o.others {
			if !o.accepted || !other.same(s.holder) {
				owed = append(owed, closedSession(s.id, other))
			}
		}
	})
	for _, s := range owed {
		a.sendSTR(s)
	}
}

func (a *Agent) sendSTR(s *session) {
	var class []byte
	a.locked(func() { class = s.own.class })
	str := a.node.Request(diam.SessionTermination, string(s.id),
		diameter.Unsigned(avp.AuthApplicationID, application), diameter.Unsigned(avp.TerminationCause, causeLogout))
	x := a.newExchange(nil, withClass(str, class))
	x.session = s
	if !s.own.onlySTR && !s.isProbe {
		x.saving = saveIfItWaits
	}
	if s.own.sole != nil {
		x.denied = a.allPeers() &^ s.own.sole.bit
	}
	a.forward(x)
}

// overdueAAR is a first AAR of ours that was given up or sent elsewhere, and that its PCF may yet accept.
type overdueAAR struct {
	id    SessionID
	to    *link
	began time.Duration
}

// watchOverdue is called with Agent.mu held.
func (a *Agent) watchOverdue(hop uint32, x *exchange) {
	if x.own() && x.first && x.to.state != diameter.Down && len(a.overdue) < maxOverdue {
		a.overdue[hop] = overdueAAR{x.session.id, x.to, x.began}
	}
}

// answeredLate ends a session that a PCF opened after we had stopped waiting for it.
func (a *Agent) answeredLate(from *link, aaa diameter.Message) {
	var owed *session
	a.locked(func() {
		late, ok := a.overdue[aaa.HopByHop()]
		if !ok || late.to != from {
			return
		}
		delete(a.overdue, aaa.HopByHop())
		s, by := a.find(late.id), holderOf(from, aaa)
		ending := s != nil && s.own != nil && s.own.closed && by.same(s.holder)
		if diameter.IsSuccess(aaa.Result()) && !ending {
			owed = closedSession(late.id, by)
			owed.keepClass(aaa, by)
		}
	})
	if owed != nil {
		a.sendSTR(owed)
	}
}

// deferToLive leaves the STR for closed to a session that uses its id again, if there is one, since both may be one
// session of one PCF. It is called with Agent.mu held.
func (a *Agent) deferToLive(closed *session) bool {
	live := a.find(closed.id)
	if live == nil || live.own == nil || live.own.closed {
		return false
	}
	live.own.alsoHeldBy(closed.holder)
	a.save(live)
	return true
}

// park keeps an STR for later, if it is within the bounds. It is called with Agent.mu held.
func (a *Agent) park(x *exchange) bool {
	if len(a.parked) >= maxParked || a.now()-x.began > parkedLife {
		return false
	}
	x.busy, x.redirect, x.to = 0, nil, nil
	a.parked = append(a.parked, x)
	return true
}

func (a *Agent) resendParked() {
	a.concluding.Add(1)
	defer a.concluding.Add(-1)
	var batch []*exchange
	a.locked(func() {
		n := min(a.parkedDue, parkedBatch)
		batch = slices.Clone(a.parked[:n])
		clear(a.parked[:n])
		a.parked, a.parkedDue = a.parked[n:], a.parkedDue-n
	})
	for _, x := range batch {
		a.contain(func() { a.forward(x) })
	}
}

// abandonParked counts the STRs that Shutdown leaves unsent, unless the journal keeps them for the next process.
func (a *Agent) abandonParked() {
	var left []*exchange
	var kept bool
	a.locked(func() { left, a.parked, a.parkedDue, kept = a.parked, nil, 0, a.journal.On() })
	if len(left) > 0 && !kept {
		a.counters.faults[faultTerminationLost].Add(uint64(len(left)))
		a.log.Warn("stopping with STRs unsent; the PCF may still hold their sessions", zap.Int("sessions", len(left)))
	}
}

// reviewLeftovers tries the parked STRs again, for a PCF that came back behind a relay, and drops what is stale.
func (a *Agent) reviewLeftovers() {
	now := a.now()
	a.locked(func() {
		a.parkedDue = len(a.parked)
		maps.DeleteFunc(a.overdue, func(_ uint32, late overdueAAR) bool {
			return now-late.began > overdueLife || late.to.state == diameter.Down
		})
		maps.DeleteFunc(a.orphans, func(_ SessionID, ended time.Duration) bool { return now-ended > orphanLife })
	})
}
