package rx

import (
	"unique"

	"epsfb/internal/policy"
	"epsfb/internal/state"
	"epsfb/internal/state/record"
	"epsfb/internal/wire/diameter"
)

// This file takes over the sessions that an earlier process left in the journal. All down to resumeSessions is called with
// Agent.mu held.

// find returns a session, or nil. It may be one of an earlier process.
func (a *Agent) find(id SessionID) *session {
	if a.journal.Sleeping(state.RxSession) {
		for saved := a.journal.Wake(state.RxSession, string(id)); saved != nil; saved = a.journal.Wake(state.RxSession, string(id)) {
			a.restore(saved)
		}
	}
	return a.sessions[id]
}

// findBytes is find without a copy of the id in the usual case.
func (a *Agent) findBytes(id []byte) *session {
	if a.journal.Sleeping(state.RxSession) {
		return a.find(SessionID(id))
	}
	return a.sessions[SessionID(id)]
}

// restoreUrgent reports whether an earlier process had a link.
func (a *Agent) restoreUrgent() (wasLinked bool) {
	j := a.journal
	for saved := j.Urgent(state.RxPeer); saved != nil; saved = j.Urgent(state.RxPeer) {
		var stored storedPeer
		if !saved.Read(stored.fields) {
			continue
		}
		wasLinked = true
		if p := a.peerAt(stored.address); p != nil {
			p.slot, p.identity = saved.Slot, stored.identity
			p.located.Store(stored.located)
		} else {
			j.Drop(&saved.Slot)
		}
	}
	for saved := j.Urgent(state.RxAgent); saved != nil; saved = j.Urgent(state.RxAgent) {
		if n := (&nodeState{slot: saved.Slot}); saved.Read(n.fields) {
			a.nodeStates[n.host] = n
		}
	}
	for saved := j.Urgent(state.RxSession); saved != nil; saved = j.Urgent(state.RxSession) {
		a.restore(saved)
	}
	return wasLinked
}

func (a *Agent) restore(saved *state.Saved) {
	s := &session{slot: saved.Slot}
	if !saved.Read(func(c *record.Codec) { a.sessionFields(s, c) }) {
		return
	}
	for _, mark := range saved.Notes() {
		s.repeats(mark)
	}
	onlySTR := s.own != nil && s.own.onlySTR
	if !onlySTR && !a.readmit(s) {
		a.unsave(s)
		return
	}
	carriedOver := s.unanswered != nil && a.heritage.claims(s)
	if s.own != nil {
		s.own.busy, s.own.closed = s.unanswered.isAAR(), s.unanswered.isSTR()
		if !s.ended && !s.isProbe {
			a.heritage.own = append(a.heritage.own, s.id)
		}
	}
	switch {
	case s.own != nil && s.own.closed && !carriedOver:
		a.parked = append(a.parked, a.repeat(s))
		a.parkedDue = len(a.parked)
	case s.hasWork():
		a.heritage.unfinished = append(a.heritage.unfinished, unfinished{s, carriedOver})
	}
}

// readmit puts a restored session in the table, whatever the limits are now. It reports false for a record that makes no sense.
func (a *Agent) readmit(s *session) bool {
	if a.sessions[s.id] != nil || s.id == "" {
		return false
	}
	if s.own == nil && s.af == (unique.Handle[sender]{}) {
		return false
	}
	a.sessions[s.id] = s
	switch {
	case s.ended:
	case s.registration:
		a.registrations++
	default:
		a.calls++
	}
	return true
}

// repeat returns the exchange that sends a session's unanswered request again (RFC 6733 clause 5.5.4).
func (a *Agent) repeat(s *session) *exchange {
	u := s.unanswered
	x := a.newExchange(nil, u.request)
	x.add, x.withdrawals, x.first, x.wantsLocation, x.locationNotAsked = u.add, u.withdrawals, u.first, u.wantsLocation, u.unasked
	x.session, x.retransmitted = s, true
	if s.own == nil {
		x.from = a.goneLink(diameter.Identity{Host: s.af.Value().via}, nil)
	} else if s.own.sole != nil {
		x.denied = a.allPeers() &^ s.own.sole.bit
	}
	return x
}

// unfinished is a restored session that has work to do.
type unfinished struct {
	*session
	carriedOver bool // its unanswered request came in the parcel, and needs no repeating
}

// resumeSessions goes on with what an earlier process left undone.
func (a *Agent) resumeSessions(list []unfinished) {
	for _, u := range list {
		s := u.session
		var again *exchange
		var probeLost bool
		a.locked(func() {
			if probeLost = s.isProbe && s.probe.Load() == nil && !s.ended; probeLost {
				a.end(s)
			}
			if s.unanswered != nil && !u.carriedOver {
				again = a.repeatIfUseful(s)
			}
			if s.own == nil && !s.ended {
				a.heritage.unsettled = append(a.heritage.unsettled, s)
			}
		})
		if probeLost {
			a.reportProbeOutcome(s.id, policy.ProbeAbandoned, 0)
		}
		if again != nil {
			a.forward(again)
		}
		if s.own != nil {
			a.sendNextAAR(s)
			a.closeIfEnded(s)
		}
	}
}

// repeatIfUseful returns nil for an AAR whose call is over. It is called with Agent.mu held.
func (a *Agent) repeatIfUseful(s *session) *exchange {
	if s.own == nil {
		return a.repeat(s)
	}
	s.own.maybeHeld = s.unanswered.first // its AAA may have been lost with the link
	if !s.ended && !a.journal.Stale() {
		return a.repeat(s)
	}
	s.unanswered, s.own.busy, s.own.accepted, s.own.waiting = nil, false, true, nil
	a.save(s)
	return nil
}

// forgetUnsettled frees the P-CSCF's sessions whose first AAR was pending in a crash and has not come again.
func (a *Agent) forgetUnsettled() {
	var ended []SessionID
	a.locked(func() {
		for _, s := range a.heritage.unsettled {
			if abandoned := !s.established && s.client == nil && s.first.pending == 0; abandoned && a.forget(s) {
				ended = append(ended, s.id)
			}
		}
		a.heritage.unsettled = nil
	})
	for _, id := range ended {
		a.handler.Ended(id)
	}
}

func (a *Agent) wakeSome(n int) (more bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for range n {
		saved := a.journal.WakeAny(state.RxSession)
		if saved == nil {
			return false
		}
		a.restore(saved)
	}
	return true
}
