package sipfwd

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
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
				d.mu.Lock()
				d.cancelled = true
				d.mu.Unlock()
			}
			return tx.cancel(hangUpReason)
		})
	}
	p.advance(d, false)
}

// refuseCaller gives an unanswered INVITE 500. Its transaction, which is made anew if there is none, then cancels the
// callee and acknowledges the 487.
func (p *Proxy) refuseCaller(d *Dialog) {
	d.mu.Lock()
	pending := d.state < answered && !d.cancelled
	responded, caller, callee, invite := d.state == early, d.caller, d.callee, d.invite
	if pending && invite != nil {
		d.cancelled, d.refused = true, true
	}
	d.mu.Unlock()
	if !pending {
		return
	}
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

// advance sends what is due for a call that is being hung up. A CANCEL waits for a provisional response (RFC 3261
// section 9.1). The BYEs wait for the ACK, which shows that the caller has the answer, unless overdue is set.
func (p *Proxy) advance(d *Dialog, overdue bool) {
	d.mu.Lock()
	state, caller, callee, invite := d.state, d.caller, d.callee, d.invite
	cancel := state == early && !d.cancelled && invite != nil
	ackOverdue := state == answered && overdue
	bye := state == acknowledged || ackOverdue
	d.cancelled = d.cancelled || cancel
	if bye {
		d.state = terminated
	}
	d.mu.Unlock()

	switch {
	case cancel:
		m := p.repeatInvite("CANCEL", d, caller, callee, invite)
		defer messages.Put(m)
		p.originate(m, invite.to)
	case bye:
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
	if to.target == "" {
		to.target, _ = sipmsg.SplitAddress(to.address)
	}
	m := p.ownRequest("BYE", d, side, from, to)
	defer messages.Put(m)
	m.id, m.onOurRoute = hashID(append(slices.Clone(d.id[:]), byte(side))), true
	next, err := p.sides[side].route(m)
	if err != nil {
		m.note(faultNoRoute, side, err)
		return
	}
	m.pushVia(p.sides[side], next.transport)
	p.originate(m, next)
}

// ownRequest returns a request, still without Via, in a Message from the pool.
func (p *Proxy) ownRequest(method string, d *Dialog, side Side, from, to party) *Message {
	b := fmt.Appendf(nil, "%s %s SIP/2.0\r\nMax-Forwards: %s\r\n", method, to.target, initialHops)
	if to.route != "" {
		b = fmt.Appendf(b, "Route: %s\r\n", to.route)
	}
	b = fmt.Appendf(b, "From: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %d %s\r\nReason: %s\r\nContent-Length: 0\r\n\r\n",
		from.address, to.address, d.callID, from.cseq, method, hangUpReason)
	return p.reload(source{side: side.other()}, b)
}

// endingTable holds the calls that HangUp cannot finish at once, by Call-ID. The proxy observes those itself, so that
// the Handler may forget them.
type endingTable struct {
	size     atomic.Int64
	mu       sync.Mutex
	byCallID map[string][]*ending
}

type ending struct {
	dialog   *Dialog
	timer    *time.Timer
	answered bool
}

func (t *endingTable) find(d *Dialog) int {
	return slices.IndexFunc(t.byCallID[d.callID], func(e *ending) bool { return e.dialog == d })
}

func (t *endingTable) add(p *Proxy, d *Dialog) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.find(d) >= 0 || p.ctx.Err() != nil {
		return
	}
	if t.size.Load() >= int64(p.opts.MaxTransactions) {
		p.note(faultTableFull, d.side, nil)
		return
	}
	timer := p.after(transactionLife*p.opts.T1, func() { p.advance(d, true) })
	t.byCallID[d.callID] = append(t.byCallID[d.callID], &ending{dialog: d, timer: timer})
	t.size.Add(1)
}

func (t *endingTable) awaitAck(d *Dialog, patience time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := t.find(d); i >= 0 && !t.byCallID[d.callID][i].answered {
		e := t.byCallID[d.callID][i]
		e.answered = true
		e.timer.Reset(patience)
	}
}

func (t *endingTable) remove(d *Dialog) {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := t.find(d)
	if i < 0 {
		return
	}
	list := t.byCallID[d.callID]
	list[i].timer.Stop()
	t.size.Add(-1)
	if len(list) == 1 {
		delete(t.byCallID, d.callID)
	} else {
		t.byCallID[d.callID] = slices.Concat(list[:i], list[i+1:]) // a reader may still have the old list
	}
}

func (t *endingTable) stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, list := range t.byCallID {
		for _, e := range list {
			e.timer.Stop()
		}
	}
}

// pursueHangUps is called once m has been forwarded, so that what it triggers follows it.
func (p *Proxy) pursueHangUps(m *Message) {
	if p.endings.size.Load() == 0 {
		return
	}
	p.endings.mu.Lock()
	list := p.endings.byCallID[m.callID]
	p.endings.mu.Unlock()
	for _, e := range list {
		e.dialog.Observe(m)
		p.advance(e.dialog, false)
	}
}
