package diameter

import (
	"bytes"
	"errors"
	"io"
	"net"
	"time"

	"epsfb/internal/state/record"
	"epsfb/internal/wire/quickio"
)

// ErrPaused is what Serve returns after Pause. The link is still open, and its Receiver has heard of no change.
var ErrPaused = errors.New("link is paused")

// Pause makes Serve return once the messages that it has read in full are served. Send still works. Nothing undoes it.
func (l *Link) Pause() {
	l.paused.Store(true)
	if l.conn.SetReadDeadline(time.Now()) != nil { // SCTP has no deadlines
		go l.Close()
	}
}

// Detached is all of a link but its socket.
type Detached struct {
	Identity
	unread, unsent    []byte
	silence           time.Duration
	awaiting, suspect bool
}

// Fields describes the identity as a record.
func (id *Identity) Fields(c *record.Codec) {
	record.Text(c, 1, &id.Host)
	record.Text(c, 2, &id.Realm)
	record.Int(c, 3, &id.StateID)
	record.Bool(c, 4, &id.Relay)
}

// Fields describes the link as a record.
func (d *Detached) Fields(c *record.Codec) {
	record.Group(c, 1, d.Identity.Fields)
	record.Bytes(c, 2, &d.unread)
	record.Bytes(c, 3, &d.unsent)
	record.Int(c, 4, &d.silence)
	record.Bool(c, 5, &d.awaiting)
	record.Bool(c, 6, &d.suspect)
}

// Detach gives up a link whose Serve has returned ErrPaused, and never waits for the peer. If the link is in use on
// plain TCP, the caller gets its connection, still open. Any other link is closed, and the connection is nil.
func (l *Link) Detach() (Detached, *net.TCPConn) {
	l.mu.Lock()
	inUse := l.state == Up || l.state == Suspect
	l.mu.Unlock()
	d := Detached{Identity: l.Identity}
	conn, plain := l.conn.(*net.TCPConn)
	if !plain || !inUse || l.out.Err() != nil {
		go l.Close()
		return d, nil
	}
	d.unread, d.unsent = l.in.unread(), l.out.Detach()
	d.silence, d.awaiting, d.suspect = l.Silence(), l.awaiting.Load(), l.suspect.Load()
	return d, conn
}

// Adopt goes on with a detached link in the middle of its byte streams, with no capabilities exchange.
// It returns the link's state, which Serve does not announce.
func (n *Node) Adopt(conn net.Conn, d Detached, role Role) (*Link, State) {
	queue := clientQueue
	if role == Server {
		queue = serverQueue
	}
	l := newLink(n, conn, queue)
	l.Identity, l.born, l.state = d.Identity, l.born.Add(-d.silence), Up
	l.in.prepend(d.unread, quickio.Reader(conn))
	l.awaiting.Store(d.awaiting)
	if l.suspect.Store(d.suspect); d.suspect {
		l.state = Suspect
	}
	if len(d.unsent) > 0 {
		_ = l.Send(d.unsent) // a failure closes the connection, which Serve then reports
	}
	return l, l.state
}

// Dismiss ends a detached link with a DPR (RFC 6733 clause 5.4), so that the peer sees no failure. It does not wait.
func (n *Node) Dismiss(conn net.Conn, d Detached) {
	l, _ := n.Adopt(conn, d, Server)
	l.Disconnect()
	go func() { _ = l.Serve(deaf{}) }() // it ends on the DPA, or after disconnectGrace
}

type deaf struct{}

func (deaf) Receive(Message) {}
func (deaf) Changed(State)   {}

// unread returns a copy of the bytes that were read from the stream and are in no message yet.
func (r *Reader) unread() []byte {
	buffered, _ := r.in.Peek(r.in.Buffered())
	return bytes.Clone(buffered)
}

// prepend makes a new Reader begin with the bytes that another left unread.
func (r *Reader) prepend(unread []byte, rest io.Reader) {
	if len(unread) > 0 {
		r.in.Reset(io.MultiReader(bytes.NewReader(unread), rest))
		_, _ = r.in.Peek(len(unread)) // into the buffer, where the next detach finds them
	}
}

// Identifiers returns the last Hop-by-Hop and End-to-End Identifiers that the node gave out.
func (n *Node) Identifiers() (hopByHop, endToEnd uint32) { return n.hopByHop.Load(), n.endToEnd.Load() }

// Continue makes the node's identifiers follow those of the node whose links it adopts.
func (n *Node) Continue(hopByHop, endToEnd uint32) {
	n.hopByHop.Store(hopByHop)
	n.endToEnd.Store(endToEnd)
}
