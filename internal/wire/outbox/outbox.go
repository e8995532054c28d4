// Package outbox writes to a stream connection without ever blocking the sender, so that one peer that stops
// reading cannot stall the messages of another.
package outbox

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"syscall"
	"time"

	"epsfb/internal/wire/quickio"
)

const (
	defaultMaxBytes     = 4 << 20
	defaultWriteTimeout = 10 * time.Second
	flushTimeout        = 500 * time.Millisecond
)

// The errors of Send, beside those of the connection.
var (
	ErrClosed = errors.New("connection is closed")
	ErrFull   = errors.New("peer is not reading: send queue is full")
)

// Options bound an Outbox.
type Options struct {
	// MaxBytes bounds what waits to be written. The default is 4 MiB.
	MaxBytes int
	// WriteTimeout bounds the write of one queued message. The default is 10 s.
	WriteTimeout time.Duration
	// Burst, if set, may join messages on plain TCP.
	Burst *Burst
}

// Outbox is the only writer of one connection. It is safe for concurrent use and keeps messages whole and in order.
type Outbox struct {
	conn net.Conn
	opts Options
	raw  syscall.RawConn // nil unless conn is plain TCP

	mu       sync.Mutex
	queue    [][]byte
	queued   int           // bytes in queue and being written
	drained  chan struct{} // non-nil while the draining goroutine runs; closed when it ends
	err      error
	detached bool // the queue is kept for Detach
	// gathered waits for the end of a Burst, and comes after queue.
	gathered []byte

	// The state of a direct write is kept here so that Send allocates no closure.
	tryWrite func(fd uintptr) bool
	direct   []byte
}

// New takes over the writing side of conn. It starts a goroutine only while something is queued.
func New(conn net.Conn, opts Options) *Outbox {
	opts.MaxBytes = cmp.Or(opts.MaxBytes, defaultMaxBytes)
	opts.WriteTimeout = cmp.Or(opts.WriteTimeout, defaultWriteTimeout)
	o := &Outbox{conn: conn, opts: opts}
	if tcp, ok := conn.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			o.raw = raw
		}
	}
	o.tryWrite = func(fd uintptr) bool {
		// Any error leaves the bytes for the queue, whose ordinary write then meets and reports it.
		o.direct = o.direct[quickio.Write(fd, o.direct):]
		return true
	}
	return o
}

// Send writes msg or queues a copy of it, and never blocks. After an error the connection is closed and every
// later Send fails. A nil error does not prove delivery.
func (o *Outbox) Send(msg []byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err != nil {
		return o.err
	}
	if len(o.gathered) == 0 {
		if joined := o.raw != nil && o.opts.Burst.join(o); !joined {
			return o.write(msg)
		}
	}
	if o.gathered = append(o.gathered, msg...); len(o.gathered) > maxGathered {
		o.flush()
	}
	return o.err
}

// flush and write are called with the lock held.
func (o *Outbox) flush() {
	if o.detached {
		return
	}
	if len(o.gathered) > 0 && o.err == nil {
		_ = o.write(o.gathered) // a failure closes the connection, and is kept in o.err
	}
	o.gathered = o.gathered[:0]
}

func (o *Outbox) write(msg []byte) error {
	if o.raw != nil && o.drained == nil {
		o.direct = msg
		err := o.raw.Write(o.tryWrite)
		msg, o.direct = o.direct, nil
		if err != nil {
			return o.fail(fmt.Errorf("write: %w", err))
		}
	}
	if len(msg) == 0 {
		return nil
	}
	if o.queued+len(msg) > o.opts.MaxBytes {
		return o.fail(ErrFull)
	}
	o.queue = append(o.queue, append([]byte(nil), msg...))
	o.queued += len(msg)
	if o.drained == nil {
		o.drained = make(chan struct{})
		go o.drain()
	}
	return nil
}

// Err returns why Send fails, or nil while it works.
func (o *Outbox) Err() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.err
}

// Close gives queued messages half a second to leave and closes the connection. It may be called more than once.
func (o *Outbox) Close() {
	o.mu.Lock()
	o.flush()
	o.gathered = nil
	if o.err == nil {
		o.err = ErrClosed
	}
	drained := o.drained
	o.mu.Unlock()
	if drained != nil {
		timer := time.NewTimer(flushTimeout)
		defer timer.Stop()
		select {
		case <-drained:
		case <-timer.C:
		}
	}
	o.abort()
	if drained != nil {
		<-drained
	}
}

// Detach stops writing at once, and returns the bytes that the connection has not taken, which may begin in the middle
// of a message. The connection stays open, and whoever takes it over must write them first. Every later Send fails.
func (o *Outbox) Detach() (unsent []byte) {
	o.mu.Lock()
	if o.err == nil {
		o.err, o.detached = ErrClosed, true
	}
	drained := o.drained
	if drained != nil {
		_ = o.conn.SetWriteDeadline(time.Now())
	}
	o.mu.Unlock()
	if drained != nil {
		<-drained
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	unsent = append(slices.Concat(o.queue...), o.gathered...)
	o.queue, o.queued, o.gathered = nil, 0, nil
	return unsent
}

// fail is called with the lock held.
func (o *Outbox) fail(err error) error {
	if o.err == nil {
		o.err = err
	}
	o.queue = nil
	if o.raw != nil {
		_ = o.conn.Close()
	} else {
		go o.abort() // closing TLS writes an alert, which can block for some seconds
	}
	return o.err
}

func (o *Outbox) abort() {
	_ = o.conn.SetWriteDeadline(time.Now())
	_ = o.conn.Close()
}

func (o *Outbox) drain() {
	for {
		o.mu.Lock()
		if len(o.queue) == 0 || o.detached {
			// A deadline left behind would fail the next direct write.
			_ = o.conn.SetWriteDeadline(time.Time{})
			close(o.drained)
			o.drained = nil
			o.mu.Unlock()
			return
		}
		msg := o.queue[0]
		o.queue[0] = nil
		o.queue = o.queue[1:]
		_ = o.conn.SetWriteDeadline(time.Now().Add(o.opts.WriteTimeout)) // under the lock, so as not to undo Detach's
		o.mu.Unlock()

		// One write for each message keeps the boundaries that SCTP carries.
		n, err := o.conn.Write(msg)

		o.mu.Lock()
		o.queued -= len(msg)
		switch {
		case o.detached:
			o.queue = slices.Insert(o.queue, 0, msg[n:])
		case err != nil:
			_ = o.fail(fmt.Errorf("write: %w", err))
		}
		o.mu.Unlock()
	}
}
