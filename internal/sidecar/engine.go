package sidecar

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/call"
	"epsfb/internal/config"
	"epsfb/internal/state"
	"epsfb/sipfwd"
)

// engine runs the Machine on whichever goroutine read the event.
//
// The rule of order is this. Steps of the Machine happen one at a time, under the lock; parsing comes before a step, and
// all I/O after it, on the goroutine that took the step. Within one call, what leaves keeps the order of the steps:
//
//   - Rx requests: while one goroutine is sending a call's requests, a later step adds to that call's queue.
//   - SIP: a released request stays in leaving until it has been sent. A later request of its dialog sends it first.
//
// Between calls there is no order, so no goroutine does the work of a call that its own step did not touch. Notes have
// no order either; each has the time of its step.
//
// A SIP transaction's lock may be held when this lock is taken, and never the other way round.
type engine struct {
	*Sidecar
	settings
	epoch   time.Time
	journal *state.Journal
	ownRx   ownSessions
	linked  atomic.Bool
	panics  atomic.Uint64 // outside the handling of a message, which the proxy and the agent guard themselves
	// unfinished counts the steps whose output has not all been done.
	unfinished atomic.Int32

	mu       sync.Mutex
	machine  *call.Machine
	held     map[call.ID]*sipfwd.Held
	leaving  map[call.ID]sipAction
	rxQueues map[call.ID][]call.Action // has an entry while a goroutine is sending that call's requests
	current  *output                   // of the step that holds the lock
	timer    *time.Timer
	timerDue call.Instant // zero if the timer is not running
	stopped  bool

	routes           map[call.ID]route
	awaitingResponse map[call.ID]struct{} // the calls with a dialog whose INVITE has had no response
	restoredRoutes   []call.ID            // until all is awake
	storedRoute      storedRoute          // working memory
}

func newEngine(s *Sidecar, cfg config.Config, journal *state.Journal) *engine {
	e := &engine{
		Sidecar: s, settings: settingsOf(cfg, s.cells), ownRx: s.agent,
		held: map[call.ID]*sipfwd.Held{}, leaving: map[call.ID]sipAction{}, rxQueues: map[call.ID][]call.Action{},
		routes: map[call.ID]route{}, awaitingResponse: map[call.ID]struct{}{},
		journal: journal, epoch: journal.Epoch(),
	}
	e.machine = call.Resume(rulesOf(cfg, s.cells), journal, e.now())
	e.timer = time.AfterFunc(time.Hour, e.tick)
	e.timer.Stop()
	return e
}

func (e *engine) now() call.Instant { return call.Instant(time.Since(e.epoch)) }

// do runs one step of the Machine and then all that the step calls for.
func (e *engine) do(step func(*call.Machine, call.Instant)) { e.perform(e.decide(step)) }

// decide runs a step under the lock. Its caller must perform the output.
func (e *engine) decide(step func(*call.Machine, call.Instant)) *output {
	out := newOutput()
	e.mu.Lock()
	defer e.mu.Unlock()
	now := e.now()
	e.current = out
	step(e.machine, now)
	e.machine.Take(&out.Output)
	for i := range out.Actions {
		e.assign(out, &out.Actions[i])
	}
	e.setTimer(now)
	e.unfinished.Add(1)
	return out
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

// setTimer resets the timer only if the next deadline is earlier. A deadline that has gone away costs one idle tick.
func (e *engine) setTimer(now call.Instant) {
	next := e.machine.Next()
	if next == 0 || e.stopped {
		return
	}
	if e.timerDue == 0 || next < e.timerDue {
		e.timerDue = next
		e.timer.Reset(time.Duration(next - now))
	}
}

func (e *engine) tick() {
	e.do(func(m *call.Machine, now call.Instant) {
		e.timerDue = 0
		if !e.stopped {
			e.guard(func() { m.Tick(now) })
		}
	})
}

// stop returns when no deadline will be acted on and the output of every step has been done. Call it after the readers
// have stopped.
func (e *engine) stop() {
	e.mu.Lock()
	e.stopped = true
	e.timer.Stop()
	e.mu.Unlock()
	for e.unfinished.Load() > 0 {
		time.Sleep(100 * time.Microsecond)
	}
}

// start undoes stop.
func (e *engine) start() {
	e.do(func(*call.Machine, call.Instant) { e.stopped, e.timerDue = false, 0 })
}

func (e *engine) activeCalls() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.machine.Active()
}
