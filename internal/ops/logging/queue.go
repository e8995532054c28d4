package logging

import (
	"bytes"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

const maxQueued = 4 << 20

// queue stands between the goroutines that carry calls and a pipe or disk that may block.
type queue struct {
	dropped *atomic.Uint64
	done    chan struct{}

	mu      sync.Mutex
	filled  sync.Cond
	pending []byte
	closed  bool
}

func newQueue(w io.Writer, dropped *atomic.Uint64) *queue {
	q := &queue{dropped: dropped, done: make(chan struct{})}
	q.filled.L = &q.mu
	go q.drain(w)
	return q
}

// Write takes one entry, which ends in a newline.
func (q *queue) Write(entry []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed || len(q.pending)+len(entry) > maxQueued {
		q.dropped.Add(1)
		return len(entry), nil
	}
	q.pending = append(appendPrintable(q.pending, bytes.TrimSuffix(entry, []byte("\n"))), '\n')
	q.filled.Signal()
	return len(entry), nil
}

func (q *queue) Sync() error { return nil }

func (q *queue) drain(w io.Writer) {
	defer close(q.done)
	var batch []byte
	for {
		q.mu.Lock()
		for len(q.pending) == 0 && !q.closed {
			q.filled.Wait()
		}
		batch, q.pending = q.pending, batch[:0]
		q.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		if n, err := w.Write(batch); err != nil {
			q.dropped.Add(uint64(bytes.Count(batch[n:], []byte("\n"))))
		}
	}
}

// close gives up on a reader that has stalled, so that the process can still exit.
func (q *queue) close(wait time.Duration) {
	q.mu.Lock()
	q.closed = true
	q.filled.Signal()
	q.mu.Unlock()
	select {
	case <-q.done:
	case <-time.After(wait):
	}
}

// appendPrintable writes JSON escapes for what zap lets through: C1 controls and direction marks in fields, and
// anything at all in a console line's message.
func appendPrintable(dst, line []byte) []byte {
	for len(line) > 0 {
		r, size := utf8.DecodeRune(line)
		if unicode.IsPrint(r) && r != utf8.RuneError {
			dst = append(dst, line[:size]...)
		} else {
			for _, unit := range utf16.AppendRune(nil, r) {
				dst = fmt.Appendf(dst, `\u%04x`, unit)
			}
		}
		line = line[size:]
	}
	return dst
}
