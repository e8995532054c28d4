package admin

import (
	"epsfb/internal/ops/trace"
	"epsfb/internal/policy"
)

type probeCount struct {
	Meaning string
	Count   uint64
}

// ProbeOutcomes lists the outcomes that have occurred, best first.
func (p page) ProbeOutcomes() (counts []probeCount) {
	for outcome := policy.ProbeEarlier; outcome < policy.ProbeEventCount; outcome++ {
		if n := p.Rx.Probes.Outcomes[outcome.String()]; n > 0 {
			counts = append(counts, probeCount{trace.ProbeOutcome(outcome), n})
		}
	}
	return counts
}

// MeanProbeWon is over the probes that were earlier than the ordinary report.
func (p page) MeanProbeWon() trace.Millis {
	earlier := p.Rx.Probes.Outcomes[policy.ProbeEarlier.String()]
	return trace.Millis(1000 * p.Rx.Probes.WonSeconds / float64(max(earlier, 1)))
}
