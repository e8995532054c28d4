package sipfwd

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"time"

	"epsfb/internal/wire/outbox"
	"epsfb/internal/wire/quickio"
	"epsfb/internal/wire/sipmsg"
)

// lingerTime lets a peer read our refusal: closing with its bytes unread would reset the connection first.
const lingerTime = 250 * time.Millisecond

var (
	errTooManyConnections = errors.New("the limit on connections is reached")
	errSlowPeer           = errors.New("a message did not arrive whole in time")
)

func (l *listener) accept(socket net.Listener, t transport) {
	for {
		conn, err := socket.Accept()
		if err != nil {
			if !l.survive(err) {
				return
			}
			continue
		}
		if !l.admit(conn, t) {
			_ = conn.Close()
		}
	}
}

func (l *listener) admit(conn net.Conn, t transport) bool {
	p, remote := l.proxy, addrPortOf(conn.RemoteAddr())
	if !l.allows(remote.Addr()) {
		l.noteStranger(remote.Addr())
		return false
	}
	if l.streams.accepted.Add(1) > int64(p.opts.MaxConnections) {
		l.streams.accepted.Add(-1)
		p.note(faultConnectionLimit, l.side, errTooManyConnections)
		return false
	}
	key := streamKey{transport: t, remote: remote}
	spawned := p.spawn(func() {
		defer l.streams.accepted.Add(-1)
		if t == tlsTCP {
			var err error
			if conn, err = l.handshake(tls.Server(conn, l.conf.TLS)); err != nil {
				p.note(faultTLS, l.side, err)
				return
			}
		}
		l.serve(l.adopt(key, conn))
	})
	if !spawned && t == tcp && p.isPaused() {
		p.parking.park(l.adopt(key, conn))
		return true
	}
	return spawned
}

// adopt makes an accepted connection the way back to its peer.
func (l *listener) adopt(key streamKey, conn net.Conn) parkedStream {
	s := &stream{key: key, out: l.newOutbox(conn)}
	l.streams.add(s)
	return parkedStream{stream: s, side: l.side, conn: conn}
}

// readOn serves a connection that a handover has brought.
func (l *listener) readOn(s parkedStream) {
	count := &l.streams.accepted
	if s.dialled {
		count = &l.streams.dialled
	}
	count.Add(1)
	spawned := l.proxy.spawn(func() {
		defer count.Add(-1)
		l.serve(s)
	})
	if !spawned {
		l.proxy.parking.park(s)
	}
}

func (l *listener) handshake(conn *tls.Conn) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(l.proxy.ctx, l.proxy.opts.ConnectTimeout)
	defer cancel()
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = conn.NetConn().Close()
		return nil, err
	}
	return conn, nil
}

func (l *listener) connect(key streamKey) (net.Conn, error) {
	dialer := net.Dialer{Timeout: l.proxy.opts.ConnectTimeout}
	if local := l.addr.Addr(); !local.IsUnspecified() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
	}
	conn, err := dialer.DialContext(l.proxy.ctx, "tcp", key.remote.String())
	if err != nil || key.transport != tlsTCP {
		return conn, err
	}
	conf := l.conf.TLS.Clone()
	conf.ServerName = key.serverName
	if conn, err = l.handshake(tls.Client(conn, conf)); err != nil {
		l.proxy.note(faultTLS, l.side, err)
	}
	return conn, err
}

// dial opens the connection of s, sends what waited for it, and reads it.
func (l *listener) dial(s *stream) {
	defer l.streams.dialled.Add(-1)
	conn, err := l.connect(s.key)
	if err != nil {
		l.streams.remove(s)
	} else {
		l.streams.add(s)
	}
	var unsent []packet
	s.mu.Lock()
	if err == nil {
		s.out = l.newOutbox(conn)
	}
	for pkt, ok := s.waiting.pop(); ok; pkt, ok = s.waiting.pop() {
		if err == nil && !pkt.isOutdated() {
			err = s.out.Send(pkt.wire)
		}
		if err != nil {
			unsent = append(unsent, pkt)
		}
	}
	s.mu.Unlock()
	for _, pkt := range unsent {
		l.proxy.undelivered(l.side, pkt, err)
	}
	if conn != nil {
		l.serve(parkedStream{stream: s, side: l.side, conn: conn, dialled: true})
	}
}

func (l *listener) newOutbox(conn net.Conn) *outbox.Outbox {
	return outbox.New(conn, outbox.Options{MaxBytes: withReserve(maxBacklog, true), WriteTimeout: l.proxy.opts.MessageTimeout})
}

// serve reads a connection until it ends, and then closes it. A pause parks it instead.
func (l *listener) serve(s parkedStream) {
	parked := false
	defer func() {
		if !parked {
			l.closeStream(s.stream)
		}
	}()
	defer context.AfterFunc(l.proxy.ctx, func() { _ = s.conn.SetReadDeadline(time.Now()) })()
	framer := sipmsg.NewFramer(l.proxy.opts.MaxMessageSize)
	if parked = l.readMessages(s, framer) && l.proxy.isPaused() && !s.closed.Load(); parked {
		s.unread = framer.Unread()
		l.proxy.parking.park(s)
	}
}

// readMessages reports false if the stream has lost its framing.
func (l *listener) readMessages(s parkedStream, framer *sipmsg.Framer) (framed bool) {
	p, from := l.proxy, source{l.side, s.key.transport, s.key.remote}
	m, in, inherited := new(Message), quickio.Reader(s.conn), bytes.NewReader(s.unread)
	in.Watch()
	var gauge backlogGauge
	var due time.Time // of the message that is arriving
	for {
		raw, ping, err := framer.Next()
		switch {
		case err != nil:
			p.receive(m, from, raw, err)
			l.streams.remove(s.stream)
			if s.conn.SetReadDeadline(time.Now().Add(lingerTime)) == nil && p.ctx.Err() == nil {
				_, _ = io.Copy(io.Discard, s.conn)
			}
			return false
		case raw != nil:
			due = time.Time{}
			p.noteArrival(m, &gauge, in.Arrival())
			p.receive(m, from, raw, nil)
			p.noteHandled(m)
		case ping:
			_ = s.out.Send([]byte("\r\n")) // a broken connection shows on the next read
		case inherited.Len() > 0:
			_ = framer.Fill(inherited) // which cannot fail while there are bytes
		default:
			if framer.Partial() && due.IsZero() {
				due = time.Now().Add(p.opts.MessageTimeout)
			}
			if !l.fill(framer, s.stream, s.conn, in, due) {
				return true
			}
		}
	}
}

// closeStream lets what is queued leave first, but a pause does not wait for that.
func (l *listener) closeStream(s *stream) {
	l.streams.remove(s)
	if err := s.out.Err(); errors.Is(err, outbox.ErrFull) || errors.Is(err, os.ErrDeadlineExceeded) {
		l.proxy.note(faultSlowPeer, l.side, err)
	}
	closed := make(chan struct{})
	go func() {
		s.out.Close()
		close(closed)
	}()
	select {
	case <-closed:
	case <-l.proxy.paused.Done():
	}
}

// fill waits for more bytes: until due if that is set, else until the connection has been idle both ways for too long.
func (l *listener) fill(framer *sipmsg.Framer, s *stream, conn net.Conn, in io.Reader, due time.Time) bool {
	p, deadline := l.proxy, due
	if due.IsZero() {
		deadline = time.Now().Add(p.opts.IdleTimeout)
	}
	for {
		// Close sets a deadline too, which this one must not undo.
		if conn.SetReadDeadline(deadline) != nil || p.ctx.Err() != nil {
			return false
		}
		if err := framer.Fill(in); !errors.Is(err, os.ErrDeadlineExceeded) {
			return err == nil
		}
		if p.ctx.Err() != nil {
			return false
		}
		if !due.IsZero() {
			p.note(faultSlowPeer, l.side, errSlowPeer)
			return false
		}
		var idle bool
		if deadline, idle = s.closeIfIdle(p.opts.IdleTimeout); idle {
			return false
		}
	}
}
