package sipfwd

import (
	"bytes"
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
	if tx.relayed {
		tx.end()
	}
	if tx.state == completed {
		tx.setState(confirmed)
		tx.wake(10 * tx.proxy.opts.T1) // timer I
	}
	return tx.state == confirmed
}

func (tx *transaction) absorbCancel(m *Message) (absorbed bool) {
	news := false
	tx.step(func() followUp {
		if absorbed = tx.state != idle; !absorbed {
			return nil
		}
		tx.sendTrying()
		tx.proxy.answer(m, 200, "OK")
		news = tx.state == sent && !tx.cancelled
		return tx.cancel(m.Header("Reason"))
	})
	if news {
		tx.proxy.show(m)
	}
	return absorbed
}

// cancel ends a held INVITE, or notes that a sent one is to be cancelled.
func (tx *transaction) cancel(reason string) followUp {
	if tx.state == held {
		return tx.conclude(487, "Request Terminated")
	}
	if tx.state == sent {
		tx.cancelled, tx.cancelReason = true, strings.Clone(reason)
	}
	return nil
}

// absorbResponse notes that the next hop has the request, and reports whether the response stops here.
func (tx *transaction) absorbResponse(m *Message) (absorbed bool) {
	status := m.sip.Status
	tx.step(func() (then followUp) {
		switch {
		case tx.state == sent && !tx.invite && status < 200:
			tx.interval = tx.proxy.opts.T2
		case tx.state == sent:
			if tx.cancelled && status < 200 {
				then = tx.sendCancel()
			}
			if d := tx.dialog.Load(); d != nil && status == 100 { // which the Handler may not get to see
				d.Observe(m)
			}
			absorbed = status == 100 && tx.trying
			tx.end()
		case tx.state != completed && tx.state != confirmed:
		case tx.invite && status/100 == 2: // must reach the caller although we have given up (RFC 3261 section 16.7)
			tx.end()
		default:
			absorbed = true
			if tx.invite && status < 200 && tx.request != nil {
				then = tx.sendCancel()
				tx.request = nil
			}
		}
		return then
	})
	return absorbed
}

// sendCancel builds the CANCEL for the INVITE that was sent (RFC 3261 section 9.1).
func (tx *transaction) sendCancel() followUp {
	m := tx.loadRequest()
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
	to := tx.out.to
	return func() {
		defer messages.Put(m)
		_ = m.load(tx.proxy, source{side: tx.from.side}, b) // made from a request that parsed
		m.id = tx.key.id
		tx.proxy.originate(m, to)
	}
}

// keepResponse repeats a final response that came over a stream and leaves by UDP, since its sender will not. It
// leaves half of the table to the requests.
func (p *Proxy) keepResponse(m *Message, back hop) {
	if p.txs.size() >= p.opts.MaxTransactions/2 {
		return
	}
	tx := p.newTransaction(m, back)
	tx.from, tx.relayed, tx.response = source{side: m.from.side.other()}, true, bytes.Clone(m.wire())
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if p.txs.add(tx) {
		tx.setState(completed)
		tx.startRepeating()
	}
}

// originate delivers a request of the proxy's own. Its responses have no Via but ours, so they go no further.
func (p *Proxy) originate(m *Message, to hop) {
	out := p.sides[m.from.side.other()]
	pkt := out.pack(m, to)
	if !p.newTransaction(m, hop{}).launch(pkt) {
		out.deliver(pkt)
	}
}
