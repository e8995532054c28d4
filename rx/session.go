package rx

import (
	"unique"

	"epsfb/internal/diameter"
)

// session is what epsfb remembers of an Rx session. All but id and registration is guarded by Agent.mu.
type session struct {
	id     SessionID
	client *link // the P-CSCF's link when it last sent an AAR
	peer   *peer
	// server is the PCF's Origin-Host when peer is only a relay on the way to it.
	server unique.Handle[string]

	expected actions  // what the P-CSCF would hear of without epsfb
	offered  features // by the P-CSCF

	registration bool // AF_SIGNALLING: kept only for its route
	edited       bool // something was added, so what comes back is filtered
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
func (s *session) mayAskLocation() bool { return s.netLoc || s.peer != nil && s.peer.located.Load() }

// reportable reports whether the Handler should hear of s, which may be nil.
func (s *session) reportable() bool { return s != nil && !s.registration && !s.ended }

// settle ties the session to the PCF that accepted an AAR.
func (s *session) settle(from *link, origin diameter.AVP) {
	s.peer, s.server = from.peer, unique.Handle[string]{}
	if len(origin.Data()) > 0 && !origin.Names(from.Host) {
		s.server = unique.Make(string(origin.Data()))
	}
}

// The methods below are called with Agent.mu held.

func (a *Agent) remember(s *session) {
	a.sessions[s.id] = s
	if !s.registration {
		a.calls++
	}
}

// end reports whether the Handler must now be told that the session is over.
func (a *Agent) end(s *session) bool {
	if s.ended {
		return false
	}
	s.ended = true
	if s.registration {
		return false
	}
	a.calls--
	return true
}

// forget ends the session, as end does, and frees it.
func (a *Agent) forget(s *session) bool {
	if a.sessions[s.id] == s {
		delete(a.sessions, s.id)
	}
	return a.end(s)
}
