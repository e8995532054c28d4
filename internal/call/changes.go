package call

import (
	"slices"
	"time"

	"epsfb/internal/state"
)

// expirySlack is how far a call's deadline may move on before its record is written again. Every deadline has a wider
// margin than this.
const expirySlack = 10 * time.Second

// maxPostponed bounds the list of calls that may have a postponed change.
const maxPostponed = 1024

// extent says how much of a call's record is out of date.
type extent uint8

const (
	nothing   extent = iota
	amendment        // only what amendmentFields names
	wholeRecord
)

// durableState is what a message or a report can change in a call, and a crash must not undo. About half of all steps leave it
// as it was, and cost no writing. What only metrics need is left out, and goes with the next record.
type durableState struct {
	actions          int // of the Machine so far: a step that acts has changed something
	phase            phase
	progress         progress
	confirmedForks   int
	goneForks        int
	cancelled        bool
	inviteFailed     bool
	failedCSeq       uint32
	lifetime         time.Duration
	heldPRACK        prackState
	noLocationReason Reason
}

// progress is what a provisional response changes.
type progress struct {
	forks                 int
	responded, progressed bool
}

func (m *Machine) durableStateOf(c *call) (e durableState) {
	if !m.journal.On() {
		return e
	}
	e = durableState{
		actions: len(m.out.Actions), phase: c.phase, cancelled: c.cancelled,
		inviteFailed: c.inviteFailed, failedCSeq: c.failedCSeq, lifetime: c.lifetime, heldPRACK: c.heldPRACK,
		noLocationReason: c.noLocationReason,
		progress:         progress{len(c.forks), c.responded, c.progressed},
	}
	for _, f := range c.forks {
		if f.confirmed {
			e.confirmedForks++
		}
		if f.gone {
			e.goneForks++
		}
	}
	return e
}

// scheduleIfChanged is schedule for a step that often changes nothing. before is from the start of that step.
func (m *Machine) scheduleIfChanged(c *call, before *durableState) {
	after := m.durableStateOf(c)
	if after.progress != before.progress && m.canForgetProgress(c) {
		after.progress = before.progress
		m.postpone(c, wholeRecord)
	}
	if before.heldPRACK == prackUnseen && after.heldPRACK == prackGone {
		after.heldPRACK = before.heldPRACK
		m.mark(c, amendment)
	}
	if after != *before || c.expires.since(c.savedExpires) > expirySlack {
		m.markChanged(c)
	}
	m.setTimer(c)
}

// scheduleAfterReport is scheduleIfChanged for a report, which most often does no more than release the INVITE.
func (m *Machine) scheduleAfterReport(c *call, before *durableState) {
	onlyReleased := before.phase == held && c.phase == proceeding && len(m.out.Actions) == before.actions+1
	if onlyReleased {
		before.phase, before.actions, c.savedExpires = proceeding, before.actions+1, c.expires
		m.mark(c, amendment)
	}
	m.scheduleIfChanged(c, before)
}

// markIfMoved follows what may have changed c.place. That is no part of durableState, since few steps touch it.
func (m *Machine) markIfMoved(c *call, before *place) {
	if c.place != *before {
		m.mark(c, amendment)
	}
}

// canForgetProgress holds for a caller, whose messages find their call without the callee's tag. The forks of a callee are
// different UEs. Without its 183 a caller would doubt a session that comes later, so it must need none.
func (m *Machine) canForgetProgress(c *call) bool {
	hasItsSession := m.rules.Client && !c.disowned || len(c.sessions) > 0 && c.bond == firm
	return !c.key.terminating && hasItsSession
}

func (m *Machine) markChanged(c *call) { m.mark(c, wholeRecord) }

func (m *Machine) mark(c *call, change extent) {
	if !m.journal.On() {
		return
	}
	if c.changed == nothing {
		m.changed = append(m.changed, c)
	}
	c.changed = max(c.changed, change)
}

// postpone notes a change that a crash may undo without harm. It nearly always goes with the call's next record.
func (m *Machine) postpone(c *call, change extent) {
	if !m.journal.On() {
		return
	}
	if c.postponed == nothing {
		m.postponed = append(m.postponed, c.id)
	}
	c.postponed = max(c.postponed, change)
}

// SavePostponed makes the journal exact, as a handover needs it.
func (m *Machine) SavePostponed() {
	for _, id := range m.postponed {
		if c := m.calls[id]; c != nil && c.postponed != nothing { // and not saved since
			m.update(c)
		}
	}
	m.postponed = m.postponed[:0]
}

func (m *Machine) saveChanges() {
	if !m.journal.On() {
		return
	}
	if m.lastID > m.reservedID || m.timeoutsInARow != m.savedTimeouts {
		m.saveOwnRecord()
	}
	for _, c := range m.changed {
		if c.changed != nothing { // and not forgotten
			m.update(c)
		}
	}
	clear(m.changed)
	m.changed = m.changed[:0]
	if len(m.postponed) >= maxPostponed {
		m.SavePostponed()
	}
}

func (m *Machine) saveOwnRecord() {
	m.reservedID, m.savedTimeouts = m.lastID+idBlock, m.timeoutsInARow
	m.journal.Put(state.Machine, &m.slot, m.ownFields)
}

func (c *call) outdated() extent { return max(c.changed, c.postponed) }

// update is save, in the cheapest way that will do.
func (m *Machine) update(c *call) {
	if c.outdated() == amendment && m.journal.Amend(&c.slot, c.amendment) {
		c.changed, c.postponed = nothing, nothing
	} else {
		m.save(c)
	}
}

func (m *Machine) save(c *call) {
	c.changed, c.postponed, c.savedExpires, c.savedHeld = nothing, nothing, c.expires, c.phase == held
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
