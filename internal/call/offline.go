package call

import (
	"cmp"

	"epsfb/internal/policy"
)

// Matcher ties Rx sessions to calls by a Machine's rules, for calls that are only watched, as in a capture. It decides
// nothing and has no timers: a call stays until it is forgotten.
type Matcher struct {
	machine *Machine
	calls   map[ID]*call
}

// NewMatcher returns a Matcher with no calls.
func NewMatcher() *Matcher { return &Matcher{machine: New(Rules{}), calls: map[ID]*call{}} }

func (x *Matcher) add(c *call) ID {
	x.machine.lastID++
	c.id = x.machine.lastID
	x.calls[c.id] = c
	x.machine.seek(c)
	return c.id
}

// Invite begins a call with its initial INVITE.
func (x *Matcher) Invite(now Instant, msg *Message) ID {
	m := x.machine
	m.now = now
	c := &call{phase: proceeding, key: dialogKey{msg.CallID, msg.FromTag, !msg.FromUE}, ue: m.identityOfUE(msg)}
	if msg.FromUE {
		c.phase = held
	}
	m.link(c)
	return x.add(c)
}

// Leaves hears a caller's INVITE as the P-CSCF sends it on, with what that has added.
func (x *Matcher) Leaves(id ID, msg *Message) {
	c, asserted := x.calls[id], x.machine.identityOfUE(msg)
	joined := c.ue.withSession(&asserted, false)
	joined.icid, joined.number = cmp.Or(asserted.icid, joined.icid), cmp.Or(asserted.number, joined.number)
	x.machine.identify(c, joined)
	c.phase = proceeding
}

// Session returns the call of a first AAR, which is a new one if its INVITE has not come. A session without audio leaves
// room for the one with it.
func (x *Matcher) Session(now Instant, a *policy.Authorization) ID {
	m := x.machine
	m.now = now
	id := identityOfBinding(a.Binding)
	c, needsAddress := m.callFor(&id)
	if c == nil {
		c = &call{ue: id, needsAddress: needsAddress, askedAt: now}
		x.add(c)
	} else {
		m.identify(c, c.ue.withSession(&id, c.key.terminating))
	}
	if a.Audio && len(c.sessions) < maxSessions {
		c.sessions = append(c.sessions, a.Session)
	}
	return c.id
}

// Adopt joins to a call one that an AAR began before the INVITE. It returns that one, which must then be forgotten.
func (x *Matcher) Adopt(now Instant, id ID) (ID, bool) {
	m, c := x.machine, x.calls[id]
	m.now = now
	early := m.sessionFor(&c.ue, c.key)
	if early == nil {
		return 0, false
	}
	m.identify(c, c.ue.withSession(&early.ue, c.key.terminating))
	c.sessions = append(c.sessions, early.sessions...)
	return early.id, true
}

// Forget drops a call.
func (x *Matcher) Forget(id ID) {
	c := x.calls[id]
	x.machine.stopSeeking(c)
	if c.phase != awaitingInvite {
		x.machine.unlink(c)
	}
	delete(x.calls, id)
}

// Place tells the type of a call that is only watched, by a Machine's rules. The zero value has heard nothing.
type Place struct{ place place }

// HearUE takes a message from the UE, after ReadAccess.
func (p *Place) HearUE(msg *Message, isAnswered bool) { p.place.hearUE(msg, isAnswered) }

// HearPCF takes an AAA or a RAR.
func (p *Place) HearPCF(r *policy.Report, isAnswered bool) { p.place.hearPCF(r, isAnswered) }

// Type returns the type of the call so far.
func (p *Place) Type() Type { return p.place.callType() }
