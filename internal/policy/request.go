package policy

// Request is an AAR on a session that epsfb itself holds.
type Request struct {
	Binding   Binding
	Subscribe Subscription
	// ServiceURN is the URN of an emergency call without "urn:service:" (TS 29.214 clause 5.3.23).
	ServiceURN string
	// Emergency marks an emergency call that has no ServiceURN. Like one that has, it may exceed the limits.
	Emergency bool
	// Service is the call's media. Without it the PCF reserves nothing, or keeps what it has reserved.
	Service *Service
	// WatchBearer subscribes to the loss, recovery, release and failure of the bearer. It has effect only in a first AAR.
	WatchBearer bool
	// Priority marks a call of the Multimedia Priority Service (TS 29.214 annex A.9).
	Priority Priority
}

// Priority is a Reservation-Priority, from 1 to MaxPriority, the most urgent. Zero is an ordinary call.
type Priority uint8

// MaxPriority is PRIORITY-FIFTEEN.
const MaxPriority Priority = 15

// Service is the service information of an AAR (TS 29.214 annex A).
type Service struct {
	Preliminary    bool   // Service-Info-Status: an offer without its answer
	SeveralDialogs bool   // SIP-Forking-Indication
	Application    string // AF-Application-Identifier: the ICSI
	Media          []Media
}

// MediaType is the value of the Media-Type AVP.
type MediaType uint32

// FlowStatus is the value of the Flow-Status AVP.
type FlowStatus uint32

// Media is a Media-Component-Description. A bandwidth is in bit/s, and is left out when nil.
type Media struct {
	Number           uint32
	Type             MediaType
	Status           FlowStatus
	Uplink, Downlink *uint32 // Max-Requested-Bandwidth
	RR, RS           *uint32
	CodecData        []string
	Flows            []Flow
}

// Flow is a Media-Sub-Component.
type Flow struct {
	Number  uint32
	RTCP    bool
	Filters []string // Flow-Description: at most one for each direction
	// Removed takes back a flow of an earlier AAR, which would stay if it were left out (TS 29.214 clause 5.3.18).
	Removed bool
}
