package calls

import (
	"hash/maphash"
	"slices"

	"epsfb/internal/analyze/event"
	"epsfb/internal/policy"
)

const (
	maxSessionsOfCall = 8
	// maxSettled bounds a generation of settled sessions, for a capture that lacks their STRs.
	maxSettled = 1 << 18
)

// settledSessions are the sessions of calls that are set up and not yet over. Rx-Request-Type is optional, so without
// them an update would pass for the first AAR of the subscriber's next call.
type settledSessions struct {
	seed         maphash.Seed
	current, old map[uint64]struct{}
}

func newSettledSessions() settledSessions {
	return settledSessions{seed: maphash.MakeSeed(), current: map[uint64]struct{}{}}
}

func (s *settledSessions) key(id policy.SessionID) uint64 { return maphash.String(s.seed, string(id)) }

func (s *settledSessions) add(id policy.SessionID) {
	if len(s.current) == maxSettled {
		s.old, s.current = s.current, map[uint64]struct{}{}
	}
	s.current[s.key(id)] = struct{}{}
}

func (s *settledSessions) has(id policy.SessionID) bool {
	_, isCurrent := s.current[s.key(id)]
	_, isOld := s.old[s.key(id)]
	return isCurrent || isOld
}

func (s *settledSessions) remove(id policy.SessionID) {
	delete(s.current, s.key(id))
	delete(s.old, s.key(id))
}

func (t *Tracker) addRx(e *event.Event) {
	rx := e.Rx
	r := t.sessions[rx.Session]
	if r == nil && rx.Command == event.AAR {
		r = t.openSession(rx)
	}
	if r == nil {
		if rx.Command == event.STR {
			t.settled.remove(rx.Session)
		}
		return
	}
	r.keep(e)
	if rx.Command != event.STR {
		return
	}
	if !r.sawEnd(rx.Session) {
		r.ended = append(r.ended, rx.Session)
	}
	if len(r.hops) == 0 && r.hasMedia { // its INVITE will not come any more
		t.finish(r)
	}
}

func (r *record) sawEnd(session policy.SessionID) bool { return slices.Contains(r.ended, session) }

// openSession returns nil unless rx begins a session for a call.
func (t *Tracker) openSession(rx *event.Rx) *record {
	request := rx.Request
	forCall := request.Audio || request.Location
	if !forCall || request.Update || t.settled.has(rx.Session) || t.full() {
		return nil
	}
	id := t.matcher.Session(t.instant(), &policy.Authorization{Session: rx.Session, Binding: request.Binding, Audio: request.Audio})
	r := t.byID[id]
	if r == nil {
		r = t.begin(id)
	}
	if len(r.sessions) >= maxSessionsOfCall {
		return nil
	}
	r.sessions, r.hasMedia, t.sessions[rx.Session] = append(r.sessions, rx.Session), r.hasMedia || request.Audio, r
	return r
}

// adoptSessions gives r the sessions that began before its INVITE was seen, or before that said enough to match them.
func (t *Tracker) adoptSessions(r *record) {
	for !r.hasMedia && len(r.sessions) < maxSessionsOfCall {
		id, found := t.matcher.Adopt(t.instant(), r.id)
		if !found {
			return
		}
		early := t.byID[id]
		for i := range early.events {
			r.keep(&early.events[i])
		}
		for _, session := range early.sessions {
			t.sessions[session] = r
		}
		r.sessions, r.ended, r.hasMedia = append(r.sessions, early.sessions...), append(r.ended, early.ended...), early.hasMedia
		t.drop(early)
	}
}
