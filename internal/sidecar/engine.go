package sidecar

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/call"
	"epsfb/internal/config"
	"epsfb/sipfwd"
)

// engine runs the Machine on whichever goroutine read the event. Only the Machine's step is under the lock: parsing comes
// before it and all I/O after it.
type engine struct {
	*Sidecar
	settings
	epoch  time.Time
	linked atomic.Bool
	panics atomic.Uint64 // outside the handling of a message, which the proxy and the agent guard themselves

	mu        sync.Mutex
	machine   *call.Machine
	held      map[call.ID]*sipfwd.Held
	dialogs   map[call.ID]*sipfwd.Dialog // in client mode, where an ASR ends the call
	rewritten map[call.ID]string         // the Request-URI that an INVITE left with, for its CANCEL and ACK
	timer     *time.Timer
	armed     call.Instant // when timer fires, or zero
	stopped   bool
	step      call.Output // of the step that holds the lock
	// Rx requests and notes must keep the order of their steps, so they queue, and one goroutine at a time works them off.
	queue, working call.Output
	busy           bool
}

func newEngine(s *Sidecar, cfg config.Config) *engine {
	e := &engine{
		Sidecar: s, settings: settingsOf(cfg, s.cells), machine: call.New(rulesOf(cfg)),
		held: map[call.ID]*sipfwd.Held{}, dialogs: map[call.ID]*sipfwd.Dialog{}, rewritten: map[call.ID]string{},
		epoch: time.Now().Add(-time.Nanosecond), // an Instant is never zero
	}
	e.timer = time.AfterFunc(time.Hour, e.tick)
	e.timer.Stop()
	return e
}

func (e *engine) now() call.Instant { return call.Instant(time.Since(e.epoch)) }

// do runs one step of the Machine and then all that the step calls for.
func (e *engine) do(step func(*call.Machine, call.Instant)) {
	var buf [1]sipAction
	actions, work := e.locked(step, buf[:0])
	for i := range actions {
		e.guard(func() { e.actOnSIP(&actions[i]) })
	}
	for work && e.nextBatch() {
		for i := range e.working.Actions {
			e.guard(func() { e.actOnRx(&e.working.Actions[i]) })
		}
		for i := range e.working.Notes {
			e.guard(func() { e.observer.note(&e.working.Notes[i]) })
		}
	}
}

// guard keeps a panic in f from costing more than f. A step's output may concern other calls than its message does.
func (e *engine) guard(f func()) {
	defer func() {
		if cause := recover(); cause != nil {
			e.panics.Add(1)
			e.log.Error("panic contained", zap.String("cause", fmt.Sprint(cause)), zap.Stack("stack"))
		}
	}()
	f()
}

// locked returns what its caller must do on SIP, and whether it must work off the queue.
func (e *engine) locked(step func(*call.Machine, call.Instant), actions []sipAction) ([]sipAction, bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := e.now()
	step(e.machine, now)
	e.step.Reset()
	e.machine.Take(&e.step)
	for _, a := range e.step.Actions {
		switch a.Kind {
		case call.Release, call.Reject:
			if held := e.held[a.Call]; held != nil {
				actions = append(actions, sipAction{Action: a, held: held})
				delete(e.held, a.Call)
			}
		case call.HangUp:
			actions = append(actions, sipAction{Action: a, dialog: e.dialogs[a.Call]})
		case call.Forget:
			delete(e.dialogs, a.Call)
			delete(e.rewritten, a.Call)
		case call.Authorize, call.Terminate, call.TerminateOrphan:
			e.queue.Actions = append(e.queue.Actions, a)
		}
	}
	e.queue.Notes = append(e.queue.Notes, e.step.Notes...)
	e.arm(now)
	work := !e.busy && len(e.queue.Actions)+len(e.queue.Notes) > 0
	e.busy = e.busy || work
	return actions, work
}

func (e *engine) nextBatch() bool {
	e.working.Reset()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.queue, e.working = e.working, e.queue
	e.busy = len(e.working.Actions)+len(e.working.Notes) > 0
	return e.busy
}

// arm moves the timer only forward in urgency. A deadline that has gone away costs one idle tick.
func (e *engine) arm(now call.Instant) {
	if next := e.machine.Next(); next != 0 && (e.armed == 0 || next < e.armed) && !e.stopped {
		e.armed = next
		e.timer.Reset(time.Duration(next - now))
	}
}

func (e *engine) tick() {
	e.do(func(m *call.Machine, now call.Instant) {
		e.armed = 0
		e.guard(func() { m.Tick(now) })
	})
}

func (e *engine) stop() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.stopped = true
	e.timer.Stop()
}

func (e *engine) activeCalls() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.machine.Active()
}
