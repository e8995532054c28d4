package sim

import (
	"container/heap"
	"sync"
	"time"
)

// clock is the lock of a node's state, and runs the node's timers under that lock. They run in the order of their
// deadlines, so a busy machine delays what a node does and never reorders it.
type clock struct {
	sync.Mutex
	stopped bool
	pending timers
	started uint64
	alarm   *time.Timer
}

// timer is one call that a clock will make.
type timer struct {
	due    time.Time
	serial uint64 // orders timers that are due at once
	index  int    // in the clock's heap, or -1
	run    func()
	clock  *clock
}

// after calls f with the lock held, unless the node has stopped by then. It needs the lock.
func (c *clock) after(d time.Duration, f func()) *timer {
	c.started++
	t := &timer{due: time.Now().Add(d), serial: c.started, run: f, clock: c}
	heap.Push(&c.pending, t)
	switch {
	case c.alarm == nil:
		c.alarm = time.AfterFunc(d, c.ring)
	case t.index == 0:
		c.alarm.Reset(d)
	}
	return t
}

// when calls f once ready holds, or after limit. It needs the lock.
func (c *clock) when(ready func() bool, limit time.Duration, f func()) {
	const firstPause, longestPause = 2 * time.Millisecond, 100 * time.Millisecond
	deadline := time.Now().Add(limit)
	var poll func(pause time.Duration)
	poll = func(pause time.Duration) {
		if ready() || !time.Now().Before(deadline) {
			f()
			return
		}
		c.after(pause, func() { poll(min(2*pause, longestPause)) })
	}
	poll(firstPause)
}

func (c *clock) ring() {
	for c.runNext() {
	}
}

// runNext runs the first timer if it is due, and else sets the alarm for it.
func (c *clock) runNext() bool {
	c.Lock()
	defer c.Unlock()
	if c.stopped || len(c.pending) == 0 {
		return false
	}
	if left := time.Until(c.pending[0].due); left > 0 {
		c.alarm.Reset(left)
		return false
	}
	heap.Pop(&c.pending).(*timer).run()
	return true
}

func (c *clock) stop() {
	c.Lock()
	defer c.Unlock()
	c.stopped = true
}

// stop needs the clock's lock. A nil timer is stopped already.
func (t *timer) stop() {
	if t != nil && t.index >= 0 {
		heap.Remove(&t.clock.pending, t.index)
	}
}

// timers is a heap with the first deadline on top.
type timers []*timer

func (h timers) Len() int { return len(h) }

func (h timers) Less(i, j int) bool {
	if h[i].due.Equal(h[j].due) {
		return h[i].serial < h[j].serial
	}
	return h[i].due.Before(h[j].due)
}

func (h timers) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *timers) Push(x any) {
	t := x.(*timer)
	t.index = len(*h)
	*h = append(*h, t)
}

func (h *timers) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], t.index = nil, -1
	*h = (*h)[:last]
	return t
}

// The timers of RFC 3261 section 17.
const (
	t1               = 500 * time.Millisecond
	t2               = 4 * time.Second
	transactionLimit = 64 * t1
)

// repeater retransmits one message. Its methods need the clock's lock.
type repeater struct{ timer *timer }

// start sends now and again at intervals that double from T1 up to ceiling. After 64*T1 it calls expired instead.
func (r *repeater) start(c *clock, ceiling time.Duration, send, expired func()) {
	r.stop()
	deadline := time.Now().Add(transactionLimit)
	var round func(wait time.Duration)
	round = func(wait time.Duration) {
		left := time.Until(deadline)
		if left <= 0 {
			expired()
			return
		}
		send()
		r.timer = c.after(min(wait, left), func() { round(min(2*wait, ceiling)) })
	}
	round(t1)
}

func (r *repeater) stop() { r.timer.stop() }
