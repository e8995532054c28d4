package call

import (
	"cmp"
	"slices"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
	"epsfb/internal/state"
)

const (
	// idBlock is how many call IDs one writing of the Machine's record reserves.
	idBlock = 4096
	// answerWait is how long a restored call waits for the AAA to an AAR of the earlier process, which may have died
	// before it sent that AAR.
	answerWait = 2 * time.Second
)

// keeping is what the Machine needs to keep its calls in a journal.
type keeping struct {
	journal   *state.Journal
	changed   []*call // since the last Take
	postponed []ID    // since the last SavePostponed; a pointer would keep a forgotten call in memory
	unsaved   []*call // what is left of the pass of SaveSome

	// The Machine's own record.
	slot          state.Slot
	reservedID    ID // no process has given out a higher one
	savedTimeouts int
}

// Resume returns a Machine that keeps its calls in a journal, with those that an earlier process left there. Calls that are
// being set up are restored at once. The others are restored when a message names them, or by WakeSome. Instants must be
// counted from the journal's epoch.
func Resume(rules Rules, j *state.Journal, now Instant) *Machine {
	m := New(rules)
	m.now, m.journal = now, j
	saved := j.Urgent(state.Machine)
	if saved != nil && saved.Read(m.ownFields) {
		m.slot, m.lastID = saved.Slot, m.reservedID
		if !j.Stale() {
			m.timeoutsInARow = m.savedTimeouts
		}
	}
	knowsLastID := m.lastID != 0
	var urgent []*call
	for saved := j.Urgent(state.Call); saved != nil; saved = j.Urgent(state.Call) {
		if c := read(saved); c != nil {
			urgent = append(urgent, c)
		}
	}
	slices.SortFunc(urgent, func(a, b *call) int { return cmp.Compare(a.id, b.id) }) // matching prefers the newest
	for _, c := range urgent {
		m.restore(c)
	}
	for more := !knowsLastID; more; { // a new call must not get the ID of one that sleeps
		more = m.WakeSome(now, idBlock)
	}
	return m
}

func read(saved *state.Saved) *call {
	c := &call{slot: saved.Slot}
	if !saved.Read(c.fields) {
		return nil
	}
	return c
}

// wake restores the calls that have a Call-ID or Session-Id.
func (m *Machine) wake(key string) {
	for saved := m.journal.Wake(state.Call, key); saved != nil; saved = m.journal.Wake(state.Call, key) {
		m.restore(read(saved))
	}
}

// WakeSome restores up to n of the calls that still sleep in the journal, and reports whether there may be more.
func (m *Machine) WakeSome(now Instant, n int) (more bool) {
	m.now = now
	for range n {
		saved := m.journal.WakeAny(state.Call)
		if saved == nil {
			return false
		}
		m.restore(read(saved))
	}
	return true
}

// restore puts a call that was read, or nil, into the tables.
func (m *Machine) restore(c *call) {
	if c == nil {
		return
	}
	inviteNeverCame := c.phase == awaitingInvite && c.expires <= m.now
	if inviteNeverCame || m.calls[c.id] != nil {
		m.journal.Drop(&c.slot)
		return
	}
	m.calls[c.id], m.lastID, c.inherited = c, max(m.lastID, c.id), true
	c.savedExpires = c.expires
	if m.journal.Stale() {
		c.place, c.inviteLocation, c.inviteFellBack = place{}, radio.Location{}, false
		m.markChanged(c) // or the process after this one would believe it again
	}
	m.restoreSessions(c)
	m.restoreDialog(c)
	m.setTimer(c)
}

func (m *Machine) restoreSessions(c *call) {
	for _, session := range c.sessions {
		m.sessions[session] = c
	}
	for _, session := range [...]policy.SessionID{c.probe, c.ownID()} {
		if session != "" {
			m.sessions[session] = c
		}
	}
	if c.closing != "" {
		m.closing[c.closing] = c
	}
	if c.own == nil || c.phase == ended || c.expires <= m.now {
		c.openAt, c.authorizeAt, c.bearerLostUntil = 0, 0, 0
		return
	}
	if c.own.token == "" && !m.rules.Probe { // it was to be a probe, under other settings
		c.openAt = 0
	}
	switch {
	case c.own.owesAAR:
		c.authorizeAt, m.owing[c.id] = m.now.add(firstResend), c
	case c.own.awaitsAnswer && c.ownHasMedia():
		c.authorizeAt = m.now.add(answerWait)
	}
}

func (m *Machine) restoreDialog(c *call) {
	isOver := c.seekUntil != 0 && c.seekUntil <= m.now
	if c.seeking && !isOver {
		m.seek(c)
	} else {
		c.seeking, c.seekUntil = false, 0
	}
	if c.phase == awaitingInvite {
		c.holdUntil = 0
		return
	}
	m.link(c)
	if c.phase != ended {
		m.active++
	}
	switch {
	case c.phase == held:
		c.awaitedCopy, m.waiting[c.id] = INVITE, c
	case c.heldPRACK == prackHeld:
		c.awaitedCopy, m.waiting[c.id] = PRACK, c
	case c.phase == proceeding && !c.responded:
		c.awaitedCopy = INVITE
	}
}

// isAwaitedCopy reports whether msg is the first copy that this process sees of a request that an earlier one held or had
// just sent. It gets the same decision as its original, or the one that has been made since.
func (c *call) isAwaitedCopy(msg *Message) bool {
	if c.awaitedCopy == INVITE {
		return msg.initialInvite()
	}
	return c.awaitedCopy == PRACK && msg.Method == PRACK && msg.Status == 0 && msg.FromUE
}

// Knows reports whether a session is epsfb's own, for a call that has not ended.
func (m *Machine) Knows(id policy.SessionID) bool {
	m.wake(string(id))
	c := m.sessions[id]
	if c == nil || c.phase == ended {
		return false
	}
	return id == c.probe || id == c.ownID()
}

// Remembers reports whether a call is in memory. One that still sleeps in the journal is not.
func (m *Machine) Remembers(id ID) bool { return m.calls[id] != nil }

// Inherited returns, in order, the answered calls of an earlier process that are awake and have a session of epsfb's own.
// Their BYE may have gone around while no process ran.
func (m *Machine) Inherited() (ids []ID) {
	for id, c := range m.calls {
		if c.inherited && c.phase == answered && c.ownIsLive() {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// Vanished hears that an answered call's dialog no longer exists, and ends the call as a BYE would.
func (m *Machine) Vanished(now Instant, id ID) {
	m.now = now
	if c := m.calls[id]; c != nil && c.phase == answered {
		m.end(c)
		m.schedule(c)
	}
}
