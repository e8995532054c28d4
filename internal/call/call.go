package call

import (
	"slices"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
	"epsfb/internal/state"
)

// phase says how far a call has come. The values are stored, and compared by order.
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
	// seeking is set while the other interface can find the call by its clues.
	seeking bool
	// needsAddress is set on a session that awaits its INVITE and may be another party's. See callFor.
	needsAddress bool
	// disowned is set when the PCF has no UE at the address in SIP. That is an SBC's, or the PCF needs more to find it.
	disowned bool
	bond     bond // how sure it is that sessions are this UE's

	key             dialogKey
	sibling         *call  // another INVITE with the same key: a fork or a retry
	branch          string // of the initial INVITE
	cseq            uint32
	forks           []fork
	status          int  // the final response to the initial INVITE
	responded       bool // to the initial INVITE, with any status
	progressed      bool // a 183 has passed, so the P-CSCF has probably seen the SDP answer
	cancelled       bool
	inviteFailed    bool          // an INVITE of the UE has failed, and its ACK may not carry PANI
	failedCSeq      uint32        // the CSeq of that INVITE
	lifetime        time.Duration // how long the answered call may be silent
	emergency       bool
	needsNoLocation bool // the number is routed without one
	outsideRollout  bool

	sessions         []policy.SessionID // the P-CSCF's
	closing          policy.SessionID   // the last of them to end, whose STA may bring a location
	pcscfAsked       bool               // one of them asks for the location
	newsNoted        News               // what notes have already called new
	own              *ownSession
	probe            policy.SessionID // until the probe's outcome is known
	probeState       probeState
	noLocationReason Reason // set once the PCF has shown that no location will come

	// What the initial INVITE left with. Its retransmissions carry the same.
	inviteLocation radio.Location
	inviteFellBack bool
	releaseReason  Reason
	carrier        Carrier
	heldPRACK      prackState

	askedAt, invitedAt, leftAt, rangAt Instant
	// The deadlines. Zero is none.
	openAt          Instant // of an own session in proxy mode
	authorizeAt     Instant // when the own session's AAR is sent again
	bearerLostUntil Instant
	holdUntil       Instant
	seekUntil       Instant
	expires         Instant
	timer           timerSlot

	slot         state.Slot // its record in the journal
	changed      extent     // since that record was written
	postponed    extent     // the same, in a way that can wait
	savedExpires Instant    // the deadline in that record
	savedHeld    bool       // the INVITE is held in that record, before any amendment
	inherited    bool       // from an earlier process
	// awaitedCopy is the INVITE or PRACK that an earlier process held or had just sent, until it is seen again.
	awaitedCopy Method
}

// newCall returns nil when the table is full.
func (m *Machine) newCall(emergency bool) *call {
	limit := m.rules.MaxCalls
	if emergency {
		limit += limit/10 + 1
	}
	if len(m.calls) >= limit {
		return nil
	}
	m.lastID++
	c := &call{id: m.lastID, outsideRollout: !m.rolledOut(m.lastID)}
	m.calls[c.id] = c
	return c
}

func (m *Machine) forget(c *call) {
	m.stopSeeking(c)
	m.endProbe(c)
	m.forgetProbe(c)
	for _, session := range c.sessions {
		delete(m.sessions, session)
	}
	m.stopClosing(c)
	if c.phase != awaitingInvite {
		m.unlink(c)
		m.act(Action{Kind: Forget, Call: c.id})
	}
	m.timers.set(c, 0)
	delete(m.calls, c.id)
	c.changed = nothing
	m.journal.Drop(&c.slot)
}

func (m *Machine) dropSession(c *call, session policy.SessionID) {
	delete(m.sessions, session)
	c.sessions = slices.DeleteFunc(c.sessions, func(s policy.SessionID) bool { return s == session })
}

// stopClosing stops waiting for the STA of the call's last session.
func (m *Machine) stopClosing(c *call) {
	if m.closing[c.closing] == c {
		delete(m.closing, c.closing)
	}
	c.closing = ""
}

func (c *call) summary() Summary {
	s := Summary{
		CallID: c.key.callID, Subscriber: c.ue.subscriber(), Terminating: c.key.terminating, Emergency: c.emergency,
		Optimised: !c.outsideRollout, Type: c.place.callType(), Status: c.status, Reason: c.releaseReason,
		Carrier: c.carrier,
	}
	if c.believes() {
		s.Location = c.place.location
	}
	if c.leftAt != 0 {
		s.Hold = c.leftAt.since(c.invitedAt)
	}
	if c.rangAt != 0 {
		s.Setup = c.rangAt.since(c.invitedAt)
	}
	return s
}
