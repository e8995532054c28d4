package sim

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"epsfb/internal/sim/rxwire"
)

const (
	redialPause = 20 * time.Millisecond
	// An STR that finds no way to the PCF is tried again so often, and so many times.
	strPause = 500 * time.Millisecond
	strTries = 60
)

// rxClient is the P-CSCF's end of Rx. When its link ends it connects again, and repeats the requests that had no answer
// (RFC 6733 section 5.5.4). The network's clock guards it.
type rxClient struct {
	clock   *clock
	addr    netip.AddrPort
	hear    func(*rxwire.Message) // called with the lock held
	closing chan struct{}
	running sync.WaitGroup

	link    *rxwire.Link
	opened  int
	left    bool // the DPA has come
	sent    int
	pending map[rxwire.RequestID]*rxRequest
}

type rxRequest struct {
	id      rxwire.RequestID
	serial  int
	tries   int
	command rxwire.Command
	session string
	avps    rxwire.AVPs
	// delivered, if set, is called when an answer shows that the request reached a PCF.
	delivered func()
}

var anyPCF = rxwire.Identity{Realm: Realm}

// dialRx needs the clock's lock.
func dialRx(c *clock, addr netip.AddrPort, hear func(*rxwire.Message)) (*rxClient, error) {
	r := &rxClient{clock: c, addr: addr, hear: hear, closing: make(chan struct{}), pending: map[rxwire.RequestID]*rxRequest{}}
	link, err := r.dial()
	if err != nil {
		return nil, err
	}
	r.use(link)
	r.running.Go(func() { r.keepLinked(link) })
	return r, nil
}

func (r *rxClient) dial() (*rxwire.Link, error) {
	return rxwire.Dial(r.addr, rxwire.Identity{Host: pcscfHost, Realm: Realm}, r.receive)
}

func (r *rxClient) use(link *rxwire.Link) {
	r.link = link
	r.opened++
	for _, q := range slices.SortedFunc(maps.Values(r.pending), func(a, b *rxRequest) int { return cmp.Compare(a.serial, b.serial) }) {
		link.Repeat(q.id, q.command, q.session, anyPCF, q.avps...)
	}
}

func (r *rxClient) keepLinked(link *rxwire.Link) {
	for link != nil {
		select {
		case <-r.closing:
		case <-link.Closed():
		}
		link.Close()
		link = r.redial()
	}
}

// redial returns nil once the client is closing.
func (r *rxClient) redial() *rxwire.Link {
	for {
		select {
		case <-r.closing:
			return nil
		case <-time.After(redialPause):
		}
		if link, err := r.dial(); err == nil {
			r.clock.Lock()
			defer r.clock.Unlock()
			r.use(link)
			return link
		}
	}
}

func (r *rxClient) leave(limit time.Duration, done func()) {
	r.clock.when(func() bool { return len(r.pending) == 0 }, limit, func() {
		r.link.Disconnect()
		r.clock.when(func() bool { return r.left }, limit, done)
	})
}

// close must be called without the lock.
func (r *rxClient) close() {
	close(r.closing)
	r.running.Wait()
}

func (r *rxClient) request(command rxwire.Command, session string, avps ...*rxwire.AVP) {
	r.send(&rxRequest{command: command, session: session, avps: avps})
}

func (r *rxClient) send(q *rxRequest) {
	r.sent++
	q.tries++
	q.id, q.serial = r.link.Request(q.command, q.session, anyPCF, q.avps...), r.sent
	r.pending[q.id] = q
}

func (r *rxClient) receive(l *rxwire.Link, m *rxwire.Message) {
	if m.IsRequest() {
		l.Answer(m, rxwire.Success)
	}
	r.clock.Lock()
	defer r.clock.Unlock()
	if r.clock.stopped {
		return
	}
	r.left = r.left || m.Name() == "DPA"
	if q := r.pending[m.ID()]; q != nil && !m.IsRequest() {
		delete(r.pending, q.id)
		undelivered := m.Result() == rxwire.UnableToDeliver
		if undelivered && q.command == rxwire.SessionTermination && q.tries < strTries {
			r.clock.after(strPause, func() { r.send(q) })
		}
		if !undelivered && q.delivered != nil {
			q.delivered()
		}
	}
	r.hear(m)
}
