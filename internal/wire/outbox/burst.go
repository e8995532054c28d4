package outbox

import (
	"sync"
	"sync/atomic"
)

// maxGathered is the most that one Outbox keeps back for a Burst.
const maxGathered = 32 << 10

// Burst lets the messages that one batch of input causes leave in one write for each connection. Nothing waits for more
// input: what is gathered leaves as soon as any batch has been worked off. The zero value is ready, and safe for
// concurrent use.
type Burst struct {
	open atomic.Int32

	mu      sync.Mutex
	waiting []*Outbox
}

// Begin starts to gather. End must follow before the caller blocks.
func (b *Burst) Begin() { b.open.Add(1) }

// End writes all that has been gathered, by anyone.
func (b *Burst) End() {
	b.open.Add(-1)
	for o := b.next(); o != nil; o = b.next() {
		o.mu.Lock()
		o.flush()
		o.mu.Unlock()
	}
}

// join reports whether an End is still to come that will flush o.
func (b *Burst) join(o *Outbox) bool {
	if b == nil || b.open.Load() == 0 {
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	open := b.open.Load() > 0
	if open {
		b.waiting = append(b.waiting, o)
	}
	return open
}

func (b *Burst) next() (o *Outbox) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if last := len(b.waiting) - 1; last >= 0 {
		o, b.waiting[last] = b.waiting[last], nil
		b.waiting = b.waiting[:last]
	}
	return o
}
