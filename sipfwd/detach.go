package sipfwd

import (
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"epsfb/internal/state"
)

// tlsFlushTime is all that a handover waits for what is queued on TLS connections, which it cannot pass on.
const tlsFlushTime = 20 * time.Millisecond

// part is the proxy as a handover sees it.
type part struct{ *Proxy }

// parking holds what the proxy's goroutines have put down for a handover, or what a handover has brought for them.
type parking struct {
	mu       sync.Mutex
	streams  []parkedStream
	stranded []strandedPacket
}

// parkedStream is an open connection that nobody reads.
type parkedStream struct {
	*stream
	side    Side
	conn    net.Conn
	dialled bool
	unread  []byte // the start of a message
}

func (k *parking) park(s parkedStream) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.streams = append(k.streams, s)
}

func (k *parking) take() (streams []parkedStream, stranded []strandedPacket) {
	k.mu.Lock()
	defer k.mu.Unlock()
	streams, stranded, k.streams, k.stranded = k.streams, k.stranded, nil, nil
	return streams, stranded
}

func (p *Proxy) isPaused() bool { return p.paused.Err() != nil }

// strand keeps a message that cannot leave now for the next process, and reports whether the proxy is pausing.
func (p *Proxy) strand(side Side, pkt packet) bool {
	if !p.isPaused() {
		return false
	}
	if pkt.tx != nil {
		pkt.tx.stranded.Store(true)
		return true
	}
	p.parking.mu.Lock()
	defer p.parking.mu.Unlock()
	p.parking.stranded = append(p.parking.stranded, strandedPacket{side, pkt.clone()})
	return true
}

// save keeps the journal in step with a transaction. It holds what nobody else would send again after a crash: a request
// that we have acknowledged or taken off a stream, and a final response of our own.
func (tx *transaction) save() {
	p := tx.proxy
	if !p.journal.On() || p.closed.Load() {
		return
	}
	owed := tx.state == held || tx.state == sent || tx.state == completed
	if owed && tx.listed && !tx.relayed && tx.onGone == nil {
		p.journal.Put(state.SIPTransaction, &tx.slot, tx.fields)
	} else if tx.slot != (state.Slot{}) {
		p.journal.Drop(&tx.slot)
	}
}

func (p part) SaveAll() {
	for _, tx := range p.txs.all() {
		tx.step(func() followUp {
			tx.save()
			return nil
		})
	}
}

// WakeSome has nothing to do: every record of the proxy is restored before it serves.
func (part) WakeSome(int) bool { return false }

func (p part) Pause() {
	p.pause()
	p.stopWork()
	now := time.Now()
	for _, l := range p.sides {
		// A socket that refuses a deadline is closed, and then its reader has ended anyway.
		_, _ = l.sockets.UDP.SetReadDeadline(now), l.sockets.TCP.SetDeadline(now)
		if l.sockets.TLS != nil {
			_ = l.sockets.TLS.SetDeadline(now)
		}
	}
	p.busy.Wait()
}

func (p part) Detach(parcel *state.Parcel) {
	streams, stranded := p.parking.take()
	left := leftovers{stranded: stranded}
	for _, l := range p.sides {
		left.sockets = append(left.sockets, l.giveSockets(parcel)...)
		l.giveNames(parcel)
	}
	parcel.Add(state.SIPProxy, left.fields)
	parcel.Add(state.SIPPin, p.memoryFields)
	p.giveStreams(parcel, streams)
	for _, tx := range p.txs.all() {
		tx.step(func() followUp {
			if tx.state != idle {
				tx.noteDeparture()
				parcel.Add(state.SIPTransaction, tx.fields)
			}
			return nil
		})
	}
	for _, d := range p.endings.all() {
		d.mu.Lock()
		parcel.Add(state.SIPEnding, d.fields)
		d.mu.Unlock()
	}
	_ = p.Close() // only our duplicates of the sockets are left to close
}

// noteDeparture sets leftAt if the request has left, or waits on a connection that is handed over. Otherwise the next
// process sends it at once.
func (tx *transaction) noteDeparture() {
	used, s := tx.way.Load(), tx.stream.Load()
	if used == nil || tx.stranded.Load() {
		return
	}
	onKeptStream := s != nil && !s.closed.Load()
	if used.transport == udp || onKeptStream {
		tx.leftAt = used.since
	}
}

// socketNames names a side's UDP, TCP and TLS sockets in a parcel, by what the configuration says of them.
func socketNames(side Side, conf Listener) (names [len(transportNames)]string) {
	for t := udp; t <= tlsTCP; t++ {
		addr := conf.Listen
		if t == tlsTCP {
			addr = conf.TLSListen
		}
		if names[t] = fmt.Sprintf("sip %s %s", transportNames[t].param, addr); addr.Port() == 0 {
			names[t] += " " + side.String()
		}
	}
	return names
}

func (l *listener) giveSockets(parcel *state.Parcel) []string {
	names := socketNames(l.side, l.proxy.opts.side(l.side))
	errs := []error{parcel.Give(names[udp], l.sockets.UDP), parcel.Give(names[tcp], l.sockets.TCP)}
	if l.sockets.TLS != nil {
		errs = append(errs, parcel.Give(names[tlsTCP], l.sockets.TLS))
	}
	for _, err := range errs {
		if err != nil { // the next process binds that socket anew
			l.proxy.log.Warn("a SIP socket cannot be handed over", errorField(err))
		}
	}
	return names[udp:]
}

func (l *listener) giveNames(parcel *state.Parcel) {
	l.names.mu.Lock()
	defer l.names.mu.Unlock()
	for to, e := range l.names.byHop {
		if len(e.targets) > 0 && !e.own && time.Since(e.expires) < maxStale {
			name := storedName{l.proxy, l.side, to, slices.Clone(e.targets)}
			parcel.Add(state.SIPName, name.fields)
		}
	}
}

// giveStreams packs the plain TCP connections, and closes the others.
func (p *Proxy) giveStreams(parcel *state.Parcel, streams []parkedStream) {
	var closing sync.WaitGroup
	for _, s := range streams {
		if !s.give(parcel) {
			s.closed.Store(true)
			closing.Go(s.out.Close)
		}
	}
	closed := make(chan struct{})
	go func() {
		closing.Wait()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(tlsFlushTime):
	}
}

func (s parkedStream) give(parcel *state.Parcel) bool {
	conn, plain := s.conn.(*net.TCPConn)
	if !plain || s.out.Err() != nil {
		return false
	}
	file, err := parcel.GiveConn(conn)
	if err != nil {
		return false
	}
	stored := storedConnection{side: s.side, file: file, dialled: s.dialled, unread: s.unread, unsent: s.out.Detach()}
	parcel.Add(state.SIPConnection, stored.fields)
	_ = conn.Close() // the duplicate keeps the connection open
	return true
}
