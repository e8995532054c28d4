package call

import (
	"container/heap"
	"time"
)

// timers orders calls by their nearest deadline, so that the Machine's owner needs one timer for all of them.
type timers []*call

type timerSlot struct {
	due   Instant // zero when the call is not in the heap
	index int
}

func (t timers) Len() int           { return len(t) }
func (t timers) Less(i, j int) bool { return t[i].timer.due < t[j].timer.due }

func (t timers) Swap(i, j int) {
	t[i], t[j] = t[j], t[i]
	t[i].timer.index, t[j].timer.index = i, j
}

func (t *timers) Push(x any) {
	if c, ok := x.(*call); ok {
		c.timer.index = len(*t)
		*t = append(*t, c)
	}
}

func (t *timers) Pop() any {
	last := len(*t) - 1
	c := (*t)[last]
	(*t)[last], *t = nil, (*t)[:last]
	return c
}

func (t *timers) set(c *call, due Instant) {
	was := c.timer.due
	c.timer.due = due
	switch {
	case was == due:
	case was == 0:
		heap.Push(t, c)
	case due == 0:
		heap.Remove(t, c.timer.index)
	default:
		heap.Fix(t, c.timer.index)
	}
}

// secondAfter is a deadline that is rounded up to a whole second, so that housekeeping wakes the process once for many calls.
func (m *Machine) secondAfter(d time.Duration) Instant {
	return Instant(time.Duration(m.now.add(d + time.Second - 1)).Truncate(time.Second))
}

// schedule follows every step that may have changed c.
func (m *Machine) schedule(c *call) {
	m.markChanged(c)
	m.setTimer(c)
}

func (m *Machine) setTimer(c *call) {
	due := c.expires
	for _, t := range [...]Instant{c.openAt, c.authorizeAt, c.bearerLostUntil, c.holdUntil, c.seekUntil} {
		if t != 0 && t < due {
			due = t
		}
	}
	m.timers.set(c, due)
}

// Next returns when Tick has work to do, or zero.
func (m *Machine) Next() Instant {
	if len(m.timers) == 0 {
		return 0
	}
	return m.timers[0].timer.due
}

// maxTickBatch keeps a burst of expiries from delaying the messages that wait for the Machine.
const maxTickBatch = 256

// Tick acts on deadlines that have passed. Call it again while Next is not after now.
func (m *Machine) Tick(now Instant) {
	m.now = now
	due := func(t Instant) bool { return t != 0 && t <= now }
	for n := 0; n < maxTickBatch && due(m.Next()); n++ {
		c := m.timers[0]
		m.timers.set(c, now.add(time.Second)) // so that a call that panics cannot block the deadlines of the others
		switch {
		case due(c.openAt):
			m.openOwn(c)
		case due(c.bearerLostUntil):
			m.abandon(c)
		case due(c.authorizeAt):
			m.authorizeAgain(c)
		case due(c.holdUntil):
			m.release(c, TimedOut)
		case due(c.seekUntil):
			m.stopSeeking(c)
			m.setTimer(c) // its record has this deadline, and needs no new writing
			continue
		case c.phase == awaitingInvite || c.phase == ended:
			m.forget(c)
			continue
		default:
			m.end(c)
		}
		m.schedule(c)
	}
}
