package rx

import (
	"maps"
	"slices"
	"time"
	"unique"

	"github.com/fiorix/go-diameter/v4/diam"

	"epsfb/internal/policy"
	"epsfb/internal/state"
	"epsfb/internal/state/record"
	"epsfb/internal/wire/diameter"
)

// The journal has a record for each session, written before the request that it promises leaves, unless somebody else
// would repeat that request. A later process restores at once those that have work to do, and any other when a message
// names it.

// saving says what a request does to its session's record when it first leaves.
type saving uint8

const (
	saveAtOnce saving = iota
	// saveNothing is for an update of the P-CSCF that leaves the record true.
	saveNothing
	// saveIfItWaits is for the STR of a call's session. After a crash no call claims that session, so the Handler ends it again.
	saveIfItWaits
)

// unanswered is a session's request that a later process must send again: an AAR of our own, or any STR.
// It is a copy, since the exchange may change outside Agent.mu.
type unanswered struct {
	request                       diameter.Message
	add                           additions
	withdrawals                   uint8
	first, wantsLocation, unasked bool
}

func (u *unanswered) isSTR() bool { return u != nil && u.request.Command() == diam.SessionTermination }
func (u *unanswered) isAAR() bool { return u != nil && !u.isSTR() }

// hasWork reports whether a later process must act on the session without waiting for a message.
// Our STRs can be many and are in no hurry, so they do not count.
func (s *session) hasWork() bool {
	switch {
	case s.own == nil:
		return s.ended || !s.established
	case s.unanswered.isSTR():
		return false
	}
	return s.ended || s.isProbe || s.unanswered != nil || len(s.own.waiting) > 0
}

// sessionTerms is what a later AAR of the P-CSCF or a report can change in a session's record.
type sessionTerms struct {
	af            unique.Handle[sender]
	expected      actions
	offered       features
	edited, ended bool
	touched       time.Duration // to the minute, since it only tells when an idle session may be forgotten
}

// terms gives the zero value for a nil session.
func (s *session) terms() sessionTerms {
	if s == nil {
		return sessionTerms{}
	}
	return sessionTerms{s.af, s.expected, s.offered, s.edited, s.ended, s.touched.Truncate(time.Minute)}
}

// save brings a session's record up to date. All that follows, down to resumeSessions, is called with Agent.mu held.
func (a *Agent) save(s *session) {
	if a.journal.On() && !s.forgotten {
		a.journal.Put(state.RxSession, &s.slot, func(c *record.Codec) { a.sessionFields(s, c) })
	}
}

// saveRequest saves the session of a request for a PCF, with the request if nobody else would repeat it.
func (a *Agent) saveRequest(x *exchange) {
	if x.noteInSession() != saveNothing {
		a.save(x.session)
	}
}

// saveLeaving is saveRequest for a request that has a link, and so can soon expect its answer.
func (a *Agent) saveLeaving(x *exchange) {
	if x.noteInSession() == saveAtOnce {
		a.save(x.session)
	}
}

// noteInSession makes x part of its session's next record, and returns how soon that is due.
func (x *exchange) noteInSession() (due saving) {
	due, x.saving = x.saving, saveAtOnce // a second try follows a refusal or a lost link, which change the record
	if x.own() || x.request.Command() == diam.SessionTermination {
		x.session.unanswered = &unanswered{x.request, x.add, x.withdrawals, x.first, x.wantsLocation, x.locationNotAsked}
	}
	return due
}

// savePending makes the journal exact, as a handover needs it.
func (a *Agent) savePending() {
	for _, x := range a.pending {
		if x.ownSTR() {
			a.save(x.session)
		}
	}
}

func (a *Agent) unsave(s *session) {
	s.forgotten = true
	a.journal.Drop(&s.slot)
}

func (a *Agent) savePeer(p *peer) {
	stored := storedPeer{p.Address, p.identity, p.located.Load()}
	a.journal.Put(state.RxPeer, &p.slot, stored.fields)
}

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

func (a *Agent) saveAll() {
	var owed []*session // those that are only an STR, and so in no table
	a.locked(func() {
		for _, p := range a.peers {
			if p.link != nil {
				a.savePeer(p)
			}
		}
		for _, n := range a.nodeStates {
			a.journal.Put(state.RxAgent, &n.slot, n.fields)
		}
		for _, x := range slices.AppendSeq(slices.Clone(a.parked), maps.Values(a.pending)) {
			if x.own() && x.session.own.onlySTR {
				owed = append(owed, x.session)
			}
		}
	})
	for _, s := range owed {
		a.locked(func() { a.save(s) })
	}
	a.visitSessions(a.save)
}
