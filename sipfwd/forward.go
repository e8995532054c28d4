package sipfwd

import (
	"errors"

	"epsfb/internal/wire/sipmsg"
)

var (
	errMaxForwards = errors.New("malformed Max-Forwards")
	errForeignVia  = errors.New("the top Via is not ours")
	errForeignBack = errors.New("the Via below ours is not of a sender that is allowed")
)

// receive deals with one message on the goroutine that read it. refusal is set if the transport has found a fault.
func (p *Proxy) receive(m *Message, from source, raw []byte, refusal error) {
	defer p.contain()
	err := m.load(p, from, raw)
	if refusal != nil {
		err = refusal
	}
	if m.sip.Method != "" && m.via.Host != "" {
		m.id = m.deriveID()
		m.stampVia()
	}
	if err != nil {
		p.refuse(m, err)
		return
	}
	p.sides[from.side].received.add(m)
	if m.sip.Status == 0 {
		p.receiveRequest(m)
	} else {
		p.receiveResponse(m)
	}
}

// refuse answers a message that cannot be forwarded, if it is a request and shows where answers go.
func (p *Proxy) refuse(m *Message, err error) {
	kind, status, reason := faultMalformed, 400, "Bad Request ("+err.Error()+")"
	switch {
	case errors.Is(err, sipmsg.ErrTooLarge):
		kind, status, reason = faultTooLarge, 513, "Message Too Large"
	case errors.Is(err, sipmsg.ErrVersion):
		status, reason = 505, "Version Not Supported"
	}
	m.note(kind, m.from.side, err)
	if m.sip.Method != "" && m.via.Host != "" {
		p.answer(m, status, reason)
	}
}

// answer responds to a request without keeping state. The Handler does not see it.
func (p *Proxy) answer(m *Message, status int, reason string) {
	if m.sip.Method != "ACK" {
		m.out = m.sip.AppendResponse(m.out[:0], status, reason, m.ownTag(), "")
		p.sides[m.from.side].respond(m.back(), m.out)
	}
}

func (p *Proxy) receiveRequest(m *Message) {
	// A peer that we dialled gets no right to send requests by that.
	if in := p.sides[m.from.side]; !in.allows(m.from.addr.Addr()) {
		in.noteStranger(m.from.addr.Addr())
		p.answer(m, 403, "Forbidden")
		return
	}
	if p.absorb(m) {
		return
	}
	p.popRoutes(m)
	if p.isPing(m) {
		p.answerPing(m)
		return
	}
	if !p.countHop(m) {
		return
	}
	m.emergency = hasPrefixFold(m.sip.RequestURI, "urn:service:sos")
	m.holdable = m.method == "INVITE" || m.method == "PRACK"
	completed := p.show(m)
	m.holdable = false
	switch {
	case m.held == nil:
		p.forward(m)
		p.pursueHangUps(m)
	case completed:
		m.held.acknowledge()
	default:
		(*Held)(m.held).Release(nil)
	}
}

func (p *Proxy) answerPing(m *Message) {
	if p.draining.Load() > 0 {
		p.answer(m, 503, "Shutting Down")
	} else {
		p.answer(m, 200, "OK")
	}
}

// countHop decrements Max-Forwards, or answers and returns false (RFC 3261 sections 16.3 and 16.6).
func (p *Proxy) countHop(m *Message) bool {
	i := m.sip.Index("Max-Forwards")
	if i < 0 {
		m.sip.Prepend("Max-Forwards", "70")
		return true
	}
	hops, ok := sipmsg.Number(m.sip.Fields[i].Value)
	switch {
	case !ok:
		p.refuse(m, errMaxForwards)
	case hops == 0:
		m.note(faultTooManyHops, m.from.side, nil)
		p.answer(m, 483, "Too Many Hops")
	default:
		m.sip.SetValue(i, m.sip.Decimal(min(hops, 256)-1))
		return true
	}
	return false
}

// show gives m to the Handler.
func (p *Proxy) show(m *Message) (completed bool) {
	return p.handler == nil || p.edit(m, p.handler.Handle)
}

// edit runs code that is not ours on m. If that panics, its edits are undone and the message can still go on.
func (p *Proxy) edit(m *Message, f func(*Message)) (completed bool) {
	m.sip.Save()
	token := m.token
	defer func() {
		if !completed {
			m.sip.Restore()
			m.token = token
		}
	}()
	defer p.contain()
	f(m)
	return true
}

// forward sends on a request that is not held.
func (p *Proxy) forward(m *Message) {
	out := p.sides[m.from.side.other()]
	pkt, err := p.prepare(m)
	if err != nil {
		m.note(faultNoRoute, out.side, err)
		status, reason := routeStatus(err)
		p.fail(m, m.back(), status, reason)
		return
	}
	// The sender over a stream does not retransmit, so over UDP that falls to us. A moved request may yet go by UDP,
	// and an INVITE for a name to another of its addresses.
	if (m.from.transport != udp && pkt.to.transport == udp || pkt.moved || pkt.pin) && m.method != "ACK" {
		tx := p.newTransaction(m, m.back())
		tx.dialog.Store(m.dialog)
		if tx.launch(pkt) {
			return
		}
	}
	out.deliver(pkt)
}

// prepare routes a request and adds our headers. The packet lives in m's buffers.
func (p *Proxy) prepare(m *Message) (packet, error) {
	out := p.sides[m.from.side.other()]
	to, err := out.route(m)
	if err != nil {
		return packet{}, err
	}
	p.recordRoute(m, to.transport)
	p.addPath(m, to.transport)
	m.pushVia(out, to.transport)
	pkt := out.pack(m, to)
	if m.dialog != nil {
		m.dialog.noteSent(m, pkt.to)
	}
	return pkt, nil
}

func (p *Proxy) receiveResponse(m *Message) {
	back, ours := m.popVia(p.sides[m.from.side])
	if !ours {
		m.note(faultForeignResponse, m.from.side, errForeignVia)
		return
	}
	defer p.pursueHangUps(m)
	if tx := p.txs.find(m.key()); tx != nil && tx.absorbResponse(m) {
		return
	}
	if back.transport == anyTransport {
		if m.sip.Index("Via") >= 0 { // else it answers a request of our own
			m.note(faultMalformed, m.from.side, errVia)
		}
		return
	}
	// Every request that we forward came from an allowed address, so any other is forged.
	if !p.sides[m.from.side.other()].allows(back.addr) {
		m.note(faultForeignResponse, m.from.side, errForeignBack)
		return
	}
	p.show(m)
	accepted := m.method == "INVITE" && m.sip.Status/100 == 2 // which the callee repeats, and whose ACK has its own route
	switch {
	case back.transport != udp:
		m.sip.EnsureContentLength()
	case m.from.transport != udp && m.sip.Status >= 200 && !accepted:
		p.keepResponse(m, back)
	}
	if accepted {
		p.sides[m.from.side].pins.delete(m.id)
	}
	p.sides[m.from.side.other()].respond(back, m.wire())
}

// undelivered finds another way for a request that could not leave by a side, or answers it with 503 (RFC 3261
// section 16.9).
func (p *Proxy) undelivered(side Side, pkt packet, err error) {
	defer p.contain()
	if p.ctx.Err() != nil {
		return
	}
	if next, ok := p.sides[side].reroute(pkt); ok {
		p.retry(side, next)
		return
	}
	p.note(faultUnreachable, side, err)
	if pkt.tx != nil {
		pkt.tx.fail(sent, 503, "Service Unavailable")
		return
	}
	m := messages.Get().(*Message)
	defer messages.Put(m)
	if m.load(p, source{side: side.other()}, pkt.wire) != nil || m.sip.Status != 0 {
		return
	}
	if back, ours := m.popVia(p.sides[side]); ours && back.transport != anyTransport {
		p.fail(m, back, 503, "Service Unavailable")
	}
}

func (p *Proxy) retry(side Side, pkt packet) {
	tx := pkt.tx
	if tx == nil {
		p.sides[side].deliver(pkt)
		return
	}
	tx.step(func() followUp {
		if tx.state != sent {
			return nil
		}
		return tx.transmit(pkt)
	})
}

// fail gives a final response to a request that the Handler has seen, and that has no transaction.
func (p *Proxy) fail(m *Message, back hop, status int, reason string) {
	if m.method == "ACK" {
		return
	}
	tx := p.newTransaction(m, back)
	tx.request = m.sip.Append(nil)
	tx.step(func() followUp {
		if !p.txs.add(tx) && p.txs.find(tx.key) != nil {
			return nil // a copy of the request has failed already
		}
		return tx.conclude(status, reason)
	})
}
