package call

import (
	"slices"
	"strings"
	"time"
)

const (
	// responseWait is 64*T1, the life of a transaction (RFC 3261 section 17), and a margin for its time-out to be seen.
	responseWait = 34 * time.Second
	// ringWait is far above Timer C, since announcements can play for long before an answer.
	ringWait = 30 * time.Minute
	// byeLinger is T4: after the response to a BYE, only stray copies can still come.
	byeLinger = 5 * time.Second
	// minSessionExpires is the floor of RFC 4028 section 5.
	minSessionExpires = 90 * time.Second
)

// SIP decides on a message that is about to be forwarded, or on a final response that the proxy gave itself.
func (m *Machine) SIP(now Instant, msg *Message) Decision {
	m.now = now
	m.wake(msg.CallID)
	if msg.Method == REGISTER && msg.Opens() {
		id := m.identityOfUE(msg)
		m.accesses.remember(now, &id, msg.Access)
		return m.outsideCall(msg)
	}
	var d Decision
	c, calleeTag := m.callOf(msg)
	switch {
	case c != nil:
		before := m.durableStateOf(c)
		d = m.within(c, msg, calleeTag)
		d.Over = c.phase == ended
		m.scheduleIfChanged(c, &before)
		return d
	case msg.initialInvite():
		if c = m.begin(msg); c == nil {
			return m.outsideCall(msg)
		}
		if d.Call = c.id; !c.key.terminating {
			d = m.admit(c)
		} else {
			d.Token = c.token()
		}
		d.Began, d.Initial = true, true
	case msg.Method == BYE && msg.Token != "":
		m.endOrphan(msg)
		fallthrough
	default:
		return m.outsideCall(msg)
	}
	m.schedule(c)
	return d
}

func (m *Machine) outsideCall(msg *Message) Decision {
	if msg.mayCarryPANI() && !m.bypass {
		return Decision{Stamp: Stamp{Kind: Unlocated}}
	}
	return Decision{}
}

// begin returns nil if epsfb is bypassed or has no room for the call.
func (m *Machine) begin(msg *Message) *call {
	key := dialogKey{strings.Clone(msg.CallID), strings.Clone(msg.FromTag), !msg.FromUE}
	if m.bypass || m.siblings(key) >= maxSiblings {
		return nil
	}
	id := m.identityOfUE(msg)
	c := m.sessionFor(&id, key)
	if c != nil {
		m.identify(c, id.withSession(&c.ue, key.terminating))
	} else {
		if c = m.newCall(msg.Emergency); c == nil {
			return nil
		}
		c.ue = id
		m.inherit(c, m.dialogs[key])
		m.seek(c)
	}
	c.key, c.branch, c.cseq = key, strings.Clone(msg.Branch), msg.CSeq
	c.phase, c.emergency, c.needsNoLocation = proceeding, msg.Emergency, msg.NeedsNoLocation
	c.invitedAt, c.expires = m.now, m.secondAfter(responseWait)
	m.hearUE(c, msg)
	m.link(c)
	m.active++
	m.note(c, Note{Kind: Invited, Summary: c.summary()})
	m.prepareOwn(c, msg)
	m.doubtNamesakes(c)
	return c
}

// inherit carries a live Rx session over to the INVITE that repeats a failed one, as after a 407 or 422.
func (m *Machine) inherit(c, failed *call) {
	if failed == nil || failed.key.terminating || failed.status < firstFailure || len(failed.sessions) == 0 {
		return
	}
	address, subscriber := c.ue.compareAddress(&failed.ue), c.ue.compareSubscriber(&failed.ue)
	sameUE := address == agrees || subscriber == agrees
	if !sameUE || address == differs || subscriber == differs {
		return
	}
	c.ue, c.bond = c.ue.withSession(&failed.ue, false), failed.bond
	c.place, c.pcscfAsked, c.noLocationReason, c.askedAt = failed.place, failed.pcscfAsked, failed.noLocationReason, failed.askedAt
	c.outsideRollout, c.sessions, failed.sessions = failed.outsideRollout, failed.sessions, nil
	for _, session := range c.sessions {
		m.sessions[session] = c
	}
	m.markChanged(failed)
}

func (m *Machine) within(c *call, msg *Message, calleeTag string) Decision {
	d := Decision{Call: c.id, Initial: msg.Status == 0 && c.inInitialTransaction(msg)}
	if c.isAwaitedCopy(msg) {
		c.awaitedCopy, d.Began = OtherMethod, msg.Method == INVITE
		if d.Hold = m.waiting[c.id] == c; d.Hold {
			return d
		}
		if wasHeld := c.leftAt > c.invitedAt; d.Began && wasHeld && c.phase == proceeding && !c.cancelled { // see release
			c.expires = m.secondAfter(ringWait)
		}
	}
	if msg.initialInvite() { // a retransmission
		if d.Token = c.token(); msg.FromUE {
			d.Stamp = m.inviteStamp(c)
		}
		return d
	}
	if msg.FromUE {
		m.hearUE(c, msg)
	}
	if msg.FromUE && msg.Status == 0 {
		if c.heldPRACK == prackHeld { // nothing overtakes it
			m.release(c, TimedOut)
		}
		d.Hold = msg.Method == PRACK && m.holdPRACK(c)
	}
	failureACK := msg.Method == ACK && msg.Status == 0 && c.inviteFailed && msg.CSeq == c.failedCSeq
	if msg.mayCarryPANI() && !failureACK && !d.Hold {
		d.Stamp = m.stamp(c, msg.carrier())
	}
	m.advance(c, msg, calleeTag)
	m.followMedia(c, msg, calleeTag)
	return d
}

func (m *Machine) advance(c *call, msg *Message, calleeTag string) {
	if msg.Method == INVITE && msg.Status >= firstFailure && msg.ueAsked() {
		c.inviteFailed, c.failedCSeq = true, msg.CSeq
	}
	initial := c.inInitialTransaction(msg)
	switch {
	case c.phase == ended:
		if msg.Method == BYE && msg.Status >= firstFinal {
			c.expires = min(c.expires, m.secondAfter(byeLinger))
		}
	case initial && msg.Method == INVITE && msg.Status != 0:
		m.inviteResponse(c, msg, calleeTag)
	case initial && msg.Method == CANCEL && c.phase == proceeding:
		// The call ends with the 487, not here: the CANCEL may cross a 200.
		c.cancelled, c.expires = true, min(c.expires, m.secondAfter(responseWait))
	case c.phase != answered:
	case msg.Method == BYE && msg.Status == 0, msg.Status == statusNoSuchCall && msg.refreshesSession():
		m.endFork(c, calleeTag)
	default:
		m.refresh(c, msg)
	}
}

func (m *Machine) inviteResponse(c *call, msg *Message, calleeTag string) {
	if c.responded = true; c.awaitedCopy == INVITE {
		c.awaitedCopy = OtherMethod
	}
	c.progressed = c.progressed || msg.Status == statusProgress
	i := c.fork(calleeTag)
	if i < 0 && calleeTag != "" && msg.Status < firstFailure {
		if len(c.forks) == maxForks {
			c.forks = slices.DeleteFunc(c.forks, func(f fork) bool { return !f.confirmed })
		}
		if len(c.forks) < maxForks {
			i, c.forks = len(c.forks), append(c.forks, fork{calleeTag: strings.Clone(calleeTag)})
		}
	}
	switch {
	case msg.succeeds():
		if i >= 0 {
			c.forks[i].confirmed = true
		}
		if c.phase == proceeding {
			c.phase, c.status, c.seekUntil = answered, msg.Status, m.secondAfter(answerGrace)
			m.refresh(c, msg)
		}
	case c.phase == answered:
	case msg.Status >= firstFailure:
		c.status = msg.Status
		m.end(c)
	default:
		if !c.cancelled {
			c.expires = m.secondAfter(ringWait)
		}
		if msg.Status == statusRinging && c.rangAt == 0 && !c.key.terminating {
			c.rangAt = m.now
			m.note(c, Note{Kind: Rang, Elapsed: m.now.since(c.invitedAt), Summary: c.summary()})
		}
	}
}

// refresh keeps an answered call until its session timer has run out (RFC 4028 section 8.3), or for Rules.Idle without one.
func (m *Machine) refresh(c *call, msg *Message) {
	if msg.succeeds() && msg.refreshesSession() {
		c.lifetime = m.rules.Idle
		if msg.SessionExpires > 0 {
			c.lifetime = max(msg.SessionExpires, minSessionExpires) + responseWait
		}
	}
	c.expires = m.secondAfter(c.lifetime)
}

// endFork ends the call with its last confirmed dialog. A caller that was answered twice hangs up on one callee only.
func (m *Machine) endFork(c *call, calleeTag string) {
	if i := c.fork(calleeTag); i >= 0 {
		c.forks[i].gone = true
	}
	if !slices.ContainsFunc(c.forks, func(f fork) bool { return f.confirmed && !f.gone }) {
		m.end(c)
	}
}

func (m *Machine) end(c *call) {
	switch {
	case c.phase == held:
		m.stopHolding(c)
		m.act(Action{Kind: Reject, Call: c.id, Status: c.status})
	case c.heldPRACK == prackHeld:
		m.release(c, TimedOut)
	}
	m.stopSeeking(c)
	m.closeOwn(c)
	m.endProbe(c)
	c.phase, c.expires = ended, m.secondAfter(responseWait)
	m.active--
	m.note(c, Note{Kind: Ended, Elapsed: m.now.since(c.invitedAt), Summary: c.summary()})
}
