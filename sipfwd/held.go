package sipfwd

import (
	"errors"
	"strings"

	"epsfb/internal/wire/sipmsg"
)

// Held is a request that waits for Release or Reject. Both may be called from any goroutine, even before Handle has
// returned, and do nothing once the request has been released, rejected or cancelled. Both may call the Handler with
// a local response, so call them with no lock held that the Handler takes.
type Held transaction

// Hold keeps an INVITE or PRACK back. It copies the message as it stands: later edits belong in Release. Hold does no
// I/O and never calls the Handler; an INVITE gets its 100 when Handle returns.
//
// It returns nil, and the message is forwarded as usual, for any other message or if Options.MaxTransactions is
// reached.
func (m *Message) Hold() *Held {
	if m.held != nil || !m.holdable {
		return (*Held)(m.held)
	}
	tx := m.proxy.newTransaction(m, m.back())
	tx.routed, tx.token = m.routed, strings.Clone(m.token)
	tx.dialog.Store(m.dialog)
	tx.request = append([]byte(nil), m.wire()...)
	if tx.invite {
		m.out = m.sip.AppendResponse(m.out[:0], 100, "Trying", "", "")
		tx.response = append([]byte(nil), m.out...)
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if !m.proxy.txs.add(tx) {
		return nil
	}
	tx.setState(held)
	tx.wake(m.proxy.opts.MaxHold)
	m.held = tx
	return (*Held)(tx)
}

// Release sends the request on. edit, unless nil, first gets to change it as a Handler would; it must not use h.
// When Release returns, a later request of the call cannot overtake this one.
func (h *Held) Release(edit func(*Message)) {
	tx := (*transaction)(h)
	tx.step(func() followUp { return tx.release(edit) })
}

// Reject answers the request with a failure, 300 to 699, instead of sending it on. Any other status becomes 500.
func (h *Held) Reject(status int, reason string) {
	tx := (*transaction)(h)
	if status < 300 || status > 699 || !sipmsg.IsText(reason) {
		tx.proxy.note(faultBadEdit, tx.from.side, errors.New("a rejection is no failure, or its reason holds CR, LF or NUL"))
		status, reason = 500, "Server Internal Error"
	}
	tx.fail(held, status, reason)
}

// acknowledge sends the 100 for a held INVITE.
func (tx *transaction) acknowledge() {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.sendTrying()
}

// sendTrying is called before anything else is done with a held request, so that the 100 is always first.
func (tx *transaction) sendTrying() {
	if tx.state == held && tx.invite && !tx.trying {
		tx.trying = true
		tx.repeatResponse()
	}
}

func (tx *transaction) release(edit func(*Message)) followUp {
	p := tx.proxy
	if tx.state != held || p.ctx.Err() != nil {
		return nil
	}
	tx.sendTrying()
	m := tx.loadRequest()
	defer messages.Put(m)
	m.routed, m.token, m.dialog = tx.routed, tx.token, tx.dialog.Load()
	if edit != nil {
		p.edit(m, edit)
		tx.dialog.CompareAndSwap(nil, m.dialog)
	}
	pkt, err := p.prepare(m)
	if err != nil {
		m.note(faultNoRoute, tx.from.side.other(), err)
		return tx.conclude(routeStatus(err))
	}
	return tx.transmit(pkt)
}
