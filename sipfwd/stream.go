package sipfwd

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"epsfb/internal/outbox"
	"epsfb/internal/sipmsg"
)

const writeTimeout = 10 * time.Second

type streamKey struct {
	transport transport
	remote    netip.AddrPort
}

// stream is a connection, accepted or dialled. Either kind carries messages both ways.
type stream struct {
	key    streamKey
	closed atomic.Bool

	mu      sync.Mutex
	out     *outbox.Outbox // nil while dialling
	waiting backlog
}

type streamTable struct {
	mu    sync.Mutex
	byKey map[streamKey]*stream
}

func (t *streamTable) find(key streamKey) *stream {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byKey[key]
}

func (t *streamTable) remove(s *stream) {
	s.closed.Store(true)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byKey[s.key] == s {
		delete(t.byKey, s.key)
	}
}

func (t *streamTable) closeAll() {
	t.mu.Lock()
	all := slices.Collect(maps.Values(t.byKey))
	t.mu.Unlock()
	for _, s := range all {
		t.remove(s)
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
	if s.out == nil {
		return s.waiting.add(pkt)
	}
	return s.out.Send(pkt.wire)
}

// sendOnStream tries the connection that brought the request, then one to the hop's own address, then a new one.
func (l *listener) sendOnStream(pkt packet) error {
	if pkt.to.connPort != 0 {
		s := l.streams.find(streamKey{pkt.to.transport, netip.AddrPortFrom(pkt.to.addr, pkt.to.connPort)})
		if s != nil && s.send(pkt) == nil {
			return nil
		}
	}
	var err error
	for range 2 {
		var s *stream
		if s, err = l.streamTo(pkt); s == nil {
			return err
		}
		if err = s.send(pkt); err == nil || err == errBacklog { //nolint:errorlint // never wrapped
			return err
		}
		l.streams.remove(s)
	}
	return err
}

// streamTo returns the stream to pkt's hop. If there is none, it begins to dial one, which takes pkt, and returns nil.
func (l *listener) streamTo(pkt packet) (*stream, error) {
	key := streamKey{pkt.to.transport, pkt.to.addrPort()}
	l.streams.mu.Lock()
	defer l.streams.mu.Unlock()
	if s := l.streams.byKey[key]; s != nil {
		return s, nil
	}
	s := &stream{key: key}
	if err := s.send(pkt); err != nil {
		return nil, err
	}
	if !l.proxy.spawn(func() { l.dial(s) }) {
		return nil, net.ErrClosed
	}
	l.streams.byKey[key] = s
	return nil, nil
}

func (l *listener) dial(s *stream) {
	dialer := net.Dialer{Timeout: l.proxy.opts.ConnectTimeout}
	if local := l.addr.Addr(); !local.IsUnspecified() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
	}
	conn, err := dialer.DialContext(l.proxy.ctx, "tcp", s.key.remote.String())
	if err != nil {
		l.streams.remove(s)
	}
	s.mu.Lock()
	unsent := s.waiting.take()
	if err == nil {
		s.out = newOutbox(conn)
		for len(unsent) > 0 {
			if err = s.out.Send(unsent[0].wire); err != nil {
				break
			}
			unsent = unsent[1:]
		}
	}
	s.mu.Unlock()
	for _, pkt := range unsent {
		l.proxy.undelivered(l.side, pkt, err)
	}
	if conn != nil {
		l.serve(s, conn)
	}
}

func newOutbox(conn net.Conn) *outbox.Outbox {
	return outbox.New(conn, outbox.Options{MaxBytes: maxBacklog, WriteTimeout: writeTimeout})
}

func (l *listener) accept(socket net.Listener, t transport) {
	for {
		conn, err := socket.Accept()
		if err != nil {
			if !l.survive(err) {
				return
			}
			continue
		}
		s := &stream{key: streamKey{t, addrPortOf(conn.RemoteAddr())}, out: newOutbox(conn)}
		l.streams.mu.Lock()
		l.streams.byKey[s.key] = s
		l.streams.mu.Unlock()
		if !l.proxy.spawn(func() { l.serve(s, conn) }) {
			s.out.Close()
		}
	}
}

// serve reads a connection until it ends, and then closes it.
func (l *listener) serve(s *stream, conn net.Conn) {
	defer s.out.Close()
	defer l.streams.remove(s)
	defer context.AfterFunc(l.proxy.ctx, func() { _ = conn.SetReadDeadline(time.Now()) })()

	from := source{l.side, s.key.transport, s.key.remote}
	framer := sipmsg.NewFramer(l.proxy.opts.MaxMessageSize)
	m := new(Message)
	for {
		raw, ping, err := framer.Next()
		switch {
		case err != nil:
			l.proxy.receive(m, from, raw, err)
			return
		case raw != nil:
			l.proxy.receive(m, from, raw, nil)
		case ping:
			_ = s.out.Send([]byte("\r\n")) // a broken connection shows on the next read
		default:
			if framer.Fill(conn) != nil {
				return
			}
		}
	}
}
