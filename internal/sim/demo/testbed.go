package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/sidecar"
	"epsfb/internal/sim"
)

// testbed is a simulated network, with or without the real sidecar in it.
type testbed struct {
	network *sim.Network
	sidecar *sidecar.Sidecar
	dir     string // holds the cell map
}

// settings is the part of the sidecar's configuration that differs between testbeds.
type settings struct {
	http   string
	policy string
	probe  bool
}

const (
	freePort  = "127.0.0.1:0"
	linkLimit = 10 * time.Second
	stopLimit = 2 * time.Second
)

const configuration = `
sip:
  access: {listen: "127.0.0.1:0"}
  core: {listen: "127.0.0.1:0", next_hop: %q}
rx:
  mode: proxy
  listen: 127.0.0.1:0
  origin_host: epsfb.ims.example.org
  origin_realm: ims.example.org
  peers: [{address: %q}]
  probe: %t
hold: {policy: %q}
dialplan: {preset: cn, routing_code: "1014454"}
cellmap: {file: cells.csv}
pani: {sbc_domain: "psbc15.{area_code}.{region_code}.js.ims.example.org"}
http: {listen: %q}
`

// newTestbed leaves the sidecar out when it has no settings.
func newTestbed(ctx context.Context, opts sim.Options, with *settings, log *zap.Logger) (*testbed, error) {
	network, err := sim.Start(opts)
	if err != nil {
		return nil, err
	}
	t := &testbed{network: network}
	if with == nil {
		err = network.Connect(network.CoreAddr(), network.PCF().Addr())
	} else {
		err = t.insertSidecar(ctx, *with, log)
	}
	if err != nil {
		t.close()
		return nil, err
	}
	return t, nil
}

func (t *testbed) insertSidecar(ctx context.Context, with settings, log *zap.Logger) (err error) {
	if t.dir, err = os.MkdirTemp("", "epsfb-demo-"); err != nil {
		return fmt.Errorf("make a folder for the cell map: %w", err)
	}
	if err := os.WriteFile(filepath.Join(t.dir, "cells.csv"), sim.CellMap(), 0o600); err != nil {
		return err
	}
	yaml := fmt.Appendf(nil, configuration, t.network.CoreAddr(), t.network.PCF().Addr(), with.probe, with.policy, with.http)
	cfg, err := config.Parse(filepath.Join(t.dir, "demo.yaml"), yaml)
	if err != nil {
		return err
	}
	if t.sidecar, err = sidecar.Start(cfg, log); err != nil {
		return err
	}
	for deadline := time.Now().Add(linkLimit); !t.sidecar.Linked(); {
		if time.Now().After(deadline) {
			return errors.New("the sidecar did not connect to the simulated PCF")
		}
		if err := pause(ctx, 5*time.Millisecond); err != nil {
			return err
		}
	}
	return t.network.Connect(t.sidecar.AccessAddr(), t.sidecar.RxAddr())
}

func (t *testbed) close() {
	if t.sidecar != nil {
		ctx, cancel := context.WithTimeout(context.Background(), stopLimit)
		defer cancel()
		_ = t.sidecar.Shutdown(ctx) // the figures are in, and an unclean stop does not change them
	}
	t.network.Close()
	if t.dir != "" {
		os.RemoveAll(t.dir)
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
