package policy

import (
	"time"

	"epsfb/internal/radio"
)

// ReportKind says which message a Report came from.
type ReportKind uint8

// The kinds of Report.
const (
	Accepted ReportKind = iota // a successful AAA
	Refused                    // an AAA with a failure from the PCF
	Lost                       // an AAR that could not be delivered or was never answered
	ReAuth                     // a RAR
	Aborted                    // an ASR
	Probed                     // a step or the outcome of a probe; only a Handler that asks for probes hears it
)

// NoLocation is a sign from the PCF that a location request will not be met.
type NoLocation uint8

// The signs that no location will come. The zero value is no such sign.
const (
	AccessUnsupported NoLocation = iota + 1 // NetLoc-Access-Support 0
	ReportingFailed                         // action 14
	EmptyReport                             // action 12 with neither cell nor tracking area that can be read
	NetLocNotAgreed                         // no NetLoc from a peer that has never reported a location, or our request refused
)

// BearerEvent is what a RAR says has happened to a bearer. The zero value is nothing.
type BearerEvent uint8

// The events of TS 29.214 clause 5.3.13, from the least grave.
const (
	BearerRecovered BearerEvent = iota + 1 // INDICATION_OF_RECOVERY_OF_BEARER
	BearerLost                             // INDICATION_OF_LOSS_OF_BEARER: it may come back
	BearerFailed                           // INDICATION_OF_FAILED_RESOURCES_ALLOCATION
	BearerReleased                         // INDICATION_OF_RELEASE_OF_BEARER
)

// Components is a set of media components, with bit n for Media-Component-Number n.
type Components uint64

// Report is what the PCF said about a session.
type Report struct {
	Session SessionID
	Kind    ReportKind
	// First marks the answer to the session's first AAR. If that is Refused or Lost, the session does not exist.
	First  bool
	Result uint32 // Result-Code or Experimental-Result-Code of an AAA
	// OtherMedia marks the refusal of an AAR of epsfb's own that had media other than audio.
	OtherMedia bool

	Location   radio.Location
	LocatedAt  time.Time // User-Location-Info-Time, if it was sent
	RAT        radio.RAT // from RAT-Type, if it was sent
	Fallback   bool      // action 17
	NoLocation NoLocation

	// Probe and Won are set when Kind is Probed. Won is how much sooner than the ordinary report the location came.
	Probe ProbeEvent
	Won   time.Duration

	// Lifetime is the Authorization-Lifetime of an AAA, or zero if the session needs no refresh.
	Lifetime time.Duration
	// Bearer concerns the components in Affected, or all of them if that is empty.
	Bearer   BearerEvent
	Affected Components
	// Spared holds, for flows 1 and 2, the components in Affected of which the RAR names only other flows.
	Spared [2]Components
}
