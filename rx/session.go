package rx

import (
	"encoding/binary"
	"runtime"
	"slices"
	"sync/atomic"
	"time"
	"unique"

	"github.com/cespare/xxhash/v2"
	"github.com/fiorix/go-diameter/v4/diam"

	"epsfb/internal/state"
	"epsfb/internal/wire/diameter"
)

const (
	// maxSessionID bounds the Session-Id of a session that is remembered. Real ones are about 60 bytes.
	maxSessionID = 512
	// emergencyReserve is room beyond Options.MaxSessions that only emergency sessions can take.
	emergencyReserve = 1_000_000
	// lockBatch is how many sessions are dealt with before other work gets the lock.
	lockBatch = 512
)

// session is what epsfb remembers of an Rx session. Its id, own, emergency and isProbe never change;
// the rest is guarded by Agent.mu.
type session struct {
	id  SessionID
	own *ownSession // nil for a session of the P-CSCF
	// probe is the probe that this session is, or that goes ahead of it. It is nil once that probe is over.
	probe atomic.Pointer[probe]
	holder
	slot         state.Slot
	unanswered   *unanswered
	touched      time.Duration
	unprobedAt   time.Duration // when it went without the probe that it wanted; zero once it has had a location
	seen         [4]uint32     // fingerprints of the latest requests from the PCF
	awaitingLink uint32        // its requests in Agent.awaitingLink

	// For a session of the P-CSCF.
	af       unique.Handle[sender]
	client   *link // where its last AAR came from; nil if that was before this process
	first    firstAAR
	expected actions  // what the P-CSCF would hear of without epsfb
	offered  features // by the P-CSCF

	registration bool // no call's: kept only for its route
	signalling   bool // opened for signalling flows, so it never becomes a call's
	emergency    bool
	isProbe      bool
	established  bool // a PCF has accepted an AAR
	edited       bool // something was added, so what comes back is filtered
	editRefused  bool // the PCF refused our request for the location, so that is not added again
	netLoc       bool // NetLoc is agreed, or offered and not yet answered
	ended        bool // the Handler has heard the last of it
	forgotten    bool // it is in no table, and has no record
}

// firstAAR is what became of the P-CSCF's first AAR, so that a retransmission of it is treated alike.
type firstAAR struct {
	endToEnd    uint32
	added       additions
	pending     uint16 // the copies that wait for their answer
	withdrawals uint8
	seen        bool // false if the session began before epsfb knew of it
	accepted    bool
}

// isRepeatedBy reports whether a further AAR of the session is a copy of the first (RFC 6733 clause 5.5.4), or the
// P-CSCF's own second try.
func (f *firstAAR) isRepeatedBy(aar diameter.Message, c *aarContents) bool {
	switch sameID := aar.EndToEnd() == f.endToEnd; {
	case !f.seen, c.update:
		return false
	case f.accepted:
		return sameID && aar.Flags()&diam.RetransmittedFlag != 0
	default:
		return sameID || c.initial
	}
}

// note records what an AAR of the P-CSCF asks for.
func (s *session) note(c *aarContents) {
	s.expected |= c.actions
	if c.actions.has(actionLocation) && c.accessInfo {
		s.expected |= 1 << actionLocationFailed // needs no subscription, but only ever answers a request
	}
	for i, list := range c.features {
		s.offered[i].Bits |= list.Bits
		s.offered[i].Present = s.offered[i].Present || list.Present
	}
}

// hidden returns the actions that the P-CSCF must not see, because only epsfb's additions can have caused them.
func (s *session) hidden() actions {
	if !s.edited {
		return 0
	}
	return locationReports &^ s.expected
}

// mayAskLocation reports whether a later AAR may use NetLoc (TS 29.214 clause 5.4.1).
func (s *session) mayAskLocation() bool {
	peerReports := s.peer != nil && s.peer.located.Load()
	supported := s.netLoc || peerReports
	return supported && !s.editRefused
}

// reportable reports whether the Handler should hear of the session.
func (s *session) reportable() bool { return !s.registration && !s.ended }

// fingerprint tells a copy of a PCF's request (RFC 6733 clause 3). The content counts too, so that a PCF that reuses
// identifiers loses no report. It is stored, so the same in each process, and never 0.
func fingerprint(m diameter.Message, n *notice) uint32 {
	at := n.report.Location
	facts := make([]byte, 0, 64)
	for _, fact := range [...]uint64{
		uint64(m.EndToEnd()), uint64(m.Command()), uint64(n.actions),
		uint64(at.TAI.PLMN), uint64(at.TAI.TAC), uint64(at.Cell.PLMN), uint64(at.Cell.ID),
	} {
		facts = binary.BigEndian.AppendUint64(facts, fact)
	}
	return 1 | uint32(xxhash.Sum64(facts))
}

// repeats remembers a fingerprint, and reports whether it has been seen before.
func (s *session) repeats(mark uint32) bool {
	if slices.Contains(s.seen[:], mark) {
		return true
	}
	copy(s.seen[1:], s.seen[:])
	s.seen[0] = mark
	return false
}

// remember adds a session if there is room. Like end and forget, it is called with Agent.mu held.
func (a *Agent) remember(s *session) bool {
	count, limit := &a.calls, a.opts.MaxSessions
	if s.registration {
		count = &a.registrations
	}
	if s.emergency {
		limit += emergencyReserve
	}
	if *count >= limit || len(s.id) > maxSessionID {
		return false
	}
	if ended := a.sessions[s.id]; ended != nil {
		a.unsave(ended)
	}
	*count++
	a.sessions[s.id] = s
	return true
}

// promote makes a call's session of one that began like a registration's, if there is room.
func (a *Agent) promote(s *session) bool {
	if a.calls >= a.opts.MaxSessions && !s.emergency {
		return false
	}
	s.registration = false
	a.registrations--
	a.calls++
	return true
}

// end reports whether Handler.Ended must now be called.
func (a *Agent) end(s *session) bool {
	if s.ended {
		return false
	}
	s.ended = true
	if s.registration {
		a.registrations--
		return false
	}
	a.calls--
	return s.own == nil
}

// forget ends the session, as end does, and frees it.
func (a *Agent) forget(s *session) bool {
	if a.sessions[s.id] == s {
		delete(a.sessions, s.id)
	}
	a.unsave(s)
	return a.end(s)
}

// visitSessions calls visit for each session with Agent.mu held, and lets other work have the lock in between.
func (a *Agent) visitSessions(visit func(*session)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	visited := 0
	for _, s := range a.sessions {
		visit(s)
		if visited++; visited%lockBatch == 0 {
			a.mu.Unlock()
			runtime.Gosched()
			a.mu.Lock()
		}
	}
}

// expireSessions forgets the P-CSCF's idle sessions. It sends no STR: a long call may still be using one.
// A session of our own stays until Terminate, however long its call is.
func (a *Agent) expireSessions() {
	oldest := a.now() - a.opts.SessionIdle
	if oldest < 0 {
		return
	}
	var ended []SessionID
	a.visitSessions(func(s *session) {
		inUse := s.own != nil && !s.ended
		if inUse || s.touched > oldest {
			return
		}
		if a.forget(s) { // false for a registration, which may well be silent for a week
			ended = append(ended, s.id)
		}
	})
	for _, id := range ended {
		a.fault(faultSessionExpired)
		a.handler.Ended(id)
	}
}
