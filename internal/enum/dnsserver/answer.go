package dnsserver

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"epsfb/internal/enum/numbers"
)

const (
	terminalFlag = "u"  // RFC 6116 clause 3.4.2
	maxUDPSize   = 1232 // fits the least IPv6 MTU
	optSize      = 1 + recordFixedSize
	soaTimerSize = 5 * 4 // the serial and the four timers, which end an SOA record
)

// wireZone is a Zone in the form in which answers copy it.
type wireZone struct {
	origin  []byte
	ownName []byte // the label before the origin; nil if the server has no name in the zone
	ttl     uint32
	// Each record is without its owner's name.
	soa         []byte
	nameServers [][]byte
	ownAddress  []byte
}

func newWireZone(z *Zone) (*wireZone, error) {
	w := &wireZone{ttl: z.ttl}
	for _, rr := range append(z.infrastructure(), z.soa(0)) {
		packed := make([]byte, dns.Len(rr))
		end, err := dns.PackRR(rr, packed, 0, nil, false)
		if err != nil {
			return nil, err
		}
		nameEnd, _ := skipName(packed, 0)
		switch name, rest := packed[:nameEnd], packed[nameEnd:end]; rr.Header().Rrtype {
		case dns.TypeSOA:
			w.origin, w.soa = name, rest
		case dns.TypeNS:
			w.nameServers = append(w.nameServers, rest)
		default:
			w.ownName, w.ownAddress = name[:1+len(ownLabel)], rest
		}
	}
	return w, nil
}

// responder writes answers straight into one buffer, which it uses again for the next. Each socket has its own.
type responder struct {
	*Server
	overTCP bool

	query    query
	out      []byte
	originAt int // in the question
	answers  uint16
	denied   bool // the authority section has the SOA
}

// respond returns the reply, or nil if none is due. It leaves a zone transfer that is allowed to its caller.
func (r *responder) respond(message []byte, from netip.Addr) (reply []byte, transfer bool) {
	if len(message) < headerSize || uint16At(message, flagsAt)&flagResponse != 0 {
		return nil, false
	}
	q := &r.query
	rcode := q.parse(message)
	r.out, r.answers, r.denied = append(append(r.out[:0], q.header...), q.question...), 0, false
	mayTransfer := func() bool { return contains(r.cfg.AllowTransfer, from) }
	// A secondary must be able to ask for the SOA.
	if !contains(r.cfg.Allow, from) && !mayTransfer() {
		return r.finish(dns.RcodeRefused), false
	}
	if rcode != dns.RcodeSuccess {
		return r.finish(rcode), false
	}
	labels, inZone := cutOrigin(q.name(), r.wire.origin)
	if !inZone || q.class != dns.ClassINET {
		return r.finish(dns.RcodeRefused), false
	}
	r.originAt = headerSize + len(labels)
	view := r.view()
	switch {
	case q.kind != dns.TypeAXFR && q.kind != dns.TypeIXFR:
		return r.finish(r.answer(view, labels)), false
	case len(labels) > 0 || !mayTransfer():
		return r.finish(dns.RcodeRefused), false
	case r.overTCP:
		return nil, true
	case q.kind == dns.TypeAXFR:
		return r.finish(dns.RcodeNotImplemented), false
	}
	// The SOA alone sends the secondary to TCP (RFC 1995 clause 2).
	r.appendSOA(view)
	r.answers++
	return r.finish(dns.RcodeSuccess), false
}

func contains(networks []netip.Prefix, a netip.Addr) bool {
	a = a.Unmap().WithZone("")
	return slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(a) })
}

// answer appends the records of a name in the zone, or the SOA that denies them.
func (r *responder) answer(view *numbers.View, labels []byte) (rcode int) {
	exists := true
	switch {
	case len(labels) == 0:
		r.answerApex(view)
	case equalFold(labels, r.wire.ownName):
		if r.asksFor(uint16At(r.wire.ownAddress, 0)) {
			r.beginAnswer()
			r.out = append(r.out, r.wire.ownAddress...)
		}
	default:
		exists = r.answerNumber(view, labels)
	}
	if r.answers == 0 {
		r.denied = true
		r.appendSOA(view)
	}
	if !exists {
		return dns.RcodeNameError
	}
	return dns.RcodeSuccess
}

func (r *responder) asksFor(kind uint16) bool {
	return r.query.kind == kind || r.query.kind == dns.TypeANY
}

func (r *responder) answerApex(view *numbers.View) {
	switch {
	case r.asksFor(dns.TypeSOA):
		r.appendSOA(view)
		r.answers++
	case r.asksFor(dns.TypeNS):
		for _, record := range r.wire.nameServers {
			r.beginAnswer()
			r.out = append(r.out, record...)
		}
	}
}

func (r *responder) answerNumber(view *numbers.View, labels []byte) (exists bool) {
	var match numbers.Match
	number, whole := readNumber(labels)
	if whole {
		match, exists = view.Lookup(number)
	} else {
		match, exists = view.BlockBelow(number)
	}
	switch {
	case !exists:
		// NXDOMAIN would tell a resolver that there is nothing below the name either (RFC 8020).
		return whole && view.HasBelow(number)
	case match.Set == numbers.NoRecord && r.asksFor(dns.TypeTXT):
		dataAt := r.beginData(dns.TypeTXT)
		r.appendString(noRecordText)
		r.endData(dataAt)
	case r.asksFor(dns.TypeNAPTR):
		for record := range match.Set.Records() {
			r.appendNAPTR(record, match.Key)
		}
	}
	return true
}

// appendNAPTR writes the record of RFC 3403 clause 4.1.
func (r *responder) appendNAPTR(record numbers.Record, owner numbers.Key) {
	dataAt := r.beginData(dns.TypeNAPTR)
	r.append16(record.Order)
	r.append16(record.Preference)
	r.appendString(terminalFlag)
	r.appendString(record.Service)
	lengthAt := len(r.out)
	r.out = record.AppendExpression(append(r.out, 0), owner)
	r.out[lengthAt] = byte(len(r.out) - lengthAt - 1)
	r.out = append(r.out, 0) // no replacement
	r.endData(dataAt)
}

func (r *responder) append16(v uint16)     { r.out = binary.BigEndian.AppendUint16(r.out, v) }
func (r *responder) appendString(s string) { r.out = append(append(r.out, byte(len(s))), s...) }
func (r *responder) appendPointer(to int)  { r.append16(pointerMark<<8 | uint16(to)) }

func (r *responder) beginAnswer() {
	r.answers++
	r.appendPointer(headerSize)
}

func (r *responder) beginData(kind uint16) (dataAt int) {
	r.beginAnswer()
	r.append16(kind)
	r.append16(dns.ClassINET)
	r.out = binary.BigEndian.AppendUint32(r.out, r.wire.ttl)
	r.append16(0)
	return len(r.out)
}

func (r *responder) endData(dataAt int) {
	binary.BigEndian.PutUint16(r.out[dataAt-2:], uint16(len(r.out)-dataAt))
}

func (r *responder) appendSOA(view *numbers.View) {
	r.appendPointer(r.originAt)
	r.out = append(r.out, r.wire.soa...)
	binary.BigEndian.PutUint32(r.out[len(r.out)-soaTimerSize:], view.Serial)
}

// room is how long the reply may be before its OPT record.
func (r *responder) room() int {
	switch {
	case r.overTCP:
		return dns.MaxMsgSize - optSize
	case r.query.hasEDNS:
		return min(max(r.query.udpSize, dns.MinMsgSize), maxUDPSize) - optSize
	}
	return dns.MinMsgSize
}

// finish fills in the header, and adds the OPT record.
func (r *responder) finish(rcode int) []byte {
	q := &r.query
	flags := uint16At(q.header, flagsAt)&(opcodeMask|flagRecursionDesired|flagCheckingDisabled) | flagResponse | uint16(rcode)&(1<<rcodeBits-1)
	if rcode == dns.RcodeSuccess || rcode == dns.RcodeNameError {
		flags |= flagAuthoritative
	}
	// A part of the records could route a call wrongly, so the client gets none and asks again over TCP.
	if len(r.out) > r.room() {
		flags |= flagTruncated
		r.out, r.answers, r.denied = r.out[:headerSize+len(q.question)], 0, false
	}
	if q.hasEDNS {
		r.out = append(r.out, 0)
		r.append16(dns.TypeOPT)
		r.append16(maxUDPSize)
		r.out = append(r.out, byte(rcode>>rcodeBits), 0)
		r.append16(q.ednsFlags & flagDNSSECOK)
		r.append16(0)
	}
	for i, field := range [...]uint16{flags, oneIf(q.question != nil), r.answers, oneIf(r.denied), oneIf(q.hasEDNS)} {
		binary.BigEndian.PutUint16(r.out[flagsAt+2*i:], field)
	}
	r.replies[rcode].Add(1)
	return r.out
}

func oneIf(b bool) uint16 {
	if b {
		return 1
	}
	return 0
}
