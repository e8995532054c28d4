package sipfwd

import (
	"fmt"
	"strings"
)

// absorb gives a request to the transaction that it repeats, cancels or acknowledges, and reports whether that was
// the end of it.
func (p *Proxy) absorb(m *Message) bool {
	tx := p.txs.find(m.key())
	switch {
	case m.method == "ACK":
		return tx != nil && tx.absorbAck() || strings.HasPrefix(m.toTag, tagPrefix) && m.toTag == m.ownTag()
	case tx != nil:
		return tx.absorbCopy(m)
	case m.method == "CANCEL":
		tx = p.txs.find(transactionKey{id: m.id})
		return tx != nil && tx.invite && tx.absorbCancel(m)
	}
	return false
}

func (tx *transaction) absorbCopy(m *Message) bool {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	switch {
	case tx.state == idle:
		return false
	case tx.own(): // we are cancelling this INVITE already
		tx.proxy.answer(m, 200, "OK")
	case tx.state != confirmed:
		tx.repeatResponse()
	}
	return true
}

func (tx *transaction) absorbAck() bool {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.state == completed {
		tx.setState(confirmed)
		tx.wake(10 * tx.proxy.opts.T1) // timer I
	}
	return tx.state == confirmed
}

func (tx *transaction) absorbCancel(m *Message) bool {
	tx.mu.Lock()
	if tx.state == idle {
		tx.mu.Unlock()
		return false
	}
	tx.sendTrying()
	tx.proxy.answer(m, 200, "OK")
	news := tx.state == sent && !tx.cancelled
	tx.cancelAndUnlock(m.Header("Reason"))
	if news {
		tx.proxy.show(m)
	}
	return true
}

// cancelAndUnlock ends a held INVITE, or notes that a sent one is to be cancelled.
func (tx *transaction) cancelAndUnlock(reason string) {
	if tx.state == held {
		tx.concludeAndUnlock(487, "Request Terminated")
		return
	}
	if tx.state == sent {
		tx.cancelled, tx.cancelReason = true, strings.Clone(reason)
	}
	tx.mu.Unlock()
}

// absorbResponse notes that the next hop has the request, and reports whether the response stops here.
func (tx *transaction) absorbResponse(m *Message) bool {
	status := m.sip.Status
	var cancel packet
	tx.mu.Lock()
	absorbed := tx.own()
	switch {
	case tx.state == sent && !tx.invite && status < 200:
		tx.interval = tx.proxy.opts.T2
	case tx.state == sent:
		if tx.cancelled && status < 200 {
			cancel = tx.cancelPacket()
		}
		absorbed = absorbed || status == 100 && tx.trying
		tx.end()
	case tx.state == completed || tx.state == confirmed:
		// We have given up on the request. Only a 2xx to an INVITE must still reach the caller (RFC 3261 section 16.7).
		absorbed = !tx.invite || status/100 != 2
		if tx.invite && status < 200 && tx.request != nil {
			cancel = tx.cancelPacket()
			tx.request = nil
		}
		if !absorbed {
			tx.end()
		}
	}
	tx.mu.Unlock()
	if cancel.wire != nil {
		tx.proxy.originate(tx.from.side.other(), transactionKey{tx.key.id, true}, cancel)
	}
	return absorbed
}

// cancelPacket builds the CANCEL for the INVITE that was sent (RFC 3261 section 9.1).
func (tx *transaction) cancelPacket() packet {
	m := tx.loadRequest()
	defer messages.Put(m)
	b := fmt.Appendf(nil, "CANCEL %s SIP/2.0\r\nVia: %s\r\nMax-Forwards: 70\r\n", m.sip.RequestURI, m.sip.First("Via"))
	for _, name := range [...]string{"Route", "From", "To", "Call-ID"} {
		for value := range m.Headers(name) {
			b = fmt.Appendf(b, "%s: %s\r\n", name, value)
		}
	}
	if tx.cancelReason != "" {
		b = fmt.Appendf(b, "Reason: %s\r\n", tx.cancelReason)
	}
	b = fmt.Appendf(b, "CSeq: %d CANCEL\r\nContent-Length: 0\r\n\r\n", m.cseq)
	return packet{to: tx.to, wire: b, pick: tx.pick}
}

// originate delivers a request of the proxy's own, and absorbs its responses.
func (p *Proxy) originate(side Side, key transactionKey, pkt packet) {
	tx := &transaction{proxy: p, key: key, from: source{side: side.other()}}
	if !tx.launch(pkt) {
		p.sides[side].deliver(pkt)
	}
}
