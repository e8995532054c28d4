package call

import (
	"slices"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

type phase uint8

const (
	awaitingInvite phase = iota // the AAR came first
	held
	proceeding
	answered
	ended // remembered a little longer, for retransmissions
)

// call is one UE's leg of a call. A call between two UEs of this P-CSCF is two of them.
type call struct {
	id    ID
	phase phase
	ue    identity
	place place
	// seeking is set while the call can be found by its clues.
	seeking bool

	key       dialogKey
	sibling   *call  // another INVITE with the same key: a fork or a retry
	branch    string // of the initial INVITE
	cseq      uint32
	forks     []fork
	status    int
	cancelled bool
	failed    bool   // an INVITE of the UE has failed, and its ACK may not carry PANI
	failedSeq uint32 // the CSeq of that INVITE
	lifetime  time.Duration
	emergency bool
	needless  bool // the number is routed without a location
	plain     bool // left out of the roll-out

	sessions   []policy.SessionID // the P-CSCF's
	asked      bool               // one of them asks for the location
	told       News
	own        *ownSession
	probe      policy.SessionID // until the probe's outcome is known
	probeState probeState
	hopeless   Reason // the sign that no location will come

	carried     radio.Location // by the initial INVITE, and so by its retransmissions
	carriedMark bool
	reason      Reason
	carrier     Carrier
	heldPRACK   prackState

	askedAt, invitedAt, leftAt, rangAt Instant
	// The deadlines. Zero is none.
	openAt, holdUntil, seekUntil, expires Instant
	timer                                 timerSlot
}

// newCall returns nil when the table is full.
func (m *Machine) newCall(emergency bool) *call {
	limit := m.rules.MaxCalls
	if emergency {
		limit += limit/10 + 1
	}
	if m.calls >= limit {
		return nil
	}
	m.calls++
	m.lastID++
	return &call{id: m.lastID, plain: !m.rolledOut(m.lastID)}
}

func (m *Machine) forget(c *call) {
	m.stopSeeking(c)
	m.endProbe(c)
	m.forgetProbe(c)
	for _, session := range c.sessions {
		delete(m.sessions, session)
	}
	if c.phase != awaitingInvite {
		m.unlink(c)
		m.act(Action{Kind: Forget, Call: c.id})
	}
	m.timers.set(c, 0)
	m.calls--
}

func (m *Machine) dropSession(c *call, session policy.SessionID) {
	delete(m.sessions, session)
	c.sessions = slices.DeleteFunc(c.sessions, func(s policy.SessionID) bool { return s == session })
}

func (c *call) summary() Summary {
	s := Summary{
		CallID: c.key.callID, Subscriber: c.ue.subscriber(), Terminating: c.key.terminating, Emergency: c.emergency,
		Optimised: !c.plain, Type: c.place.callType(), Status: c.status, Reason: c.reason,
		Location: c.place.location, Carrier: c.carrier,
	}
	if c.leftAt != 0 {
		s.Hold = c.leftAt.since(c.invitedAt)
	}
	if c.rangAt != 0 {
		s.Setup = c.rangAt.since(c.invitedAt)
	}
	return s
}
