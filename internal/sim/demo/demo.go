// Package demo runs the real sidecar in the simulated network and reports what it measured.
package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/sim"
)

// MaxCalls bounds the calls in a scenario, so that the machine's speed stays out of the figures.
const MaxCalls = 1000

// Options describe a run.
type Options struct {
	Calls  int // in each scenario
	Delays sim.Delays
	// FastProgress takes the place of Delays.Progress for a fast callee.
	FastProgress time.Duration
	// Progress hears of each call that ends, from one goroutine at a time.
	Progress func(done, total int)
	Log      *zap.Logger
}

// DefaultOptions are the paper's 50 calls and timings.
func DefaultOptions() Options {
	return Options{
		Calls: 50, Delays: sim.PaperDelays(), FastProgress: 200 * time.Millisecond, Progress: func(int, int) {}, Log: zap.NewNop(),
	}
}

type scenario struct {
	heading     string // begins a group of rows in the table
	name, about string
	baseline    string // the scenario that it is compared with
	voice       sim.Voice
	core        sim.Core
	policy      string // the sidecar's hold.policy; without one there is no sidecar, and the P-CSCF holds the INVITE
	probe       bool
	pcscfHolds  bool // although there is a sidecar
	fastCallee  bool
}

// ladderScenario is the one whose first call is drawn.
const ladderScenario = "probe_standard_core"

// mobile is a number whose route does not depend on where the caller is, and shortNumber one whose route does.
const (
	mobile      = "tel:+8613900001111"
	shortNumber = "tel:12315;phone-context=" + sim.Realm
)

// A P-CSCF alone never subscribes to the early report, so a baseline without the sidecar is the same on every core.
var scenarios = []scenario{
	{
		heading: "EPS fallback on a core with no upgrade",
		name:    "fallback_before", about: "without epsfb", voice: sim.Fallback, core: sim.Standard,
	},
	{
		name: ladderScenario, about: "epsfb asks first", baseline: "fallback_before",
		voice: sim.Fallback, core: sim.Standard, policy: "always", probe: true,
	},
	{
		name: "probe_standard_core_holding", about: "the same, and the P-CSCF holds the INVITE", baseline: "fallback_before",
		voice: sim.Fallback, core: sim.Standard, policy: "always", probe: true, pcscfHolds: true,
	},
	{
		name: "fallback_after_legacy_core", about: "no probe", baseline: "fallback_before",
		voice: sim.Fallback, core: sim.Legacy, policy: "always",
	},
	{
		name: "location_dependent_legacy_core", about: "no probe; a mobile number is not held", baseline: "fallback_before",
		voice: sim.Fallback, core: sim.Legacy, policy: "location_dependent",
	},
	{
		heading: "EPS fallback on an upgraded core, with no probe",
		name:    "fallback_after", about: "with epsfb", baseline: "fallback_before", voice: sim.Fallback, policy: "always",
	},
	{
		name: "location_dependent", about: "a mobile number is not held", baseline: "fallback_before",
		voice: sim.Fallback, policy: "location_dependent",
	},
	{
		heading: "EPS fallback with a fast callee",
		name:    "fallback_before_fast_callee", about: "without epsfb", voice: sim.Fallback, core: sim.Standard, fastCallee: true,
	},
	{
		name: "probe_standard_core_fast_callee", about: "no upgrade; epsfb asks first", baseline: "fallback_before_fast_callee",
		voice: sim.Fallback, core: sim.Standard, policy: "always", probe: true, fastCallee: true,
	},
	{
		name: "fallback_after_fast_callee", about: "upgraded core, no probe", baseline: "fallback_before_fast_callee",
		voice: sim.Fallback, policy: "always", fastCallee: true,
	},
	{
		heading: "VoNR: the phone stays on 5G, so a probe can only cost",
		name:    "vonr", about: "no probe", voice: sim.VoNR, core: sim.Standard, policy: "always",
	},
	// A P-CSCF that holds the INVITE needs its AAA before it is given the report, so it pays the most.
	{
		name: "probe_standard_core_vonr", about: "epsfb asks first, and the P-CSCF holds", baseline: "vonr",
		voice: sim.VoNR, core: sim.Standard, policy: "always", probe: true, pcscfHolds: true,
	},
}

func (s scenario) dial() string {
	if s.policy == "location_dependent" {
		return mobile
	}
	return shortNumber
}

// Outcome is what was measured in one scenario.
type Outcome struct {
	Heading     string // set on the first of a group
	Name, About string
	Calls       int
	Mean, P95   time.Duration // of INVITE to 180
	Baseline    string        // empty if the scenario has none
	Saved       time.Duration // the baseline's mean less this one's
}

// Report is what was measured in a run.
type Report struct {
	Options  Options
	Outcomes []Outcome
	Ladder   []sim.Event
}

// Run places the calls of every scenario side by side. It fails if any call does.
func Run(ctx context.Context, opts Options) (*Report, error) {
	var (
		running sync.WaitGroup
		mu      sync.Mutex
		done    int
		results = make([][]sim.Result, len(scenarios))
		errs    = make([]error, len(scenarios))
	)
	ended := func() {
		mu.Lock()
		defer mu.Unlock()
		done++
		opts.Progress(done, opts.Calls*len(scenarios))
	}
	for i, s := range scenarios {
		running.Go(func() {
			if results[i], errs[i] = s.run(ctx, opts, ended); errs[i] != nil {
				errs[i] = fmt.Errorf("%s: %w", s.name, errs[i])
			}
		})
	}
	running.Wait()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return summarize(opts, results), nil
}

func (s scenario) run(ctx context.Context, opts Options, ended func()) ([]sim.Result, error) {
	delays := opts.Delays
	if s.fastCallee {
		delays.Progress = opts.FastProgress
	}
	var with *settings
	if s.policy != "" {
		with = &settings{http: freePort, policy: s.policy, probe: s.probe}
	}
	bed, err := newTestbed(ctx, sim.Options{Delays: delays}, with, opts.Log)
	if err != nil {
		return nil, err
	}
	defer bed.close()

	finished := make(chan sim.Result, opts.Calls)
	gap := min(20*time.Millisecond, 5*time.Second/time.Duration(opts.Calls))
	for i := range opts.Calls {
		call := sim.Call{Phone: sim.NewPhone(i, s.voice), Dial: s.dial(), Hold: with == nil || s.pcscfHolds}
		if i == 0 {
			call.Phone, call.Trace = sim.PaperPhone(s.voice), true
		}
		call.Phone.Core, call.Phone.Move = s.core, delays.FallbackOf(i, opts.Calls)
		bed.network.Place(call, func(r sim.Result) { finished <- r })
		if err := pause(ctx, gap); err != nil {
			return nil, err
		}
	}
	return collect(ctx, finished, opts.Calls, ended)
}

// collect waits for so many calls to end, and fails if any has.
func collect(ctx context.Context, finished <-chan sim.Result, calls int, ended func()) ([]sim.Result, error) {
	var results []sim.Result
	for range calls {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case r := <-finished:
			if r.Err == nil && r.Setup == 0 {
				r.Err = errors.New("no 180 came")
			}
			if r.Err != nil {
				return nil, fmt.Errorf("a call failed: %w", r.Err)
			}
			results = append(results, r)
			ended()
		}
	}
	return results, nil
}

func summarize(opts Options, results [][]sim.Result) *Report {
	report := &Report{Options: opts}
	means := map[string]time.Duration{}
	for i, s := range scenarios {
		var times []time.Duration
		for _, r := range results[i] {
			times = append(times, r.Setup)
			if r.Trace && s.name == ladderScenario {
				report.Ladder = r.Events
			}
		}
		o := Outcome{Heading: s.heading, Name: s.name, About: s.about, Calls: len(times), Baseline: s.baseline}
		o.Mean, o.P95 = meanAndP95(times)
		means[s.name] = o.Mean
		if s.baseline != "" {
			o.Saved = means[s.baseline] - o.Mean
		}
		report.Outcomes = append(report.Outcomes, o)
	}
	return report
}

// meanAndP95 takes the percentile by nearest rank.
func meanAndP95(times []time.Duration) (mean, p95 time.Duration) {
	slices.Sort(times)
	var sum time.Duration
	for _, t := range times {
		sum += t
	}
	return sum / time.Duration(len(times)), times[(95*len(times)+99)/100-1]
}
