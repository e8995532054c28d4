// Package rx stands on the Rx interface (TS 29.214) between a P-CSCF and its PCF. It relays the P-CSCF's sessions,
// adds the subscriptions that its Handler asks for, runs sessions of its own, and reports what the PCF said.
package rx

// Handler decides what to ask of the PCF and hears the replies. Its methods run on the goroutine that read the message,
// before that message is passed on, with no lock of the Agent held. They may call the Agent and must not block.
// It hears nothing of a registration's session, an emergency one included, nor of a stateless AAR.
type Handler interface {
	// Authorizing is asked about each AAR of the P-CSCF, but not again about a retransmitted first AAR.
	Authorizing(Authorization) Subscription
	// Reported hears each AAA, RAR and ASR of a known session, and each AAR that will get no AAA.
	// It hears no duplicate, and nothing more once the session has ended or been terminated.
	Reported(Report)
	// Ended hears once that a session of the P-CSCF is over: by STR, a refused first AAR, a restart of
	// either end, or expiry.
	Ended(SessionID)
	// Reachable hears when the first link to a PCF comes up and when the last one goes down. A link that an idle
	// PCF has closed counts as up, since a request opens it again.
	Reachable(bool)
}

// ReleaseHandler is a Handler that also hears where a UE was at the end of its call.
type ReleaseHandler interface {
	Handler
	// Released hears the STA of a session of the P-CSCF, after Ended, if it has a location (TS 29.214 annex A.10.5).
	Released(Report)
}
