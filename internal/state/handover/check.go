package handover

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"epsfb/cellmap"
	"epsfb/internal/config"
	"epsfb/internal/ops/version"
	"epsfb/internal/state"
	"epsfb/internal/state/home"
	"epsfb/internal/wire/diameter"
	"epsfb/rx"
)

// The child is `epsfb check --config FILE --for-handover`. It reads an offer from its standard input and the map in
// service from one more file, and writes the new map to a second and its verdict to standard output. A later release
// must keep to this.
const (
	// CheckFlag is the flag of `epsfb check` that makes it call Vet.
	CheckFlag    = "for-handover"
	oldMapFD     = 3
	newMapFD     = 4
	checkTimeout = 4 * time.Minute
	exitUsage    = 2
	// checkNiceness still leaves the child a tenth of a core that another program wants.
	checkNiceness = 10
)

type offer struct {
	Format       int                 `json:"format"`
	Sockets      []config.Socket     `json:"sockets"`
	SIPAddresses []config.SIPAddress `json:"sip_addresses"`
}

type verdict struct {
	Version string `json:"version"`
	GivesUp string `json:"gives_up"`
}

// Approval is a binary that has accepted the configuration and the map.
type Approval struct {
	Binary  Binary
	Version string
	// GivesUp lists the SIP addresses that it would no longer serve, or is "".
	GivesUp string
	// NewMap is its snapshot of the map, and OldMap ours of the map in service.
	NewMap, OldMap *os.File
}

// Close frees the snapshots.
func (a *Approval) Close() { _, _ = a.NewMap.Close(), a.OldMap.Close() }

// Check asks the binary that is now at b's path whether it can take over from a sidecar with this configuration and map.
func Check(ctx context.Context, b Binary, running config.Config, serving *cellmap.Map) (*Approval, error) {
	a := &Approval{Binary: b.Now()}
	var err error
	if a.OldMap, err = state.MemoryFile("map"); err == nil {
		a.NewMap, err = state.MemoryFile("map")
	}
	if err == nil {
		err = serving.WriteSnapshot(a.OldMap)
	}
	if err == nil {
		err = a.ask(ctx, running)
	}
	if err != nil {
		a.Close()
		return nil, err
	}
	return a, nil
}

func (a *Approval) ask(ctx context.Context, running config.Config) error {
	question, err := json.Marshal(offer{state.Format, running.Sockets(), running.SIP.Addresses()})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, a.Binary.Path, "check", "--config", running.Source.Path, "--"+CheckFlag)
	cmd.Stdin, cmd.ExtraFiles, cmd.WaitDelay = bytes.NewReader(question), []*os.File{a.OldMap, a.NewMap}, time.Second
	answer, err := runBehindCalls(cmd)
	exit, ran := errors.AsType[*exec.ExitError](err)
	var v verdict
	switch {
	case ctx.Err() != nil:
		return a.Binary.errorf("did not finish its check: %w", ctx.Err())
	case ran && exit.ExitCode() == exitUsage && bytes.Contains(exit.Stderr, []byte(CheckFlag)):
		return a.Binary.errorf("is a release without handover, so it needs a restart")
	case ran && exit.ExitCode() == 1 && len(exit.Stderr) > 0:
		return errors.New(strings.TrimPrefix(strings.TrimSpace(string(exit.Stderr)), "epsfb: "))
	case err != nil:
		return a.Binary.errorf("cannot be run: %w", err)
	case json.Unmarshal(answer, &v) != nil || v.Version == "":
		return a.Binary.errorf("does not answer as epsfb does")
	}
	a.Version, a.GivesUp = v.Version, v.GivesUp
	return nil
}

// runBehindCalls is cmd.Output for a child that gives way to the calls. At their priority, reading a large map can take
// enough CPU from a busy sidecar to make it refuse some.
func runBehindCalls(cmd *exec.Cmd) ([]byte, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	cmd.Env = append(os.Environ(), "GOMAXPROCS=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // on Linux only a group's priority reaches every thread
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	_ = syscall.Setpriority(syscall.PRIO_PGRP, cmd.Process.Pid, checkNiceness) // it fails if the sidecar's own is lower still
	err := cmd.Wait()
	if exit, ran := errors.AsType[*exec.ExitError](err); ran {
		exit.Stderr = stderr.Bytes()
	}
	return stdout.Bytes(), err
}

// Vet is the child's side of Check. cfg is what it has loaded.
func Vet(cfg config.Config, stdin io.Reader, stdout io.Writer) error {
	var o offer
	if err := json.NewDecoder(stdin).Decode(&o); err != nil {
		return fmt.Errorf("--%s is for a running sidecar to use: %w", CheckFlag, err)
	}
	if o.Format != state.Format {
		return fmt.Errorf("release %s reads state of format %d and not %d, so it needs a restart", version.String(), state.Format, o.Format)
	}
	if usesSCTP(cfg.Rx) {
		if err := diameter.CheckSCTP(); err != nil {
			return fmt.Errorf("rx: %w", err)
		}
	}
	for _, socket := range cfg.Sockets() {
		if slices.Contains(o.Sockets, socket) {
			continue
		}
		if err := tryToBind(socket); err != nil {
			return fmt.Errorf("%s: %w; an address that overlaps one in use now needs a restart", socket.Key, err)
		}
	}
	m, err := reloadMap(cfg.CellMap.Options())
	if err != nil {
		return fmt.Errorf("cell map: %w", err)
	}
	if err := m.WriteSnapshot(os.NewFile(newMapFD, "new map")); err != nil {
		return fmt.Errorf("cell map: %w", err)
	}
	return json.NewEncoder(stdout).Encode(verdict{version.String(), cfg.SIP.GivesUp(o.SIPAddresses)})
}

func usesSCTP(c config.Rx) bool {
	dials := slices.ContainsFunc(c.Peers, func(p rx.Peer) bool { return p.Address != "" && p.Transport == rx.SCTP })
	return dials || c.Listen.IsValid() && c.Transport == rx.SCTP
}

func tryToBind(s config.Socket) (err error) {
	family := ""
	if s.Addr.Addr().Is4() {
		family = "4" // or 0.0.0.0 would take IPv6 too
	}
	var socket io.Closer
	switch s.Network {
	case "udp":
		socket, err = net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(s.Addr))
	case "sctp":
		socket, err = diameter.ListenSCTP(s.Addr)
	default:
		socket, err = net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(s.Addr))
	}
	if err != nil {
		return err
	}
	return socket.Close()
}

// reloadMap applies the guards of a reload, unless this release cannot read the snapshot of the running one.
func reloadMap(o cellmap.Options) (*cellmap.Map, error) {
	serving, err := home.ReadMap(os.NewFile(oldMapFD, "old map"))
	if err != nil {
		return cellmap.Load(o)
	}
	store, err := cellmap.OpenFrom(serving, o)
	if err != nil {
		return nil, err
	}
	if err := store.Reload(false); err != nil {
		return nil, err
	}
	return store.Map(), nil
}
