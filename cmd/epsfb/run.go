package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"epsfb/internal/config"
	"epsfb/internal/sidecar"
	"epsfb/internal/version"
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
	defer signal.Stop(hangups)
	// Nor may calls depend on whoever reads the log.
	signal.Ignore(syscall.SIGPIPE)
	running, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	cfg, err := config.Load(*path)
	if err != nil {
		return err
	}
	encoding := zap.NewProductionEncoderConfig()
	encoding.EncodeTime = zapcore.ISO8601TimeEncoder
	log := zap.New(zapcore.NewCore(zapcore.NewJSONEncoder(encoding), zapcore.Lock(zapcore.AddSync(stderr)), zap.InfoLevel))
	log.Info("starting", zap.String("version", version.String()), zap.String("config", *path))
	s, err := sidecar.Start(cfg, log)
	if err != nil {
		return err
	}

	// A long reload must not delay the release of held calls at shutdown.
	var reloader sync.WaitGroup
	defer reloader.Wait()
	reloader.Go(func() {
		for {
			select {
			case <-hangups:
				_ = s.Reload(false) // it logs its own outcome
			case <-running.Done():
				return
			}
		}
	})
	<-running.Done()
	stop() // a second signal ends the process at once
	log.Info("stopping")
	ctx, cancel := context.WithTimeout(context.Background(), cfg.ShutdownTimeout)
	defer cancel()
	return s.Shutdown(ctx)
}
