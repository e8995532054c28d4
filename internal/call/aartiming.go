package call

import "time"

const (
	// lateAARWait is how long after an INVITE the AAR that the P-CSCF sent for it may still come.
	lateAARWait = 250 * time.Millisecond
	// lateAARsForAHabit is how many AARs must come after Rules.AARWait before probes wait for them.
	lateAARsForAHabit = 3
)

// aarTiming is what callers' calls have shown of when the P-CSCF sends its AAR. Until that AAR comes, a P-CSCF that is
// only a little late looks like one that sends it on the answer.
type aarTiming struct {
	onAnswer bool // the latest call had no AAR for its INVITE
	late     int  // AARs that came after Rules.AARWait, since the last such call
}

// timeAAR learns from a call's first AAR with audio how long after the INVITE the P-CSCF sends it.
func (m *Machine) timeAAR(c *call) {
	if c.phase == awaitingInvite || c.key.terminating || c.pcscfAsked {
		return
	}
	gap := m.now.since(c.invitedAt)
	if calleeResponded := len(c.forks) > 0; calleeResponded || gap > lateAARWait {
		m.aarTiming = aarTiming{onAnswer: true}
		return
	}
	m.aarTiming.onAnswer = false
	if gap > m.rules.AARWait {
		m.aarTiming.late = min(m.aarTiming.late+1, lateAARsForAHabit)
	}
}

// aarWait is how long after the INVITE epsfb asks for the location by itself. A probe that waits for the AAR is worth
// more: it has that AAR's binding data and destination, and it can be paused.
func (m *Machine) aarWait(c *call) time.Duration {
	if !m.rules.Probe || m.aarTiming.late < lateAARsForAHabit || c.emergency || c.key.terminating {
		return m.rules.AARWait
	}
	return max(m.rules.AARWait, lateAARWait)
}

// allowForLateAAR keeps an INVITE held after its lone probe has failed, while the P-CSCF's AAR may yet come.
func (m *Machine) allowForLateAAR(c *call) {
	until := c.invitedAt.add(lateAARWait)
	if c.phase == held && !m.aarTiming.onAnswer && m.now < until {
		c.openAt = until
		m.schedule(c)
	}
}

func (c *call) awaitsLateAAR() bool {
	return c.phase == held && c.openAt != 0 && c.probeState != notProbed
}

// giveUpOnAAR runs when c.openAt has come and the AAR has not.
func (m *Machine) giveUpOnAAR(c *call) {
	if !c.key.terminating && m.now.since(c.invitedAt) >= lateAARWait {
		m.aarTiming = aarTiming{onAnswer: true}
	}
	m.reconsider(c)
}
