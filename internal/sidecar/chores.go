package sidecar

import (
	"context"
	"time"
)

const (
	beatPeriod  = time.Second
	touchPeriod = time.Hour
)

// startChores begins the work on stored state that no message waits for.
func (s *Sidecar) startChores() {
	ctx, cancel := context.WithCancel(context.Background())
	s.endChores = cancel
	s.chores.Go(func() {
		if !s.wakeAll(ctx) {
			return
		}
		s.keeper.journal.Settle()
		s.keeper.journal.Beat()
		s.keeper.rest()
		close(s.settled)
		if s.keeper.lasting.Load() {
			every(ctx, beatPeriod, func() {
				s.saveSwitches() // for the level of the log
				s.keeper.journal.Beat()
			})
		}
	})
	if dir := s.keeper.home; dir != nil {
		go func() { // it may wait for a disk, so nothing waits for it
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

func every(ctx context.Context, period time.Duration, chore func()) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			chore()
		case <-ctx.Done():
			return
		}
	}
}
