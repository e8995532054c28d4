package policy

// Probe asks for the location in a session without media, ahead of the AAR whose audio starts a fallback. A core delays
// only a report that is asked for during the fallback (TS 29.512 clause B.3.6.3).
type Probe struct {
	// Session names the probe, in the form that a session of epsfb's own has. Empty means no probe. If that probe has
	// already been sent, the AAR waits for it and no second one is sent.
	Session SessionID
	// Urgent sends the AAR straight after the probe. An AAR that is marked as emergency or priority needs no such flag.
	Urgent bool
}

// ProbeEvent is a step in the life of a probe. Each probe ends with exactly one outcome.
type ProbeEvent uint8

// The steps, and from ProbeEarlier on the outcomes.
const (
	ProbeSent       ProbeEvent = iota + 1
	ProbeLeadOver              // the AAR that waited for the probe has left
	ProbeEarlier               // its location came clearly sooner than the ordinary report
	ProbeLocated               // it brought a location, and there was no ordinary report to compare it with
	ProbeNoGain                // both reports came promptly, as on a call that does not fall back
	ProbeLate                  // its location was delayed like the ordinary report
	ProbeSilent                // the PCF accepted it, and gave no location before the ordinary report
	ProbeRefused               // the PCF refused it
	ProbeUnanswered            // no AAA came in time
	ProbeAbandoned             // the call stopped needing it before the PCF could be judged
	ProbeSkipped               // it was not sent, since probes to that peer are paused or there is no room
	ProbeEventCount
)

// IsOutcome reports whether e is the last that is heard of a probe.
func (e ProbeEvent) IsOutcome() bool { return e >= ProbeEarlier }

func (e ProbeEvent) String() string {
	return [ProbeEventCount]string{
		0: "none", ProbeSent: "sent", ProbeLeadOver: "lead_over", ProbeEarlier: "earlier", ProbeLocated: "located",
		ProbeNoGain: "no_gain", ProbeLate: "late", ProbeSilent: "silent", ProbeRefused: "refused",
		ProbeUnanswered: "unanswered", ProbeAbandoned: "abandoned", ProbeSkipped: "skipped",
	}[e]
}
