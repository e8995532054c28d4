package e2e

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest"

	"epsfb/internal/config"
	"epsfb/internal/sidecar"
	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

var loopback = netip.MustParseAddr("127.0.0.1")

// setup is how a bench differs from the default: proxy mode, UDP on IPv4, and timers too long to fire.
type setup struct {
	client        bool
	hold          string // members of the hold mapping, in place of the default ones
	sip, rx, pani string // further members of those mappings
	more          string // further top-level lines
	access, core  string // the transports
	ip            netip.Addr
}

// addresses are where a sidecar listens.
type addresses struct{ access, core, rx, http netip.AddrPort }

func (s setup) freePorts() addresses {
	free := netip.AddrPortFrom(cmp.Or(s.ip, loopback), 0)
	return addresses{free, free, free, netip.AddrPortFrom(loopback, 0)}
}

// write makes a configuration file and its cell map in dir.
func (s setup) write(t *testing.T, dir string, listen addresses, pcf netip.AddrPort) string {
	t.Helper()
	mode := fmt.Sprintf("mode: proxy, listen: %q", listen.rx)
	if s.client {
		mode = "mode: client"
	}
	yaml := fmt.Sprintf(`
sip: {access: {listen: %q}, core: {listen: %q}, %s}
rx: {%s, origin_host: epsfb.ims.example.org, origin_realm: ims.example.org, peers: [{address: %q}], %s}
hold: {%s}
cellmap: {file: cells.csv}
pani: {sbc_domain: "psbc15.{area_code}.{region_code}.js.ims.example.org", %s}
http: {listen: %q}
%s
`, listen.access, listen.core, s.sip, mode, pcf, s.rx, cmp.Or(s.hold, longHold+", aar_wait: 9s"), s.pani, listen.http, s.more)
	path := filepath.Join(dir, "epsfb.yaml")
	writeFile(t, path, []byte(yaml))
	writeFile(t, filepath.Join(dir, "cells.csv"), sim.CellMap())
	return path
}

// longHold outlasts a test's patience.
const longHold = "timeout: 10s, emergency_timeout: 10s"

func writeFile(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

// startSidecar runs a sidecar in this process until the test ends, and waits for its link to the PCF.
func startSidecar(t *testing.T, path string, log *zap.Logger) (*sidecar.Sidecar, addresses) {
	t.Helper()
	cfg, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	s, err := sidecar.Start(cfg, log)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 200*time.Millisecond)
		defer cancel()
		_ = s.Shutdown(ctx) // many tests leave a call half done, which a shutdown would wait for
	})
	eventually(t, "the sidecar has a link to the PCF", s.Linked)
	return s, addresses{s.AccessAddr(), s.CoreAddr(), s.RxAddr(), s.HTTPAddr()}
}

// bench is a sidecar among scripted peers.
type bench struct {
	t           *testing.T
	setup       setup
	dir         string
	at          addresses
	sidecar     *sidecar.Sidecar // nil if it is a child process
	pcscf, core *sipPeer
	af, pcf     *rxPeer // af is the Rx end of the P-CSCF
	pcfServer   *rxwire.Server
	pcfLinks    chan *rxwire.Link
	deafToRARs  atomic.Bool // the P-CSCF answers every RAR unless this is set
	serial      int
}

func newPeers(t *testing.T, s setup) *bench {
	t.Helper()
	t.Parallel()
	s.access, s.core, s.ip = cmp.Or(s.access, "udp"), cmp.Or(s.core, "udp"), cmp.Or(s.ip, loopback)
	b := &bench{
		t: t, setup: s, dir: t.TempDir(), pcscf: newSIPPeer(t, "P-CSCF", s.access, s.ip), core: newSIPPeer(t, "core", s.core, s.ip),
		af: newRxPeer(t, "P-CSCF"), pcf: newRxPeer(t, "PCF"), pcfLinks: make(chan *rxwire.Link, 16),
	}
	var err error
	b.pcfServer, err = rxwire.Listen(netip.AddrPortFrom(s.ip, 0), identity("pcf"),
		func(l *rxwire.Link) { b.pcfLinks <- l }, func(_ *rxwire.Link, m *rxwire.Message) { b.pcf.inbox <- m })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.pcfServer.Close)
	return b
}

func newBench(t *testing.T, s setup) *bench {
	t.Helper()
	b := newPeers(t, s)
	path := s.write(t, b.dir, s.freePorts(), b.pcfServer.Addr())
	b.sidecar, b.at = startSidecar(t, path, zaptest.NewLogger(t))
	b.connect()
	return b
}

// connect joins the peers to a sidecar that has just started.
func (b *bench) connect() {
	b.t.Helper()
	b.pcscf.sidecar, b.core.sidecar = b.at.access, b.at.core
	b.pcf.Link = receive(b.t, b.pcfLinks, "link to the PCF")
	if b.setup.client {
		return
	}
	link, err := rxwire.Dial(b.at.rx, identity("pcscf"), func(l *rxwire.Link, m *rxwire.Message) {
		b.af.inbox <- m
		if m.Name() == "RAR" && !b.deafToRARs.Load() {
			l.Answer(m, rxwire.Success)
		}
	})
	if err != nil {
		b.t.Fatal(err)
	}
	b.af.Link = link
	b.t.Cleanup(link.Close)
}

// unlink takes the PCF away for good.
func (b *bench) unlink() {
	b.t.Helper()
	b.pcfServer.Close()
	eventually(b.t, "the link is down", func() bool { return !b.sidecar.Linked() })
}

// relink drops the link to the PCF, and waits for the next.
func (b *bench) relink() {
	b.t.Helper()
	b.pcfServer.DropLinks()
	b.pcf.Link = receive(b.t, b.pcfLinks, "new link")
	b.pcf.expectNothing()
	eventually(b.t, "the link is up", b.sidecar.Linked)
}

// outbound is the route from the P-CSCF through the sidecar to the core.
func (b *bench) outbound() []string {
	return []string{sipwire.Route(b.setup.access, b.at.access), b.core.Route()}
}

// coreGetsNothing shows that the sidecar has kept back all that the P-CSCF sent: it keeps order, so a probe sent now would
// arrive behind anything that it had forwarded.
func (b *bench) coreGetsNothing() {
	b.t.Helper()
	d := sim.NewPhone(9999, sim.VoLTE).Dialog(b.newCallID(), "sip:probe@"+b.core.Addr().String(), b.pcscf.Socket, b.outbound()...)
	b.pcscf.send(d.Request("OPTIONS"))
	b.core.send(b.core.expect("OPTIONS").Reply(200, "probe"))
	b.pcscf.expect("200 OPTIONS")
}

func (b *bench) newCallID() string {
	b.serial++
	return "call" + strconv.Itoa(b.serial)
}

// atRest waits until the sidecar counts no call and no session, and shows that it has nothing more to say to the PCF.
func (b *bench) atRest() {
	b.t.Helper()
	b.at.waitForZero(b.t)
	b.pcf.expectNothing()
}

func (a addresses) waitForZero(t *testing.T) {
	t.Helper()
	for _, gauge := range []string{"epsfb_calls_active", "epsfb_rx_sessions_active"} {
		eventually(t, gauge+" is 0", func() bool { return a.metric(t, gauge) == 0 })
	}
}

var httpClient = &http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}

func (a addresses) fetch(method, path string) (status int, body string, err error) {
	request, err := http.NewRequest(method, "http://"+a.http.String()+path, http.NoBody)
	if err != nil {
		return 0, "", err
	}
	response, err := httpClient.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

func (a addresses) mustFetch(t *testing.T, method, path string) string {
	t.Helper()
	status, body, err := a.fetch(method, path)
	if err != nil || status != http.StatusOK {
		t.Fatalf("%s %s: status %d, error %v: %s", method, path, status, err, body)
	}
	return body
}

// metric sums the series of a metric that have all the given labels, each written as name="value".
func (a addresses) metric(t *testing.T, name string, labels ...string) float64 {
	t.Helper()
	var sum float64
	found := false
series:
	for line := range strings.Lines(a.mustFetch(t, http.MethodGet, "/metrics")) {
		if !strings.HasPrefix(line, name+" ") && !strings.HasPrefix(line, name+"{") {
			continue
		}
		found = true
		for _, label := range labels {
			if !strings.Contains(line, label) {
				continue series
			}
		}
		value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
		if err != nil {
			t.Fatal(err)
		}
		sum += value
	}
	if !found {
		t.Fatalf("there is no metric %s", name)
	}
	return sum
}
