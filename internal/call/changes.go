package call

import (
	"slices"
	"time"

	"epsfb/internal/state"
)

// expirySlack is how far a call's deadline may move on before its record is written again. Every deadline has a wider
// margin than this.
const expirySlack = 10 * time.Second

// durableState is what a message or a report can change in a call, and a crash must not undo. About half of all steps leave it
// as it was, and cost no writing. What only metrics need is left out, and goes with the next record.
type durableState struct {
	actions          int // of the Machine so far: a step that acts has changed something
	phase            phase
	place            place
	forks            [3]int // all, confirmed and gone
	responded        bool
	progressed       bool
	cancelled        bool
	inviteFailed     bool
	failedCSeq       uint32
	lifetime         time.Duration
	heldPRACK        prackState
	noLocationReason Reason
	pcscfAnswered    bool
}

func (m *Machine) durableStateOf(c *call) (e durableState) {
	if !m.journal.On() {
		return e
	}
	e = durableState{
		actions: len(m.out.Actions), phase: c.phase, place: c.place, responded: c.responded, cancelled: c.cancelled,
		inviteFailed: c.inviteFailed, failedCSeq: c.failedCSeq, lifetime: c.lifetime, heldPRACK: c.heldPRACK,
		noLocationReason: c.noLocationReason, pcscfAnswered: c.own != nil && c.own.pcscfAnswered, progressed: c.progressed,
	}
	e.forks[0] = len(c.forks)
	for _, f := range c.forks {
		if f.confirmed {
			e.forks[1]++
		}
		if f.gone {
			e.forks[2]++
		}
	}
	return e
}

// scheduleIfChanged is schedule for a step that often changes nothing. before is from the start of that step.
func (m *Machine) scheduleIfChanged(c *call, before *durableState) {
	if m.durableStateOf(c) != *before || c.expires.since(c.savedExpires) > expirySlack {
		m.markChanged(c)
	}
	m.setTimer(c)
}

func (m *Machine) markChanged(c *call) {
	if !c.changed && m.journal.On() {
		c.changed, m.changed = true, append(m.changed, c)
	}
}

func (m *Machine) saveChanges() {
	if !m.journal.On() {
		return
	}
	if m.lastID > m.reservedID || m.timeoutsInARow != m.savedTimeouts {
		m.saveOwnRecord()
	}
	for _, c := range m.changed {
		if c.changed { // and not forgotten
			m.save(c)
		}
	}
	clear(m.changed)
	m.changed = m.changed[:0]
}

func (m *Machine) saveOwnRecord() {
	m.reservedID, m.savedTimeouts = m.lastID+idBlock, m.timeoutsInARow
	m.journal.Put(state.Machine, &m.slot, m.ownFields)
}

func (m *Machine) save(c *call) {
	c.changed, c.savedExpires = false, c.expires
	m.journal.Put(state.Call, &c.slot, c.fields)
}

// SaveSome writes up to n calls to a journal that has just been turned on, and reports whether there are more. Its first
// call begins a pass over all calls. Steps may come in between.
func (m *Machine) SaveSome(n int) (more bool) {
	if m.unsaved == nil {
		m.saveOwnRecord()
		m.unsaved = slices.Clone(m.timers) // every call has a deadline
	}
	n = min(n, len(m.unsaved))
	for _, c := range m.unsaved[:n] {
		if m.calls[c.id] == c {
			m.save(c)
		}
	}
	if m.unsaved = m.unsaved[n:]; len(m.unsaved) == 0 {
		m.unsaved = nil
	}
	return m.unsaved != nil
}
