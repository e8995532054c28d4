package sipfwd

import (
	"slices"
	"time"

	"epsfb/internal/state"
)

// Resume is Listen for a proxy that carries on after a crash or a handover. It keeps what it owes to others in journal,
// restores what it finds there, and takes sockets and connections from parcel. Either may be nil.
//
// Start then shows each request that was held to the Handler again, as if it had just arrived. That includes one
// whose release a crash cut short, between sending it and storing it.
func Resume(opts Options, journal *state.Journal, parcel *state.Parcel) (*Proxy, state.Part, error) {
	var left leftovers
	for stored := range parcel.Records(state.SIPProxy) {
		if !stored.Read(left.fields) {
			left = leftovers{}
		}
	}
	p := newProxy(opts, journal)
	for _, l := range p.sides {
		l.takeSockets(parcel)
	}
	for _, name := range left.sockets { // one that is no longer wanted may hold the port of one that is
		if file := parcel.File(name); file != nil {
			_ = file.Close()
		}
	}
	if err := p.open(); err != nil {
		return nil, nil, err
	}
	p.parking.stranded = left.stranded
	p.takeMemory(parcel)
	p.takeStreams(parcel)
	p.takeTransactions(parcel)
	return p, part{p}, nil
}

func (l *listener) takeSockets(parcel *state.Parcel) {
	if parcel == nil || l.sockets != (Sockets{}) {
		return
	}
	names := socketNames(l.side, l.conf)
	l.sockets = Sockets{UDP: parcel.UDPConn(names[udp]), TCP: parcel.TCPListener(names[tcp])}
	if l.conf.TLS != nil {
		l.sockets.TLS = parcel.TCPListener(names[tlsTCP])
	}
}

// takeMemory restores what only makes routing better, so a record that cannot be read is passed over.
func (p *Proxy) takeMemory(parcel *state.Parcel) {
	for stored := range parcel.Records(state.SIPPin) {
		stored.Read(p.memoryFields)
	}
	for stored := range parcel.Records(state.SIPName) {
		if name := (storedName{proxy: p}); stored.Read(name.fields) {
			// It has expired, since the name server may be another now, but it serves while it is looked up again.
			p.sides[name.side].names.byHop[name.to] = &nameEntry{
				targets: name.targets, expires: time.Now(), ready: true, waiting: backlog{count: &p.undeliveredCount},
			}
		}
	}
	for stored := range parcel.Records(state.SIPEnding) {
		if d := new(Dialog); stored.Read(d.fields) {
			p.restored.endings = append(p.restored.endings, d)
		}
	}
}

func (p *Proxy) takeStreams(parcel *state.Parcel) {
	for record := range parcel.Records(state.SIPConnection) {
		var stored storedConnection
		if !record.Read(stored.fields) {
			continue
		}
		conn, l := parcel.TCPConn(stored.file), p.sides[stored.side]
		if conn == nil {
			continue
		}
		remote := addrPortOf(conn.RemoteAddr())
		if !stored.dialled && !l.allows(remote.Addr()) {
			_ = conn.Close()
			continue
		}
		s := &stream{key: streamKey{transport: tcp, remote: remote}, out: l.newOutbox(conn)}
		_ = s.out.Send(stored.unsent) // a broken connection shows on the first read
		l.streams.add(s)
		p.parking.park(parkedStream{s, l.side, conn, stored.dialled, stored.unread})
	}
}

// takeTransactions prefers the parcel's record of a transaction to the journal's, since it is the later one.
func (p *Proxy) takeTransactions(parcel *state.Parcel) {
	byKey := map[transactionKey]*transaction{}
	for stored := range parcel.Records(state.SIPTransaction) {
		if tx := (&transaction{proxy: p}); stored.Read(tx.fields) {
			byKey[tx.key] = tx
		}
	}
	for saved := p.journal.Urgent(state.SIPTransaction); saved != nil; saved = p.journal.Urgent(state.SIPTransaction) {
		tx := &transaction{proxy: p, slot: saved.Slot}
		switch {
		case !saved.Read(tx.fields):
		case byKey[tx.key] == nil:
			byKey[tx.key] = tx
		case byKey[tx.key].slot == state.Slot{}:
			byKey[tx.key].slot = tx.slot
		default:
			p.journal.Drop(&tx.slot)
		}
	}
	for _, tx := range byKey {
		stored := tx.state
		tx.state, tx.listed, tx.out.tx = idle, true, tx
		tx.setState(stored)
		p.txs.byKey[tx.key] = tx // even past a limit that has been lowered: each is owed to someone
		p.restored.transactions = append(p.restored.transactions, tx)
	}
	// What has been sent goes before what is held, and each in the order of its arrival.
	slices.SortFunc(p.restored.transactions, func(a, b *transaction) int {
		switch {
		case a.state != held && b.state == held:
			return -1
		case a.state == held && b.state != held:
			return 1
		}
		return a.deadline.Compare(b.deadline)
	})
}

// restored is what Resume has found, and Start sets going.
type restored struct {
	transactions []*transaction
	endings      []*Dialog
}

// carryOn runs before any socket is read, so that nothing overtakes what the last process had begun.
func (p *Proxy) carryOn() {
	streams, stranded := p.parking.take()
	for _, tx := range p.restored.transactions {
		if tx.state == held && time.Now().Before(tx.deadline) {
			p.showAgain(tx)
		} else {
			tx.step(tx.carryOn)
		}
	}
	for _, s := range stranded {
		p.sides[s.side].deliver(s.packet)
	}
	for _, d := range p.restored.endings {
		p.endings.add(p, d)
		p.continueHangUp(d, false)
	}
	p.restored = restored{}
	for _, s := range streams {
		p.sides[s.side].readOn(s)
	}
}

// showAgain lets the Handler decide anew on a request that was held. Its delivery stays ours whatever it decides.
func (p *Proxy) showAgain(tx *transaction) {
	defer p.contain()
	m := tx.loadRequest()
	defer messages.Put(m)
	m.onOurRoute, m.token, m.holdable, m.heldBefore = tx.onOurRoute, tx.token, true, tx
	tx.sentTrying = false // the crash may have come just before it left
	completed := p.show(m)
	m.holdable = false
	tx.step(func() followUp {
		if tx.state != held {
			return nil
		}
		tx.sendTrying(m)
		switch {
		case m.held == nil:
			tx.dialog.Store(m.dialog)
			return tx.sendOn(m)
		case !completed:
			return tx.release(nil)
		}
		tx.wakeAt(tx.deadline, time.Now())
		return nil
	})
}

// carryOn sets the timer of a restored transaction, and sends what may not have left.
func (tx *transaction) carryOn() followUp {
	now, l := time.Now(), tx.downstream()
	unanswered := tx.state == held || tx.state == sent
	switch {
	case tx.state == idle:
		return nil
	case !now.Before(tx.deadline) && unanswered: // its caller has given up, and must not be rung for now
		return tx.timeOut()
	case !now.Before(tx.deadline):
		tx.end()
		return nil
	case tx.invite && tx.emergency:
		tx.proxy.invites.put(tx.key.id, emergencyInvite)
	}
	if tx.out.way.addr.IsValid() && tx.state != sent {
		tx.noteWay(tx.out.way)
	}
	switch tx.state {
	case sent:
		// The response may be waiting in the socket, or may have been sent while no process was there.
		tx.graceEnds = now.Add(tx.proxy.opts.T1)
		tx.wakeAt(earlier(tx.repeatAt, tx.graceEnds), now)
		s := l.streams.find(streamKey{transport: tcp, remote: tx.out.way.addr})
		lostStream := tx.out.way.transport != udp && s == nil
		if tx.leftAt.IsZero() || lostStream {
			tx.leftAt, tx.interval, tx.repeatAt = time.Time{}, tx.proxy.opts.T1, tx.graceEnds
			tx.wakeAt(tx.repeatAt, now)
			return tx.sendRequest()
		}
		tx.way.Store(&wayUsed{tx.out.way, tx.leftAt})
		tx.leftAt = time.Time{}
		if tx.out.way.transport != udp {
			tx.stream.Store(s)
		}
	case completed:
		tx.wakeAt(tx.deadline, now)
		if tx.invite {
			tx.wakeAt(tx.repeatAt, now)
		}
	default:
		tx.wakeAt(tx.deadline, now)
	}
	return nil
}
