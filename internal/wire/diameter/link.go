package diameter

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/outbox"
	"epsfb/internal/wire/quickio"
)

const (
	causeRebooting = 0
	// disconnectGrace is how long the other end gets to finish a disconnect.
	disconnectGrace = time.Second
)

// Why Serve returns, beside the errors of the connection.
var (
	ErrWatchdog   = errors.New("peer did not answer the watchdog")
	ErrRebooting  = errors.New("peer disconnected to reboot")
	ErrUnwelcome  = errors.New("peer disconnected and asked not to be called again soon")
	errDisconnect = errors.New("disconnected by us")
)

// State says whether a link may be given new requests.
type State uint8

// The states of a link.
const (
	Down    State = iota
	Up            // the only state for new requests
	Suspect       // a watchdog went unanswered: pending requests should go elsewhere
	Closing       // a DPR has passed: pending requests may still be answered
)

func (s State) String() string { return [...]string{"down", "up", "suspect", "closing"}[s] }

// Receiver hears what happens on a link.
type Receiver interface {
	// Receive gets each message that is not the link's own business, on the reading goroutine.
	// It may change the message and must not keep it.
	Receive(Message)
	// Changed gets each new state, one at a time, and Down last of all.
	Changed(State)
}

// Identity is what a peer said of itself in its CER or CEA.
type Identity struct {
	Host, Realm string
	StateID     uint32 // Origin-State-Id, or 0
	Relay       bool   // it passes on requests for other hosts and realms
}

// Link is a connection on which capabilities have been exchanged.
type Link struct {
	Identity // the peer's

	node *Node
	conn net.Conn
	in   *Reader
	out  *outbox.Outbox

	// The CEA waits until the Receiver knows the link, so that a peer that has its CEA can be routed to.
	cea     Message
	greeted sync.Once

	born     time.Time
	heard    atomic.Int64 // when the last message came, since born
	awaiting atomic.Bool  // a DWR is unanswered
	suspect  atomic.Bool
	unwanted atomic.Bool
	paused   atomic.Bool
	proofs   int // DWAs still needed before the link is Up; the reading goroutine's
	leaving  chan struct{}
	doubts   chan time.Duration

	mu       sync.Mutex // orders the calls of Changed
	receiver Receiver
	state    State
	cause    error
}

func newLink(n *Node, conn net.Conn, queue int) *Link {
	return &Link{
		node: n, conn: conn, in: NewReader(quickio.Reader(conn)), born: time.Now(),
		leaving: make(chan struct{}), doubts: make(chan time.Duration, 1),
		out: n.newOutbox(conn, queue),
	}
}

func (n *Node) newOutbox(conn net.Conn, queue int) *outbox.Outbox {
	return outbox.New(conn, outbox.Options{MaxBytes: queue, WriteTimeout: n.Write, Burst: &n.burst})
}

// Unwanted reports whether the peer has sent a DPR because it is busy or sees no need for the link.
// It should then be dialled again only when there is a request for it (RFC 6733 clause 5.4).
func (l *Link) Unwanted() bool { return l.unwanted.Load() }

// Send never blocks. If it fails the link closes, and the Receiver hears so.
func (l *Link) Send(m Message) error {
	l.greet()
	return l.out.Send(m)
}

func (l *Link) greet() {
	l.greeted.Do(func() {
		if l.cea != nil {
			_ = l.out.Send(l.cea)
		}
	})
}

// Close closes the link without a DPR.
func (l *Link) Close() { l.out.Close() }

// Disconnect sends a DPR. Serve returns on the DPA, or after a second without one.
func (l *Link) Disconnect() {
	if l.leave(errDisconnect) {
		_ = l.Send(l.node.baseRequest(diam.DisconnectPeer, Unsigned(avp.DisconnectCause, causeRebooting)))
	}
}

// Serve reads until the link ends, closes it, and returns why it ended. After Pause it only stops reading.
func (l *Link) Serve(r Receiver) error {
	l.mu.Lock()
	l.receiver = r
	l.mu.Unlock()
	if l.proofs > 0 {
		l.probe()
	} else {
		l.change(Down, Up)
	}
	l.greet()

	stop := make(chan struct{})
	var watchdog sync.WaitGroup
	watchdog.Go(func() { l.watch(stop) })
	err := l.read()
	close(stop)
	watchdog.Wait()
	if l.paused.Load() {
		return ErrPaused
	}
	l.in = nil // sessions may point at a dead link for hours

	l.mu.Lock()
	if l.cause == nil {
		l.cause = err
		if sendErr := l.out.Err(); sendErr != nil {
			l.cause = sendErr
		}
	}
	l.state, err = Down, l.cause
	r.Changed(Down)
	l.mu.Unlock()
	l.Close()
	return err
}

func (l *Link) read() error {
	for {
		m, err := l.in.Next()
		if err != nil {
			return err
		}
		l.heard.Store(int64(time.Since(l.born)))
		if l.suspect.Load() && l.suspect.Swap(false) {
			l.change(Suspect, Up)
		}
		if more, err := l.serveBatch(m); !more {
			return err
		}
	}
}

// serveBatch serves m and the messages that were read with it. What they cause leaves together, which saves system
// calls and lets a location report at the end of the batch release its INVITE sooner.
func (l *Link) serveBatch(m Message) (more bool, err error) {
	l.node.burst.Begin()
	defer l.node.burst.End()
	for l.serve(m) {
		if !l.in.Ready() {
			return true, nil
		}
		if m, err = l.in.Next(); err != nil {
			break
		}
	}
	return false, err
}

// serve reports false for the DPA that ends the link.
func (l *Link) serve(m Message) bool {
	switch command := m.Command(); {
	case command == diam.DeviceWatchdog && m.IsRequest():
		_ = l.Send(l.node.Answer(m, diam.Success))
	case command == diam.DeviceWatchdog:
		l.watchdogAnswered()
	case command == diam.DisconnectPeer && m.IsRequest():
		if cause, _ := m.Body().Find(avp.DisconnectCause).Uint32(); cause == causeRebooting {
			l.leave(ErrRebooting)
		} else {
			l.unwanted.Store(true)
			l.leave(ErrUnwelcome)
		}
		_ = l.Send(l.node.Answer(m, diam.Success))
	case command == diam.DisconnectPeer:
		select {
		case <-l.leaving:
			return false
		default:
		}
	case command == diam.CapabilitiesExchange && m.IsRequest(): // allowed on an open link: RFC 6733 clause 5.6
		_ = l.Send(l.node.Answer(m, diam.Success, l.node.capabilities(l.conn)...))
	case command != diam.CapabilitiesExchange:
		l.receiver.Receive(m)
	}
	return true
}

func (l *Link) change(from, to State) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.state == from && l.cause == nil {
		l.state = to
		l.receiver.Changed(to)
	}
}

// leave begins the end of the link. It reports false if that had begun already.
func (l *Link) leave(cause error) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cause != nil {
		return false
	}
	l.cause, l.state = cause, Closing
	if l.receiver != nil {
		l.receiver.Changed(Closing)
	}
	close(l.leaving)
	return true
}
