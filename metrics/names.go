package metrics

import (
	"fmt"

	"epsfb/internal/call"
	"epsfb/internal/ops/status"
)

// The state that New asks for at each scrape. The zero value of each is valid.
type (
	// Snapshot is the state of a sidecar at one moment.
	Snapshot = status.Snapshot
	// SIPStatus is the state of the SIP proxy.
	SIPStatus = status.SIP
	// SIPMessages counts the SIP messages of one kind.
	SIPMessages = status.SIPMessages
	// RxStatus is the state of the Diameter agent.
	RxStatus = status.Rx
	// PeerStatus is the state of a PCF, PCRF or DRA.
	PeerStatus = status.Peer
	// MapStatus is the state of the cell map.
	MapStatus = status.Map
	// ProbeStatus says how probes have fared.
	ProbeStatus = status.Probes
	// StateStatus describes the journal that lets calls outlive the process.
	StateStatus = status.State
	// HandoverCounts counts handovers.
	HandoverCounts = status.Handovers
)

// What ObserveCall takes.
type (
	// Note is a fact about a call. Its Kind says which other fields count.
	Note = call.Note
	// NoteKind says what a Note tells.
	NoteKind = call.NoteKind
	// CallSummary describes a call as far as it has come.
	CallSummary = call.Summary
	// CallType is a call's path through the radio network.
	CallType = call.Type
	// Reason says why an INVITE left. ParseReason makes one.
	Reason = call.Reason
	// Carrier is the kind of message that first took the 4G cell to the core. ParseCarrier makes one.
	Carrier = call.Carrier
	// News is what a report told for the first time.
	News = call.News
	// CallID numbers a call within one process. No metric uses it.
	CallID = call.ID
	// Instant is a time on the sidecar's own clock. No metric uses it.
	Instant = call.Instant
)

// The kinds of Note that ObserveCall records, with the fields that it reads.
const (
	Reported = call.Reported // News, and Elapsed since the call's first AAR
	Released = call.Released // Reason, and Elapsed since the INVITE came
	Rang     = call.Rang     // Summary.Type, Summary.Optimised, and Elapsed since the INVITE came
	Saved    = call.Saved    // Elapsed from the INVITE's release to the 4G report
	Ended    = call.Ended    // Summary.Type, Summary.Terminating, Summary.Optimised and Summary.Carrier
)

// The types of call. The zero value is any other.
const (
	VoNR        = call.VoNR
	EPSFallback = call.EPSFallback
	VoLTE       = call.VoLTE
)

// The bits of News.
const (
	NewAnswer   = call.NewAnswer
	NewNR       = call.NewNR
	NewLTE      = call.NewLTE
	NewFallback = call.NewFallback
)

// ParseReason reads a value of the label "reason" of epsfb_invite_hold_seconds, such as "location" or "timeout".
func ParseReason(label string) (Reason, error) {
	for reason := call.Located; reason < call.ReasonCount; reason++ {
		if reason.String() == label {
			return reason, nil
		}
	}
	return 0, fmt.Errorf("%q is not a reason for which an INVITE leaves", label)
}

// ParseCarrier reads a value of the label "message" of epsfb_lte_cell_carried_total, such as "prack".
func ParseCarrier(label string) (Carrier, error) {
	for carrier := range carrierCount {
		if carrier.String() == label {
			return carrier, nil
		}
	}
	return 0, fmt.Errorf("%q is not a kind of message that carries the 4G cell", label)
}
