package sidecar

import (
	"sync"
	"sync/atomic"
	"time"

	"epsfb/internal/call"
	"epsfb/sipfwd"
)

// engine runs the Machine on whichever goroutine read the event. Only the Machine's step is under the lock: parsing comes
// before it and all I/O after it.
type engine struct {
	*Sidecar
	writer call.Writer
	epoch  time.Time
	linked atomic.Bool

	mu      sync.Mutex
	machine *call.Machine
	held    map[call.ID]*sipfwd.Held
	timer   *time.Timer
	armed   call.Instant // when timer fires, or zero
	stopped bool
	step    call.Output // of the step that holds the lock
	// Notes must be heard in the order of their steps, so they queue, and one goroutine at a time works the queue off.
	queue, working call.Output
	busy           bool
}

func newEngine(s *Sidecar, rules call.Rules, writer call.Writer) *engine {
	e := &engine{
		Sidecar: s, writer: writer, machine: call.New(rules), held: map[call.ID]*sipfwd.Held{},
		epoch: time.Now().Add(-time.Nanosecond), // an Instant is never zero
	}
	e.timer = time.AfterFunc(time.Hour, e.tick)
	e.timer.Stop()
	return e
}

func (e *engine) now() call.Instant { return call.Instant(time.Since(e.epoch)) }

// release is a held message and what to do with it.
type release struct {
	call.Action
	held *sipfwd.Held
}

// do runs one step of the Machine and then all that the step calls for.
func (e *engine) do(step func(*call.Machine, call.Instant)) {
	var buf [2]release
	releases, work := e.locked(step, buf[:0])
	if work {
		defer e.workQueue()
	}
	for i := range releases {
		e.release(&releases[i])
	}
}

// locked reports, besides the messages to release, whether its caller must work off the queue.
func (e *engine) locked(step func(*call.Machine, call.Instant), releases []release) ([]release, bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := e.now()
	step(e.machine, now)
	e.step.Reset()
	e.machine.Take(&e.step)
	for _, a := range e.step.Actions {
		if held := e.held[a.Call]; held != nil && a.Kind == call.Release {
			releases = append(releases, release{a, held})
		}
		delete(e.held, a.Call)
	}
	e.queue.Notes = append(e.queue.Notes, e.step.Notes...)
	e.arm(now)
	work := !e.busy && len(e.queue.Notes) > 0
	e.busy = e.busy || work
	return releases, work
}

func (e *engine) workQueue() {
	finished := false
	defer func() {
		if !finished { // a panic must not leave the queue without a worker for ever
			e.mu.Lock()
			e.busy = false
			e.mu.Unlock()
		}
	}()
	for e.nextBatch() {
		for i := range e.working.Notes {
			e.observer.note(&e.working.Notes[i])
		}
	}
	finished = true
}

func (e *engine) nextBatch() bool {
	e.working.Reset()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.queue, e.working = e.working, e.queue
	e.busy = len(e.working.Notes) > 0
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
		m.Tick(now)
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
