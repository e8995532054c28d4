package rx

import (
	"hash/maphash"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unique"

	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/radio"
	"epsfb/internal/wire/diameter"
)

const (
	// maxSessionID bounds the Session-Id of a session that is remembered. Real ones are about 60 bytes.
	maxSessionID = 512
	// emergencyReserve is room beyond Options.MaxSessions that only emergency sessions can take.
	emergencyReserve = 1_000_000
)

// holder is the PCF that holds a session.
type holder struct {
	peer *peer
	// server is the PCF's Origin-Host when peer is only a relay on the way to it.
	server unique.Handle[string]
}

func holderOf(from *link, m diameter.Message) holder {
	h := holder{peer: from.peer}
	if origin := m.Body().Find(avp.OriginHost); len(origin.Data()) > 0 && !origin.Names(from.Host) {
		h.server = unique.Make(string(origin.Data()))
	}
	return h
}

func (h holder) relayed() bool { return h.server != unique.Handle[string]{} }

// host is called with Agent.mu held.
func (h holder) host() string {
	if h.relayed() {
		return h.server.Value()
	}
	return h.peer.link.Host
}

func (h holder) same(other holder) bool {
	return h.peer != nil && other.peer != nil && strings.EqualFold(h.host(), other.host())
}

// session is what epsfb remembers of an Rx session. Its id, own, registration, emergency and isProbe never change;
// the rest is guarded by Agent.mu.
type session struct {
	id     SessionID
	own    *ownSession // nil for a session of the P-CSCF
	client *link       // the P-CSCF's link when it last sent an AAR
	// probe is the probe that this session is, or that goes ahead of it. It is nil once that probe is over.
	probe atomic.Pointer[probe]
	holder
	touched time.Duration
	seen    [4]uint32 // fingerprints of the latest requests from the PCF

	expected actions  // what the P-CSCF would hear of without epsfb
	offered  features // by the P-CSCF

	registration bool // AF_SIGNALLING: kept only for its route
	emergency    bool
	isProbe      bool
	edited       bool // something was added, so what comes back is filtered
	editRefused  bool // the PCF refused what was added, so nothing is added again
	netLoc       bool // NetLoc is agreed, or offered and not yet answered
	ended        bool // the Handler has heard the last of it
}

// note records what an AAR of the P-CSCF asks for.
func (s *session) note(o *offer) {
	s.expected |= o.actions | 1<<actionTransferExpired
	if o.actions.has(actionLocation) && o.accessInfo {
		s.expected |= 1 << actionLocationFailed // needs no subscription, but only ever answers a request
	}
	for i, list := range o.features {
		s.offered[i].bits |= list.bits
		s.offered[i].present = s.offered[i].present || list.present
	}
}

// hidden returns the actions that the P-CSCF must not see.
func (s *session) hidden() actions {
	if !s.edited {
		return 0
	}
	return ^s.expected
}

// mayAskLocation reports whether a later AAR may use NetLoc (TS 29.214 clause 5.4.1).
func (s *session) mayAskLocation() bool {
	return !s.editRefused && (s.netLoc || s.peer != nil && s.peer.located.Load())
}

// reportable reports whether the Handler should hear of the session.
func (s *session) reportable() bool { return !s.registration && !s.ended }

var fingerprintSeed = maphash.MakeSeed()

// repeats reports whether a request of the PCF has been seen before (RFC 6733 clause 3). The content counts too,
// so that a PCF that reuses identifiers loses no report.
func (s *session) repeats(m diameter.Message, n *notice) bool {
	mark := 1 | uint32(maphash.Comparable(fingerprintSeed, struct {
		endToEnd, command uint32
		actions           actions
		location          radio.Location
	}{m.EndToEnd(), m.Command(), n.actions, n.report.Location}))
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
	*count++
	a.sessions[s.id] = s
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
	return a.end(s)
}

// expireSessions forgets the P-CSCF's idle sessions. It sends no STR: a long call may still be using one.
// A session of our own stays until Terminate, however long its call is.
func (a *Agent) expireSessions() {
	const batch = 512 // sessions looked at before other work gets the lock
	oldest := a.now() - a.opts.SessionIdle
	if oldest < 0 {
		return
	}
	var ended []SessionID
	visited, expired := 0, 0
	a.mu.Lock()
	for _, s := range a.sessions {
		if s.touched <= oldest && (s.own == nil || s.ended) {
			if s.reportable() { // a registration may well be silent for a week
				expired++
			}
			if a.forget(s) {
				ended = append(ended, s.id)
			}
		}
		if visited++; visited%batch == 0 {
			a.mu.Unlock()
			runtime.Gosched()
			a.mu.Lock()
		}
	}
	a.mu.Unlock()
	for range expired {
		a.fault(faultSessionExpired)
	}
	for _, id := range ended {
		a.handler.Ended(id)
	}
}
