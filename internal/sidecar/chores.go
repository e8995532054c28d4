package sidecar

import (
	"context"
	"time"
)

const (
	beatPeriod  = time.Second
	mendPeriod  = 2 * time.Second
	touchPeriod = time.Hour
	// After a handover restoring waits so many times as long as its pause, while the messages that have waited are worked off.
	catchUpPerPause = 5
	longestCatchUp  = time.Second
)

// startChores begins the work on stored state that no message waits for.
func (s *Sidecar) startChores() {
	ctx, cancel := context.WithCancel(context.Background())
	s.endChores = cancel
	catchUp := min(catchUpPerPause*s.history.pause(), longestCatchUp)
	s.chores.Go(func() {
		pause(ctx, catchUp) // after a stop one step still follows, which settles a journal that has no calls
		if !s.wakeAll(ctx) {
			return
		}
		s.keeper.journal.Settle()
		s.keeper.journal.Beat()
		s.keeper.turnOffAfterHandover()
		close(s.settled)
		if s.history.missedBYEs { // only the chores use it while they run
			s.chores.Go(func() { s.history.missedBYEs = !s.findVanished(ctx) })
		}
		if s.keeper.survivesCrash.Load() {
			every(ctx, beatPeriod, func() {
				s.saveSwitches() // for the level of the log
				s.keeper.journal.Beat()
			})
		}
	})
	if dir := s.keeper.home; dir != nil {
		// These may wait for a disk, so nothing waits for them.
		go every(ctx, mendPeriod, func() {
			if s.keeper.mend() {
				s.cells.save()
			}
		})
		go func() {
			dir.Touch()
			every(ctx, touchPeriod, dir.Touch)
		}()
	}
}

func (s *Sidecar) stopChores() {
	if s.endChores != nil {
		s.endChores()
	}
	s.chores.Wait()
}

func (s *Sidecar) hasSettled() bool {
	select {
	case <-s.settled:
		return true
	default:
		return false
	}
}

// idle reports whether the next process needs to know nothing.
func (s *Sidecar) idle() bool {
	if !s.hasSettled() {
		return false
	}
	rx := s.agent.Stats()
	return s.engine.activeCalls()+rx.Sessions+rx.Pending+s.proxy.Stats().Transactions == 0
}

// pause reports false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func every(ctx context.Context, period time.Duration, chore func()) {
	for pause(ctx, period) {
		chore()
	}
}
