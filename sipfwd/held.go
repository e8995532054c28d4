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

// Hold keeps an INVITE or PRACK back as it stands: later edits belong in Release. Hold does no I/O, waits for no other
// request and never calls the Handler, so it may be called under the Handler's own lock. The request is copied, and an
// INVITE gets its 100, when Handle returns.
//
// It returns nil, and the message is forwarded as usual, for any other message or if Options.MaxTransactions is
// reached.
func (m *Message) Hold() *Held {
	if m.held != nil || !m.holdable {
		return (*Held)(m.held)
	}
	if tx := m.heldBefore; tx != nil { // which nothing else can reach until Hold has returned it
		tx.token, m.held = strings.Clone(m.token), tx
		tx.dialog.Store(m.dialog)
		if m.edited {
			tx.request = m.sip.Append(nil)
		}
		return (*Held)(tx)
	}
	tx := m.proxy.newTransaction(m, m.back())
	tx.onOurRoute, tx.token, tx.arriving = m.onOurRoute, strings.Clone(m.token), m
	tx.dialog.Store(m.dialog)
	if m.edited {
		tx.request = m.sip.Append(nil)
	}
	tx.setState(held) // no other goroutine can reach tx yet
	if !m.proxy.txs.add(tx) {
		tx.setState(idle)
		return nil
	}
	m.held = tx
	return (*Held)(tx)
}

// finishHold does the work that Hold leaves to whoever first takes the transaction's lock. Handle may still be running,
// but it cannot change what was saved before it began, and its reader takes this lock before it reads on.
func (tx *transaction) finishHold() {
	if tx.arriving == nil {
		return
	}
	if tx.request == nil {
		tx.request = tx.arriving.sip.CopySaved()
	}
	tx.arriving = nil
	tx.waitFor(tx.proxy.opts.MaxHold)
	tx.save()
}

// Release sends the request on. edit, unless nil, first gets to change it as a Handler would. It may take the Handler's
// own lock, but must not use h. When any call of Release returns, even one that had nothing left to do, a later
// request of the call cannot overtake this one.
func (h *Held) Release(edit func(*Message)) {
	tx := (*transaction)(h)
	tx.step(func() followUp { return tx.release(edit) })
}

// Reject answers the request with a failure, 300 to 699, instead of sending it on. Any other status becomes 500.
func (h *Held) Reject(code int, reason string) {
	tx, s := (*transaction)(h), status{code, reason}
	if code < firstFailure || code > lastFailure || !sipmsg.IsText(reason) {
		tx.proxy.note(faultBadEdit, tx.from.side, errors.New("a rejection is no failure, or its reason holds CR, LF or NUL"))
		s = statusServerError
	}
	tx.step(func() followUp {
		if tx.state != held || tx.proxy.closed.Load() {
			return nil
		}
		return tx.conclude(s)
	})
}

// acknowledge sends the 100 for the held INVITE m.
func (tx *transaction) acknowledge(m *Message) {
	tx.step(func() followUp {
		tx.sendTrying(m)
		return nil
	})
}

// sendTrying is called before anything else is done with a held request, so that the 100 is always first. m is that
// request, or nil if it is not at hand.
func (tx *transaction) sendTrying(m *Message) {
	if tx.state != held || !tx.owesTrying() {
		return
	}
	if m == nil {
		m = tx.loadRequest()
		defer messages.Put(m)
	}
	tx.respondTrying(m)
}

func (tx *transaction) owesTrying() bool {
	withheld := tx.proxy.opts.WithholdTrying && tx.from.transport == udp
	return tx.invite && !tx.sentTrying && !withheld
}

// respondTrying takes the request without our Via.
func (tx *transaction) respondTrying(m *Message) {
	m.out = m.sip.AppendResponse(m.out[:0], statusTrying.code, statusTrying.reason, "", "")
	tx.sentTrying, tx.response = true, append([]byte(nil), m.out...)
	tx.repeatResponse()
}

func (tx *transaction) release(edit func(*Message)) followUp {
	p := tx.proxy
	if tx.state != held || p.closed.Load() {
		return nil
	}
	m := tx.loadRequest()
	defer messages.Put(m)
	tx.sendTrying(m)
	m.onOurRoute, m.token, m.dialog = tx.onOurRoute, tx.token, tx.dialog.Load()
	if edit != nil {
		p.edit(m, edit)
		tx.dialog.CompareAndSwap(nil, m.dialog)
	}
	return tx.sendOn(m)
}

// sendOn routes and sends the request that was held.
func (tx *transaction) sendOn(m *Message) followUp {
	pkt, err := tx.proxy.prepare(m)
	if err != nil {
		m.note(faultNoRoute, tx.from.side.other(), err)
		return tx.conclude(m.routeStatus(err))
	}
	return tx.transmit(pkt)
}
