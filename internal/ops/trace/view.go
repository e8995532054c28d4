package trace

import (
	"slices"
	"strings"
	"time"

	"epsfb/internal/call"
	"epsfb/internal/dialplan"
	"epsfb/internal/ops/redact"
)

// View reads a Ring. Every string that it returns is printable.
type View struct {
	Ring  *Ring
	Epoch time.Time // of the calls' Instants
	Mask  redact.Policy

	Plan        *dialplan.Plan // tells the numbers that need no mask
	GNBIDLength func() int     // of the map in service
}

// Millis is a duration in milliseconds, to the microsecond.
type Millis float64

// MillisOf converts d.
func MillisOf(d time.Duration) Millis { return Millis(d.Microseconds()) / 1000 }

// Call is what is known of one call.
type Call struct {
	Serial     call.ID   `json:"serial"`
	CallID     string    `json:"call_id"`
	Subscriber string    `json:"subscriber"`
	Began      time.Time `json:"began"`
	Direction  string    `json:"direction"`
	Type       string    `json:"call_type"`
	Optimised  bool      `json:"optimised"`
	Emergency  bool      `json:"emergency"`
	Unmapped   bool      `json:"unmapped"`
	Reason     string    `json:"reason,omitempty"`
	Cause      string    `json:"-"` // Reason in words
	Hold       Millis    `json:"hold_ms"`
	Setup      Millis    `json:"setup_ms,omitempty"`
	Status     int       `json:"status,omitempty"`
	Ended      bool      `json:"ended"`
	Details

	// Steps are left out of lists.
	Steps   []Step `json:"steps,omitempty"`
	Skipped int    `json:"skipped_steps,omitempty"`
}

// Recent returns the newest calls, newest first.
func (v View) Recent(limit int) []Call {
	return v.newest(limit, false, func(*record) bool { return true })
}

// Notable is Recent for emergency calls, slow calls, calls from unmapped cells, and calls whose hold timed out or whose
// AAR was refused.
func (v View) Notable(limit int) []Call { return v.newest(limit, false, (*record).isNotable) }

// BySerial returns that call with its steps, if it is still kept.
func (v View) BySerial(serial call.ID) (Call, bool) {
	var r record
	if !v.Ring.read(serial, &r) {
		return Call{}, false
	}
	return v.describe(&r, true), true
}

// foundCalls is the most calls that a search returns.
const foundCalls = 20

// Find returns the calls with that Call-ID, with their steps. It also takes a Call-ID as the logs and the page show it.
// A call between two UEs of one P-CSCF is found twice.
func (v View) Find(callID string) []Call {
	asKept, asShown := callID[:min(len(callID), maxCallID)], strings.ContainsAny(callID, `*\`) || strings.HasSuffix(callID, "...")
	return v.newest(foundCalls, true, func(r *record) bool {
		if string(r.bytes(r.callID)) == asKept {
			return true
		}
		return asShown && v.Mask.Text(r.string(r.callID)) == callID
	})
}

func (v View) newest(limit int, withSteps bool, wanted func(*record) bool) []Call {
	var ids []call.ID
	v.Ring.each(func(r *record) {
		if wanted(r) {
			ids = append(ids, r.id)
		}
	})
	slices.Sort(ids)
	calls := []Call{}
	var r record
	for _, id := range slices.Backward(slices.Compact(ids)) {
		if len(calls) < limit && v.Ring.read(id, &r) {
			calls = append(calls, v.describe(&r, withSteps))
		}
	}
	return calls
}

func (v View) describe(r *record, withSteps bool) Call {
	c := Call{
		Serial: r.id, CallID: v.Mask.Text(r.string(r.callID)), Subscriber: v.Mask.Subscriber(r.string(r.subscriber)),
		Began: v.Epoch.Add(time.Duration(r.invitedAt)), Direction: Direction(r.terminating), Type: r.callType.String(),
		Optimised: r.optimised, Emergency: r.emergency, Unmapped: r.unmapped,
		Hold: MillisOf(r.hold), Setup: MillisOf(r.setup), Status: r.status, Ended: r.ended, Details: v.Details(&r.facts),
	}
	if r.reason != 0 {
		c.Reason, c.Cause = r.reason.String(), causes[r.reason]
	}
	if withSteps {
		c.Steps, c.Skipped = v.steps(r), r.skipped
	}
	return c
}

// Direction names the side of a call that the served UE is on.
func Direction(terminating bool) string {
	if terminating {
		return "terminating"
	}
	return "originating"
}

var causes = [call.ReasonCount]string{
	call.Located:      "the PCF reported a location",
	call.TimedOut:     "no location came in time",
	call.Refused:      "the PCF refused the AAR",
	call.Unsupported:  "the access network cannot report a location",
	call.ReportFailed: "the PCF said that reporting failed",
	call.EmptyReport:  "the report had neither cell nor tracking area",
	call.NotAgreed:    "the PCF did not agree to NetLoc",
	call.NoLink:       "no PCF could be reached",
	call.NotCellular:  "the caller is on Wi-Fi or fixed access",
	call.Shutdown:     "epsfb was stopping",
	call.Overload:     "there was no room to hold it",
	call.NoAddress:    "the INVITE has no UE address to ask about",
	call.NotNeeded:    "the number is not routed by the caller's area",
	call.Suspended:    "holding is suspended until the PCF reports again",
	call.Bypassed:     "bypass was switched on",
	call.NotRolledOut: "the call is outside the roll-out",
	call.Ambiguous:    "the reported location may be another device's",
}

func (r *record) string(s span) string {
	if s.cut {
		return redact.Truncated(string(r.bytes(s)))
	}
	return string(r.bytes(s))
}
