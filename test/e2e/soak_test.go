package e2e

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/sidecar"
	"epsfb/internal/sim"
)

var (
	soakCalls = flag.Int("calls", 0, "run a soak with this many calls, shared among its variants")
	soakRate  = flag.Int("rate", 1000, "calls a second in a soak")
	soakSheds = flag.Bool("shed", true, "let an overloaded sidecar refuse calls, as it does by default; turn it off on a busy machine")
)

// linger covers the 64*T1 for which an ended call is remembered.
const linger = 45 * time.Second

// soakSize skips the test unless -calls is given.
func soakSize(t *testing.T) (calls, rate int) {
	t.Helper()
	if *soakCalls == 0 {
		t.Skip("it takes a minute or more; run it with -calls N")
	}
	if *soakCalls < 1000 || *soakCalls > sim.MaxPhones || *soakRate < 1 {
		t.Fatalf("-calls must be from 1000 to %d, and -rate at least 1", sim.MaxPhones)
	}
	return *soakCalls, *soakRate
}

// soak is traffic through a sidecar in this process.
type soak struct {
	*traffic
	sidecar           *sidecar.Sidecar
	restarts, reloads int
}

// stateInMemory returns settings that keep the journal on a tmpfs, as a service does.
func stateInMemory(t *testing.T) string {
	t.Helper()
	memory, err := os.MkdirTemp("/dev/shm", "epsfb-soak-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(memory) })
	return fmt.Sprintf("state: {dir: state, memory_dir: %q}", memory)
}

func newSoak(t *testing.T, v variant, loss float64, moreSettings string) *soak {
	t.Helper()
	tr, s := &soak{traffic: newTraffic(t, v, loss)}, v.setup()
	s.more = moreSettings
	tr.sidecar, tr.at = startSidecar(t, s.write(t, tr.dir, s.freePorts(), tr.network.PCF().Addr()), zap.NewNop())
	tr.connect()
	return tr
}

func TestCallsOfEveryKindAtOnceGetExactlyTheirOwnLocationAndLeaveNothing(t *testing.T) {
	for _, v := range []variant{{}, {probe: "bare"}, {probe: "signalling"}, {client: true}, {true, "bare"}, {true, "signalling"}} {
		t.Run(v.String(), func(t *testing.T) {
			t.Parallel()
			tr := newSoak(t, v, 0, "")
			tr.run(len(voices)*len(cores)*len(pcscfs)*len(fatesOfProbes), 500, func(int) {})
			tr.settle(tr.skippedProbes())
		})
	}
}

func (tr *soak) skippedProbes() bool {
	return tr.at.metric(tr.t, "epsfb_rx_probes_total", `outcome="skipped"`) > 0
}

func (tr *soak) restartPCF() {
	pcf := tr.network.PCF()
	links := pcf.LinksOpened()
	tr.duringOutage(func() {
		pcf.Restart()
		if !withinAMinute(func() bool { return pcf.LinksOpened() > links && tr.sidecar.Linked() }) {
			tr.t.Error("the sidecar did not reconnect")
		}
	})
	tr.restarts++
}

// reloadMap renames a map with one new row over the old one.
func (tr *soak) reloadMap() {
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

// footprint is what the process holds: the sidecars and the simulator together.
type footprint struct{ goroutines, objects, kilobytes int }

func measure() footprint {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&m)
	return footprint{runtime.NumGoroutine(), int(m.HeapObjects), int(m.HeapAlloc >> 10)}
}

// What may stay for each sidecar after any number of calls: the ring of recent calls, and the tables of maps, which Go never shrinks.
const (
	keptObjects   = 3000
	keptKilobytes = 16 << 10
)

func (tr *soak) runWithFaults(calls, rate int) {
	began := time.Now()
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
		every(serial, min(calls, 20000), restarts)
		every(serial, 500, reloads)
	})
	close(restarts)
	close(reloads)
	faulting.Wait()
	tr.t.Logf("%v with 2%% SIP loss, %d PCF restarts and %d map reloads", time.Since(began).Round(time.Second), tr.restarts, tr.reloads)
	tr.settle(tr.skippedProbes())
}

// checkState fails unless the journal has served without a fault, and holds no call any more.
func (tr *soak) checkState() {
	const ownRecords = 3 // those that belong to no call, such as the switches
	kept, records := tr.at.metric(tr.t, "epsfb_state_kept"), tr.at.metric(tr.t, "epsfb_state_records")
	faults := tr.at.metric(tr.t, "epsfb_state_errors_total")
	tr.t.Logf("%s: the journal has %.0f records and %.0f bytes", tr.variant, records, tr.at.metric(tr.t, "epsfb_state_bytes"))
	if kept != 1 || faults > 0 || records > ownRecords {
		tr.t.Errorf("%s: epsfb_state_kept is %.0f, with %.0f faults and %.0f records left", tr.variant, kept, faults, records)
	}
}

func TestSoak(t *testing.T) {
	calls, rate := soakSize(t)
	var soaks []*soak
	for _, v := range []variant{{probe: "bare"}, {true, "signalling"}, {}} {
		tr := newSoak(t, v, 0.02, stateInMemory(t))
		tr.at.waitForZero(t)
		soaks = append(soaks, tr)
	}
	before := measure()
	for _, tr := range soaks {
		tr.runWithFaults(calls/len(soaks), rate)
	}

	time.Sleep(linger)
	for _, tr := range soaks {
		tr.checkState()
	}
	after := measure()
	t.Logf("before %+v, %v after the last call %+v", before, linger, after)
	objects, kilobytes := keptObjects*len(soaks), keptKilobytes*len(soaks)
	if after.goroutines > before.goroutines || after.objects > before.objects+objects || after.kilobytes > before.kilobytes+kilobytes {
		t.Errorf("the process kept a goroutine, or more than %d objects or %d kB", objects, kilobytes)
	}
}
