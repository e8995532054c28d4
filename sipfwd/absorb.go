package sipfwd

import (
	"bytes"
	"fmt"
	"strings"
)

// absorb gives a request to the transaction that it repeats, cancels or acknowledges. It reports whether the request
// stops here, and must not be forwarded.
func (p *Proxy) absorb(m *Message) bool {
	tx := p.txs.find(m.key())
	switch {
	case m.method == "ACK":
		if tx != nil && tx.absorbAck() {
			return true
		}
		return strings.HasPrefix(m.toTag, tagPrefix) && m.toTag == m.ownTag()
	case tx != nil:
		return tx.absorbCopy(m)
	case m.method == "CANCEL":
		tx = p.txs.find(transactionKey{id: m.id})
		return tx != nil && tx.invite && tx.absorbCancel(m)
	}
	return false
}

func (tx *transaction) absorbCopy(m *Message) (absorbed bool) {
	tx.step(func() followUp {
		switch absorbed = tx.state != idle && tx.state != proceeding; {
		case !absorbed:
		case tx.own(): // we are cancelling this INVITE already
			tx.proxy.answer(m, statusOK)
		case tx.state != confirmed:
			tx.repeatResponse()
		}
		return nil
	})
	return absorbed
}

func (tx *transaction) absorbAck() (absorbed bool) {
	tx.step(func() followUp {
		if tx.relayed {
			tx.end()
		}
		if tx.state == completed {
			tx.linger()
		}
		absorbed = tx.state == confirmed
		return nil
	})
	return absorbed
}

func (tx *transaction) absorbCancel(m *Message) (absorbed bool) {
	firstCancel := false
	tx.step(func() followUp {
		firstCancel = tx.state == sent && !tx.cancelled
		if absorbed = tx.state != idle && tx.state != proceeding; absorbed {
			tx.sendTrying(nil)
			defer tx.proxy.answer(m, statusOK) // once the journal has the cancellation
		}
		return tx.cancel(m.Header("Reason"))
	})
	if firstCancel {
		tx.proxy.show(m)
	}
	return absorbed
}

// cancel ends a held INVITE, or notes that a sent one is cancelled and must try no other address.
func (tx *transaction) cancel(reason string) followUp {
	switch tx.state {
	case held:
		return tx.conclude(statusRequestTerminated)
	case sent, proceeding:
		tx.cancelled, tx.cancelReason = true, strings.Clone(reason)
		tx.save()
	default:
	}
	return nil
}

// absorbResponse notes that the next hop has the request, and reports whether the response stops here.
func (tx *transaction) absorbResponse(m *Message) (absorbed bool) {
	tx.step(func() (then followUp) {
		switch {
		case tx.state == idle || tx.state == held:
		case tx.wasSent() && m.attempt != tx.presentAttempt():
			then, absorbed = tx.absorbLateResponse(m)
		case tx.state == completed || tx.state == confirmed:
			then, absorbed = tx.absorbAfterGivingUp(m)
		case m.isProvisional():
			then, absorbed = tx.proceed(m)
		case m.has(statusServiceUnavailable):
			if then, absorbed = tx.leaveRefusingAddress(m); !absorbed {
				tx.end()
			}
		default:
			if tx.end(); m.has(statusNoSuchDialog) {
				then = tx.onGone
			}
		}
		return then
	})
	return absorbed
}

func (tx *transaction) presentAttempt() uint8 {
	if tx.out.pinned {
		return tx.out.way.attempt
	}
	return tx.out.attempt
}

// proceed deals with a provisional response.
func (tx *transaction) proceed(m *Message) (then followUp, absorbed bool) {
	if !tx.invite {
		tx.interval, tx.ignoresSilence = tx.proxy.opts.T2, true
		return nil, false
	}
	if tx.cancelled && tx.state == sent {
		then = tx.sendCancel()
	}
	trying := m.has(statusTrying)
	if d := tx.dialog.Load(); d != nil && trying { // the 100 may stop here, so the Handler cannot pass it to the Dialog
		d.Observe(m)
	}
	tx.earlyDialog = tx.earlyDialog || !trying
	mayFailOver := !tx.earlyDialog && tx.downstream().names.hasSeveral(tx.out.to)
	switch {
	case !mayFailOver && tx.out.attempt == 0:
		tx.end()
	case tx.state == sent:
		tx.setState(proceeding)
		tx.waitFor(transactionLife * tx.proxy.opts.T1)
		tx.save()
	}
	return then, trying && tx.sentTrying
}

// absorbAfterGivingUp deals with a response to a request that has had its final response from us.
func (tx *transaction) absorbAfterGivingUp(m *Message) (then followUp, absorbed bool) {
	switch {
	case !tx.invite:
	case m.isSuccess(): // must reach the caller all the same (RFC 3261 section 16.7)
		tx.end()
		return nil, false
	case !tx.wasSent():
	case m.isProvisional():
		then = tx.sendCancel()
	default:
		tx.sendAck(m, tx.packet().way)
	}
	return then, true
}

// sendCancel cancels the INVITE at its present address, once.
func (tx *transaction) sendCancel() followUp {
	if tx.sentCancel {
		return nil
	}
	tx.sentCancel = true
	m, to := tx.companion("CANCEL", ""), tx.out.to
	return func() {
		defer messages.Put(m)
		tx.proxy.originate(m, to)
	}
}

// sendAck acknowledges a failure that does not go upstream.
func (tx *transaction) sendAck(failure *Message, w way) {
	tx.sendCompanion("ACK", failure.Header("To"), w)
}

// sendCompanion sends a CANCEL or an ACK by a way that the INVITE took. It is not repeated: the response that calls for it is.
func (tx *transaction) sendCompanion(method, to string, w way) {
	m, l := tx.companion(method, to), tx.downstream()
	defer messages.Put(m)
	pkt := l.pack(m, tx.out.to)
	if w.addr.IsValid() {
		pkt.way, pkt.pinned = w, true
	}
	if err := l.send(&pkt); err != nil {
		tx.proxy.note(faultUnreachable, l.side, err)
	}
}

// companion builds the CANCEL or the ACK for the INVITE that was sent (RFC 3261 sections 9.1 and 17.1.1.3), in a
// Message from the pool. An empty to keeps the INVITE's To.
func (tx *transaction) companion(method, to string) *Message {
	invite := tx.loadRequest()
	defer messages.Put(invite)
	invite.rewriteVia(tx.downstream(), way{transport: tx.out.to.transport})
	if to != "" {
		invite.sip.Replace("To", to)
	}
	b := fmt.Appendf(nil, "%s %s SIP/2.0\r\nVia: %s\r\nMax-Forwards: %s\r\n", method, invite.sip.RequestURI, invite.sip.First("Via"), initialHops)
	for _, name := range [...]string{"Route", "From", "To", "Call-ID"} {
		for value := range invite.Headers(name) {
			b = fmt.Appendf(b, "%s: %s\r\n", name, value)
		}
	}
	if method == "CANCEL" && tx.cancelReason != "" {
		b = fmt.Appendf(b, "Reason: %s\r\n", tx.cancelReason)
	}
	b = fmt.Appendf(b, "CSeq: %d %s\r\nContent-Length: 0\r\n\r\n", invite.cseq, method)
	m := tx.proxy.reload(source{side: tx.from.side}, b)
	m.id, m.emergency = tx.key.id, tx.emergency
	return m
}

// keepResponse repeats a final response that came over a stream and leaves by UDP, since its sender will not. It
// leaves half of the table to the requests.
func (p *Proxy) keepResponse(m *Message, back hop) {
	if p.txs.size() >= p.opts.MaxTransactions/2 {
		return
	}
	tx := p.newTransaction(m, back)
	tx.from, tx.relayed, tx.response = source{side: m.from.side.other()}, true, bytes.Clone(m.wire())
	tx.step(func() followUp {
		if p.txs.add(tx) {
			tx.setState(completed)
			tx.startRepeating()
		}
		return nil
	})
}

// originate delivers a request of the proxy's own. Its responses have no Via but ours, so they go no further.
func (p *Proxy) originate(m *Message, to hop) {
	out := p.sides[m.from.side.other()]
	pkt := out.pack(m, to)
	if !p.newTransaction(m, hop{}).launch(pkt) {
		out.deliver(pkt)
	}
}
