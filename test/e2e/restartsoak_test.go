//go:build linux

package e2e

import (
	"bufio"
	"cmp"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/procfs"
)

var (
	soakHandovers = flag.Int("handovers", 20, "handovers in each mode of the restart soak")
	soakKills     = flag.Int("kills", 20, "times that each mode of the restart soak is killed")
	soakSeed      = flag.Uint64("seed", 0, "seed of the moments of the restart soak; 0 takes a new one")
	soakLoss      = flag.Float64("loss", 0, "share of SIP datagrams that are lost in the restart soak")
)

// restartSoak is traffic through the real binary, which is handed over and killed meanwhile.
type restartSoak struct {
	*traffic
	binary, config string
	cmd            *exec.Cmd
	exited         chan struct{}
	log            sidecarLog

	handovers, kills int
	peakKilobytes    uint64
}

// sidecarLog keeps a bounded part of what the sidecar's processes have logged.
type sidecarLog struct {
	mu        sync.Mutex
	handovers int
	refusals  int
	problems  []string // the latest

	probesPaused atomic.Bool
}

func (l *sidecarLog) read(from io.Reader) {
	const kept = 40
	for lines := bufio.NewScanner(from); lines.Scan(); {
		line := lines.Text()
		l.mu.Lock()
		switch {
		case strings.Contains(line, "handover done"):
			l.handovers++
		case strings.Contains(line, "handover refused"):
			l.refusals++
		case strings.Contains(line, "are paused"):
			l.probesPaused.Store(true)
		}
		if !strings.Contains(line, `"level":"info"`) {
			l.problems = append(l.problems[max(0, len(l.problems)-kept):], line)
		}
		l.mu.Unlock()
	}
}

func (l *sidecarLog) counts() (handovers, refusals int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.handovers, l.refusals
}

func newRestartSoak(t *testing.T, v variant) *restartSoak {
	t.Helper()
	tr, s := &restartSoak{traffic: newTraffic(t, v, *soakLoss)}, v.setup()
	var err error
	if tr.binary, err = binary(); err != nil {
		t.Fatal(err)
	}
	s.more = stateInMemory(t)
	tr.at = addresses{lastingPort(t), lastingPort(t), lastingPort(t), lastingPort(t)}
	tr.config = s.write(t, tr.dir, tr.at, tr.network.PCF().Addr())
	t.Cleanup(func() {
		tr.stop()
		if t.Failed() {
			t.Logf("the sidecar's last warnings and errors:\n%s", strings.Join(tr.log.problems, "\n"))
		}
	})
	if err := tr.start(); err != nil {
		t.Fatal(err)
	}
	tr.connect()
	return tr
}

// start returns when the sidecar has its link to the PCF.
func (tr *restartSoak) start() error {
	cmd, exited := exec.Command(tr.binary, "run", "--config", tr.config), make(chan struct{})
	log, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return err
	}
	go func() {
		defer close(exited)
		tr.log.read(log)
		_ = cmd.Wait() // it ends by a signal, or start and handOver tell of its end
	}()
	tr.cmd, tr.exited = cmd, exited
	return tr.await("a link to the PCF", func() bool {
		status, body, err := tr.at.fetch(http.MethodGet, "/status")
		return err == nil && status == http.StatusOK && strings.Contains(strings.ReplaceAll(body, " ", ""), `"up":true`)
	})
}

func (tr *restartSoak) running() bool {
	select {
	case <-tr.exited:
		return false
	default:
		return true
	}
}

func (tr *restartSoak) await(what string, holds func() bool) error {
	came := withinAMinute(func() bool { return !tr.running() || holds() })
	switch {
	case !tr.running():
		return fmt.Errorf("the sidecar ended before %s: %v", what, tr.cmd.ProcessState)
	case !came:
		return fmt.Errorf("gave up waiting for %s", what)
	}
	return nil
}

func (tr *restartSoak) stop() {
	if tr.cmd != nil {
		_ = tr.cmd.Process.Kill() // it may have ended
		<-tr.exited
	}
}

func (tr *restartSoak) notePeakMemory() {
	if process, err := procfs.NewProc(tr.cmd.Process.Pid); err == nil {
		if status, err := process.NewStatus(); err == nil {
			tr.peakKilobytes = max(tr.peakKilobytes, status.VmHWM>>10)
		}
	}
}

// handOver is no outage: the calls that meet it are held to their exact outcome.
func (tr *restartSoak) handOver() error {
	tr.notePeakMemory()
	if err := tr.cmd.Process.Signal(syscall.SIGUSR2); err != nil {
		return err
	}
	tr.handovers++
	err := tr.await("the handover", func() bool {
		done, refused := tr.log.counts()
		return done+refused == tr.handovers
	})
	if _, refused := tr.log.counts(); refused > 0 {
		return fmt.Errorf("handover %d was refused", tr.handovers)
	}
	return err
}

func (tr *restartSoak) killAndRestart() (err error) {
	tr.notePeakMemory()
	links := tr.network.RxLinksOpened()
	tr.duringOutage(func() {
		tr.stop()
		if err = tr.start(); err == nil && !tr.client {
			err = tr.await("the P-CSCF's link", func() bool { return tr.network.RxLinksOpened() > links })
		}
	})
	tr.kills++
	return err
}

// checkLinks fails if an Rx link was opened for any reason but a start.
func (tr *restartSoak) checkLinks() error {
	starts := 1 + tr.kills
	toPCF, fromPCSCF := int(tr.network.PCF().LinksOpened()), tr.network.RxLinksOpened()
	if toPCF > starts || fromPCSCF > starts {
		return fmt.Errorf("an Rx link was reset: %d starts and %d handovers opened %d links to the PCF and %d from the P-CSCF",
			starts, tr.handovers, toPCF, fromPCSCF)
	}
	return nil
}

// shortestLife lets each process see the first retransmission of what the last one missed.
const shortestLife = 600 * time.Millisecond

// upset is a handover or a kill, due when a call has been placed.
type upset struct {
	serial int
	do     func() error
}

// plan puts each upset at a random moment of its own stretch of the calls, in random order. The last stretch has none, so
// that even a late upset meets new calls.
func (tr *restartSoak) plan(dice *rand.Rand, calls int) []upset {
	upsets := slices.Concat(
		slices.Repeat([]upset{{do: tr.handOver}}, *soakHandovers), slices.Repeat([]upset{{do: tr.killAndRestart}}, *soakKills))
	dice.Shuffle(len(upsets), func(i, j int) { upsets[i], upsets[j] = upsets[j], upsets[i] })
	stretch := calls / (len(upsets) + 1)
	for i := range upsets {
		upsets[i].serial = i*stretch + dice.IntN(stretch)
	}
	return upsets
}

func (tr *restartSoak) runWithUpsets(dice *rand.Rand, calls, rate int) {
	upsets := tr.plan(dice, calls)
	// The callers wait if an upset is due before the last is over, so that each one meets traffic.
	due, began := make(chan upset), time.Now()
	var upsetting sync.WaitGroup
	upsetting.Go(func() {
		var err error
		for u := range due {
			if err != nil {
				continue
			}
			time.Sleep(time.Duration(dice.Int64N(int64(time.Second) / int64(rate)))) // not always just behind an INVITE
			if err = cmp.Or(u.do(), tr.checkLinks()); err != nil {
				tr.t.Errorf("near call %d: %v", u.serial, err)
			}
			time.Sleep(shortestLife)
		}
	})
	tr.run(calls, rate, func(serial int) {
		if len(upsets) > 0 && upsets[0].serial == serial {
			due <- upsets[0]
			upsets = upsets[1:]
		}
	})
	close(due)
	upsetting.Wait()
	tr.notePeakMemory()
	tr.t.Logf("%v with %d handovers and %d kills. Peak resident memory of the sidecar: %d kB. The test now holds %+v.",
		time.Since(began).Round(time.Second), tr.handovers, tr.kills, tr.peakKilobytes, measure())
	tr.settle(tr.log.probesPaused.Load())
	if err := tr.checkLinks(); err != nil {
		tr.t.Error(err)
	}
	if tr.kills > 0 && tr.keptThroughTheFault == 0 {
		tr.t.Error("no call in progress met a kill")
	}
}

func TestRestartSoak(t *testing.T) {
	calls, rate := soakSize(t)
	modes := map[string]variant{"proxy": {probe: "bare"}, "client": {client: true, probe: "bare"}}
	calls /= len(modes)
	if upsets := *soakHandovers + *soakKills; *soakHandovers < 0 || *soakKills < 0 || upsets >= calls {
		t.Fatalf("-handovers and -kills must be 0 or more, and together fewer than the %d calls of a mode", calls)
	}
	seed := cmp.Or(*soakSeed, rand.Uint64())
	t.Logf("-seed %d", seed)
	for name, v := range modes {
		t.Run(name, func(t *testing.T) { newRestartSoak(t, v).runWithUpsets(rand.New(rand.NewPCG(seed, 0)), calls, rate) })
	}
}
