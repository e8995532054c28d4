package call

import "math/bits"

// maxTimeouts is how many holds in a row may time out before holding stops.
const maxTimeouts = 20

// SetLinked says whether any PCF can be reached.
func (m *Machine) SetLinked(now Instant, linked bool) {
	m.now, m.linked = now, linked
	if linked {
		m.resendOwed()
	} else {
		m.releaseAll(NoLink)
	}
}

// Drain releases all that is held, and holds nothing from now on.
func (m *Machine) Drain(now Instant) {
	m.now, m.draining = now, true
	m.releaseAll(Shutdown)
}

// SetBypass makes epsfb a plain forwarder, or ends that. Sessions that it has already opened are still served and closed.
func (m *Machine) SetBypass(now Instant, on bool) {
	if m.now, m.bypass = now, on; on {
		m.releaseAll(Bypassed)
	}
}

// SetRollout sets the percentage of new calls that are optimised. The rest are only measured.
func (m *Machine) SetRollout(percent int) { m.rollout = percent }

// Switches is the state of all that can stop epsfb from acting on calls.
type Switches struct {
	Bypass  bool
	Rollout int
	// Suspended is set while nothing is held because the PCF has stopped reporting.
	Suspended bool
}

// Switches returns their present state.
func (m *Machine) Switches() Switches {
	return Switches{Bypass: m.bypass, Rollout: m.rollout, Suspended: m.suspended()}
}

func (m *Machine) suspended() bool { return m.timeoutsInARow >= maxTimeouts }

// countHold counts the holds that time out in a row. Once holding is suspended, only a location report resets the count.
func (m *Machine) countHold(reason Reason) {
	switch {
	case m.suspended():
	case reason == TimedOut:
		m.timeoutsInARow++
	default:
		m.timeoutsInARow = 0
	}
}

// goldenRatio is 2^64 divided by the golden ratio.
const goldenRatio = 0x9E3779B97F4A7C15

// rolledOut spreads the chosen calls evenly, by the golden ratio, so that no pattern in the traffic lines up with them.
func (m *Machine) rolledOut(id ID) bool {
	percentile, _ := bits.Mul64(uint64(id)*goldenRatio, 100)
	return int(percentile) < m.rollout
}

// untouched reports whether c must go on as it would without epsfb.
func (m *Machine) untouched(c *call) bool { return c.outsideRollout || m.bypass }
