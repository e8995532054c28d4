package demo

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"epsfb/internal/sim"
)

const ms = time.Millisecond

func TestMeanAndP95(t *testing.T) {
	var times []time.Duration
	for i := 50; i > 0; i-- {
		times = append(times, time.Duration(2*i)*ms)
	}
	if mean, p95 := meanAndP95(times); mean != 51*ms || p95 != 96*ms {
		t.Errorf("mean %v and p95 %v, want 51ms and 96ms", mean, p95)
	}
	if mean, p95 := meanAndP95([]time.Duration{ms}); mean != ms || p95 != ms {
		t.Errorf("one call has mean %v and p95 %v", mean, p95)
	}
}

// A busy machine can only make a call slower, so the times are checked from below, and the saving by the order of events.
func TestRunMeasuresEveryScenarioAndDrawsTheEarlyRelease(t *testing.T) {
	t.Parallel()
	opts := DefaultOptions()
	opts.Calls, opts.Delays.Acknowledge = 2, time.Second
	var done, total int
	opts.Progress = func(d, t int) { done, total = d, t }
	report, err := Run(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	if done != total || total != 2*len(scenarios) {
		t.Errorf("progress ended at %d of %d", done, total)
	}

	var out bytes.Buffer
	var parsed struct {
		Scenarios map[string]struct {
			Mean float64 `json:"setup_mean_ms"`
		}
		PANI map[string]string
	}
	if err := errors.Join(report.WriteJSON(&out), json.Unmarshal(out.Bytes(), &parsed)); err != nil {
		t.Fatal(err)
	}
	for name, least := range map[string]float64{
		"vonr": 2787, "fallback_before": 3747, "fallback_after": 2787,
		"fallback_before_fast_callee": 2747, "fallback_after_fast_callee": 2547,
		"location_dependent": 2667, "fallback_after_legacy_core": 3747, "location_dependent_legacy_core": 2667,
		"probe_standard_core": 2787, "probe_standard_core_holding": 2810, "probe_standard_core_fast_callee": 2609,
		"probe_standard_core_vonr": 2791,
	} {
		if got := parsed.Scenarios[name].Mean; got < least {
			t.Errorf("%s took %v ms, but its steps take %v", name, got, least)
		}
	}

	out.Reset()
	if err := report.WriteText(&out); err != nil {
		t.Fatal(err)
	}
	rest := out.String()
	for _, want := range []string{
		"no voice, actions [12]", "voice, actions [4 12 17]",
		"PANI: 3GPP-NR;utran-cell-id-3gpp=46001DE0400DE0575000;network-provided;sbc-domain=psbc15.025.250.",
		"4G cell 46001D80A599A41F",
		"PANI: 3GPP-E-UTRAN;utran-cell-id-3gpp=46001D80A599A41F;network-provided;sbc-domain=psbc15.025.251.",
		";eps-fallback=1\n", " 180 ", "no upgrade", "probe_standard_core ", "fallback_after ", "The network is a model", "No real core",
	} {
		var found bool
		if _, rest, found = strings.Cut(rest, want); !found {
			t.Fatalf("%q is missing or out of order in:\n%s", want, &out)
		}
	}
}

func TestSavingIsAgainstTheSameCallWithoutTheSidecar(t *testing.T) {
	results := make([][]sim.Result, len(scenarios))
	for i, s := range scenarios {
		setup := 1000 * ms
		if s.policy == "" {
			setup = map[bool]time.Duration{false: 1900 * ms, true: 1200 * ms}[s.fastCallee]
		}
		results[i] = []sim.Result{{Setup: setup}}
	}
	want := map[string]time.Duration{
		"fallback_after": 900 * ms, "fallback_after_fast_callee": 200 * ms,
		"location_dependent": 900 * ms, "fallback_after_legacy_core": 900 * ms, "location_dependent_legacy_core": 900 * ms,
		"probe_standard_core": 900 * ms, "probe_standard_core_holding": 900 * ms, "probe_standard_core_fast_callee": 200 * ms,
	}
	for _, o := range summarize(DefaultOptions(), results).Outcomes {
		if o.Saved != want[o.Name] {
			t.Errorf("%s saves %v, want %v", o.Name, o.Saved, want[o.Name])
		}
	}
}

func TestRunStopsWhenInterrupted(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 100*ms)
	defer cancel()
	if _, err := Run(ctx, DefaultOptions()); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}
