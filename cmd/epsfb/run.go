package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/ops/logging"
	"epsfb/internal/ops/version"
	"epsfb/internal/sidecar"
	"epsfb/internal/state"
	"epsfb/internal/state/handover"
)

func runCommand(args []string, stdout, stderr io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "run",
		synopsis: "--config FILE",
		about: "Run the sidecar until SIGINT or SIGTERM. SIGHUP reloads the cell map. SIGUSR2 hands over to the binary and the\n" +
			"configuration that are now on disk, without losing a call. Logs go to standard error.",
		example: "epsfb run --config configs/epsfb.yaml",
	})
	path := flags.requiredString("config", "the configuration `file`")
	if _, err := flags.parse(args); err != nil {
		return err
	}
	s := &service{
		binary: handover.Running(), stderr: stderr,
		hangups: make(chan os.Signal, 1), handovers: make(chan os.Signal, 1), requests: handover.NewRequests(),
	}
	// Signals are caught from here on: SIGHUP would otherwise end a process that is still loading its map.
	s.catchSignals()
	// Nor may calls depend on whoever reads the log.
	signal.Ignore(syscall.SIGPIPE)
	running, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	parcel, err := handover.Inherited()
	if err != nil {
		return err
	}
	if s.cfg, err = config.Load(*path); err != nil {
		return err
	}
	// Of shutdown_timeout, eight parts are for what is in flight, one for closing and one for the log.
	part := s.cfg.ShutdownTimeout / 10
	s.openLog()
	defer func() { s.log.Load().flush(part) }()
	s.log.Load().Info("starting", zap.String("version", version.String()), zap.String("config", *path))
	for _, warning := range s.cfg.Warnings {
		s.log.Load().Warn("the configuration deserves a look", zap.String("warning", warning))
	}

	// A map can take longer to load than a stop may take, so the exit does not wait for this goroutine.
	done := make(chan error, 1)
	go func() { done <- s.serve(running, parcel, 8*part) }()
	select {
	case err := <-done:
		return err
	case <-running.Done():
	}
	stop() // a second signal ends the process at once
	select {
	case err := <-done:
		return err
	case <-time.After(9 * part):
		s.log.Load().Warn("shutdown_timeout ran out")
		return nil
	}
}

// service is the process of `epsfb run`.
type service struct {
	binary handover.Binary
	cfg    config.Config
	stderr io.Writer

	hangups, handovers chan os.Signal
	requests           handover.Requests

	// Both are replaced if a handover fails at its last step.
	log     atomic.Pointer[serviceLog]
	sidecar atomic.Pointer[sidecar.Sidecar]
}

type serviceLog struct {
	*zap.Logger
	flush func(time.Duration)
}

func (s *service) catchSignals() {
	signal.Notify(s.hangups, syscall.SIGHUP)
	signal.Notify(s.handovers, syscall.SIGUSR2)
}

func (s *service) openLog() {
	log, flush := logging.New(s.cfg.Log, s.stderr)
	s.log.Store(&serviceLog{log, flush})
}

// serve fails only if the sidecar cannot start.
func (s *service) serve(running context.Context, parcel *state.Parcel, drain time.Duration) error {
	defer s.serveControl()()
	request := handover.Unpack(parcel)
	if err := s.start(parcel); err != nil {
		return err
	}
	if parcel != nil {
		s.handedOver(request)
	}
	// A long reload delays neither the release of held calls nor the exit.
	go func() {
		for {
			select {
			case <-s.hangups:
				_ = s.sidecar.Load().Reload(false) // it logs its own outcome
			case <-running.Done():
				return
			}
		}
	}()
	for running.Err() == nil {
		var err error
		select {
		case <-s.handovers:
			err = s.serveRequest(running, handover.Request{})
		case request := <-s.requests:
			err = s.serveRequest(running, request)
		case <-running.Done():
		}
		if err != nil {
			return err
		}
	}
	s.stop(drain)
	return nil
}

func (s *service) start(parcel *state.Parcel) error {
	log := s.log.Load()
	car, err := sidecar.Resume(s.cfg, log.Logger, sidecar.Process{Parcel: parcel, Handover: s.requests})
	if err != nil {
		return err
	}
	s.sidecar.Store(car)
	addresses := []zap.Field{zap.Stringer("access", car.AccessAddr()), zap.Stringer("core", car.CoreAddr()), zap.Stringer("http", car.HTTPAddr())}
	if car.RxAddr().IsValid() {
		addresses = append(addresses, zap.Stringer("rx", car.RxAddr()))
	}
	log.Info("ready", addresses...)
	return nil
}

func (s *service) stop(drain time.Duration) {
	log := s.log.Load()
	log.Info("stopping")
	ctx, cancel := context.WithTimeout(context.Background(), drain)
	defer cancel()
	if err := s.sidecar.Load().Shutdown(ctx); err != nil {
		log.Warn("stopped with work unfinished", zap.Error(err))
	} else {
		log.Info("stopped")
	}
}
