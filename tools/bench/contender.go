//go:build linux

package main

import (
	_ "embed"
	"errors"
	"path/filepath"
	"runtime"
	"strconv"
	"time"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

var (
	//go:embed kamailio.cfg
	kamailioConfig string
	//go:embed epsfb.yaml
	epsfbConfig string
)

// rxPath is what carries a contender's Rx messages.
type rxPath uint8

const (
	noRx rxPath = iota
	rxBySidecar
	rxByDRA
)

// contender is what stands between the two SIPp processes.
type contender struct {
	name  string
	start func(*lab.Lab) (*lab.Process, error) // nil joins them directly
	rx    rxPath
	nice  int
	move  time.Duration // of the phones, if not moveDelay
}

// unitNice is the priority that configs/systemd/epsfb.service gives epsfb.
const unitNice = -10

func (c contender) favoured() *contender {
	c.name, c.nice = c.name+", nice "+strconv.Itoa(unitNice), unitNice
	return &c
}

var (
	direct      = &contender{name: "SIPp to SIPp"}
	relay       = &contender{name: "bare relay", start: startRelay}
	stateless   = &contender{name: "Kamailio stateless", start: kamailio()}
	stateful    = &contender{name: "Kamailio tm", start: kamailio("-A", "STATEFUL")}
	statefulDRA = &contender{name: "Kamailio tm + freeDiameter", start: stateful.start, rx: rxByDRA}
	sipPath     = &contender{name: "epsfb SIP path", start: startSidecar}
	wholeJob    = &contender{name: "epsfb whole job", start: startSidecar, rx: rxBySidecar}
)

func build(dir string) error {
	return errors.Join(
		lab.Build(filepath.Join(dir, "epsfb"), "epsfb/cmd/epsfb"),
		lab.Build(filepath.Join(dir, "relay"), "epsfb/tools/bench/relay"))
}

func startRelay(l *lab.Lab) (*lab.Process, error) {
	return startListener(l, filepath.Join(lab.WorkDir(), "relay"), lab.Access.String(), lab.PCSCF.String(), lab.SCSCF.String())
}

// kamailio gets a worker for each core, and shared memory to spare. Only the pages that it touches are counted.
func kamailio(defines ...string) func(*lab.Lab) (*lab.Process, error) {
	return func(l *lab.Lab) (*lab.Process, error) {
		if err := l.Write("kamailio.cfg", kamailioConfig); err != nil {
			return nil, err
		}
		args := []string{"-DD", "-f", l.Path("kamailio.cfg"), "-x", "tlsf", "-X", "tlsf", "-m", "4096", "-n", strconv.Itoa(runtime.NumCPU())}
		return startListener(l, "kamailio", append(args, defines...)...)
	}
}

func startListener(l *lab.Lab, program string, args ...string) (*lab.Process, error) {
	p, err := l.Start(program, args...)
	if err != nil {
		return nil, err
	}
	return p, p.AwaitUDP(lab.Access.Port())
}

func startSidecar(l *lab.Lab) (*lab.Process, error) {
	if err := errors.Join(l.Write("epsfb.yaml", epsfbConfig), l.Write("cells.csv", string(sim.CellMap()))); err != nil {
		return nil, err
	}
	return l.Sidecar(filepath.Join(lab.WorkDir(), "epsfb"), "epsfb.yaml")
}
