//go:build unix

package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
)

var binaryDir string

var binary = sync.OnceValues(func() (path string, err error) {
	if binaryDir, err = os.MkdirTemp("", "epsfb-e2e-"); err != nil {
		return "", err
	}
	path = filepath.Join(binaryDir, "epsfb")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", path, "epsfb/cmd/epsfb").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return path, nil
})

func TestMain(m *testing.M) {
	m.Run()
	os.RemoveAll(binaryDir)
}

var (
	firstPort  = rand.Uint32N(10000)
	portsTaken atomic.Uint32
)

// lastingPort finds a free port below the range that the kernel hands out, so that it is still free after a restart.
func lastingPort(t *testing.T) netip.AddrPort {
	t.Helper()
	for range 100 {
		addr := netip.AddrPortFrom(loopback, uint16(20000+firstPort+portsTaken.Add(1)))
		tcp, err := net.Listen("tcp", addr.String())
		if err != nil {
			continue
		}
		tcp.Close()
		if udp, err := net.ListenPacket("udp", addr.String()); err == nil {
			udp.Close()
			return addr
		}
	}
	t.Fatal("found no free port")
	return netip.AddrPort{}
}

// process is a bench whose sidecar is the real binary.
type process struct {
	*bench
	config  string
	program string // a link to the binary, which a test may replace
	cmd     *exec.Cmd
	exited  chan error
}

func newProcess(t *testing.T, s setup) *process {
	t.Helper()
	p := &process{bench: newPeers(t, s)}
	p.at = addresses{lastingPort(t), lastingPort(t), lastingPort(t), lastingPort(t)}
	p.config = s.write(t, p.dir, p.at, p.pcfServer.Addr())
	p.program = filepath.Join(p.dir, "epsfb")
	path, err := binary()
	if err == nil {
		err = os.Symlink(path, p.program)
	}
	if err != nil {
		t.Fatal(err)
	}
	p.start()
	return p
}

func (p *process) start() {
	p.t.Helper()
	p.startOwingThePCF()
	p.pcf.expectNothing() // the answer to its watchdog shows that the link is in use
}

// startOwingThePCF is start for a sidecar that has a request to send as soon as its link is up.
func (p *process) startOwingThePCF() {
	p.t.Helper()
	var log bytes.Buffer
	cmd, exited := exec.Command(p.program, "run", "--config", p.config), make(chan error, 1)
	cmd.Stderr = &log
	if err := cmd.Start(); err != nil {
		p.t.Fatal(err)
	}
	go func() {
		exited <- cmd.Wait()
		close(exited)
	}()
	p.t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have exited
		p.t.Logf("exit: %v\n%s", <-exited, &log)
	})
	p.cmd, p.exited = cmd, exited
	eventually(p.t, "the sidecar is ready", p.ready)
	p.connect()
}

func (p *process) ready() bool {
	status, _, err := p.at.fetch(http.MethodGet, "/readyz")
	return err == nil && status == http.StatusOK
}

func (p *process) signal(s syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(s); err != nil {
		p.t.Fatal(err)
	}
}

func (p *process) crashAndRestart() {
	p.t.Helper()
	p.crash(func() {})
}

// crash kills the sidecar, runs meanwhile, and starts it again.
func (p *process) crash(meanwhile func()) {
	p.t.Helper()
	p.kill()
	meanwhile()
	p.start()
}

func (p *process) kill() {
	p.t.Helper()
	p.signal(syscall.SIGKILL)
	if err := receive(p.t, p.exited, "exit"); err == nil {
		p.t.Fatal("the sidecar exited cleanly")
	}
}

func TestSIGTERMReleasesHeldINVITEsFinishesThemAndDisconnects(t *testing.T) {
	p := newProcess(t, setup{more: "shutdown_timeout: 1m"})
	c := p.call()
	aar := c.aar()
	c.inviteIsHeld()

	p.signal(syscall.SIGTERM)
	wantPANI(t, receive(t, p.core.inbox, "INVITE"), ownNR, pcscfNR)
	status, _, _ := p.at.fetch(http.MethodGet, "/readyz")
	equal(t, "status of /readyz", status, http.StatusServiceUnavailable)
	c.inviteArrives() // again: the sidecar stays until the core has responded
	c.aaa(aar)        // and until the PCF has

	equal(t, "exit", receive(t, p.exited, "exit"), nil)
	equal(t, "the PCF got a DPR", p.pcf.Disconnected(), true)
	equal(t, "the P-CSCF got a DPR", p.af.Disconnected(), true)
}

func TestSIGTERMEndsTheProcessInTimeThoughNobodyAnswers(t *testing.T) {
	p := newProcess(t, setup{more: "shutdown_timeout: 300ms"})
	c := p.call()
	c.aar()
	c.inviteIsHeld()
	p.signal(syscall.SIGTERM)
	p.core.expect("INVITE")
	_ = receive(t, p.exited, "exit")
	equal(t, "it exited by itself", p.cmd.ProcessState.Exited(), true)
}

func TestCallAndItsRxSessionGoOnAfterACrash(t *testing.T) {
	p := newProcess(t, setup{})
	c := p.call()
	aar := c.authorize(rxwire.SpecificAction.Number(rxwire.ReleaseOfBearer))
	c.inviteIsHeld()
	p.pcf.report(aar, nrCell, located)
	c.inviteArrives()
	p.coreGetsNothing()

	p.crashAndRestart()
	progress := c.progress()
	again := c.authorize(rxwire.RxRequestType.Number(1))
	equal(t, "Supported-Features in a later AAR", len(again.All(rxwire.SupportedFeatures)), 0)
	c.campOn(lteCell)
	wantPANI(t, c.prack(progress), ownLTE, pcscfLTE) // what was known is lost, and nothing is invented
	c.answer()

	p.crashAndRestart()
	p.af.expectNothing()
	p.pcf.report(aar, noCell, rxwire.ReleaseOfBearer)
	equalList(t, "actions at the P-CSCF", p.af.expect("RAR").Actions(), rxwire.ReleaseOfBearer)
	c.hangUpFromCore()
	c.str()
	p.atRest()
}

func TestBYEEndsTheSidecarsOwnSessionAfterACrash(t *testing.T) {
	for mode, s := range sidecarsOwnSessions {
		for side, hangUp := range map[string]func(*call){
			"caller": func(c *call) { c.request("BYE") }, "callee": func(c *call) { c.hangUpFromCore() },
		} {
			t.Run(mode+"/"+side, func(t *testing.T) {
				p := newProcess(t, s)
				c := p.call()
				own := c.releasedByOwnSession()
				c.answer()
				p.crashAndRestart()
				c.request("INFO")
				p.pcf.expectNothing()
				hangUp(c)
				p.pcf.ends(own)
				p.atRest()
			})
		}
	}
}

func TestAnotherDialogCannotEndASessionWithItsRoute(t *testing.T) {
	p := newProcess(t, client)
	c := p.call()
	own := c.releasedByOwnSession()
	c.answer()
	p.crashAndRestart()

	otherCall, otherCaller := *c.caller, *c.caller
	otherCall.CallID += "-other"
	otherCaller.Local += "-other"
	c.exchange(otherCall.Request("BYE"), "")
	c.exchange(otherCaller.Request("BYE"), "")
	p.pcf.expectNothing()

	c.request("INFO") // so that the BYE has a branch of its own
	c.request("BYE")
	p.pcf.ends(own)
}

func TestSIGHUPTakesANewMapAndKeepsItWhenTheNextIsBad(t *testing.T) {
	p := newProcess(t, setup{})
	c := p.call()
	c.releasedOnNR()
	c.answer()
	cells, moved := filepath.Join(p.dir, "cells.csv"), string(bytes.Replace([]byte(onNR), []byte(".250."), []byte(".259."), 1))

	writeFile(t, cells, bytes.Replace(sim.CellMap(), []byte(",025,250"), []byte(",025,259"), 1))
	p.signal(syscall.SIGHUP)
	eventually(t, "the call is in the new region", func() bool { return c.request("INFO").Get("P-Access-Network-Info") == moved })

	writeFile(t, cells, append(sim.CellMap(), "NR,460,01,0xDE0400,not a cell,025,250\n"...))
	p.signal(syscall.SIGHUP)
	eventually(t, "the reload has failed", func() bool { return p.at.metric(t, "epsfb_cellmap_last_reload_successful") == 0 })
	wantPANI(t, c.request("BYE"), moved)
	equal(t, "ready", p.ready(), true)
}
