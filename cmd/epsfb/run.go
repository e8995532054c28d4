package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/ops/logging"
	"epsfb/internal/ops/version"
	"epsfb/internal/sidecar"
)

func runCommand(args []string, stdout, stderr io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "run",
		synopsis: "--config FILE",
		about:    "Run the sidecar until SIGINT or SIGTERM. SIGHUP reloads the cell map. Logs go to standard error.",
		example:  "epsfb run --config configs/epsfb.yaml",
	})
	path := flags.requiredString("config", "the configuration `file`")
	if _, err := flags.parse(args); err != nil {
		return err
	}
	// Signals are caught from here on: SIGHUP would otherwise end a process that is still loading its map.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	// Nor may calls depend on whoever reads the log.
	signal.Ignore(syscall.SIGPIPE)
	running, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	cfg, err := config.Load(*path)
	if err != nil {
		return err
	}
	// Of shutdown_timeout, eight parts are for what is in flight, one for closing and one for the log.
	part := cfg.ShutdownTimeout / 10
	log, flush := logging.New(cfg.Log, stderr)
	defer flush(part)
	log.Info("starting", zap.String("version", version.String()), zap.String("config", *path))
	for _, warning := range cfg.Warnings {
		log.Warn("the configuration deserves a look", zap.String("warning", warning))
	}

	// A map can take longer to load than a stop may take, so the exit does not wait for this goroutine.
	done := make(chan error, 1)
	go func() { done <- serve(running, cfg, log, hangups, 8*part) }()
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
		log.Warn("shutdown_timeout ran out")
		return nil
	}
}

// serve fails only if the sidecar cannot start.
func serve(running context.Context, cfg config.Config, log *zap.Logger, hangups <-chan os.Signal, drain time.Duration) error {
	s, err := sidecar.Start(cfg, log)
	if err != nil {
		return err
	}
	addresses := []zap.Field{zap.Stringer("access", s.AccessAddr()), zap.Stringer("core", s.CoreAddr()), zap.Stringer("http", s.HTTPAddr())}
	if s.RxAddr().IsValid() {
		addresses = append(addresses, zap.Stringer("rx", s.RxAddr()))
	}
	log.Info("ready", addresses...)

	// A long reload delays neither the release of held calls nor the exit.
	go func() {
		for {
			select {
			case <-hangups:
				_ = s.Reload(false) // it logs its own outcome
			case <-running.Done():
				return
			}
		}
	}()
	<-running.Done()
	log.Info("stopping")
	ctx, cancel := context.WithTimeout(context.Background(), drain)
	defer cancel()
	if err := s.Shutdown(ctx); err != nil {
		log.Warn("stopped with work unfinished", zap.Error(err))
	} else {
		log.Info("stopped")
	}
	return nil
}
