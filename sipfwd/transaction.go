package sipfwd

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

type transactionState uint8

const (
	idle      transactionState = iota // not begun, or ended
	held                              // waiting for the Handler
	sent                              // repeating the request until the next hop responds
	completed                         // repeating a final response until its ACK, or when the request comes again
	confirmed                         // absorbing stray copies after that ACK
)

// transaction is the state of a request whose delivery the proxy has taken over. Most requests have none.
type transaction struct {
	proxy     *Proxy
	key       transactionKey
	from      source
	back      hop // has no transport if the request is the proxy's own
	invite    bool
	emergency bool
	relayed   bool                   // the final response is the next hop's, so its ACK goes on
	stream    atomic.Pointer[stream] // that the request was last written to
	dialog    atomic.Pointer[Dialog]

	mu       sync.Mutex
	state    transactionState
	listed   bool
	request  []byte // as it was held, or as it was sent
	response []byte // the last that went upstream
	out      packet // without its bytes; has a transport once the request has been sent

	routed bool
	token  string
	trying bool // we have sent 100

	cancelled    bool // a CANCEL waits for the first provisional response (RFC 3261 section 9.1)
	cancelReason string

	timer    *time.Timer
	due      time.Time
	interval time.Duration
	deadline time.Time
}

func (p *Proxy) newTransaction(m *Message, back hop) *transaction {
	return &transaction{
		proxy: p, key: m.key(), from: m.from, back: back.clone(), invite: m.method == "INVITE", emergency: m.emergency,
	}
}

func (tx *transaction) own() bool { return tx.back.transport == anyTransport }

func (tx *transaction) downstream() *listener { return tx.proxy.sides[tx.from.side.other()] }

func (tx *transaction) setState(next transactionState) {
	if tx.state == held || tx.state == sent {
		defer tx.proxy.undeliveredCount.Add(-1)
	}
	if next == held || next == sent {
		tx.proxy.undeliveredCount.Add(1)
	}
	tx.state = next
}

// end frees the transaction. A Handler may keep its Held for the whole call, so the buffers go too.
func (tx *transaction) end() {
	tx.setState(idle)
	tx.proxy.txs.remove(tx)
	if tx.timer != nil {
		tx.timer.Stop()
	}
	tx.request, tx.response, tx.timer = nil, nil, nil
	tx.stream.Store(nil)
	tx.dialog.Store(nil)
}

// loadRequest returns the stored request in a Message from the pool.
func (tx *transaction) loadRequest() *Message {
	m := messages.Get().(*Message)
	_ = m.load(tx.proxy, tx.from, tx.request) // it parsed when it arrived
	m.id, m.emergency = tx.key.id, tx.emergency
	return m
}

// followUp is work that may call the Handler, and so must wait until the transaction's lock is released. It may be nil.
type followUp func()

// step runs f under the lock, and then its follow-up.
func (tx *transaction) step(f func() followUp) {
	then := func() followUp {
		tx.mu.Lock()
		defer tx.mu.Unlock()
		return f()
	}()
	if then != nil {
		then()
	}
}

// launch takes over the delivery of a request that was not held. It reports false if the table has no room.
func (tx *transaction) launch(pkt packet) (listed bool) {
	tx.step(func() followUp {
		if listed = tx.proxy.txs.add(tx); !listed {
			return nil
		}
		return tx.transmit(pkt)
	})
	return listed
}

// transmit sends the request for the first time, or by a new way.
func (tx *transaction) transmit(pkt packet) followUp {
	tx.out = pkt.clone()
	tx.request, tx.out.wire, tx.out.tx = tx.out.wire, nil, tx
	tx.setState(sent)
	tx.startRepeating()
	return tx.sendRequest()
}

func (tx *transaction) sendRequest() followUp {
	pkt := tx.out
	pkt.wire = tx.request
	if err := tx.downstream().send(&pkt); err != nil {
		return func() { tx.proxy.undelivered(tx.from.side.other(), pkt, err) }
	}
	return nil
}

func (tx *transaction) repeatResponse() {
	if tx.response != nil {
		tx.proxy.sides[tx.from.side].respond(tx.back, tx.response)
	}
}

// fail gives the proxy's own final response, if the transaction is still in the given state.
func (tx *transaction) fail(in transactionState, status int, reason string) {
	tx.step(func() followUp {
		if tx.state != in || tx.proxy.ctx.Err() != nil {
			return nil
		}
		return tx.conclude(status, reason)
	})
}

// conclude makes a final response. The follow-up shows it to the Handler and sends it.
func (tx *transaction) conclude(status int, reason string) followUp {
	if tx.own() {
		tx.end()
		return nil
	}
	if tx.cancelled {
		status, reason = 487, "Request Terminated"
	}
	tx.sendTrying()
	m := tx.loadRequest()
	if tx.out.to.transport != anyTransport {
		m.sip.RemoveFirst("Via")
	} else {
		tx.request = nil
	}
	response := m.sip.AppendResponse(nil, status, reason, m.ownTag(), "")
	tx.response = nil
	tx.setState(completed)
	tx.startRepeating()

	return func() {
		defer messages.Put(m)
		_ = m.load(tx.proxy, source{side: tx.from.side.other()}, response) // made from a request that parsed
		m.local, m.id = true, tx.key.id
		tx.proxy.show(m)
		defer tx.proxy.pursueHangUps(m)

		tx.mu.Lock()
		defer tx.mu.Unlock()
		tx.response = m.sip.Append(nil)
		tx.repeatResponse()
		if !tx.listed || !tx.invite && tx.back.transport != udp {
			tx.end()
		}
	}
}

// startRepeating starts timers A and B, E and F, or G and H of RFC 3261 section 17.
func (tx *transaction) startRepeating() {
	t1 := tx.proxy.opts.T1
	tx.interval, tx.deadline = t1, time.Now().Add(64*t1)
	if tx.state == completed && !tx.invite {
		tx.wake(64 * t1) // timer J
	} else {
		tx.wake(t1)
	}
}

func (tx *transaction) wake(after time.Duration) {
	tx.due = time.Now().Add(after)
	if tx.timer == nil {
		tx.timer = tx.proxy.after(after, func() { tx.step(tx.expire) })
	} else {
		tx.timer.Reset(after)
	}
}

func (tx *transaction) expire() followUp {
	switch now := time.Now(); {
	case tx.state == idle || now.Before(tx.due): // the timer was set again while this call waited for the lock
		return nil
	case tx.state == held:
		tx.proxy.note(faultHoldExpired, tx.from.side, nil)
		return tx.release(nil)
	case tx.state != confirmed && now.Before(tx.deadline):
		return tx.repeat(now)
	case tx.state == sent:
		tx.proxy.note(faultTimeout, tx.from.side.other(), nil)
		tx.avoidAddress()
		if tx.invite { // the sender of any other request has given up too (RFC 4320)
			return tx.conclude(408, "Request Timeout")
		}
	}
	tx.end()
	return nil
}

// failOverInterval, in T1, is timer A once an INVITE has met 7 T1 of silence. A live server sends 100 within 200 ms,
// and no caller waits for timer B.
const failOverInterval = 8

// avoidAddress gives up on the address of a name that the INVITE went to, and reports whether the name has another.
func (tx *transaction) avoidAddress() bool {
	way, ok := tx.downstream().pins.get(tx.key.id)
	return ok && tx.downstream().names.markDown(tx.out.to, way.addr)
}

func (tx *transaction) repeat(now time.Time) followUp {
	tx.interval *= 2
	if tx.state == completed || !tx.invite {
		tx.interval = min(tx.interval, tx.proxy.opts.T2)
	}
	tx.wake(min(tx.interval, tx.deadline.Sub(now)))
	switch s := tx.stream.Load(); {
	case tx.state == sent && tx.invite && tx.interval == failOverInterval*tx.proxy.opts.T1 && tx.avoidAddress():
		tx.out.addr = netip.AddrPort{}
		return tx.sendRequest()
	case tx.state == completed:
		if tx.back.transport == udp {
			tx.repeatResponse()
		}
	case tx.out.to.transport == udp, s != nil && s.closed.Load(): // a closed connection may have taken the request with it
		return tx.sendRequest()
	}
	return nil
}
