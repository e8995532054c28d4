package sidecar

import (
	"sync"

	"go.uber.org/zap/zapcore"

	"epsfb/internal/config"
	"epsfb/internal/ops/logging"
	"epsfb/internal/state"
	"epsfb/internal/state/record"
)

// switchSet is the settings that can be changed at run time.
type switchSet struct {
	bypass   bool
	rollout  int
	logLevel zapcore.Level
}

func (s *switchSet) fields(c *record.Codec) {
	record.Bool(c, 1, &s.bypass)
	record.Enum(c, 2, &s.rollout, 100)
	record.Int(c, 3, &s.logLevel)
}

// storedSwitches carries them over a handover or a crash.
type storedSwitches struct {
	mu                  sync.Mutex
	configured, current switchSet
	slot                state.Slot
}

func (s *storedSwitches) fields(c *record.Codec) {
	record.Group(c, 1, s.configured.fields)
	record.Group(c, 2, s.current.fields)
}

// carried keeps a switch as it was set, unless the configuration has been given another value since.
func carried[T comparable](was, wasConfigured, configured T) T {
	if configured != wasConfigured {
		return configured
	}
	return was
}

func (s *Sidecar) restoreSwitches(cfg config.Config) {
	configured := switchSet{cfg.Bypass, cfg.RolloutPercent, cfg.Log.Level}
	now, journal := configured, s.keeper.journal
	var old storedSwitches
	if saved := journal.Urgent(state.Switches); saved != nil && saved.Read(old.fields) {
		s.switches.slot = saved.Slot
		if !journal.Stale() {
			now.bypass = carried(old.current.bypass, old.configured.bypass, now.bypass)
			now.rollout = carried(old.current.rollout, old.configured.rollout, now.rollout)
			now.logLevel = carried(old.current.logLevel, old.configured.logLevel, now.logLevel)
		}
	}
	s.switches.configured = configured
	if level := logging.ControlsOf(s.log).Level; level != nil && now.logLevel != configured.logLevel {
		level.SetLevel(now.logLevel)
	}
	s.SetBypass(now.bypass)
	s.SetRollout(now.rollout)
}

func (s *Sidecar) saveSwitches() {
	stored := &s.switches
	stored.mu.Lock()
	defer stored.mu.Unlock()
	now := s.Switches()
	stored.current = switchSet{now.Bypass, now.Rollout, stored.configured.logLevel}
	if level := logging.ControlsOf(s.log).Level; level != nil {
		stored.current.logLevel = level.Level()
	}
	s.keeper.journal.Put(state.Switches, &stored.slot, stored.fields)
}

// forgetSwitches makes the next start follow the configuration, as an operator who stops the service expects.
func (s *Sidecar) forgetSwitches() {
	s.switches.mu.Lock()
	defer s.switches.mu.Unlock()
	s.keeper.journal.Drop(&s.switches.slot)
}
