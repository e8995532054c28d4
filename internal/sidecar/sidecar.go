// Package sidecar joins the SIP proxy, the Rx agent and the cell map to the call rules, and runs them as one.
package sidecar

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/cellmap"
	"epsfb/internal/call"
	"epsfb/internal/config"
	"epsfb/internal/ops/admin"
	"epsfb/internal/state"
	"epsfb/internal/state/home"
	"epsfb/rx"
	"epsfb/sipfwd"
)

// Sidecar is a running epsfb.
type Sidecar struct {
	log      *zap.Logger
	cells    *cells
	proxy    *sipfwd.Proxy
	agent    *rx.Agent
	http     *admin.Server
	engine   *engine
	observer *observer
	ready    atomic.Bool
	lateness lateness

	keeper        *keeper
	parts         []state.Part // in the order in which a handover pauses them
	rxPart        rx.Part
	httpName      string // of the listener, in a parcel
	switches      storedSwitches
	history       history
	source        config.Source
	configChanged atomic.Bool

	chores    sync.WaitGroup
	endChores context.CancelFunc
	settled   chan struct{} // closed when all that an earlier process left has been restored
}

// Process is what a sidecar gets from a process that can hand over.
type Process struct {
	// Parcel is what Detach packed, or nil. Resume closes it.
	Parcel *state.Parcel
	// Handover serves the HTTP requests for a handover.
	Handover http.Handler
}

// Start loads the map, binds every listener and begins to serve. On an error nothing is left running.
func Start(cfg config.Config, log *zap.Logger) (*Sidecar, error) { return Resume(cfg, log, Process{}) }

// Resume is Start with the sockets, the calls and the map of a handover, if there was one.
func Resume(cfg config.Config, log *zap.Logger, process Process) (*Sidecar, error) {
	defer process.Parcel.Close()
	s := &Sidecar{log: log, source: cfg.Source, settled: make(chan struct{})}
	s.history.startedAt, s.history.missedBYEs = time.Now(), process.Parcel == nil
	for packed := range process.Parcel.Records(state.Process) {
		packed.Read(s.history.fields)
	}
	s.history.noteAddresses(cfg.SIP)
	if err := s.open(cfg, process); err != nil {
		stopped, cancel := context.WithCancel(context.Background())
		cancel()
		_ = s.close(stopped) // the first error is the one to report
		return nil, err
	}
	s.agent.Start(rxHandler{s.engine})
	s.proxy.Start(sipHandler{s.engine})
	s.engine.start()
	s.history.resumedAt = time.Now()
	s.startChores()
	return s, nil
}

// readMap returns the map of a handover, or nil.
func (s *Sidecar) readMap(parcel *state.Parcel) *cellmap.Map {
	file := parcel.File(MapFile)
	if file == nil {
		return nil
	}
	m, err := home.ReadMap(file)
	if err != nil {
		s.log.Error("the cell map was not handed over", zap.Error(err))
	}
	go func() { _ = file.Close() }() // freeing its memory takes a while
	return m
}

func (s *Sidecar) open(cfg config.Config, process Process) (err error) {
	handedOver := make(chan *cellmap.Map, 1)
	go func() { handedOver <- s.readMap(process.Parcel) }()
	s.keeper = openKeeper(cfg, process.Parcel, s.log)
	if s.cells, err = openCells(cfg.CellMap, <-handedOver, s.keeper, s.warnOfChangedConfig); err != nil {
		return err
	}
	s.observer = newObserver(s)
	sipOptions := cfg.SIP.Options()
	sipOptions.IsEmergency = func(uri string) bool { return cfg.DialPlan.Plan.Classify(uri).Emergency }
	sipOptions.Logger = s.log.Named("sip")
	sipOptions.OnHandled = func(inside time.Duration) {
		s.observer.metrics.ObserveSIP(inside)
		s.lateness.note(inside)
	}
	var sipPart state.Part
	if s.proxy, sipPart, err = sipfwd.Resume(sipOptions, s.keeper.journal, process.Parcel); err != nil {
		return fmt.Errorf("sip: %w", err)
	}
	rxOptions := cfg.Rx.Options
	rxOptions.Logger, rxOptions.OnHandled = s.log.Named("rx"), s.observer.metrics.ObserveRx
	if s.agent, s.rxPart, err = rx.Resume(rxOptions, s.keeper.journal, process.Parcel); err != nil {
		return fmt.Errorf("rx: %w", err)
	}
	s.engine = newEngine(s, cfg, s.keeper.journal)
	s.parts = []state.Part{sipPart, s.rxPart}
	s.engine.stop() // no restored deadline may be acted on before the parts have started
	s.restoreSwitches(cfg)
	s.ready.Store(true) // a probe that has waited through a handover must not find it unready
	if s.http, err = s.serveHTTP(cfg, process); err != nil {
		return fmt.Errorf("http: %w", err)
	}
	return nil
}

// AccessAddr returns the address of the SIP listener that faces the P-CSCF.
func (s *Sidecar) AccessAddr() netip.AddrPort { return s.proxy.Addr(sipfwd.Access) }

// CoreAddr returns the address of the SIP listener that faces the S-CSCF.
func (s *Sidecar) CoreAddr() netip.AddrPort { return s.proxy.Addr(sipfwd.Core) }

// RxAddr returns the address of the Diameter listener.
func (s *Sidecar) RxAddr() netip.AddrPort { return s.agent.Addr() }

// HTTPAddr returns the address of the HTTP server.
func (s *Sidecar) HTTPAddr() netip.AddrPort { return s.http.Addr() }

// Linked reports whether a link to a PCF is up.
func (s *Sidecar) Linked() bool { return s.engine.linked.Load() }

// Reload reads the cell map again. On an error the old map keeps serving.
func (s *Sidecar) Reload(force bool) error { return s.cells.reload(force) }

// SetBypass makes epsfb a plain forwarder, or ends that.
func (s *Sidecar) SetBypass(on bool) {
	s.engine.do(func(m *call.Machine, now call.Instant) { m.SetBypass(now, on) })
	s.saveSwitches()
}

// SetRollout sets the percentage of new calls that are optimised.
func (s *Sidecar) SetRollout(percent int) {
	s.engine.do(func(m *call.Machine, _ call.Instant) { m.SetRollout(percent) })
	s.saveSwitches()
}

// Switches returns the state of bypass, the roll-out and the suspension of holding.
func (s *Sidecar) Switches() call.Switches {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	return s.engine.machine.Switches()
}

// Shutdown turns unready, releases every held INVITE, finishes what is in flight until ctx ends, and closes everything.
func (s *Sidecar) Shutdown(ctx context.Context) error {
	s.ready.Store(false)
	s.stopChores()
	s.forgetSwitches()
	s.engine.do(func(m *call.Machine, now call.Instant) { m.Drain(now) })
	return errors.Join(s.proxy.Drain(ctx), s.close(ctx))
}

func (s *Sidecar) close(ctx context.Context) error {
	var errs []error
	if s.agent != nil {
		errs = append(errs, s.agent.Shutdown(ctx))
	}
	if s.proxy != nil {
		errs = append(errs, s.proxy.Close())
	}
	if s.engine != nil {
		s.engine.stop()
	}
	if s.http != nil {
		errs = append(errs, s.http.Shutdown(ctx))
	}
	if s.cells != nil {
		s.cells.close(ctx)
	}
	s.keeper.close(s.idle())
	return errors.Join(errs...)
}
