package rx

import (
	"runtime"
	"strings"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"go.uber.org/zap"

	"epsfb/internal/state"
	"epsfb/internal/wire/diameter"
)

// A node that has lost its sessions says so with a higher Origin-State-Id (RFC 6733 clause 8.16).

// maxStateIDs bounds the nodes whose Origin-State-Id is remembered.
const maxStateIDs = 1024

// nodeState is the latest Origin-State-Id of a node.
type nodeState struct {
	host string // in lower case
	id   uint32
	slot state.Slot
}

// noteStateIn reads the Origin-State-Id of a message, on the goroutine that reads the link.
func (l *link) noteStateIn(m diameter.Message) {
	id, _ := m.Body().Find(avp.OriginStateID).Uint32()
	if id == 0 {
		return
	}
	host := m.Body().Find(avp.OriginHost)
	if host.Names(l.Host) {
		// The node at the other end cannot have restarted since its first word on this link.
		if l.peerStateKnown {
			return
		}
		l.peerStateKnown = true
	}
	if isIdentity(host) {
		l.agent.noteState(string(host.Data()), id, false)
	}
}

// noteState frees the sessions of a node that has restarted. A lower value is believed only in a greeting, since any
// other message may be an old one that was delayed.
func (a *Agent) noteState(host string, id uint32, greeting bool) {
	if id == 0 {
		return
	}
	host = strings.ToLower(host)
	var restarted bool
	a.locked(func() {
		known := a.nodeStates[host]
		if known == nil {
			a.makeRoomForState()
			known = &nodeState{host: host}
			a.nodeStates[host] = known
		} else if restarted = id > known.id; !restarted && !greeting {
			return
		}
		known.id = id
		a.journal.Put(state.RxAgent, &known.slot, known.fields)
	})
	if restarted {
		a.freeSessionsOf(host)
	}
}

// makeRoomForState forgets any one node if there are too many. It is called with Agent.mu held.
func (a *Agent) makeRoomForState() {
	for host, n := range a.nodeStates {
		if len(a.nodeStates) < maxStateIDs {
			return
		}
		a.journal.Drop(&n.slot)
		delete(a.nodeStates, host)
	}
}

// freeSessionsOf forgets the sessions that a P-CSCF opened or a PCF held. None gets an STR: a PCF has lost them, and
// only a P-CSCF knows whether a call still uses its bearer.
func (a *Agent) freeSessionsOf(host string) {
	began := a.now()
	for a.wakeSome(lockBatch) {
		runtime.Gosched()
	}
	var ended, lost []SessionID
	freed := 0
	a.visitSessions(func(s *session) {
		if s.touched > began || !s.endsWith(host) {
			return
		}
		freed++
		if s.own != nil {
			s.own.closed = true
			lost = append(lost, s.id)
		}
		if a.forget(s) {
			ended = append(ended, s.id)
		}
	})
	a.fault(faultPeerRestarted, zap.String("origin_host", host), zap.Int("sessions", freed))
	for _, id := range ended {
		a.handler.Ended(id)
	}
	for _, id := range lost {
		a.handler.Reported(Report{Session: id, Kind: Lost, First: true, Result: diam.UnknownSessionID})
	}
}

// endsWith reports whether the session is lost when host restarts. One that awaits an answer is settled by that.
func (s *session) endsWith(host string) bool {
	heldThere := s.established && strings.EqualFold(s.host(), host)
	if s.own != nil {
		return heldThere && !s.own.busy && !s.ended && !s.isProbe
	}
	return heldThere || strings.EqualFold(s.af.Value().host, host)
}
