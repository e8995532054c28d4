package sidecar

import (
	"context"
	"runtime"
	"slices"
	"time"

	"epsfb/internal/call"
	"epsfb/internal/state"
	"epsfb/sipfwd"
)

const (
	// callsPerStep is how many calls are saved or restored while messages wait for a lock.
	callsPerStep = 128
	// restorePause lets the messages that have waited for this process go ahead of the restoring.
	restorePause = 200 * time.Microsecond
	// restsPerStep makes each pause so many times as long as its step. A busy sidecar needs the lock for its calls, and
	// would otherwise fall so far behind that it refuses some.
	restsPerStep = 5
	longestRest  = 20 * time.Millisecond
)

// saveAll fills a journal that has just been turned on.
func (s *Sidecar) saveAll() {
	for _, part := range s.parts {
		part.SaveAll()
	}
	e := s.engine
	for more := true; more; runtime.Gosched() {
		e.do(func(m *call.Machine, _ call.Instant) { more = m.SaveSome(callsPerStep) })
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	saved := 0
	for id := range e.routes {
		e.setRoute(id, e.routes[id])
		if saved++; saved%callsPerStep == 0 {
			e.mu.Unlock()
			runtime.Gosched()
			e.mu.Lock()
		}
	}
}

// wakeAll restores what no message has asked for yet, and reports whether it got to the end.
func (s *Sidecar) wakeAll(ctx context.Context) bool {
	wakers := []func(n int) bool{s.engine.wakeSome}
	for _, part := range s.parts {
		wakers = append(wakers, part.WakeSome)
	}
	for _, wakeSome := range wakers {
		for began := time.Now(); wakeSome(callsPerStep); began = time.Now() {
			if !pause(ctx, min(max(restorePause, restsPerStep*time.Since(began)), longestRest)) {
				return false
			}
		}
	}
	s.dropUnclaimed()
	return true
}

func (e *engine) wakeSome(n int) (more bool) {
	e.do(func(m *call.Machine, now call.Instant) {
		more = true // a record that panics has been taken, so the next step goes on behind it
		e.guard(func() { more = m.WakeSome(now, n) })
		for i := 0; i < n && e.restoreRoute(e.journal.WakeAny(state.CallRoute)); i++ {
			more = true
		}
	})
	return more
}

// dropUnclaimed ends the sessions and frees the routes that no call knows of. They are left over if a crash
// came after their records were written, and before that of their call.
func (s *Sidecar) dropUnclaimed() {
	e := s.engine
	for sessions := range slices.Chunk(s.rxPart.Inherited(), callsPerStep) {
		e.do(func(m *call.Machine, _ call.Instant) { sessions = slices.DeleteFunc(sessions, m.Knows) })
		for _, id := range sessions {
			s.agent.Terminate(id)
		}
	}
	var restored []call.ID
	e.do(func(*call.Machine, call.Instant) { restored, e.restoredRoutes = e.restoredRoutes, nil })
	for ids := range slices.Chunk(restored, callsPerStep) {
		e.do(func(m *call.Machine, _ call.Instant) {
			for _, id := range ids {
				if !m.Remembers(id) {
					e.dropRoute(id)
				}
			}
		})
	}
}

// After a crash, the P-CSCF is asked with OPTIONS whether each restored call still exists: askAtOnce calls in each askPeriod.
const (
	askPeriod = 10 * time.Millisecond
	askAtOnce = 20
	// The P-CSCF goes on sending around the sidecar until it has noticed its return, so each call is asked twice.
	askAgainAfter = 30 * time.Second
	askPatience   = 4 * time.Second // for the responses to the second round
)

// findVanished ends the calls whose BYE went around while no process ran. It reports whether it got to the end.
func (s *Sidecar) findVanished(ctx context.Context) bool {
	e := s.engine
	for _, wait := range []time.Duration{askAgainAfter, askPatience} {
		var calls []call.ID
		e.do(func(m *call.Machine, _ call.Instant) { calls = m.Inherited() })
		if len(calls) == 0 {
			break
		}
		for ids := range slices.Chunk(calls, askAtOnce) {
			for _, id := range ids {
				e.askWhetherGone(id)
			}
			if !pause(ctx, askPeriod) {
				return false
			}
		}
		if !pause(ctx, wait) {
			return false
		}
	}
	return true
}

func (e *engine) askWhetherGone(id call.ID) {
	var dialog *sipfwd.Dialog
	e.do(func(*call.Machine, call.Instant) { dialog = e.routeOf(id).dialog })
	if dialog != nil {
		e.proxy.Ask(dialog, sipfwd.Access, func() { e.do(func(m *call.Machine, now call.Instant) { m.Vanished(now, id) }) })
	}
}
