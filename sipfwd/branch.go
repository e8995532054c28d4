package sipfwd

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"math"
	"strings"

	"epsfb/internal/wire/sipmsg"
)

const (
	branchPrefix = "z9hG4bK-sfb-"
	tagPrefix    = "sfb-"
	// arrivalParam in our Via says how the request came, as in "tcp.40312", where the sender's Via does not tell.
	arrivalParam = "sfb-in"
	// idDigits is the length of a transactionID in a branch. A later attempt adds a dot and its number.
	idDigits = 2 * len(transactionID{})
)

// transactionID names a transaction in our branch. It depends on the request alone, so a retransmission, a CANCEL
// and the ACK for a failure get the id of their INVITE, also after a restart (RFC 3261 section 16.11).
type transactionID [12]byte

func (id *transactionID) parse(digits string) bool {
	_, err := hex.Decode(id[:], []byte(digits))
	return err == nil
}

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

// callHash spreads calls over the addresses of a name, and keeps the messages of one call together. It is FNV-1a, with
// the high bits folded into the weak low ones.
func (m *Message) callHash() uint32 {
	const offsetBasis, prime = 2166136261, 16777619
	h := uint32(offsetBasis)
	for i := range len(m.callID) {
		h = (h ^ uint32(m.callID[i])) * prime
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
	in := m.from.transport
	viaTells := in == udp && parseTransport(m.via.Transport) == udp
	if in != noTransport && !viaTells {
		arrival = m.sip.Join(";"+arrivalParam+"=", transportNames[in].param, ".", m.sip.Decimal(uint32(m.from.addr.Port())))
	}
	m.sip.Insert(max(m.sip.Index("Via"), 0), "Via",
		"SIP/2.0/", transportNames[t].via, " ", l.sentBy[t], ";branch="+branchPrefix, m.sip.Hex(m.id[:]), arrival)
}

// rewriteVia makes the Via that pushVia wrote fit another way.
func (m *Message) rewriteVia(l *listener, w way) {
	i := m.sip.Index("Via")
	arrival, attempt := "", ""
	if at := strings.Index(m.sip.Fields[i].Value, ";"+arrivalParam); at >= 0 {
		arrival = m.sip.Fields[i].Value[at:]
	}
	if w.attempt > 0 {
		attempt = m.sip.Join(".", m.sip.Decimal(uint32(w.attempt)))
	}
	m.sip.SetValue(i, "SIP/2.0/", transportNames[w.transport].via, " ", l.sentBy[w.transport], ";branch="+branchPrefix, m.sip.Hex(m.id[:]), attempt, arrival)
}

// popVia removes the top Via if l wrote it, sets m.id and m.attempt from it and returns the way back. That has no
// transport if no usable Via is left.
func (m *Message) popVia(l *listener) (back hop, ours bool) {
	digits, ok := strings.CutPrefix(m.Branch(), branchPrefix)
	digits, suffix, _ := strings.Cut(digits, ".")
	if !ok || len(digits) != idDigits || !l.owns(m.via.Host, m.via.Port) || !m.id.parse(digits) {
		return hop{}, false
	}
	attempt, _ := sipmsg.Number(suffix) // 0 if there is none
	m.attempt = uint8(min(attempt, math.MaxUint8))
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
