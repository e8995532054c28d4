package call

import (
	"maps"
	"slices"

	"epsfb/internal/radio"
)

// prackState follows a caller's first PRACK. The values are stored: only append.
type prackState uint8

const (
	prackUnseen prackState = iota
	prackHeld
	prackGone
)

// admit holds a new originating INVITE or lets it go.
func (m *Machine) admit(c *call) Decision {
	if reason := m.reasonToLeave(c); reason != 0 {
		m.leave(c, reason)
		return Decision{Call: c.id, Stamp: m.inviteStamp(c), Token: c.token()}
	}
	timeout := m.rules.Timeout
	if c.emergency {
		timeout = m.rules.EmergencyTimeout
	}
	c.phase, c.holdUntil = held, m.now.add(timeout)
	m.waiting[c.id] = c
	return Decision{Call: c.id, Hold: true}
}

// reasonToLeave returns zero while there is reason to wait for a location.
func (m *Machine) reasonToLeave(c *call) Reason {
	switch {
	case c.outsideRollout:
		return NotRolledOut
	case c.place.location.Known() && !c.believes():
		return Ambiguous
	case c.place.location.Known():
		return Located
	case c.needsNoLocation:
		return NotNeeded
	case c.place.firstClaim == radio.NonCellular:
		return NotCellular
	}
	return m.reasonNotToWait(c)
}

// reasonNotToWait returns zero while a report can be expected.
func (m *Machine) reasonNotToWait(c *call) Reason {
	switch {
	case m.draining:
		return Shutdown
	case !m.linked:
		return NoLink
	case c.awaitsLateAAR():
		return 0
	case c.noLocationReason == 0 && m.suspended():
		return Suspended
	}
	return c.noLocationReason
}

// reconsider releases what c holds if the latest news allows it.
func (m *Machine) reconsider(c *call) {
	var reason Reason
	switch {
	case c.phase == held:
		reason = m.reasonToLeave(c)
	case c.heldPRACK != prackHeld:
	case c.place.location.RAT == radio.LTE:
		reason = Located
	default:
		reason = m.reasonNotToWait(c)
	}
	if reason != 0 {
		m.release(c, reason)
	}
}

// release sends the INVITE or PRACK that c holds.
func (m *Machine) release(c *call, reason Reason) {
	invite := c.phase == held
	d := m.unhold(c, reason)
	// The next hop's 100 Trying will not reach the rules, so it cannot extend the deadline. The long one is safe: the
	// proxy gives a final response itself if none comes. But it cannot for an INVITE that died with the last process,
	// and the P-CSCF may have sent that one around.
	if invite && c.awaitedCopy != INVITE {
		c.expires = m.secondAfter(ringWait)
	}
	m.act(Action{Kind: Release, Call: c.id, Stamp: d.Stamp, Token: d.Token})
}

func (m *Machine) unhold(c *call, reason Reason) Decision {
	m.stopHolding(c)
	if c.phase == held {
		if !c.inherited { // its report may have come while no process ran
			m.countHold(reason)
		}
		m.leave(c, reason)
		return Decision{Call: c.id, Began: true, Initial: true, Stamp: m.inviteStamp(c), Token: c.token()}
	}
	c.heldPRACK = prackGone
	return Decision{Call: c.id, Stamp: m.stamp(c, ByPRACK)}
}

// CannotHold takes back a Decision to hold that the proxy has no room for, and returns the Decision that replaces it.
func (m *Machine) CannotHold(now Instant, id ID) Decision {
	m.now = now
	c := m.waiting[id]
	d := m.unhold(c, Overload)
	m.schedule(c)
	return d
}

func (m *Machine) stopHolding(c *call) {
	c.holdUntil = 0
	delete(m.waiting, c.id)
}

func (m *Machine) releaseAll(reason Reason) {
	for _, id := range slices.Sorted(maps.Keys(m.waiting)) {
		c := m.waiting[id]
		m.release(c, reason)
		m.schedule(c)
	}
}

// leave fixes what the initial INVITE carries.
func (m *Machine) leave(c *call, reason Reason) {
	m.note(c, Note{Kind: Released, Reason: reason, Held: c.phase == held, Elapsed: m.now.since(c.invitedAt)})
	c.phase, c.releaseReason, c.leftAt, c.expires = proceeding, reason, m.now, m.secondAfter(responseWait)
	if c.believes() {
		c.inviteLocation, c.inviteFellBack = c.place.location, c.place.fellBack()
	}
	if c.place.hasLTECell() && c.believes() && !m.untouched(c) {
		c.carrier = ByINVITE
	}
	m.dropNeedlessProbe(c)
}

// holdPRACK holds a caller's first PRACK if the 4G cell is on its way. A PRACK from NR is a VoNR call's, and never waits.
func (m *Machine) holdPRACK(c *call) bool {
	if c.heldPRACK != prackUnseen {
		return false
	}
	c.heldPRACK = prackGone
	if m.rules.PRACKWait == 0 || c.phase != proceeding || m.untouched(c) {
		return false
	}
	if !m.expectsReport(c) || !c.place.mayBeFallingBack() {
		return false
	}
	c.heldPRACK, c.holdUntil = prackHeld, m.now.add(m.rules.PRACKWait)
	m.waiting[c.id] = c
	return true
}

// expectsReport reports whether a session has asked for the location, and nothing says that it will not come.
func (m *Machine) expectsReport(c *call) bool {
	asked := c.pcscfAsked || c.ownIsLive()
	return asked && m.reasonNotToWait(c) == 0
}
