package call

import (
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

// ID names a call. IDs rise from 1, and go on rising in a process that resumes a journal. Zero is no call.
type ID uint64

// Decision is what to do with the SIP message just seen.
type Decision struct {
	Call ID
	// Hold keeps the message back until an Action releases it.
	Hold bool
	// Began marks the first copy of a call's initial INVITE.
	Began bool
	// Initial marks each request in the transaction of that INVITE: itself, its CANCEL and the ACK for its failure.
	Initial bool
	// Over marks each message from the one that ends the call.
	Over  bool
	Stamp Stamp
	// Token goes into the Record-Route of an initial INVITE.
	Token string
}

// Output is what events caused beyond their own message.
type Output struct {
	Actions []Action
	Notes   []Note
}

// Reset empties o and keeps its memory.
func (o *Output) Reset() {
	clear(o.Actions)
	clear(o.Notes)
	o.Actions, o.Notes = o.Actions[:0], o.Notes[:0]
}

// ActionKind says what an Action does.
type ActionKind uint8

// The kinds of Action. Each held message gets exactly one Release or Reject. Those on Rx must be done in order.
const (
	Release         ActionKind = iota // send the held message with Stamp and Token
	Reject                            // answer the held INVITE with Status, unless its CANCEL has seen to that
	HangUp                            // end the call towards both its ends
	Forget                            // the call will not be named again
	Authorize                         // send Request on Session
	Terminate                         // end Session
	TerminateOrphan                   // end Session, which an earlier process opened
)

// Action is something that the Machine's owner must do.
type Action struct {
	Kind    ActionKind
	Call    ID
	Stamp   Stamp
	Token   string
	Status  int
	Session policy.SessionID
	Request *policy.Request
}

// NoteKind says what a Note tells.
type NoteKind uint8

// The kinds of Note, with the fields that each sets.
const (
	Invited       NoteKind = iota // the initial INVITE came: Summary
	Requested                     // an AAR left: First, Own, Asked
	Reported                      // the PCF spoke: Report, Own, News, Elapsed since the call's first AAR
	Released                      // an originating INVITE left: Reason, Held, Elapsed since it came
	Rang                          // the first 180 of an originating call: Summary, Elapsed since the INVITE came
	Saved                         // the 4G cell of a call that fell back came: Elapsed since the INVITE left, or zero
	Ended                         // Summary, Elapsed since the INVITE came
	Probed                        // a step or the outcome of a probe: Report. Call is zero if the call has been forgotten
	MNCOutOfOrder                 // a report was corrected: Report.Location as it was read, Summary.Location as it was meant
)

// Note is a fact about a call for metrics, traces and logs. Nothing depends on it being read.
type Note struct {
	Kind    NoteKind
	Call    ID
	At      Instant
	Elapsed time.Duration

	First   bool
	Own     bool // on a session of epsfb's own
	OfProbe bool // on a probe's session
	Asked   policy.Subscription
	Report  policy.Report
	News    News
	Reason  Reason
	Held    bool
	Summary Summary
}

// News is what a report told for the first time, before the call was answered.
type News uint8

// The bits of News. They are stored: only append.
const (
	NewAnswer News = 1 << iota // the AAA
	NewNR
	NewLTE
	NewFallback
)

// Summary describes a call as far as it has come.
type Summary struct {
	CallID      string
	Subscriber  string // the served UE's number or SIP identity
	Terminating bool
	Emergency   bool
	Optimised   bool // epsfb acted on the call
	Type        Type
	Status      int    // the INVITE's final response, or zero
	Reason      Reason // why an originating INVITE left, or zero
	Hold, Setup time.Duration
	Location    radio.Location
	Carrier     Carrier
}

// Type is a call's path through the radio network.
type Type uint8

// The types of call.
const (
	Other Type = iota
	VoNR
	EPSFallback
	VoLTE
)

func (t Type) String() string { return [...]string{"other", "vonr", "eps_fallback", "volte"}[t] }

// Carrier is the kind of message that first took the 4G cell to the core.
type Carrier uint8

// The carriers. The values are stored: only append.
const (
	NoCarrier Carrier = iota
	ByINVITE
	ByPRACK
	ByUPDATE
	ByACK
	ByBYE
	ByResponse
	ByOtherRequest
)

func (c Carrier) String() string {
	return [...]string{"none", "invite", "prack", "update", "ack", "bye", "response", "other"}[c]
}

// Reason says why an INVITE left.
type Reason uint8

// The reasons, from Located up to ReasonCount. The values are stored: only append.
const (
	Located Reason = iota + 1
	TimedOut
	Refused
	Unsupported
	ReportFailed
	EmptyReport
	NotAgreed
	NoLink
	NotCellular
	Shutdown
	Overload
	NoAddress
	NotNeeded
	Suspended
	Bypassed
	NotRolledOut
	Ambiguous
	ReasonCount
)

func (r Reason) String() string {
	return [ReasonCount]string{
		0: "none", Located: "location", TimedOut: "timeout", Refused: "aar_refused", Unsupported: "access_unsupported",
		ReportFailed: "report_failed", EmptyReport: "empty_report", NotAgreed: "netloc_not_agreed", NoLink: "no_link",
		NotCellular: "not_cellular", Shutdown: "shutdown", Overload: "overload", NoAddress: "no_ue_address",
		NotNeeded: "not_needed", Suspended: "suspended", Bypassed: "bypass", NotRolledOut: "not_rolled_out",
		Ambiguous: "ambiguous",
	}[r]
}
