// Package sipfwd is a record-routing SIP proxy between an access side and a core side. It forwards statelessly
// (RFC 3261 section 16.11), keeps the bytes of every header that it does not own, and lets a Handler edit a message or
// hold a request back.
//
//	listener, sockets, connect, stream   reading and writing
//	forward, route, branch               the path of one message
//	ownname, alias                       knowing the proxy's own names
//	way, names, lookup, failover         the next hop's address and transport, and what follows if it fails
//	held, transaction, timers, absorb    requests whose delivery the proxy has taken over
//	dialog, hangup, endings              ending a call from the middle
//	backlog, overload                    refusing new calls
//	detach, resume, stored               outliving the process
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
