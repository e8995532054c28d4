package sidecar

import (
	"sync"

	"epsfb/internal/call"
)

// output is what the goroutine that took a step must do once it has left the lock.
type output struct {
	call.Output
	sip []sipAction
	// rx has the first request of each call whose queue this goroutine now sends.
	rx []call.Action
}

var outputs = sync.Pool{New: func() any { return new(output) }}

func newOutput() *output {
	if out, ok := outputs.Get().(*output); ok {
		return out
	}
	return new(output)
}

func (out *output) recycle() {
	out.Reset()
	clear(out.sip)
	clear(out.rx)
	out.sip, out.rx = out.sip[:0], out.rx[:0]
	outputs.Put(out)
}

// assign gives an action to the goroutine that must do it. The lock is held.
func (e *engine) assign(out *output, a *call.Action) {
	switch a.Kind {
	case call.Release, call.Reject:
		held := e.held[a.Call]
		if held == nil {
			return
		}
		delete(e.held, a.Call)
		action := sipAction{Action: *a, held: held, uri: e.routeOf(a.Call).uri}
		if a.Kind == call.Release {
			e.leaving[a.Call] = action
		}
		out.sip = append(out.sip, action)
	case call.HangUp:
		out.sip = append(out.sip, sipAction{Action: *a, dialog: e.routeOf(a.Call).dialog})
	case call.Forget:
		e.dropRoute(a.Call)
	case call.Authorize, call.Terminate, call.TerminateOrphan:
		ofCall := a.Call != 0 // the STR for an earlier process's session has no call, and so no order
		if queue, beingSent := e.rxQueues[a.Call]; beingSent && ofCall {
			e.rxQueues[a.Call] = append(queue, *a)
			return
		}
		e.rxQueues[a.Call] = nil
		out.rx = append(out.rx, *a)
	}
}

// sendLeavingFirst makes the current step wait for a request of the call that another goroutine has released and may not
// have sent yet. Releasing twice is safe, and returns only when the request has left. The lock is held.
func (e *engine) sendLeavingFirst(id call.ID) {
	if action, ok := e.leaving[id]; ok {
		e.current.sip = append(e.current.sip, action)
	}
}

// perform does a step's output: SIP first, since a caller waits for it.
func (e *engine) perform(out *output) {
	defer e.unfinished.Add(-1)
	for i := range out.sip {
		action := &out.sip[i]
		e.guard(func() { e.actOnSIP(action) })
		if action.Kind == call.Release {
			e.hasLeft(action)
		}
	}
	for i := range out.rx {
		for batch := out.rx[i : i+1]; len(batch) > 0; batch = e.takeRxQueue(out.rx[i].Call) {
			for j := range batch {
				e.guard(func() { e.actOnRx(&batch[j]) })
			}
		}
	}
	for i := range out.Notes {
		e.guard(func() { e.observer.note(&out.Notes[i]) })
	}
	out.recycle()
}

func (e *engine) hasLeft(action *sipAction) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.leaving[action.Call].held == action.held {
		delete(e.leaving, action.Call)
	}
}

// takeRxQueue returns the requests that later steps added for a call. If there are none, the next step sends its own.
func (e *engine) takeRxQueue(id call.ID) []call.Action {
	e.mu.Lock()
	defer e.mu.Unlock()
	queue := e.rxQueues[id]
	if len(queue) == 0 {
		delete(e.rxQueues, id)
	} else {
		e.rxQueues[id] = nil
	}
	return queue
}
