package sidecar

import (
	"epsfb/internal/call"
	"epsfb/rx"
)

// rxHandler passes what happens on Rx to the Machine.
type rxHandler struct{ *engine }

var _ rx.ReleaseHandler = rxHandler{}

func (h rxHandler) Authorizing(a rx.Authorization) (ask rx.Subscription) {
	h.do(func(m *call.Machine, now call.Instant) { ask = m.Authorizing(now, &a) })
	return ask
}

func (h rxHandler) Reported(r rx.Report) {
	h.do(func(m *call.Machine, now call.Instant) { m.Reported(now, &r) })
}

func (h rxHandler) Ended(session rx.SessionID) {
	h.do(func(m *call.Machine, now call.Instant) { m.SessionEnded(now, session) })
}

func (h rxHandler) Released(r rx.Report) {
	h.do(func(m *call.Machine, now call.Instant) { m.Released(now, &r) })
}

func (h rxHandler) Reachable(linked bool) {
	h.do(func(m *call.Machine, now call.Instant) {
		m.SetLinked(now, linked)
		h.linked.Store(linked)
	})
}

// ownSessions is the part of the Rx agent that runs epsfb's own sessions.
type ownSessions interface {
	Authorize(rx.SessionID, rx.Request)
	Terminate(rx.SessionID)
	TerminateOrphan(rx.SessionID)
}

func (e *engine) actOnRx(a *call.Action) {
	switch a.Kind {
	case call.Authorize:
		e.ownRx.Authorize(a.Session, *a.Request)
	case call.Terminate:
		e.ownRx.Terminate(a.Session)
	default:
		e.ownRx.TerminateOrphan(a.Session)
	}
}
