package trace

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"epsfb/internal/policy"
)

// Party is a line of the ladder.
type Party string

// The parties.
const (
	PCSCF   Party = "P-CSCF"
	Sidecar Party = "epsfb"
	PCF     Party = "PCF"
	SCSCF   Party = "S-CSCF"
)

// Parties lists the ladder's lines from left to right.
func Parties() []Party { return []Party{PCSCF, Sidecar, PCF, SCSCF} }

// Step is one arrow of the ladder.
type Step struct {
	At      Millis `json:"at_ms"` // since the INVITE came
	From    Party  `json:"from"`
	To      Party  `json:"to"`
	Message string `json:"message"`
	Remark  string `json:"remark,omitempty"`
	PANI    string `json:"pani,omitempty"`
}

// Span returns the positions in Parties of the arrow's ends, and whether it points to the right.
func (s Step) Span() (left, right int, rightwards bool) {
	from, to := slices.Index(Parties(), s.From), slices.Index(Parties(), s.To)
	return min(from, to), max(from, to), from < to
}

func (v View) steps(r *record) []Step {
	// Notes and messages are recorded by different goroutines. At one instant the message is the cause.
	events := r.events[:r.eventCount]
	slices.SortStableFunc(events, func(a, b event) int { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.kind, b.kind)) })

	steps := make([]Step, 0, len(events))
	var waiting *event // the held request
	inviteLeft := false
	for i := range events {
		e := &events[i]
		at := MillisOf(time.Duration(e.at - r.invitedAt))
		var step Step
		var remarks []string
		switch e.kind {
		case probeEvent:
			steps = addProbeEvent(steps, e, at)
			continue
		case aarEvent:
			step, remarks = aarStep(e)
		case reportEvent:
			step, remarks = r.reportStep(e)
		case sipEvent:
			step = sipStep(e)
			step.PANI = v.Mask.PANI(r.string(e.pani))
			isRequest := e.code == 0 && e.flags&fromAccess != 0
			switch {
			case e.flags&held != 0:
				waiting, remarks = e, []string{"held"}
			case isRequest && waiting != nil && waiting.method == e.method:
				step.From = Sidecar
				remarks = []string{fmt.Sprintf("released after %.1f ms", MillisOf(time.Duration(e.at-waiting.at)))}
				waiting = nil
			}
			if isRequest && e.flags&held == 0 && methods[e.method] == "INVITE" && !inviteLeft && r.reason != 0 {
				inviteLeft = true
				remarks = []string{cmp.Or(strings.Join(remarks, ""), "not held") + ": " + r.reason.String()}
			}
			if e.flags&unmapped != 0 {
				remarks = append(remarks, "cell not in the map")
			}
		}
		step.At, step.Remark = at, strings.Join(remarks, ", ")
		steps = append(steps, step)
	}
	return steps
}

func sipStep(e *event) Step {
	s := Step{From: SCSCF, To: PCSCF, Message: methods[e.method]}
	if e.flags&fromAccess != 0 {
		s.From, s.To = PCSCF, SCSCF
	}
	if e.flags&local != 0 {
		s.From = Sidecar
	}
	if e.flags&held != 0 {
		s.To = Sidecar
	}
	if e.code != 0 {
		s.Message = strconv.Itoa(int(e.code)) + " " + s.Message
	}
	return s
}

func aarStep(e *event) (s Step, remarks []string) {
	s = Step{From: PCSCF, To: PCF, Message: "AAR"}
	if e.flags&local != 0 {
		s.From = Sidecar
	}
	switch e.flags & (location | fallback) {
	case location | fallback:
		remarks = []string{"asks for the location and EPS_FALLBACK"}
	case location:
		remarks = []string{"asks for the location"}
	case fallback:
		remarks = []string{"asks for EPS_FALLBACK"}
	default:
	}
	return s, remarks
}

var signs = map[policy.NoLocation]string{
	policy.AccessUnsupported: "the access cannot report a location",
	policy.ReportingFailed:   "reporting failed",
	policy.EmptyReport:       "no location in the report",
	policy.NetLocNotAgreed:   "NetLoc not agreed",
}

func (r *record) reportStep(e *event) (s Step, remarks []string) {
	s = Step{From: PCF, To: Sidecar, Message: "AAA"}
	switch e.report {
	case policy.Refused:
		remarks = []string{fmt.Sprintf("refused with %d", e.code)}
	case policy.Lost:
		s.Message, remarks = "no AAA", []string{"the AAR was not delivered or not answered"}
	case policy.ReAuth:
		s.Message = "RAR"
	case policy.Aborted:
		s.Message = "ASR"
	default:
	}
	if e.flags&ofProbe != 0 {
		s.Message = "probe " + s.Message
	}
	if e.place != 0 {
		remarks = append(remarks, r.places[e.place-1].String())
	} else if e.flags&location != 0 {
		remarks = append(remarks, "a further location")
	}
	if e.flags&fallback != 0 {
		remarks = append(remarks, "EPS_FALLBACK")
	}
	if sign, ok := signs[e.sign]; ok {
		remarks = append(remarks, sign)
	}
	return s, remarks
}
