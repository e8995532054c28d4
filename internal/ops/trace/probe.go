package trace

import (
	"fmt"
	"slices"
	"strings"

	"epsfb/internal/policy"
)

var probeOutcomes = map[policy.ProbeEvent]string{
	policy.ProbeEarlier:    "Earlier than the ordinary report",
	policy.ProbeLocated:    "Brought the only report",
	policy.ProbeNoGain:     "Both reports were prompt",
	policy.ProbeLate:       "Delayed by the core",
	policy.ProbeSilent:     "Accepted, but no location",
	policy.ProbeRefused:    "Refused",
	policy.ProbeUnanswered: "Not answered",
	policy.ProbeAbandoned:  "No longer needed",
	policy.ProbeSkipped:    "Not sent",
}

// ProbeOutcome says in words how a probe ended.
func ProbeOutcome(outcome policy.ProbeEvent) string { return probeOutcomes[outcome] }

// addProbeEvent gives a probe's AAR, and the AAR that waited for it, an arrow each. The outcome is no message, so it
// becomes a remark on the probe's arrow.
func addProbeEvent(steps []Step, e *event, at Millis) []Step {
	const probeAAR = "probe AAR"
	switch e.probe {
	case policy.ProbeSent:
		return append(steps, Step{At: at, From: Sidecar, To: PCF, Message: probeAAR})
	case policy.ProbeLeadOver:
		return releaseAAR(steps, at)
	default:
	}
	if i := slices.IndexFunc(steps, func(s Step) bool { return s.Message == probeAAR }); i >= 0 {
		steps[i].Remark = strings.ToLower(ProbeOutcome(e.probe))
		if e.probe == policy.ProbeEarlier {
			steps[i].Remark = fmt.Sprintf("won %d ms", e.code)
		}
	} else if i := slices.IndexFunc(steps, isAAR); i >= 0 {
		steps[i].Remark += ", no probe was sent"
	}
	return steps
}

// releaseAAR moves the first AAR's way to the PCF to the time when it left.
func releaseAAR(steps []Step, at Millis) []Step {
	i := slices.IndexFunc(steps, isAAR)
	if i < 0 {
		return steps
	}
	released := steps[i]
	released.At, released.From = at, Sidecar
	if steps[i].From == Sidecar {
		return append(slices.Delete(steps, i, i+1), released)
	}
	steps[i].To, steps[i].Remark = Sidecar, "held for the probe"
	return append(steps, released)
}

func isAAR(s Step) bool { return s.Message == "AAR" }
