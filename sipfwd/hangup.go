package sipfwd

import (
	"fmt"
	"time"

	"epsfb/internal/wire/sipmsg"
)

// hangUpReason is the cause that a P-CSCF gives when the bearer is lost (TS 24.229 section 5.2.8.1).
const hangUpReason = "SIP;cause=503"

// HangUp ends a call from the middle. An answered call gets a BYE at each end. Before that the INVITE is cancelled,
// and the BYEs follow if an answer crosses the CANCEL. A caller on the access side then gets the callee's 487. One on the
// core side gets 500 at once, since a callee that has lost its bearer may never respond (TS 24.229 clause 5.2.8.1.1).
//
// The Handler sees none of these requests. HangUp does nothing for a call that is over. Like Held.Release it may call
// the Handler.
func (p *Proxy) HangUp(d *Dialog) {
	if d == nil {
		return
	}
	p.endings.add(p, d)
	if d.side == Core {
		p.refuseCaller(d)
	}
	if tx := p.txs.find(transactionKey{id: d.id}); tx != nil {
		tx.step(func() followUp {
			if tx.state == held || tx.state == sent {
				d.change(func() { d.cancelled = true })
			}
			return tx.cancel(hangUpReason)
		})
	}
	p.continueHangUp(d, false)
}

func (c *course) isPending() bool { return c.state < answered && !c.cancelled }

// refuseCaller gives an unanswered INVITE 500. Its transaction, which is made anew if there is none, then cancels the
// callee and acknowledges the 487.
func (p *Proxy) refuseCaller(d *Dialog) {
	var was course
	d.change(func() {
		if was = d.course; was.isPending() && was.invite != nil {
			d.cancelled, d.refused = true, true
		}
	})
	if !was.isPending() {
		return
	}
	responded, caller, callee, invite := was.state == early, was.caller, was.callee, was.invite
	refused := false
	refuse := func(tx *transaction) followUp {
		refused, tx.cancelReason = true, hangUpReason
		respond := tx.conclude(statusServerError)
		if !responded {
			return respond
		}
		cancel := tx.sendCancel()
		return func() {
			cancel.run()
			respond.run()
		}
	}
	if tx := p.txs.find(transactionKey{id: d.id}); tx != nil {
		tx.step(func() followUp {
			if tx.state == held || tx.state == sent || tx.state == proceeding {
				return refuse(tx)
			}
			return nil
		})
	}
	if refused || invite == nil {
		return
	}
	m := p.repeatInvite("INVITE", d, caller, callee, invite)
	defer messages.Put(m)
	m.sip.Insert(1, "Via", invite.upstreamVias)
	request := m.sip.Append(nil)
	pkt := p.sides[Access].pack(m, invite.to)
	m.readVia()
	back, _ := m.popVia(p.sides[Access])
	tx := p.newTransaction(m, back)
	tx.request, tx.out, tx.out.wire = request, pkt, nil
	tx.step(func() followUp {
		p.txs.add(tx) // if it has no room, the 500 and the CANCEL still leave
		return refuse(tx)
	})
}

// continueHangUp sends what is due for a call that is being hung up. A CANCEL waits for a provisional response (RFC 3261
// section 9.1). The BYEs wait for the ACK, which shows that the caller has the answer, unless it is overdue.
func (p *Proxy) continueHangUp(d *Dialog, overdue bool) {
	var was course
	var cancel, bye bool
	d.change(func() {
		was = d.course
		answeredLongAgo := !d.answeredAt.IsZero() && time.Since(d.answeredAt) > p.opts.T2
		ackOverdue := d.state == answered && (overdue || answeredLongAgo)
		cancel, bye = d.state == early && !d.cancelled && d.invite != nil, d.state == acknowledged || ackOverdue
		d.cancelled = d.cancelled || cancel
		if bye {
			d.state = terminated
		}
	})
	state, caller, callee, invite := was.state, was.caller, was.callee, was.invite

	switch {
	case cancel:
		m := p.repeatInvite("CANCEL", d, caller, callee, invite)
		defer messages.Put(m)
		p.originate(m, invite.to)
	case bye:
		caller.cseq = max(caller.cseq, d.maybeUsedCSeq)
		p.sendBye(d, d.side.other(), caller, callee)
		p.sendBye(d, d.side, callee, caller)
	case state == answered:
		p.endings.awaitAck(d, p.opts.T2)
	}
	if bye || overdue || state == terminated {
		p.endings.remove(d)
	}
}

// repeatInvite returns a request with the identity and the route of the INVITE that was sent, in a Message from the pool.
func (p *Proxy) repeatInvite(method string, d *Dialog, caller, callee party, invite *sentInvite) *Message {
	caller.cseq, callee.target, callee.route = d.inviteCSeq, invite.uri, invite.route
	m := p.ownRequest(method, d, d.side.other(), caller, callee)
	m.id = d.id
	m.sip.Insert(0, "Via", invite.via)
	return m
}

// sendBye sends the BYE that leaves by a side, in the name of the party on the other.
func (p *Proxy) sendBye(d *Dialog, side Side, from, to party) {
	from.cseq++
	if m, next, ok := p.dialogRequest("BYE", d, side, from, to); ok {
		defer messages.Put(m)
		p.originate(m, next)
	}
}

// Ask finds out whether the party on one side still has an answered call, whose BYE may have gone around the proxy. It
// calls gone, with no lock held, if that party says 481, and does nothing after any other outcome.
//
// The question is an OPTIONS in the other party's name. Its CSeq is 0, so it cannot disturb that party's sequence: a
// user agent that has the dialog at worst answers 500 (RFC 3261 section 12.2.2).
func (p *Proxy) Ask(d *Dialog, side Side, gone func()) {
	if d == nil {
		return
	}
	d.mu.Lock()
	up, from, to := d.state == answered || d.state == acknowledged, d.caller, d.callee
	d.mu.Unlock()
	if !up {
		return
	}
	if side == d.side {
		from, to = to, from
	}
	from.cseq = 0
	m, next, ok := p.dialogRequest("OPTIONS", d, side, from, to)
	if !ok {
		return
	}
	defer messages.Put(m)
	tx := p.newTransaction(m, hop{})
	tx.onGone = gone
	tx.launch(p.sides[side].pack(m, next))
}

// dialogRequest returns a request of a confirmed dialog, in a Message from the pool, and its next hop.
func (p *Proxy) dialogRequest(method string, d *Dialog, side Side, from, to party) (m *Message, next hop, ok bool) {
	if to.target == "" {
		to.target, _ = sipmsg.SplitAddress(to.address)
	}
	m = p.ownRequest(method, d, side, from, to)
	// The time keeps a user agent from taking a second question for a copy of the first.
	m.id, m.onOurRoute = hashID(fmt.Append(nil, d.id, side, method, time.Now().UnixNano())), true
	next, err := p.sides[side].route(m)
	if err != nil {
		m.note(faultNoRoute, side, err)
		messages.Put(m)
		return nil, hop{}, false
	}
	m.pushVia(p.sides[side], next.transport)
	return m, next, true
}

// ownRequest returns a request, still without Via, in a Message from the pool.
func (p *Proxy) ownRequest(method string, d *Dialog, side Side, from, to party) *Message {
	b := fmt.Appendf(nil, "%s %s SIP/2.0\r\nMax-Forwards: %s\r\n", method, to.target, initialHops)
	if to.route != "" {
		b = fmt.Appendf(b, "Route: %s\r\n", to.route)
	}
	if method != "OPTIONS" {
		b = fmt.Appendf(b, "Reason: %s\r\n", hangUpReason)
	}
	b = fmt.Appendf(b, "From: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %d %s\r\nContent-Length: 0\r\n\r\n",
		from.address, to.address, d.callID, from.cseq, method)
	return p.reload(source{side: side.other()}, b)
}
