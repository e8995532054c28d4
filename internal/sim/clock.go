package sim

import (
	"sync"
	"time"
)

// clock is the lock of a node's state, and runs the node's timers under that lock.
type clock struct {
	sync.Mutex
	stopped bool
}

// after calls f with the lock held, unless the node has stopped by then.
func (c *clock) after(d time.Duration, f func()) *time.Timer {
	return time.AfterFunc(d, func() {
		c.Lock()
		defer c.Unlock()
		if !c.stopped {
			f()
		}
	})
}

func (c *clock) stop() {
	c.Lock()
	defer c.Unlock()
	c.stopped = true
}

// The timers of RFC 3261 section 17.
const (
	t1               = 500 * time.Millisecond
	t2               = 4 * time.Second
	transactionLimit = 64 * t1
)

// repeater retransmits one message. Its methods need the clock's lock.
type repeater struct{ timer *time.Timer }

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
		var timer *time.Timer
		timer = c.after(min(wait, left), func() {
			if r.timer == timer { // it may have fired while stop held the lock
				round(min(2*wait, ceiling))
			}
		})
		r.timer = timer
	}
	round(t1)
}

func (r *repeater) stop() {
	if r.timer != nil {
		r.timer.Stop()
		r.timer = nil
	}
}
