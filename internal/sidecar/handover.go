package sidecar

import (
	"context"
	"fmt"
	"sync"
	"syscall"
	"time"

	"go.uber.org/zap"

	"epsfb/cellmap"
	"epsfb/internal/call"
	"epsfb/internal/config"
	"epsfb/internal/ops/redact"
	"epsfb/internal/ops/status"
	"epsfb/internal/state"
	"epsfb/internal/state/record"
)

// history is what the process remembers of its handovers.
type history struct {
	mu sync.Mutex
	status.Handovers
	startedAt time.Time
	pausedAt  time.Time
	resumedAt time.Time
	// missedBYEs is set from a start until the calls that it found have been asked whether they still exist.
	missedBYEs   bool
	sipAddresses []config.SIPAddress
	formerSIP    string // those that the last handover gave up
}

func (h *history) fields(c *record.Codec) {
	record.Int(c, 1, &h.Done)
	record.Int(c, 2, &h.Refused)
	record.Time(c, 3, &h.pausedAt)
	record.Time(c, 4, &h.startedAt)
	record.Bool(c, 5, &h.missedBYEs)
	record.Texts(c, 7, &h.sipAddresses) // 6 is taken
}

// pause is how long no message was read before this sidecar resumed, or 0 after an ordinary start.
func (h *history) pause() time.Duration {
	if h.pausedAt.IsZero() {
		return 0
	}
	return h.resumedAt.Sub(h.pausedAt)
}

func (h *history) noteAddresses(sip config.SIP) {
	h.formerSIP, h.sipAddresses = sip.GivesUp(h.sipAddresses), sip.Addresses()
}

// FormerSIPAddresses lists what the sidecar has given up in the handover that it was resumed from, or "".
func (s *Sidecar) FormerSIPAddresses() string { return s.history.formerSIP }

func (h *history) status() status.Handovers {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.Handovers
}

// Map returns the cell map in service.
func (s *Sidecar) Map() *cellmap.Map { return s.cells.Map() }

// Calls returns the number of calls in progress. Before Prepare it leaves out those that still sleep in the journal.
func (s *Sidecar) Calls() int { return s.engine.activeCalls() }

// HoldReloads waits for a reload that someone has asked for, and keeps the next from starting until resume is called.
// If ctx ends first, it holds nothing.
func (s *Sidecar) HoldReloads(ctx context.Context) (resume func()) {
	select {
	case s.cells.asked <- struct{}{}:
		return func() { <-s.cells.asked }
	case <-ctx.Done():
		return func() {}
	}
}

// ConfigChanged reads the configuration file, and reports whether it differs from the running configuration.
func (s *Sidecar) ConfigChanged() bool {
	changed := s.source.Changed()
	s.configChanged.Store(changed)
	return changed
}

func (s *Sidecar) warnOfChangedConfig() {
	if s.ConfigChanged() {
		s.log.Warn("the configuration file differs from the running one, and a reload of the map does not apply it; send SIGUSR2 or use systemctl reload",
			zap.String("config", s.source.Path))
	}
}

// Prepare puts every call into the journal, while calls flow. Detach or HandoverRefused follows.
func (s *Sidecar) Prepare(ctx context.Context) error {
	select {
	case <-s.settled:
	case <-ctx.Done():
		return ctx.Err()
	}
	wasOff, err := s.keeper.turnOn()
	if err != nil {
		return fmt.Errorf("keep the calls: %w", err)
	}
	if wasOff {
		s.saveAll()
	}
	s.keeper.journal.ReadyToDetach()
	return nil
}

// Detach stops the sidecar without a word to any peer, and packs what Resume needs, but for the MapFile. From here
// until Resume returns, messages wait in their sockets.
func (s *Sidecar) Detach(parcel *state.Parcel) {
	if err := s.http.Detach(func(listener syscall.Conn) error { return parcel.Give(s.httpName, listener) }); err != nil {
		s.log.Warn("the HTTP listener will be opened anew", zap.Error(err))
	}
	s.stopChores()
	s.cells.stopWatching()
	s.saveSwitches()

	s.history.mu.Lock()
	s.history.pausedAt = time.Now()
	parcel.Add(state.Process, s.history.fields)
	s.history.mu.Unlock()
	for _, part := range s.parts {
		part.Pause()
	}
	s.engine.stop()
	s.engine.do(func(m *call.Machine, _ call.Instant) {
		m.SavePostponed()
		s.engine.saveUnansweredDialogs()
	})
	for _, part := range s.parts {
		part.Detach(parcel)
	}
	s.keeper.detach(parcel)
}

// HandoverDone counts the handover that this sidecar was resumed from, and returns how long no message was read.
func (s *Sidecar) HandoverDone() time.Duration {
	s.history.mu.Lock()
	defer s.history.mu.Unlock()
	pause := s.history.pause()
	s.history.Done++
	s.history.LastPauseSeconds = pause.Seconds()
	return pause
}

// HandoverRefused counts a handover that did not take place, and shows why on the page.
func (s *Sidecar) HandoverRefused(why error) {
	if s.hasSettled() { // otherwise it rests once it has
		s.keeper.turnOffAfterHandover()
	}
	s.ConfigChanged()
	s.history.mu.Lock()
	defer s.history.mu.Unlock()
	s.history.Refused++
	s.history.LastError = redact.Lines(why.Error())
}

// ForgetRefusal is for when the change that a handover refused has been taken back.
func (s *Sidecar) ForgetRefusal() {
	s.history.mu.Lock()
	defer s.history.mu.Unlock()
	s.history.LastError = ""
}

func (s *Sidecar) stateStatus() status.State {
	stats := s.keeper.journal.Stats()
	return status.State{
		Configured: s.keeper.cfg.Dir != "", Kept: s.keeper.survivesCrash.Load() && s.keeper.journal.On(),
		Records: stats.Records, Bytes: stats.Bytes, Errors: stats.Faults,
	}
}
