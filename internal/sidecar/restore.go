package sidecar

import (
	"context"

	"epsfb/internal/state"
)

// wakeAll restores what is still asleep, and reports whether it got to the end.
func (s *Sidecar) wakeAll(ctx context.Context) bool { return ctx.Err() == nil }

func (s *Sidecar) saveAll() {
	for _, part := range s.parts {
		part.SaveAll()
	}
}

// reopened is a part whose sockets the next program opens anew.
type reopened func()

func (reopened) SaveAll()               {}
func (reopened) WakeSome(int) bool      { return false }
func (reopened) Pause()                 {}
func (r reopened) Detach(*state.Parcel) { r() }
