package rx

import (
	"maps"
	"slices"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/diameter"
)

const (
	// An STR of ours waits for a link, and the AAA to a first AAR is looked out for, within these bounds.
	maxParked, parkedLife   = 100_000, time.Hour
	maxOverdue, overdueLife = 100_000, 5 * time.Minute
	// parkedBatch is how many parked STRs leave in one sweep, so that a PCF that has just come back is not flooded.
	parkedBatch = 100
)

// Terminate ends a session that Authorize opened, and never blocks. An accepted session gets exactly one STR:
// after its first AAA if that is still pending, and when a link is back if there is none. Any other id is ignored.
func (a *Agent) Terminate(id SessionID) {
	var s *session
	a.locked(func() {
		if found := a.sessions[id]; found != nil && found.own != nil {
			s = found
			a.end(s)
		}
	})
	if s != nil {
		a.closeIfEnded(s)
	}
}

// TerminateOrphan ends a session that an earlier process opened: the STR goes to the peers in order until one knows it.
// It never blocks. An id that does not begin with the origin host and ";" is ignored.
func (a *Agent) TerminateOrphan(id SessionID) {
	if a.looksOwn(string(id)) {
		a.terminateOrphan(id, holder{})
	}
}

func (a *Agent) terminateOrphan(id SessionID, h holder) {
	known := false
	s := closedSession(id, h)
	a.locked(func() {
		if _, known = a.sessions[id]; !known {
			a.sessions[id] = s // until the STA, so that a repeated BYE sends no second STR
		}
	})
	if known {
		a.Terminate(id)
	} else {
		a.sendSTR(s)
	}
}

// closedSession stands for a session of which only the STR is left to do.
func closedSession(id SessionID, h holder) *session {
	return &session{id: id, holder: h, ended: true, own: &ownSession{closed: true}}
}

// closeIfEnded sends the STRs that an ended session owes, once its first AAR is settled (TS 29.214 clause 4.4.4).
func (a *Agent) closeIfEnded(s *session) {
	var owed []*session
	a.locked(func() {
		o := s.own
		if !s.ended || o.closed || o.aborted || o.busy && !o.accepted {
			return
		}
		o.closed, o.waiting = true, nil
		if o.accepted {
			owed = append(owed, s)
		} else {
			a.forget(s)
		}
		if o.extra != nil && (!o.accepted || !o.extra.same(s.holder)) {
			owed = append(owed, a.acceptedLate(s.id, *o.extra)...)
		}
	})
	for _, s := range owed {
		a.sendSTR(s)
	}
}

func (a *Agent) sendSTR(s *session) {
	x := a.newExchange(nil, a.node.Request(diam.SessionTermination, string(s.id),
		diameter.Unsigned(avp.AuthApplicationID, application), diameter.Unsigned(avp.TerminationCause, causeLogout)))
	x.session = s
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
	var owed []*session
	a.locked(func() {
		late, ok := a.overdue[aaa.HopByHop()]
		if !ok || late.to != from {
			return
		}
		delete(a.overdue, aaa.HopByHop())
		if diameter.IsSuccess(aaa.Result()) {
			owed = a.acceptedLate(late.id, holderOf(from, aaa))
		}
	})
	for _, s := range owed {
		a.sendSTR(s)
	}
}

// acceptedLate returns the session to end now, if any. While the id is in use again the STR must wait, since
// both may be one session of one PCF. It is called with Agent.mu held.
func (a *Agent) acceptedLate(id SessionID, by holder) []*session {
	switch s := a.sessions[id]; {
	case s == nil || s.own == nil:
	case !s.own.closed:
		s.own.extra = &by
		return nil
	case by.same(s.holder):
		return nil
	}
	return []*session{closedSession(id, by)}
}

// park keeps an STR for later, if it is within the bounds. It is called with Agent.mu held.
func (a *Agent) park(x *exchange) bool {
	if len(a.parked) >= maxParked || a.now()-x.began > parkedLife {
		return false
	}
	x.busy, x.to = 0, nil
	a.parked = append(a.parked, x)
	return true
}

func (a *Agent) resendParked() {
	a.concluding.Add(1)
	defer a.concluding.Add(-1)
	var batch []*exchange
	a.locked(func() {
		n := min(a.due, parkedBatch)
		batch = slices.Clone(a.parked[:n])
		clear(a.parked[:n])
		a.parked, a.due = a.parked[n:], a.due-n
	})
	for _, x := range batch {
		a.forward(x)
	}
}

// reviewLeftovers tries the parked STRs again, for a PCF that came back behind a relay, and drops stale overdue AARs.
func (a *Agent) reviewLeftovers() {
	oldest := a.now() - overdueLife
	a.locked(func() {
		a.due = len(a.parked)
		maps.DeleteFunc(a.overdue, func(_ uint32, late overdueAAR) bool {
			return late.began < oldest || late.to.state == diameter.Down
		})
	})
}
