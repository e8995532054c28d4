package rx

import (
	"maps"
	"slices"
	"time"
	"unique"

	"github.com/fiorix/go-diameter/v4/diam"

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

// save brings a session's record up to date. All that follows, down to saveAll, is called with Agent.mu held.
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
