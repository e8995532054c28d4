package sipfwd

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"time"

	"epsfb/internal/wire/quickio"
	"epsfb/internal/wire/sipmsg"
)

var errNoConnection = errors.New("the next hop does not answer on TCP")

// setback is why a request must leave the address that it was sent to.
type setback uint8

const (
	notDelivered setback = iota // a connection failed, or an ICMP error came
	silence
	refusal // 503
)

// nextAddress returns the packet for another address of the request's name, if there is one (RFC 3263 section 4.3).
func (l *listener) nextAddress(pkt packet, why setback) (packet, bool) {
	if !pkt.to.isName() || pkt.pinned || !pkt.way.addr.IsValid() || len(pkt.tried) >= maxSRVRecords {
		return packet{}, false
	}
	pkt.tried, pkt.way = append(slices.Clip(pkt.tried), pkt.way), way{}
	pkt.metSilence = pkt.metSilence || why == silence
	if why != notDelivered {
		pkt.attempt++
	}
	return pkt, l.names.hasAddressFor(&pkt)
}

// reroute finds another way for a request that could not be delivered.
func (l *listener) reroute(pkt packet, err error) (packet, bool) {
	if !pkt.isRequest() || pkt.pinned || !pkt.way.addr.IsValid() {
		return packet{}, false
	}
	if pkt.way.optionalTCP { // RFC 3261 section 18.1.1
		l.udpOnly.add(pkt.way.addr)
		pkt.way = way{transport: udp, addr: pkt.way.addr, attempt: pkt.attempt}
		return pkt, true
	}
	if !isOwnLimit(err) {
		l.names.avoid(pkt.to, pkt.way.addr, downTime)
	}
	if next, ok := l.nextAddress(pkt, notDelivered); ok {
		return next, true
	}
	inheritedTCP := pkt.to.anyTransport && pkt.to.transport == tcp && pkt.way.transport == tcp
	if inheritedTCP && pkt.to.isName() && pkt.attempt == 0 {
		// TCP was tried only because the request came by it, and the name may have other records for UDP.
		pkt.to.transport, pkt.refusedTCP, pkt.tried, pkt.way = udp, true, nil, way{}
		return pkt, true
	}
	return packet{}, false
}

// isOwnLimit reports whether an error says nothing about the next hop.
func isOwnLimit(err error) bool { return errors.Is(err, errTooManyConnections) }

// undelivered finds another way for a message that could not leave by a side, or answers it (RFC 3261 section 16.9).
func (p *Proxy) undelivered(side Side, pkt packet, err error) {
	defer p.contain()
	if pkt.isOutdated() || p.strand(side, pkt) || p.ctx.Err() != nil {
		return
	}
	l := p.sides[side]
	if errors.Is(err, errOwnName) {
		l.skipOwnName(pkt)
		return
	}
	if next, ok := l.reroute(pkt, err); ok {
		l.retry(next)
		return
	}
	p.note(faultUnreachable, side, err)
	l.giveUp(pkt, nextHopFailure(statusServerError, pkt.invite && pkt.emergency))
}

// retry sends a request by a new way.
func (l *listener) retry(pkt packet) {
	tx := pkt.tx
	if tx == nil {
		l.deliver(pkt)
		return
	}
	tx.step(func() followUp {
		switch {
		case pkt.isOutdated():
			return nil
		case tx.cancelled:
			return tx.conclude(statusRequestTerminated)
		}
		return tx.transmit(pkt)
	})
}

// giveUp gives a request that has our Via its final response.
func (l *listener) giveUp(pkt packet, s status) {
	if tx := pkt.tx; tx != nil {
		tx.step(func() followUp {
			if pkt.isOutdated() {
				return nil
			}
			return tx.conclude(s)
		})
		return
	}
	if !pkt.isRequest() {
		return
	}
	m := l.proxy.reload(source{side: l.side.other()}, pkt.wire)
	defer messages.Put(m)
	if back, ours := m.popVia(l); ours && back.transport != noTransport {
		l.proxy.fail(m, back, s)
	}
}

// bounced acts on an ICMP error (RFC 3261 section 18.4).
func (l *listener) bounced(b quickio.Bounce) {
	defer l.proxy.contain()
	if bytes.HasPrefix(b.Start, []byte("SIP/")) {
		l.proxy.note(faultUnreachable, l.side, b.Err)
		return
	}
	// Of a request that was forwarded without state too little comes back to answer it. Its next copy gets a transaction.
	to := unmap(b.To)
	l.bouncing.add(to)
	for _, tx := range l.transactionsQuotedIn(b.Start) {
		tx.step(func() followUp { return tx.bounced(l, to, b.Err) })
	}
}

// transactionsQuotedIn returns the transaction whose branch an ICMP error quotes, or all if it quotes too little.
func (l *listener) transactionsQuotedIn(quote []byte) []*transaction {
	key := transactionKey{cancel: bytes.HasPrefix(quote, []byte("CANCEL "))}
	_, digits, _ := bytes.Cut(quote, []byte(branchPrefix))
	if len(digits) < idDigits || !key.id.parse(string(digits[:idDigits])) {
		return l.proxy.txs.all()
	}
	if tx := l.proxy.txs.find(key); tx != nil {
		return []*transaction{tx}
	}
	return nil
}

func (tx *transaction) bounced(l *listener, to netip.AddrPort, err error) followUp {
	if tx.state != sent || tx.downstream() != l {
		return nil
	}
	pkt := tx.packet()
	if pkt.way.transport != udp || pkt.way.addr != to {
		return nil
	}
	return func() { l.proxy.undelivered(l.side, pkt, err) }
}

// silenceLimit is how long one address may say nothing. A live server sends 100 to an INVITE within 200 ms, but to any
// other request only after 7 T1 (RFC 4320 section 4.2).
func (tx *transaction) silenceLimit() time.Duration {
	opts := &tx.proxy.opts
	if tx.invite {
		return opts.NextHopTimeout
	}
	return max(opts.NextHopTimeout, unansweredTrying*opts.T1) + opts.T1
}

// keepSenderWaiting sends 100 for an INVITE that may yet go to another address (RFC 3261 section 17.2.1). A sender that
// heard nothing would go around the proxy meanwhile, and the call would be placed twice.
func (tx *transaction) keepSenderWaiting() {
	if !tx.owesTrying() || !tx.downstream().names.hasSeveral(tx.out.to) {
		return
	}
	m := tx.loadRequest()
	defer messages.Put(m)
	m.sip.RemoveFirst("Via")
	tx.respondTrying(m)
}

// leaveSilentAddress moves on to the next address, or fails a new call. It reports false if the request is to be
// repeated further. That is so inside a dialog, whose sender has no other way and ends the call on a 408 (RFC 3261
// section 12.2.1.2).
func (tx *transaction) leaveSilentAddress() (then followUp, left bool) {
	l, pkt := tx.downstream(), tx.packet()
	l.names.avoid(pkt.to, pkt.way.addr, downTime)
	next, found := l.nextAddress(pkt, silence)
	switch {
	case found && !tx.cancelled:
		tx.proxy.note(faultTimeout, l.side, nil)
		return tx.transmit(next), true
	case tx.invite && tx.cancelled, tx.invite && !tx.isInDialog():
		return tx.timeOut(), true
	}
	return nil, false
}

func (tx *transaction) isInDialog() bool {
	m := tx.loadRequest()
	defer messages.Put(m)
	return m.toTag != ""
}

func (tx *transaction) timeOut() followUp {
	tx.proxy.note(faultTimeout, tx.from.side.other(), nil)
	if !tx.invite { // its sender has given up too (RFC 4320 section 4.1)
		tx.end()
		return nil
	}
	return tx.conclude(nextHopFailure(statusRequestTimeout, tx.emergency))
}

// leaveRefusingAddress moves on after the 503 in m, and reports false if there is nowhere to go.
func (tx *transaction) leaveRefusingAddress(m *Message) (then followUp, left bool) {
	l, pkt := tx.downstream(), tx.packet()
	// Without Retry-After a 503 speaks for its own request only (RFC 3261 section 21.5.4).
	if seconds, ok := sipmsg.LeadingNumber(m.Header("Retry-After")); ok {
		l.names.avoid(pkt.to, pkt.way.addr, min(time.Duration(seconds)*time.Second, maxDownTime))
	}
	next, found := l.nextAddress(pkt, refusal)
	if !found || tx.cancelled || tx.earlyDialog {
		return nil, false
	}
	tx.proxy.note(faultUnavailable, l.side, nil)
	if tx.invite {
		tx.sendAck(m, pkt.way)
	}
	return tx.transmit(next), true
}

// absorbLateResponse deals with a response from an address that the request has left, and reports whether it stops
// here. A success does not: it must reach the sender (RFC 3261 section 16.7).
func (tx *transaction) absorbLateResponse(m *Message) (then followUp, absorbed bool) {
	if m.isSuccess() {
		return tx.yieldToSuccess(), false
	}
	for _, w := range slices.Backward(tx.out.tried) {
		if w.attempt != m.attempt || !tx.invite {
			continue
		}
		if m.isProvisional() {
			tx.sendCompanion("CANCEL", "", w)
		} else {
			tx.sendAck(m, w)
		}
		break
	}
	return nil, true
}

// yieldToSuccess withdraws the present attempt, since an earlier one has succeeded.
func (tx *transaction) yieldToSuccess() followUp {
	switch {
	case !tx.invite:
		tx.end()
	case tx.state == sent || tx.state == proceeding:
		responded := tx.state == proceeding
		tx.linger()
		if responded {
			return tx.sendCancel()
		}
	}
	return nil
}
