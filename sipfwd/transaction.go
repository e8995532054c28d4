package sipfwd

import (
	"sync"
	"sync/atomic"
	"time"

	"epsfb/internal/state"
)

// transactionState is stored, so a new state goes last.
type transactionState uint8

const (
	idle       transactionState = iota // not begun, or ended
	held                               // waiting for the Handler
	sent                               // repeating the request until the next hop responds
	completed                          // repeating a final response until its ACK, or when the request comes again
	confirmed                          // absorbing stray copies after that ACK
	proceeding                         // the next hop has an INVITE, but another of its addresses may yet matter
)

// Timers of RFC 3261 section 17, in T1.
const (
	transactionLife  = 64 // timers B, F, H and J
	strayLife        = 10 // timer I
	unansweredTrying = 7  // when timer E has reached T2
	optionalTCPWait  = 2  // for a connection that UDP can replace: long enough for one lost SYN
)

// transaction is the state of a request whose delivery the proxy has taken over. Most requests have none.
//
// Locks are taken in one order: a transaction's, then any of the Handler's own, then those of the proxy's tables and of
// a Dialog. So nothing that the Handler may call under its own lock takes a transaction's.
type transaction struct {
	proxy     *Proxy
	key       transactionKey
	from      source
	back      hop // has no transport if the request is the proxy's own
	invite    bool
	emergency bool
	relayed   bool   // the final response is the next hop's, so its ACK goes on
	onGone    func() // for Ask

	// These are set by whoever sends, which may be a look-up or a dial that has finished.
	serial   atomic.Uint32           // of the packet that may be sent; any other is outdated
	way      atomic.Pointer[wayUsed] // nil until the present packet has an address
	stream   atomic.Pointer[stream]  // that the request was last written to
	dialog   atomic.Pointer[Dialog]
	stranded atomic.Bool // the request could not leave, since the proxy is pausing

	mu       sync.Mutex
	state    transactionState
	listed   bool
	slot     state.Slot
	arriving *Message // the held request, until it has been copied
	request  []byte   // as it was held, or as it was sent
	response []byte   // the last that went upstream
	out      packet   // without its bytes; has a transport once the request has been sent

	onOurRoute     bool
	token          string
	sentTrying     bool
	ignoresSilence bool // silence no longer counts: the address has responded, or there is no other
	earlyDialog    bool

	cancelled    bool // a CANCEL has come. Ours waits for the first provisional response (RFC 3261 section 9.1)
	sentCancel   bool
	cancelReason string

	timer     *time.Timer
	due       time.Time // of timer
	interval  time.Duration
	repeatAt  time.Time
	graceEnds time.Time // before which silence is not judged
	deadline  time.Time
	leftAt    time.Time // set only across a handover: see noteDeparture
}

// wayUsed is a way, and when the request first took it.
type wayUsed struct {
	way
	since time.Time
}

func (p *Proxy) newTransaction(m *Message, back hop) *transaction {
	return &transaction{
		proxy: p, key: m.key(), from: m.from, back: back.clone(), invite: m.method == "INVITE", emergency: m.emergency,
	}
}

func (tx *transaction) own() bool { return tx.back.transport == noTransport }

func (tx *transaction) wasSent() bool { return tx.out.to.transport != noTransport }

func (tx *transaction) downstream() *listener { return tx.proxy.sides[tx.from.side.other()] }

func (tx *transaction) setState(next transactionState) {
	if tx.state == held || tx.state == sent {
		defer tx.proxy.undeliveredCount.Add(-1)
	}
	if next == held || next == sent {
		tx.proxy.undeliveredCount.Add(1)
	}
	tx.state = next
	tx.serial.Add(1)
}

// end frees the transaction. A Handler may keep its Held for the whole call, so the buffers go too.
func (tx *transaction) end() {
	tx.setState(idle)
	tx.save()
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
	m := tx.proxy.reload(tx.from, tx.request)
	m.id, m.emergency = tx.key.id, tx.emergency
	return m
}

// followUp is work that may call the Handler, and so must wait until the transaction's lock is released. It may be nil.
type followUp func()

func (f followUp) run() {
	if f != nil {
		f()
	}
}

// step runs f under the lock, and then its follow-up.
func (tx *transaction) step(f func() followUp) {
	then := func() followUp {
		tx.mu.Lock()
		defer tx.mu.Unlock()
		tx.finishHold()
		return f()
	}()
	then.run()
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
	tx.setState(sent)
	tx.out = pkt.clone()
	tx.request, tx.out.wire, tx.out.tx, tx.ignoresSilence = tx.out.wire, nil, tx, false
	tx.way.Store(nil)
	tx.stream.Store(nil)
	tx.startRepeating()
	// The record of a hold would not do: the next process may have another map or next hop, and would send another request.
	defer tx.save()
	return tx.sendRequest()
}

func (tx *transaction) noteWay(w way) {
	if tx.way.Load() == nil {
		tx.way.Store(&wayUsed{w, time.Now()})
	}
}

// packet returns the request that was sent, with the way that it took if that is known.
func (tx *transaction) packet() packet {
	pkt := tx.out
	pkt.wire, pkt.serial = tx.request, tx.serial.Load()
	if used := tx.way.Load(); used != nil {
		pkt.way = used.way
	}
	return pkt
}

func (tx *transaction) sendRequest() followUp {
	pkt := tx.packet()
	if err := tx.downstream().send(&pkt); err != nil {
		return tx.undelivered(pkt, err)
	}
	return nil
}

func (tx *transaction) undelivered(pkt packet, err error) followUp {
	return func() { tx.proxy.undelivered(tx.from.side.other(), pkt, err) }
}

func (tx *transaction) repeatResponse() {
	if tx.response != nil {
		tx.proxy.sides[tx.from.side].respond(tx.back, tx.response)
	}
}

// conclude makes a final response. The follow-up shows it to the Handler and sends it.
func (tx *transaction) conclude(s status) followUp {
	if tx.own() {
		tx.end()
		return nil
	}
	if tx.cancelled {
		s = statusRequestTerminated
	}
	tx.sendTrying(nil)
	m := tx.loadRequest()
	if tx.wasSent() {
		m.sip.RemoveFirst("Via")
	} else {
		tx.request = nil
	}
	response := m.sip.AppendResponse(nil, s.code, s.reason, m.ownTag(), "")
	messages.Put(m)
	tx.response = response
	tx.setState(completed)
	tx.startRepeating()
	tx.save()
	tx.response = nil // until the Handler has seen it
	return func() { tx.respondLocally(response) }
}

func (tx *transaction) respondLocally(response []byte) {
	m := tx.proxy.reload(source{side: tx.from.side.other()}, response)
	defer messages.Put(m)
	m.local, m.id = true, tx.key.id
	tx.proxy.show(m)
	tx.step(func() followUp {
		tx.response = m.sip.Append(nil)
		tx.repeatResponse()
		mayComeAgain := tx.invite || tx.back.transport == udp
		if !tx.listed || !mayComeAgain {
			tx.end()
		}
		return nil
	})
	tx.proxy.pursueHangUps(m)
}

// linger has nothing more to send, and only absorbs what still comes. A next hop that was given up on may respond for
// as long as a transaction lives, and must then be cancelled.
func (tx *transaction) linger() {
	tx.setState(confirmed)
	life := time.Duration(strayLife)
	if tx.wasSent() {
		life = transactionLife
	}
	tx.waitFor(life * tx.proxy.opts.T1)
	tx.save()
}
