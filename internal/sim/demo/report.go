package demo

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"epsfb/internal/sim"
)

const limits = `The sidecar and its sockets are real. The network is a model, which by default has the timings of Wang and Cai (2024):
they measured 1,967 ms for VoNR and 2,927 ms for EPS fallback. Their 960 ms saving is an expectation, not a measurement.
- The phone cannot send PRACK until it is on LTE, so the saving is at most the time that the 183 takes to come back.
  That time is an assumption: %s here, and %s for a fast callee.
- That a core with no upgrade reports at once when it is asked before the fallback is read from TS 29.214 and TS 29.512.
  No real core has been tried. An upgraded core is the one that the paper proposes.
`

// WriteText writes one call's ladder, the table of scenarios and the limits of the model.
func (r *Report) WriteText(w io.Writer) error {
	var b strings.Builder
	fmt.Fprintf(&b, "One %s call, up to the 180\n\n", ladderScenario)
	b.WriteString(sim.Ladder(r.Ladder))

	fmt.Fprintf(&b, "\nINVITE to 180 at the P-CSCF (calls in each scenario: %d)\n\n", r.Options.Calls)
	const row = "%-31s %8s %8s %8s  %s\n"
	fmt.Fprintf(&b, row, "scenario", "mean", "p95", "saved", "")
	for _, o := range r.Outcomes {
		if o.Heading != "" {
			fmt.Fprintf(&b, "\n%s\n", o.Heading)
		}
		saved := "-"
		if o.Baseline != "" {
			saved = wholeMillis(o.Saved)
		}
		fmt.Fprintf(&b, row, o.Name, wholeMillis(o.Mean), wholeMillis(o.P95), saved, o.About)
	}
	fmt.Fprintf(&b, "\nEPS fallback is compared with the same call without epsfb, and VoNR with the same call without the probe.\n"+
		"Calls go to a short number, which needs the caller's area, unless the row says otherwise.\n"+limits,
		wholeMillis(r.Options.Delays.Progress), wholeMillis(r.Options.FastProgress))
	_, err := io.WriteString(w, strings.ReplaceAll(b.String(), "  \n", "\n"))
	return err
}

func wholeMillis(d time.Duration) string {
	return fmt.Sprintf("%d ms", d.Round(time.Millisecond).Milliseconds())
}

type jsonOutcome struct {
	Calls    int      `json:"calls"`
	Mean     float64  `json:"setup_mean_ms"`
	P95      float64  `json:"setup_p95_ms"`
	Baseline string   `json:"baseline,omitempty"`
	Saved    *float64 `json:"saved_ms,omitempty"`
}

// WriteJSON writes the scenarios' figures, and the P-Access-Network-Info that reached the core in the ladder's call.
func (r *Report) WriteJSON(w io.Writer) error {
	out := struct {
		Network   string                 `json:"network"`
		Scenarios map[string]jsonOutcome `json:"scenarios"`
		PANI      map[string]string      `json:"pani"`
	}{"simulated", map[string]jsonOutcome{}, map[string]string{}}
	for _, o := range r.Outcomes {
		j := jsonOutcome{Calls: o.Calls, Mean: millis(o.Mean), P95: millis(o.P95), Baseline: o.Baseline}
		if o.Baseline != "" {
			j.Saved = new(millis(o.Saved))
		}
		out.Scenarios[o.Name] = j
	}
	for _, e := range r.Ladder {
		if e.To == sim.NodeCore {
			out.PANI[e.Name] = e.Detail
		}
	}
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	return enc.Encode(out)
}

func millis(d time.Duration) float64 { return math.Round(d.Seconds()*1e4) / 10 }
