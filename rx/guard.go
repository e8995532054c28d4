package rx

import (
	"fmt"
	"sync/atomic"

	"go.uber.org/zap"

	"epsfb/internal/ops/redact"
)

// guard stands before the Handler. If that panics, the message goes on as it would have without epsfb.
type guard struct {
	agent *Agent
	inner atomic.Pointer[Handler] // nil before Start and after Shutdown
}

func (g *guard) call(f func(Handler)) {
	if h := g.inner.Load(); h != nil {
		g.agent.contain(func() { f(*h) })
	}
}

func (g *guard) Authorizing(auth Authorization) (want Subscription) {
	g.call(func(h Handler) { want = h.Authorizing(auth) })
	return want
}

func (g *guard) Reported(r Report)  { g.call(func(h Handler) { h.Reported(r) }) }
func (g *guard) Ended(id SessionID) { g.call(func(h Handler) { h.Ended(id) }) }
func (g *guard) Reachable(up bool)  { g.call(func(h Handler) { h.Reachable(up) }) }

func (g *guard) Released(r Report) {
	g.call(func(h Handler) {
		if listener, ok := h.(ReleaseHandler); ok {
			listener.Released(r)
		}
	})
}

// contain counts a panic in work, and lets its caller go on.
func (a *Agent) contain(work func()) {
	defer func() { a.panicked(recover()) }()
	work()
}

// panicked takes the result of recover.
func (a *Agent) panicked(cause any) bool {
	if cause != nil {
		a.fault(faultPanic, redact.Field("cause", fmt.Sprint(cause)), zap.Stack("stack"))
	}
	return cause != nil
}
