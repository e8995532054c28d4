package demo

import (
	"bytes"
	"testing"
	"time"

	"epsfb/internal/analyze"
	"epsfb/internal/analyze/calls"
	"epsfb/internal/analyze/capture"
	"epsfb/internal/analyze/report"
	"epsfb/internal/sim"
)

func TestAnalyzeRecoversTheSimulatorsTimesFromTheCapture(t *testing.T) {
	// On a busy machine a message may wait between the tap and the node that times it.
	const slack = 100 * time.Millisecond
	opts := DefaultOptions()
	opts.Calls = 10
	var file bytes.Buffer
	results, err := Capture(t.Context(), opts, &file)
	if err != nil {
		t.Fatal(err)
	}
	set, err := capture.Open([]string{capture.Stdin}, &file)
	if err != nil {
		t.Fatal(err)
	}
	r, err := analyze.Run(set, analyze.Options{})
	if err != nil {
		t.Fatal(err)
	}
	near := func(what string, got *report.Spread, want time.Duration) {
		t.Helper()
		if got == nil || (time.Duration(got.Mean)*time.Millisecond-want).Abs() > slack {
			t.Errorf("%s is %+v, want a mean of %v", what, got, want)
		}
	}
	for voice, name := range map[sim.Voice]string{sim.Fallback: "eps_fallback", sim.VoNR: "vonr", sim.VoLTE: "volte"} {
		var setups []time.Duration
		for _, result := range results {
			if result.Phone.Voice == voice {
				setups = append(setups, result.Setup)
			}
		}
		found := r.CallTypes[name]
		if found.Calls != len(setups) {
			t.Fatalf("%d %s calls were found, want %d", found.Calls, name, len(setups))
		}
		mean, _ := meanAndP95(setups)
		near(name+": INVITE to 180", found.Times[calls.Rang], mean)
		near(name+": leaving to 183", found.Onward, opts.Delays.Progress)
	}
	near("the location of a fallback", r.CallTypes["eps_fallback"].Times[calls.Located], opts.Delays.Fallback)
	near("the location on VoNR", r.CallTypes["vonr"].Times[calls.Located], opts.Delays.Report)
	near("the saving", r.Savings.Probe, opts.Delays.Fallback-opts.Delays.Report)
	if r.PCSCF.HeldCalls != opts.Calls || len(r.Warnings)+len(r.Limits) > 0 {
		t.Errorf("%d calls were held, with warnings %q and limits %q", r.PCSCF.HeldCalls, r.Warnings, r.Limits)
	}
}
