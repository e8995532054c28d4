//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"log"
	"slices"
	"strconv"
	"strings"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

// inTurn runs the contenders one after the other, several times, so that a drift of the machine touches all alike.
func (o *options) inTurn(contenders []*contender, run func(b *bed, run int) (string, error)) error {
	var errs []error
	counted := map[*contender]bool{}
	for i := range o.runs {
		for _, c := range contenders {
			err := withBed(c, func(b *bed) error {
				result, err := run(b, i)
				if err == nil {
					log.Printf("run %d, %s: %s", i+1, c.name, result)
				}
				return err
			})
			if counted[c] = counted[c] || err == nil; err != nil {
				log.Printf("run %d does not count: %v", i+1, err)
			}
		}
	}
	for _, c := range contenders {
		if !counted[c] {
			errs = append(errs, fmt.Errorf("no run of %s counted", c.name))
		}
	}
	return errors.Join(errs...)
}

// A contender's memory grows for as long as it remembers a call that has ended: 5 s for tm, and 32 s for epsfb.
const rivalWarmSeconds, sidecarWarmSeconds = 10, 36

func (o *options) warmSeconds(c *contender) int {
	if c == sipPath || c.rx == rxBySidecar {
		return cmp.Or(o.warm, sidecarWarmSeconds)
	}
	return cmp.Or(o.warm, rivalWarmSeconds)
}

func (o *options) steady(c *contender) load {
	warm := o.warmSeconds(c)
	return load{calls: o.rate * (warm + o.seconds), warm: o.rate * warm, rate: o.rate}
}

// latencyWarm, in seconds, is short because decoding the capture takes longer than the calls do.
const latencyWarm = 2

func measureLatency(o *options, r *report) error {
	contenders := []*contender{relayOfBoth, wholeJob}
	if mayRaisePriority() {
		contenders = append(contenders, relayOfBoth.favoured(), wholeJob.favoured())
	} else {
		log.Printf("there are no runs at nice %d, which needs root", unitNice)
	}
	p99 := figure{}
	err := o.inTurn(contenders, func(b *bed, run int) (string, error) {
		micros, err := b.latency(load{calls: o.rate * (o.seconds + latencyWarm), warm: o.rate * latencyWarm, rate: o.rate})
		if err == nil {
			p99.add(b.contender, run, micros)
		}
		return fmt.Sprintf("p99 %.0f µs", micros), err
	})
	r.table(fmt.Sprintf("p99 to INVITE out at %d calls/s, from INVITE in (relay) or RAR in (epsfb)", o.rate), contenders, column{"µs", p99, 0})
	for pair := range slices.Chunk(contenders, 2) {
		r.atMost("p99: "+pair[1].name+" / "+pair[0].name, p99.ratio(pair[1], pair[0]), 2)
	}
	return err
}

// mayRaisePriority tries it on a process of no account. nice only warns when it fails, so its own report is compared.
func mayRaisePriority() bool {
	out, err := lab.Output("nice", "-n", strconv.Itoa(unitNice), "nice")
	return err == nil && strings.TrimSpace(out) == strconv.Itoa(unitNice)
}

// A step of the search passes when no call fails and the callee gets at least keptUp of the rate.
const (
	keptUp      = 0.95
	stepSeconds = 5
)

func measureRate(o *options, r *report) error {
	contenders := []*contender{direct, relay, stateless, stateful, sipPath}
	highest := figure{}
	for i := range o.runs {
		for _, c := range contenders {
			rate := o.highestRate(c)
			log.Printf("run %d, %s: %d calls/s", i+1, c.name, rate)
			highest.add(c, i, float64(rate))
		}
	}
	r.table("Highest rate with no failed call", contenders, column{"calls/s", highest, 0})
	ratio, ofRelay := highest.ratio(sipPath, stateful), highest.ratio(sipPath, relay)
	if ratio.median() < 1.5 && ofRelay.median() >= keptUp {
		r.verdict("Highest rate: SIP path / bare relay", ofRelay, "the load generator's limit", true)
	} else {
		r.verdict("Highest rate: SIP path / Kamailio tm", ratio, "at least 1.5", ratio.median() >= 1.5)
	}
	return nil
}

// highestRate bisects to a 32nd of the ceiling.
func (o *options) highestRate(c *contender) (passed int) {
	for step := o.maxRate / 2; step >= o.maxRate/32; step /= 2 {
		rate := passed + step
		err := withBed(c, func(b *bed) error {
			got, err := b.place(load{calls: rate * min(o.seconds, stepSeconds), rate: rate})
			if err == nil && got < keptUp*float64(rate) {
				err = fmt.Errorf("only %.0f calls/s arrived", got)
			}
			return err
		})
		if err == nil {
			passed = rate
			continue
		}
		reason, _, _ := strings.Cut(err.Error(), "\n")
		log.Printf("  at %d calls/s, %s", rate, reason)
	}
	return passed
}

// measureScale lets established calls pile up in one process, and looks at a tenth of them and at all.
func measureScale(o *options, r *report) error {
	// With a quick move, a stall of the generators lets the phone reach LTE before its 5G cell has been reported.
	contender := *wholeJob
	contender.move = sim.PaperDelays().Fallback
	return withBed(&contender, func(b *bed) error {
		idle, err := liveHeap(0)
		if err != nil {
			return err
		}
		var micros float64
		var heap, cpu [2]float64
		r.rows = append(r.rows, "\nEstablished calls, each with its Rx session")
		for i, total := range []int{o.established / 10, o.established} {
			l := load{calls: total - b.placed, rate: 2 * o.rate, established: true}
			log.Printf("placing %d calls that stay up, which takes %v", l.calls, l.duration())
			_, c, err := b.measure(l)
			if err != nil {
				return err
			}
			bytes, err := liveHeap(total)
			if err != nil {
				return err
			}
			micros += c.MicrosPerCall * float64(l.calls)
			heap[i], cpu[i] = (bytes-idle)/float64(total), micros/float64(total)
			r.rows = append(r.rows, fmt.Sprintf("  %d calls\t%.0f B of heap and %.0f µs of CPU a call, %.0f MB in all",
				total, heap[i], cpu[i], c.Megabytes))
			r.atMost(fmt.Sprintf("Heap per call at %d, kB", total), sample{0: heap[i] / 1000}, 2)
		}
		r.atMost(fmt.Sprintf("CPU per call at %d / at %d", o.established, o.established/10), sample{0: cpu[1] / cpu[0]}, 1.2)
		return nil
	})
}

// liveHeap collects epsfb's garbage, and fails unless it holds so many calls and sessions.
func liveHeap(calls int) (float64, error) {
	if _, err := lab.Get(lab.Admin, "/debug/pprof/heap?gc=1"); err != nil {
		return 0, err
	}
	values, err := lab.Metrics("go_memstats_heap_alloc_bytes", "epsfb_calls_active", "epsfb_rx_sessions_active")
	if err != nil {
		return 0, err
	}
	if values[1] != float64(calls) || values[2] != float64(calls) {
		return 0, fmt.Errorf("epsfb holds %.0f calls and %.0f Rx sessions, not %d", values[1], values[2], calls)
	}
	return values[0], nil
}
