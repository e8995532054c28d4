package sipfwd

import (
	"errors"
	"net/netip"
	"strings"
	"time"

	"epsfb/internal/wire/quickio"
)

const (
	// longestRinging is longer than any call rings.
	longestRinging = 10 * time.Minute
	// largestDatagram is the size above which a request should go by TCP (RFC 3261 section 18.1.1).
	largestDatagram = 1300
)

// way is the address and the transport that were chosen for a hop.
type way struct {
	transport transport
	addr      netip.AddrPort
	// attempt counts the addresses that may have had the request before. Each attempt has a branch of its own (RFC 3263
	// section 4.3), which tells their responses apart.
	attempt     uint8
	optionalTCP bool // TCP that neither a URI nor DNS asked for, so UDP may take its place
	forSize     bool // TCP for this request only, since it is large
}

// pack serialises a request that has our Via.
func (l *listener) pack(m *Message, to hop) packet {
	if to.transport != udp {
		m.sip.EnsureContentLength()
	}
	pkt := packet{to: to, wire: m.wire(), delivery: delivery{
		id: m.id, callHash: m.callHash(), invite: m.method == "INVITE", emergency: m.emergency,
		source: m.hopSource, arrivedBy: m.from.transport, onOurRoute: m.onOurRoute,
		viaTransport: to.transport, routeTransport: to.transport,
	}}
	pkt.large = l.isLarge(&pkt)
	if pkt.invite || m.method == "CANCEL" || m.method == "ACK" || to.isName() {
		pkt.way, pkt.pinned = l.pins.get(m.id)
	}
	return pkt
}

// isLarge reports whether a request should try TCP where UDP would be used. What came by a stream may be of any size,
// and the P-CSCF that chose TCP for it would have chosen TCP for our next hop too.
func (l *listener) isLarge(pkt *packet) bool {
	if l.conf.TCPAbove > 0 && len(pkt.wire) > l.conf.TCPAbove {
		return true
	}
	return pkt.arrivedBy.isStream() && pkt.to.anyTransport && len(pkt.wire) > largestDatagram
}

// wayTo settles the transport for a target.
func (l *listener) wayTo(t target, pkt *packet) way {
	w := way{transport: t.transport, addr: t.addr, attempt: pkt.attempt}
	w.forSize = t.transport == udp && pkt.large
	inherited := t.transport == tcp && pkt.to.anyTransport && !t.fromSRV
	switch {
	case !w.forSize && !inherited:
	case pkt.refusedTCP || l.udpOnly.has(t.addr):
		w.transport, w.forSize = udp, false
	default:
		w.transport, w.optionalTCP = tcp, true
	}
	return w
}

// needsPin reports whether the route alone does not tell the way that a request took. Its copies, its CANCEL and the
// ACK for a failure must take the same (RFC 3261 sections 9.1 and 17.1.1.3).
func (pkt *packet) needsPin() bool {
	switch {
	case pkt.pinned:
		return false
	case !pkt.invite:
		return pkt.way.attempt > 0
	}
	inheritsTCP := pkt.to.anyTransport && pkt.to.transport == tcp
	return pkt.to.isName() || pkt.large || inheritsTCP
}

// send never waits for the network. A failure that shows only later goes to Proxy.undelivered.
func (l *listener) send(pkt *packet) error {
	switch {
	case pkt.isOutdated():
		return nil
	case pkt.way.addr.IsValid():
	case pkt.to.isName():
		if queued, err := l.resolve(pkt); queued || err != nil {
			return err
		}
	default:
		pkt.way = l.wayTo(target{transport: pkt.to.transport, addr: pkt.to.addrPort()}, pkt)
	}
	if pkt.isRequest() {
		l.fitToWay(pkt)
		if pkt.needsPin() {
			l.pins.put(pkt.id, pkt.way)
		}
		if pkt.tx != nil {
			pkt.tx.noteWay(pkt.way)
		}
	}
	if pkt.way.transport != udp {
		return l.sendOnStream(*pkt)
	}
	err := l.datagrams.Send(pkt.wire, pkt.way.addr)
	if errors.Is(err, quickio.ErrNoRoom) { // like any loss on UDP, this is mended by a retransmission
		l.proxy.note(faultSendDropped, l.side, nil)
		return nil
	}
	return err
}

// fitToWay rewrites our Via, Record-Route and Path if the request does not take the way that they were written for.
func (l *listener) fitToWay(pkt *packet) {
	w, forDialog := pkt.way, pkt.way.transport
	if w.forSize {
		forDialog = udp
	}
	if w.transport == pkt.viaTransport && w.attempt == pkt.viaAttempt && forDialog == pkt.routeTransport {
		return
	}
	m := l.proxy.reload(source{side: l.side.other()}, pkt.wire)
	defer messages.Put(m)
	m.id = pkt.id
	m.rewriteVia(l, w)
	if forDialog != pkt.routeTransport {
		l.rewriteURI(m, "Record-Route", pkt.routeTransport, forDialog)
		l.rewriteURI(m, "Path", pkt.routeTransport, forDialog)
	}
	if w.transport != udp {
		m.sip.EnsureContentLength()
	}
	pkt.wire, pkt.viaTransport, pkt.viaAttempt, pkt.routeTransport = m.sip.Append(nil), w.transport, w.attempt, forDialog
}

// rewriteURI changes the transport in the entry that prependURI wrote, if it wrote one.
func (l *listener) rewriteURI(m *Message, header string, old, now transport) {
	_, entry, _ := strings.Cut(m.sip.Get(header), ":")
	params, ours := strings.CutPrefix(entry, l.sentBy[old]+";lr")
	if !ours {
		return
	}
	params = strings.TrimPrefix(strings.TrimSuffix(params, ">"), ";transport="+transportNames[old].param)
	m.sip.Delete(m.sip.Index(header))
	l.prependURI(m, header, now, params)
}

// deliver sends, and deals with a failure. It may call the Handler, so no lock may be held.
func (l *listener) deliver(pkt packet) {
	if err := l.send(&pkt); err != nil {
		l.proxy.undelivered(l.side, pkt, err)
	}
}

// respond sends a response. Nobody can be told if that fails, so it is safe under a lock.
func (l *listener) respond(to hop, wire []byte) {
	pkt := packet{to: to, wire: wire}
	if err := l.send(&pkt); err != nil && !l.proxy.strand(l.side, pkt) {
		l.proxy.note(faultUnreachable, l.side, err)
	}
}
