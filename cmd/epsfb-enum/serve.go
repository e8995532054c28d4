package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/enum/node"
	"epsfb/internal/enum/store"
	"epsfb/internal/ops/cli"
	"epsfb/internal/ops/logging"
	"epsfb/internal/ops/version"
)

// gcPercent keeps the heap close to the size of the index. The index has almost no pointers, so collecting is cheap.
const gcPercent = 25

func serveCommand(args []string, stdout, stderr io.Writer) error {
	cfg, _, err := newConfigFlags(stdout, cli.Help{
		Name:    "serve",
		About:   "Run the server until SIGINT or SIGTERM. Logs go to standard error.",
		Example: "epsfb-enum serve --config configs/epsfb-enum.yaml",
	}).load(args)
	if err != nil {
		return err
	}
	signal.Ignore(syscall.SIGPIPE, syscall.SIGHUP)
	running, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	log, flush := logging.New(cfg.Log, stderr)
	defer flush(time.Second)
	log.Info("starting", zap.String("version", version.String()), zap.String("operator", cfg.Operator))
	for _, warning := range cfg.Warnings {
		log.Warn("the configuration deserves a look", zap.String("warning", warning))
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	server, err := node.Start(cfg, log)
	if err != nil {
		return err
	}
	own := server.Status()
	log.Info("ready", zap.Stringer("dns", server.DNSAddr()), zap.Stringer("http", server.HTTPAddr()),
		zap.Uint64("numbers", own.Numbers), zap.Uint64("blocks", own.Blocks))
	<-running.Done()
	stop() // a second signal ends the process at once
	log.Info("stopping")
	return server.Close()
}

func checkCommand(args []string, stdout, stderr io.Writer) error {
	cfg, _, err := newConfigFlags(stdout, cli.Help{
		Name:    "check",
		About:   "Validate the configuration, and the store unless a server is using it. Nothing is changed.",
		Example: "epsfb-enum check --config configs/epsfb-enum.yaml",
	}).load(args)
	if err != nil {
		return err
	}
	for _, warning := range cfg.Warnings {
		fmt.Fprintln(stderr, "warning:", warning)
	}
	fmt.Fprintf(stdout, "configuration: ok, operator %s, zone %s, DNS on %s, HTTP on %s\n", cfg.Operator, cfg.Suffix, cfg.DNS.Listen, cfg.HTTP.Listen)
	for _, peer := range cfg.Peers {
		fmt.Fprintf(stdout, "peer %s: %s, for %v\n", peer.Operator, peer.URL, peer.Prefixes)
	}
	switch view, err := node.StoredView(cfg); {
	case errors.Is(err, fs.ErrNotExist):
		fmt.Fprintln(stdout, "store: none yet; serve makes it")
	case errors.Is(err, store.ErrInUse):
		fmt.Fprintln(stdout, "store: in use by a running server; see epsfb-enum status")
	case err != nil:
		return err
	default:
		for _, p := range view.Profiles {
			fmt.Fprintf(stdout, "store: ok, operator %s has %s\n", p.Owner, holding(p.Table.Numbers(), p.Table.Blocks()))
		}
	}
	return nil
}

func holding(numbers, blocks int) string {
	return count(numbers, "number") + " and " + count(blocks, "block")
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
