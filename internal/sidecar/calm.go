package sidecar

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	// lateAfter is a wait that shows a backlog, well before one would refuse calls.
	lateAfter = 20 * time.Millisecond
	calmAfter = 100 * time.Millisecond
)

// lateness tells whether SIP messages are waiting to be read.
type lateness struct{ last atomic.Pointer[time.Time] }

func (l *lateness) note(inside time.Duration) {
	if inside > lateAfter {
		l.last.Store(new(time.Now()))
	}
}

func (l *lateness) awaitCalm(ctx context.Context) {
	for last := l.last.Load(); last != nil && time.Since(*last) < calmAfter; last = l.last.Load() {
		if !pause(ctx, calmAfter-time.Since(*last)) {
			return
		}
	}
}

// AwaitCalm returns when no SIP message has been late for a while, or ctx has ended. It is for work that calls would feel.
func (s *Sidecar) AwaitCalm(ctx context.Context) { s.lateness.awaitCalm(ctx) }
