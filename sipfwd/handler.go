// Package sipfwd is a record-routing SIP proxy between an access side and a core side. It forwards statelessly
// (RFC 3261 section 16.11), keeps the bytes of every header that it does not own, and lets a Handler edit a message or
// hold a request back.
package sipfwd

// Side is one of the proxy's two listeners. A message that arrives on one leaves by the other.
type Side uint8

// The two sides.
const (
	Access Side = iota // towards the P-CSCF and the UE
	Core               // towards the S-CSCF
)

func (s Side) String() string { return [...]string{"access", "core"}[s] }

// Handler sees each message just before it is forwarded, in the order of arrival on its socket, with no lock of the
// proxy held. It also sees each final response that the proxy itself gives to a request that the Handler has seen.
// It must not block, and must not keep the Message after it returns.
type Handler interface {
	Handle(*Message)
}
