// Package policy says, in plain types, what is asked of a PCF and what it reports. The call rules and the Rx agent
// both speak it, so that the rules need nothing of Diameter.
package policy

import "net/netip"

// SessionID is a Diameter Session-Id.
type SessionID string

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
	// OtherMedia is set when the AAR describes media, and none of it is audio.
	OtherMedia bool
	// AsksLocation is set when the P-CSCF itself sent action 12 with Required-Access-Info USER_LOCATION.
	AsksLocation bool
	Emergency    bool // Service-URN begins with sos
	// Callee is set when Codec-Data shows that the served UE is the one that is called.
	Callee  bool
	Binding Binding
}

// Subscription is what an AAR asks the PCF to report. The zero value adds nothing.
type Subscription struct {
	// Location is action 12 and Required-Access-Info USER_LOCATION, and in a first AAR also list 1 NetLoc (0x33).
	Location bool
	// Fallback is action 17 and list 2 bit 8. It has effect only in a first AAR (TS 29.214 clause 5.3.13).
	Fallback bool
	// Probe, too, has effect only in a first AAR.
	Probe Probe
}
