package sipfwd

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"epsfb/internal/wire/outbox"
)

type streamKey struct {
	transport transport
	remote    netip.AddrPort
	// serverName is what the certificate of a dialled TLS peer was checked against. A request uses only such a
	// connection; a response may use any that its request came on.
	serverName string
}

func (k streamKey) unnamed() streamKey { return streamKey{transport: k.transport, remote: k.remote} }

// stream is a connection, accepted or dialled. Either kind carries messages both ways.
type stream struct {
	key    streamKey
	closed atomic.Bool

	mu       sync.Mutex
	out      *outbox.Outbox // nil while dialling
	waiting  backlog
	lastSend time.Time
}

type streamTable struct {
	accepted, dialled atomic.Int64

	mu    sync.Mutex
	byKey map[streamKey]*stream
}

func (t *streamTable) find(key streamKey) *stream {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byKey[key]
}

// add lists an open connection as the way back to its remote address.
func (t *streamTable) add(s *stream) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byKey[s.key.unnamed()] = s
}

func (t *streamTable) remove(s *stream) {
	s.closed.Store(true)
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, key := range [...]streamKey{s.key, s.key.unnamed()} {
		if t.byKey[key] == s {
			delete(t.byKey, key)
		}
	}
}

func (s *stream) send(pkt packet) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed.Load() {
		return net.ErrClosed
	}
	if pkt.tx != nil {
		pkt.tx.stream.Store(s)
	}
	s.lastSend = time.Now()
	if s.out == nil {
		return s.waiting.add(pkt)
	}
	return s.out.Send(pkt.wire)
}

func (s *stream) isDialling() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.out == nil && !s.closed.Load()
}

// closeIfIdle stops further sends if there has been none for the timeout, and else returns when to look again.
func (s *stream) closeIfIdle(timeout time.Duration) (next time.Time, idle bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	next = s.lastSend.Add(timeout)
	if idle = !time.Now().Before(next); idle {
		s.closed.Store(true)
	}
	return next, idle
}

// sendOnStream tries the connection that brought the request, then one to the hop's own address, then a new one.
func (l *listener) sendOnStream(pkt packet) error {
	if pkt.to.connPort != 0 {
		s := l.streams.find(streamKey{transport: pkt.to.transport, remote: netip.AddrPortFrom(pkt.to.addr, pkt.to.connPort)})
		if s != nil && s.send(pkt) == nil {
			return nil
		}
	}
	key := streamKey{transport: pkt.way.transport, remote: pkt.way.addr}
	if key.transport == tlsTCP {
		if l.conf.TLS == nil {
			return errNoTLS
		}
		if key.serverName = pkt.to.name; key.serverName == "" {
			key.serverName = pkt.way.addr.Addr().String()
		}
	}
	var err error
	for range 2 {
		var s *stream
		if s, err = l.findOrDial(key, pkt); s == nil {
			return err
		}
		if err = s.send(pkt); err == nil || errors.Is(err, errBacklog) {
			return err
		}
		l.streams.remove(s)
	}
	return err
}

// findOrDial returns the stream for key. If there is none, it begins to dial one, which takes pkt, and returns nil.
func (l *listener) findOrDial(key streamKey, pkt packet) (*stream, error) {
	l.streams.mu.Lock()
	defer l.streams.mu.Unlock()
	if s := l.streams.byKey[key]; s != nil {
		return s, nil
	}
	if l.streams.dialled.Load() >= int64(withReserve(l.proxy.opts.MaxConnections, pkt.emergency)) {
		return nil, errTooManyConnections
	}
	key.serverName = strings.Clone(key.serverName)
	s := &stream{key: key, waiting: backlog{count: &l.proxy.undeliveredCount}}
	if err := s.send(pkt); err != nil {
		return nil, err
	}
	l.streams.dialled.Add(1)
	if !l.proxy.spawn(func() { l.dial(s) }) {
		return nil, net.ErrClosed
	}
	l.streams.byKey[key] = s
	return nil, nil
}
