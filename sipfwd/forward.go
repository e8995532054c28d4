package sipfwd

import (
	"errors"
	"time"

	"epsfb/internal/wire/sipmsg"
)

var (
	errMaxForwards = errors.New("malformed Max-Forwards")
	errForeignVia  = errors.New("the top Via is not ours")
	errForeignBack = errors.New("the Via below ours is not of a sender that is allowed")
)

// Max-Forwards for a request that has none, and the most that one may have (RFC 3261 sections 16.6 and 20.22).
const (
	initialHops = "70"
	maxHops     = 255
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
	if m.isRequest() {
		p.receiveRequest(m)
	} else {
		p.receiveResponse(m)
	}
}

func (p *Proxy) noteHandled(m *Message) {
	if p.opts.OnHandled != nil {
		p.opts.OnHandled(max(time.Since(m.arrived), 0)) // the clock may have been set back
	}
}

// refuse answers a message that cannot be forwarded, if it is a request and shows where answers go.
func (p *Proxy) refuse(m *Message, err error) {
	kind, s := faultMalformed, statusBadRequest.because("Bad Request ("+err.Error()+")")
	switch {
	case errors.Is(err, sipmsg.ErrTooLarge):
		kind, s = faultTooLarge, statusMessageTooLarge
	case errors.Is(err, sipmsg.ErrVersion):
		s = statusVersionNotSupported
	}
	m.note(kind, m.from.side, err)
	if m.sip.Method != "" && m.via.Host != "" {
		p.answer(m, s)
	}
}

// answer responds to a request without keeping state. The Handler does not see it.
func (p *Proxy) answer(m *Message, s status) {
	if m.sip.Method != "ACK" {
		m.out = m.sip.AppendResponse(m.out[:0], s.code, s.reason, m.ownTag(), "")
		p.sides[m.from.side].respond(m.back(), m.out)
	}
}

func (p *Proxy) receiveRequest(m *Message) {
	// A peer that we dialled gets no right to send requests by that.
	if in := p.sides[m.from.side]; !in.allows(m.from.addr.Addr()) {
		in.noteStranger(m.from.addr.Addr())
		p.answer(m, statusForbidden)
		return
	}
	if p.absorb(m) {
		return
	}
	switch routed := p.popRoutes(m); {
	case !routed && p.sentItself(m):
		m.note(faultNoRoute, m.from.side, errLoop)
		p.answer(m, statusLoopDetected)
	case p.isPing(m):
		p.answer(m, p.pingStatus())
	case p.countHop(m):
		if m.emergency = p.isEmergency(m); p.shedder.refuses(m) {
			m.note(faultOverloaded, m.from.side, nil)
			// Without Retry-After it speaks for this call only, so calls in progress are not sent around too.
			p.answer(m, statusServiceUnavailable.because("Overloaded"))
			return
		}
		p.handleRequest(m)
	}
}

// handleRequest shows a request to the Handler, and forwards it unless that holds it.
func (p *Proxy) handleRequest(m *Message) {
	m.holdable = m.method == "INVITE" || m.method == "PRACK"
	completed := p.show(m)
	m.holdable = false
	switch {
	case m.held == nil:
		p.forward(m)
		p.pursueHangUps(m)
	case completed:
		m.held.acknowledge(m)
	default:
		(*Held)(m.held).Release(nil)
	}
}

func (p *Proxy) pingStatus() status {
	if p.draining.Load() > 0 {
		return statusServiceUnavailable.because("Shutting Down")
	}
	return statusOK
}

// countHop decrements Max-Forwards, or answers and returns false (RFC 3261 sections 16.3 and 16.6).
func (p *Proxy) countHop(m *Message) bool {
	i := m.sip.Index("Max-Forwards")
	if i < 0 {
		m.sip.Prepend("Max-Forwards", initialHops)
		return true
	}
	hops, ok := sipmsg.Number(m.sip.Fields[i].Value)
	switch {
	case !ok:
		p.refuse(m, errMaxForwards)
	case hops == 0:
		m.note(faultTooManyHops, m.from.side, nil)
		p.answer(m, statusTooManyHops)
	default:
		m.sip.SetValue(i, m.sip.Decimal(min(hops-1, maxHops)))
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
		p.fail(m, m.back(), m.routeStatus(err))
		return
	}
	if m.method != "ACK" && out.needsTransaction(&pkt) {
		tx := p.newTransaction(m, m.back())
		tx.dialog.Store(m.dialog)
		if tx.launch(pkt) {
			return
		}
	}
	out.deliver(pkt)
}

// needsTransaction reports whether the proxy must see to a request's delivery, or tell its sender of a failure.
func (l *listener) needsTransaction(pkt *packet) bool {
	mayGoByUDP := pkt.to.transport == udp || pkt.to.anyTransport
	switch {
	case pkt.arrivedBy.isStream() && mayGoByUDP: // its sender does not repeat it
		return true
	case pkt.arrivedBy.isStream() && pkt.invite && l.proxy.journal.On(): // a crash could lose it in our buffer
		return true
	case pkt.pinned:
		return false
	case pkt.to.isName(), pkt.large: // it may have to take another way
		return true
	}
	return pkt.emergency || l.bouncing.has(pkt.to.addrPort())
}

// prepare routes a request and adds our headers. The packet lives in m's buffers.
func (p *Proxy) prepare(m *Message) (packet, error) {
	out := p.sides[m.from.side.other()]
	to, err := out.route(m)
	if err != nil {
		return packet{}, err
	}
	p.noteInvite(m)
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
	p.endings.noteResponse(m)
	defer p.pursueHangUps(m)
	if tx := p.txs.find(m.key()); tx != nil && tx.absorbResponse(m) {
		return
	}
	if back.transport == noTransport {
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
	p.forwardResponse(m, back)
}

func (p *Proxy) forwardResponse(m *Message, back hop) {
	in, invite := p.sides[m.from.side], m.method == "INVITE"
	if m.has(statusServiceUnavailable) {
		m.note(faultUnavailable, in.side, nil)
		s := nextHopFailure(statusServerError, invite && p.isEmergency(m))
		m.sip.SetStatus(s.code, s.reason)
		m.sip.Replace("Retry-After", "") // it would keep the sender away from the proxy, or from another E-CSCF
	}
	if invite && m.isFailure() && in.nextHop != nil {
		p.failedInvites.add(m.id)
	}
	p.show(m)
	accepted := invite && m.isSuccess() // which the callee repeats, and whose ACK has its own route
	switch {
	case back.transport != udp:
		m.sip.EnsureContentLength()
	case m.from.transport != udp && !m.isProvisional() && !accepted:
		p.keepResponse(m, back)
	}
	if accepted {
		in.pins.delete(m.id)
	} else if !m.isProvisional() && m.method != "CANCEL" {
		in.pins.shorten(m.id, transactionLife*p.opts.T1)
	}
	p.sides[in.side.other()].respond(back, m.wire())
}

// fail gives a final response to a request that the Handler has seen, and that has no transaction.
func (p *Proxy) fail(m *Message, back hop, s status) {
	if m.method == "ACK" {
		return
	}
	tx := p.newTransaction(m, back)
	tx.request = m.sip.Append(nil)
	tx.step(func() followUp {
		if !p.txs.add(tx) && p.txs.find(tx.key) != nil {
			return nil // a copy of the request has failed already
		}
		return tx.conclude(s)
	})
}
