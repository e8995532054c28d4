// Package rx stands on the Rx interface (TS 29.214) between a P-CSCF and its PCF. It relays the P-CSCF's sessions,
// adds the subscriptions that its Handler asks for, runs sessions of its own, and reports what the PCF said.
package rx

import (
	"net/netip"
	"time"

	"epsfb/internal/radio"
)

// SessionID is a Diameter Session-Id.
type SessionID string

// Handler decides what to ask of the PCF and hears the replies. Its methods run on the goroutine that read the message,
// before that message is passed on, with no lock of the Agent held. They may call the Agent and must not block.
// It hears nothing of registration sessions (AF_SIGNALLING).
type Handler interface {
	// Authorizing is asked about each AAR of the P-CSCF.
	Authorizing(Authorization) Subscription
	// Reported hears each AAA, RAR and ASR of a known session, and each AAR that will get no AAA.
	// It hears no duplicate, and nothing more once the session has ended or been terminated.
	Reported(Report)
	// Ended hears once that a session of the P-CSCF is over: by STR, a refused first AAR, or expiry.
	Ended(SessionID)
	// Reachable hears when the first link to a PCF comes up and when the last one goes down.
	Reachable(bool)
}

// Binding is what ties a session to a UE and a call.
type Binding struct {
	ICID string       // AF-Charging-Identifier
	IPv4 netip.Addr   // Framed-IP-Address
	IPv6 netip.Prefix // Framed-IPv6-Prefix
	// Subscribers holds each Subscription-Id-Data of type E.164 or SIP URI as it was written: digits or a URI.
	Subscribers []string
}

// Authorization describes an AAR of the P-CSCF.
type Authorization struct {
	Session SessionID
	// First marks the first AAR of the session. Only then are the other fields set.
	First bool
	Audio bool
	// AsksLocation is set when the P-CSCF itself sent action 12 with Required-Access-Info USER_LOCATION.
	AsksLocation bool
	Emergency    bool // Service-URN begins with sos
	Binding      Binding
}

// Subscription is what an AAR asks the PCF to report. The zero value adds nothing.
type Subscription struct {
	// Location is action 12 and Required-Access-Info USER_LOCATION, and in a first AAR also list 1 NetLoc (0x33).
	Location bool
	// Fallback is action 17 and list 2 bit 8. It has effect only in a first AAR (TS 29.214 clause 5.3.13).
	Fallback bool
}

// ReportKind says which message a Report came from.
type ReportKind uint8

// The kinds of Report.
const (
	Accepted ReportKind = iota // a successful AAA
	Refused                    // an AAA with a failure from the PCF
	Lost                       // an AAR that could not be delivered or was never answered
	ReAuth                     // a RAR
	Aborted                    // an ASR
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

// Report is what the PCF said about a session.
type Report struct {
	Session SessionID
	Kind    ReportKind
	// First marks the answer to the session's first AAR. If that is Refused or Lost, the session does not exist.
	First  bool
	Result uint32 // Result-Code or Experimental-Result-Code of an AAA

	Location   radio.Location
	LocatedAt  time.Time // User-Location-Info-Time, if it was sent
	RAT        radio.RAT // from RAT-Type, if it was sent
	Fallback   bool      // action 17
	NoLocation NoLocation
}
