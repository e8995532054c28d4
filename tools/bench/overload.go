//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"log"
	"slices"
	"sync"
	"syscall"
	"time"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

// emergencyEvery is how many calls are placed for one emergency call.
const emergencyEvery = 50

// measureOverload confines epsfb to a share of a core, offers twice what it carries, and then a load that it can carry.
func measureOverload(o *options, r *report) error {
	delays := sim.PaperDelays()
	delays.Talk = 3 * time.Second
	network, err := sim.Start(sim.Options{Delays: delays})
	if err != nil {
		return err
	}
	defer network.Close()
	confined := &contender{name: "confined epsfb", sidecar: sidecarSettings{Core: network.CoreAddr(), PCF: network.PCF().Addr()}, start: startSidecar}
	return withBed(confined, func(b *bed) error {
		if err := b.processes[0].Await("the link to the PCF", func() bool { return network.PCF().LinksOpened() > 0 }); err != nil {
			return err
		}
		if err := network.Connect(lab.Access, lab.Rx); err != nil {
			return err
		}
		defer confine(b.processes[0].Group(), float64(o.share)/100)()
		r.linef("\nConfined to %d%% of a core, with one emergency call in %d", o.share, emergencyEvery)
		r.linef("  offered, calls/s\tcarried, calls/s\trefused with 503\tmedian wait for it, ms\tp99\tfailed\temergency calls lost\tmemory, MB")
		var last outcome
		offer := func(rate int) (err error) {
			if last, err = b.offer(network, rate, o.seconds); err == nil {
				row := fmt.Sprintf("  %d\t%.0f\t%d\t%.0f\t%.0f\t%d\t%d\t%.0f", rate, last.carriedRate, len(last.refusals),
					last.refusalMillis(50), last.refusalMillis(99), last.failed, last.emergenciesLost, last.megabytes)
				r.linef("%s", row)
				log.Print(row, "\t", last.firstFailure)
			}
			return err
		}
		// A call costs less when messages queue, so what it carries is only known once it refuses.
		for rate := 25 * o.share; ; rate = int(2.2 * last.carriedRate) {
			if err := offer(rate); err != nil {
				return err
			}
			if 2*last.carriedRate <= float64(rate) || 2*rate > o.maxRate {
				r.verdict("Overload: offered / carried", sample{0: float64(rate) / last.carriedRate}, "at least 2", 2*last.carriedRate <= float64(rate))
				break
			}
		}
		r.atMost("Overload: calls that failed other than by a 503 to the INVITE", sample{0: float64(last.failed)}, 0)
		r.atMost("Overload: emergency calls lost", sample{0: float64(last.emergenciesLost)}, 0)
		r.atMost("Overload: p99 of the wait for a 503, ms, against SIP's T1", sample{0: last.refusalMillis(99)}, 500)
		if err := offer(max(int(last.carriedRate/4), 1)); err != nil {
			return err
		}
		r.atMost("Overload: calls refused or failed afterwards", sample{0: float64(last.failed + len(last.refusals))}, 0)
		return nil
	})
}

// outcome is what became of the calls of one load.
type outcome struct {
	carriedRate             float64
	refusals                []time.Duration
	failed, emergenciesLost int
	firstFailure            error
	megabytes               float64
}

func (o outcome) refusalMillis(percentile int) float64 {
	if len(o.refusals) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(o.refusals))[len(o.refusals)*percentile/100].Seconds() * 1000
}

// offer places calls and waits for them all to end. The rate that is carried is that of the second half, since a call
// causes most of its messages seconds after its INVITE.
func (b *bed) offer(network *sim.Network, rate, seconds int) (o outcome, err error) {
	var calls sync.WaitGroup // the network runs one callback at a time
	l, start := load{calls: 2 * rate * seconds, rate: rate}, time.Now()
	for i := range l.calls {
		time.Sleep(time.Until(start.Add(l.timeOf(i))))
		call := sim.Call{Phone: phone(b.placed), Dial: "tel:10010", Authorize: sim.BeforeInvite, Trace: true}
		call.Phone.Move = sim.PaperDelays().Fallback
		emergency := i%emergencyEvery == 0
		if b.placed++; emergency {
			call.Dial = "urn:service:sos"
		}
		calls.Add(1)
		network.Place(call, func(result sim.Result) {
			defer calls.Done()
			wait, refused := waitForRefusal(result.Events)
			switch {
			case emergency && result.WentAround, emergency && result.Err != nil:
				o.emergenciesLost++
			case result.Err == nil && result.WentAround && refused:
				o.refusals = append(o.refusals, wait)
			case result.Err == nil && result.WentAround:
				o.failed, o.firstFailure = o.failed+1, cmp.Or(o.firstFailure, errors.New("a call went around without a 503"))
			case result.Err == nil && i >= l.calls/2:
				o.carriedRate += 1 / float64(seconds)
			case result.Err == nil:
			default:
				o.failed, o.firstFailure = o.failed+1, cmp.Or(o.firstFailure, result.Err)
			}
		})
	}
	megabytes, err := b.megabytes()
	calls.Wait()
	if o.megabytes = megabytes; err == nil && o.carriedRate == 0 {
		err = errors.Join(errors.New("no call was carried"), o.firstFailure)
	}
	return o, err
}

// waitForRefusal is the time from the P-CSCF's first INVITE to its 503, if there was one.
func waitForRefusal(events []sim.Event) (wait time.Duration, refused bool) {
	first := func(name string) int {
		return slices.IndexFunc(events, func(e sim.Event) bool { return e.Name == name })
	}
	invite, refusal := first("INVITE"), first("503 INVITE")
	if invite < 0 || refusal < 0 {
		return 0, false
	}
	return events[refusal].At - events[invite].At, true
}

// confine stops a process whenever it has used its share of a core, as a cgroup's quota does, but needs no privilege.
func confine(pid int, share float64) (free func()) {
	const slice = 2 * time.Millisecond
	stopping := make(chan struct{}, 1)
	var running sync.WaitGroup
	running.Go(func() {
		for before, began := cpuTime(pid), time.Now(); len(stopping) == 0; {
			time.Sleep(slice)
			now := cpuTime(pid)
			if due := began.Add(time.Duration(float64(now-before) / share)); time.Until(due) > 0 {
				_ = syscall.Kill(pid, syscall.SIGSTOP)
				time.Sleep(time.Until(due))
				_ = syscall.Kill(pid, syscall.SIGCONT)
			}
			before, began = now, time.Now()
		}
	})
	return func() {
		stopping <- struct{}{}
		running.Wait()
	}
}
