//go:build linux

package main

import (
	"cmp"
	_ "embed"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"text/template"
	"time"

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
	rxByRelay
)

// sidecarSettings fill in epsfb.yaml. Core and PCF default to the lab's.
type sidecarSettings struct {
	Client, Probe, State bool
	Rows                 int // of the map, beyond the simulator's
	Core, PCF            netip.AddrPort
	binary               string // if not the one built from this tree
}

type starter func(*lab.Lab, sidecarSettings) (*lab.Process, error)

// contender is what stands between the two SIPp processes.
type contender struct {
	name    string
	start   starter // nil joins them directly
	rx      rxPath
	sidecar sidecarSettings
	nice    int
	move    time.Duration // of the phones, if not moveDelay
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
	relayOfBoth = &contender{name: "relay of SIP and Rx", start: startRelay, rx: rxByRelay}
	stateless   = &contender{name: "Kamailio stateless", start: kamailio()}
	stateful    = &contender{name: "Kamailio tm", start: kamailio("-A", "STATEFUL")}
	statefulDRA = &contender{name: "Kamailio tm + freeDiameter", start: stateful.start, rx: rxByDRA}
	sipPath     = &contender{name: "epsfb SIP path", start: startSidecar}

	wholeJob        = sidecarWith("epsfb whole job", sidecarSettings{})
	withProbe       = sidecarWith("epsfb with the probe", sidecarSettings{Probe: true})
	withState       = sidecarWith("epsfb with state", sidecarSettings{State: true})
	clientMode      = sidecarWith("epsfb client mode", sidecarSettings{Client: true})
	clientWithState = sidecarWith("epsfb client mode with state", sidecarSettings{Client: true, State: true})
)

var (
	builds = map[string]*contender{
		"sip": sipPath, "whole": wholeJob, "probe": withProbe, "state": withState, "client": clientMode, "client-state": clientWithState,
	}
	rivals = map[string]*contender{"relay": relay, "relay-both": relayOfBoth, "stateless": stateless, "tm": stateful, "tm-dra": statefulDRA}
)

func sidecarWith(name string, settings sidecarSettings) *contender {
	return &contender{name: name, start: startSidecar, rx: rxBySidecar, sidecar: settings}
}

func sidecarBinary() string { return filepath.Join(lab.WorkDir(), "epsfb") }

func build(dir string) error {
	return errors.Join(
		lab.Build(filepath.Join(dir, "epsfb"), "epsfb/cmd/epsfb"),
		lab.Build(filepath.Join(dir, "relay"), "epsfb/tools/bench/relay"))
}

func startRelay(l *lab.Lab, _ sidecarSettings) (*lab.Process, error) {
	return startListener(l, filepath.Join(lab.WorkDir(), "relay"),
		lab.Access.String(), lab.PCSCF.String(), lab.SCSCF.String(), lab.Rx.String(), lab.PCF.String())
}

// kamailio gets a worker for each core, and shared memory to spare. Only the pages that it touches are counted.
func kamailio(defines ...string) starter {
	return func(l *lab.Lab, _ sidecarSettings) (*lab.Process, error) {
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

func startSidecar(l *lab.Lab, settings sidecarSettings) (*lab.Process, error) {
	settings.Core, settings.PCF = cmp.Or(settings.Core, lab.SCSCF), cmp.Or(settings.PCF, lab.PCF)
	var config strings.Builder
	err := errors.Join(template.Must(template.New("").Parse(epsfbConfig)).Execute(&config, settings),
		l.Write("epsfb.yaml", config.String()), writeMap(l.Path("cells.csv"), settings.Rows),
		os.RemoveAll("/run/epsfb")) // the journal of the run before, in the lab's own /run
	if err != nil {
		return nil, err
	}
	return l.Sidecar(cmp.Or(settings.binary, sidecarBinary()), "epsfb.yaml")
}
