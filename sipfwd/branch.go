package sipfwd

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"strings"

	"epsfb/internal/wire/sipmsg"
)

const (
	branchPrefix = "z9hG4bK-sfb-"
	tagPrefix    = "sfb-"
	// arrivalParam in our Via says how the request came, as in "tcp.40312", where the sender's Via does not tell.
	arrivalParam = "sfb-in"
)

// transactionID names a transaction in our branch. It depends on the request alone, so a retransmission, a CANCEL
// and the ACK for a failure get the id of their INVITE, also after a restart (RFC 3261 section 16.11).
type transactionID [12]byte

// deriveID hashes more than the branch, which a sender from before RFC 3261 need not make unique.
func (m *Message) deriveID() transactionID {
	b := binary.BigEndian.AppendUint32(m.out[:0], m.cseq)
	b = append(binary.BigEndian.AppendUint16(b, m.via.Port), byte(m.from.side))
	for _, s := range [...]string{m.Branch(), m.via.Host, m.callID, m.fromTag} {
		b = append(append(b, s...), '\n')
	}
	m.out = b
	return hashID(b)
}

func hashID(b []byte) transactionID {
	sum := sha256.Sum256(b)
	return transactionID(sum[:len(transactionID{})])
}

// ownTag is the To tag of the proxy's own responses to m, and by that it knows their ACK.
func (m *Message) ownTag() string { return m.sip.Join(tagPrefix, m.sip.Hex(m.id[:8])) }

// pick spreads calls over the addresses of a name, and keeps the messages of one call together. It is FNV-1a, whose
// low bits are weak.
func (m *Message) pick() uint32 {
	h := uint32(2166136261)
	for i := range len(m.callID) {
		h = (h ^ uint32(m.callID[i])) * 16777619
	}
	return h ^ h>>16
}

// stampVia records in the sender's Via where the request came from (RFC 3261 section 18.2.1, RFC 3581). Values that
// the sender wrote itself are overwritten, or it could aim our responses at a third party.
func (m *Message) stampVia() {
	params := m.via.Params
	_, rport := sipmsg.Param(params, "rport")
	_, received := sipmsg.Param(params, "received")
	if !rport && !received && sipmsg.HostAddr(m.via.Host) == m.from.addr.Addr() {
		return
	}
	if rport {
		params = m.sip.WithParam(params, "rport", m.sip.Decimal(uint32(m.from.addr.Port())))
	}
	params = m.sip.WithParam(params, "received", m.sip.IP(m.from.addr.Addr()))
	i := m.sip.Index("Via")
	line := m.sip.Fields[i].Value
	top, _ := sipmsg.CutElement(line)
	m.sip.SetValue(i, top[:len(top)-len(m.via.Params)], params, line[len(top):])
	m.via.Params = params
}

// back is where the responses to the request m go, whatever its Via says about the host.
func (m *Message) back() hop {
	to := viaHop(m.via, m.from.transport, m.from.addr.Port())
	to.addr = m.from.addr.Addr()
	return to
}

// pushVia adds our Via for a request that leaves by l over t.
func (m *Message) pushVia(l *listener, t transport) {
	arrival := ""
	if in := m.from.transport; in != anyTransport && (in != udp || parseTransport(m.via.Transport) != udp) {
		arrival = m.sip.Join(";"+arrivalParam+"=", transportNames[in].param, ".", m.sip.Decimal(uint32(m.from.addr.Port())))
	}
	m.sip.Insert(max(m.sip.Index("Via"), 0), "Via",
		"SIP/2.0/", transportNames[t].via, " ", l.sentBy[t], ";branch="+branchPrefix, m.sip.Hex(m.id[:]), arrival)
}

// setViaTransport changes the transport in the Via that pushVia wrote.
func (m *Message) setViaTransport(t transport) {
	i := m.sip.Index("Via")
	_, rest, _ := strings.Cut(m.sip.Fields[i].Value, " ")
	m.sip.SetValue(i, "SIP/2.0/", transportNames[t].via, " ", rest)
}

// popVia removes the top Via if l wrote it, sets m.id from it and returns the way back. That has no transport if no
// usable Via is left.
func (m *Message) popVia(l *listener) (back hop, ours bool) {
	digits, ok := strings.CutPrefix(m.Branch(), branchPrefix)
	if !ok || len(digits) != hex.EncodedLen(len(m.id)) || !l.owns(m.via.Host, m.via.Port) {
		return hop{}, false
	}
	if _, err := hex.Decode(m.id[:], []byte(digits)); err != nil {
		return hop{}, false
	}
	arrival, stated := sipmsg.Param(m.via.Params, arrivalParam)
	m.sip.RemoveFirst("Via")
	if !m.readVia() {
		return hop{}, true
	}
	name, port, _ := strings.Cut(arrival, ".")
	if !stated {
		name = m.via.Transport
	}
	return viaHop(m.via, parseTransport(name), parsePort(port)), true
}
