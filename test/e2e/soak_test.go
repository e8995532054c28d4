package e2e

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/sidecar"
	"epsfb/internal/sim"
)

var (
	soakCalls = flag.Int("calls", 0, "run the soak with this many calls")
	soakRate  = flag.Int("rate", 1000, "calls a second in the soak")
)

const (
	// maxInFlight slows the callers down on a machine that cannot keep up with the rate.
	maxInFlight = 4000
	// linger covers the 64*T1 for which an ended call is remembered.
	linger = 45 * time.Second
)

// traffic is a sidecar in the simulated network, under calls of every kind.
type traffic struct {
	t       *testing.T
	dir     string
	network *sim.Network
	sidecar *sidecar.Sidecar
	at      addresses
	client  bool
	// outages is odd while the PCF is away. A call during which it changed may go without a location.
	outages atomic.Int64

	restarts, reloads                 int
	mu                                sync.Mutex
	lost, wrong, disturbed, corrected int
	fallbacks                         int // undisturbed ones
}

func newTraffic(t *testing.T, s setup, loss float64) *traffic {
	t.Helper()
	const ms = time.Millisecond
	network, err := sim.Start(sim.Options{Loss: loss, Delays: sim.Delays{
		Answer: 2 * ms, FallbackAnswer: 3 * ms, Report: 5 * ms, Progress: 40 * ms, Acknowledge: 20 * ms, Alert: 20 * ms,
		Ring: 20 * ms, Talk: 100 * ms,
	}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(network.Close)
	tr := &traffic{t: t, dir: t.TempDir(), network: network, client: s.client}
	s.hold = longHold
	tr.sidecar, tr.at = startSidecar(t, s.write(t, tr.dir, s.freePorts(), network.PCF().Addr()), zap.NewNop())
	if err := network.Connect(tr.at.access, tr.at.rx); err != nil {
		t.Fatal(err)
	}
	return tr
}

func (tr *traffic) call(serial int) sim.Call {
	c := sim.Call{Phone: sim.NewPhone(serial, []sim.Voice{sim.Fallback, sim.VoNR, sim.Fallback, sim.VoLTE, sim.VoNR}[serial%5]), Dial: mobile}
	c.Phone.Move = 30 * time.Millisecond
	if serial%7 == 0 {
		c.Phone.Core = sim.Legacy
	}
	switch kind := serial % 4; {
	case tr.client:
		c.Authorize = sim.Never
	case kind == 3:
		c.Hold = true
	default:
		c.Authorize = []sim.Authorize{sim.BeforeInvite, sim.AfterInvite, sim.OnAnswer}[kind]
	}
	return c
}

// run places the calls and waits for their ends, which the simulator's own timers bound. It calls between after each.
func (tr *traffic) run(calls, rate int, between func(serial int)) {
	inFlight := make(chan struct{}, maxInFlight)
	next := time.Now()
	for serial := range calls {
		inFlight <- struct{}{}
		if next = next.Add(time.Second / time.Duration(rate)); time.Since(next) > 50*time.Millisecond {
			next = time.Now() // a stall is not made up for with a burst
		}
		time.Sleep(time.Until(next))
		began := tr.outages.Load()
		tr.network.Place(tr.call(serial), func(r sim.Result) {
			tr.judge(serial, r, began%2 == 1 || began != tr.outages.Load())
			<-inFlight
		})
		between(serial)
	}
	for range maxInFlight {
		inFlight <- struct{}{}
	}
}

// truths lists every value that is true of the phone at some time in its call.
func truths(serial int, p sim.Phone) []string {
	var values []string
	for _, nr := range []bool{true, false} {
		cell := p.LTE
		if nr {
			cell = p.NR
		}
		if p.Voice == sim.Fallback || cell == p.Idle() {
			values = append(values, written(serial, nr), sim.OwnPANI(cell), sim.OwnPANI(cell)+domainOf(serial, nr),
				p.NetworkPANI(cell.Class(), cell), p.NetworkPANI(cell.Class(), noCell))
		}
	}
	if p.Voice == sim.Fallback {
		moving := p.NetworkPANI("3GPP-E-UTRAN", noCell) + marker
		values = append(values, written(serial, false)+marker, moving, strings.Replace(moving, ";ue-ip", domainOf(serial, true)+";ue-ip", 1))
	}
	return values
}

func (tr *traffic) judge(serial int, r sim.Result, disturbed bool) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	complain := func(count *int, format string, args ...any) {
		if *count++; *count <= 10 {
			tr.t.Errorf("call %d (%+v): %s", serial, r.Call, fmt.Sprintf(format, args...))
		}
	}
	if r.Err != nil {
		complain(&tr.lost, "%v", r.Err)
		return
	}
	// With no P-CSCF value to take them from, the sidecar writes no ue-ip and ue-port.
	plain := func(values ...string) []string {
		if !tr.client {
			return values
		}
		own := fmt.Sprintf(";ue-ip=[%s];ue-port=44726", r.Phone.Addr.Addr())
		return strings.Split(strings.ReplaceAll(strings.Join(values, "\n"), own, ""), "\n")
	}
	allowed := plain(truths(serial, r.Phone)...)
	for method, values := range r.PANI {
		if len(values) == 0 || slices.ContainsFunc(plain(values...), func(v string) bool { return !slices.Contains(allowed, v) }) {
			complain(&tr.wrong, "the %s has %q", method, values)
			return
		}
	}
	if disturbed {
		tr.disturbed++
		return
	}
	after := written(serial, false) + marker
	first := plain(written(serial, r.Phone.Voice != sim.VoLTE))
	// A legacy core reports after the move, and so may a session of the sidecar's own that was opened during it.
	late := r.Phone.Voice == sim.Fallback && slices.Equal(plain(r.PANI["INVITE"]...), plain(after))
	if !late && !slices.Equal(plain(r.PANI["INVITE"]...), first) {
		complain(&tr.wrong, "the INVITE has %q, not the network's location", r.PANI["INVITE"])
	}
	if r.Phone.Voice == sim.Fallback {
		if tr.fallbacks++; slices.Equal(plain(r.PANI["BYE"]...), plain(after)) {
			tr.corrected++
		}
	}
}

// settle checks that the calls left no session behind on either side.
func (tr *traffic) settle(calls int) {
	tr.t.Helper()
	tr.t.Logf("%d calls: %d lost, %d with a wrong PANI, %d met a PCF restart; %d of the other %d fallbacks ended with the 4G cell and the marker",
		calls, tr.lost, tr.wrong, tr.disturbed, tr.corrected, tr.fallbacks)
	// A report may lose the race against a short call on a busy machine, but not as a rule.
	if tr.corrected <= tr.fallbacks/2 {
		tr.t.Error("most fallbacks were never corrected")
	}
	tr.at.waitForZero(tr.t)
	eventually(tr.t, "the PCF has no session", func() bool { return tr.network.PCF().Sessions() == 0 })
}

func TestCallsOfEveryKindAtOnceGetTheirOwnLocationAndLeaveNothing(t *testing.T) {
	for name, s := range map[string]setup{"proxy": {}, "client": {client: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tr := newTraffic(t, s, 0)
			tr.run(280, 500, func(int) {})
			tr.settle(280)
		})
	}
}

// restartPCF returns when the sidecar is linked again.
func (tr *traffic) restartPCF() {
	pcf := tr.network.PCF()
	links := pcf.LinksOpened()
	tr.outages.Add(1)
	pcf.Restart()
	for deadline := time.Now().Add(time.Minute); pcf.LinksOpened() == links || !tr.sidecar.Linked(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			tr.t.Error("the sidecar did not reconnect")
			break
		}
	}
	tr.outages.Add(1)
	tr.restarts++
}

// reloadMap renames a map with one new row over the old one.
func (tr *traffic) reloadMap() {
	tr.reloads++
	next := filepath.Join(tr.dir, "next.tmp")
	err := os.WriteFile(next, fmt.Appendf(sim.CellMap(), "LTE,460,01,0xEEEE,%d,025,999\n", tr.reloads), 0o600)
	if err == nil {
		err = os.Rename(next, filepath.Join(tr.dir, "cells.csv"))
	}
	if err == nil {
		err = tr.sidecar.Reload(false)
	}
	if err != nil {
		tr.t.Error(err)
	}
}

// footprint is what the process holds: the sidecar and the simulator together.
type footprint struct{ goroutines, objects, kilobytes int }

func measure() footprint {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&m)
	return footprint{runtime.NumGoroutine(), int(m.HeapObjects), int(m.HeapAlloc >> 10)}
}

// What may stay after any number of calls: the ring of recent calls, and the tables of maps, which Go never shrinks.
const (
	keptObjects   = 3000
	keptKilobytes = 16 << 10
)

func TestSoak(t *testing.T) {
	calls, rate := *soakCalls, *soakRate
	if calls == 0 {
		t.Skip("it takes a minute or more; run it with -calls N")
	}
	if calls < 1000 || calls > sim.MaxPhones || rate < 1 {
		t.Fatalf("-calls must be from 1000 to %d, and -rate at least 1", sim.MaxPhones)
	}
	tr := newTraffic(t, setup{}, 0.02)
	tr.at.waitForZero(t)
	before, began := measure(), time.Now()

	var faulting sync.WaitGroup
	restarts, reloads := make(chan struct{}, 1), make(chan struct{}, 1)
	for due, fault := range map[chan struct{}]func(){restarts: tr.restartPCF, reloads: tr.reloadMap} {
		faulting.Go(func() {
			for range due {
				fault()
			}
		})
	}
	every := func(serial, period int, due chan struct{}) {
		if serial%period == period/2 && len(due) == 0 {
			due <- struct{}{}
		}
	}
	tr.run(calls, rate, func(serial int) {
		every(serial, min(calls/2, 20000), restarts)
		every(serial, 500, reloads)
	})
	close(restarts)
	close(reloads)
	faulting.Wait()
	t.Logf("%v with 2%% SIP loss, %d PCF restarts and %d map reloads", time.Since(began).Round(time.Second), tr.restarts, tr.reloads)
	loaded := measure()
	tr.settle(calls)

	time.Sleep(linger)
	after := measure()
	t.Logf("before %+v, at the last call %+v, %v later %+v", before, loaded, linger, after)
	if after.goroutines > before.goroutines || after.objects > before.objects+keptObjects || after.kilobytes > before.kilobytes+keptKilobytes {
		t.Errorf("the process kept a goroutine, or more than %d objects or %d kB", keptObjects, keptKilobytes)
	}
}
