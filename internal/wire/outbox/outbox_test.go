package outbox

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func tcpPair(t *testing.T) (near, far net.Conn) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	if near, err = net.Dial("tcp", l.Addr().String()); err != nil {
		t.Fatal(err)
	}
	if far, err = l.Accept(); err != nil {
		t.Fatal(err)
	}
	_ = far.SetReadDeadline(time.Now().Add(30 * time.Second))
	t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	return near, far
}

func TestMessagesStayWholeAndInOrderPastAFullSocket(t *testing.T) {
	const senders, each, size = 4, 100, 40_001
	near, far := tcpPair(t)
	o := New(near, Options{MaxBytes: senders * each * size, WriteTimeout: time.Minute})
	var wg sync.WaitGroup
	for sender := range byte(senders) {
		wg.Go(func() {
			msg := bytes.Repeat([]byte{sender}, size) // reused, so a queue that did not copy would show
			for i := range byte(each) {
				msg[0] = i
				if err := o.Send(msg); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	var next [senders]byte
	msg := make([]byte, size)
	for range senders * each {
		if _, err := io.ReadFull(far, msg); err != nil {
			t.Fatal(err)
		}
		sender := msg[1]
		if bytes.Count(msg[1:], msg[1:2]) != size-1 || msg[0] != next[sender] {
			t.Fatalf("message %d of sender %d is torn or out of order", next[sender], sender)
		}
		next[sender]++
	}
}

func TestSendToAnIdleSocketAllocatesNothing(t *testing.T) {
	near, _ := tcpPair(t)
	o, msg := New(near, Options{}), []byte("ping")
	if n := testing.AllocsPerRun(100, func() { _ = o.Send(msg) }); n != 0 || o.Err() != nil {
		t.Fatalf("%v allocations, %v", n, o.Err())
	}
}

func TestPeerThatStopsReadingOverflowsAndIsClosed(t *testing.T) {
	near, _ := tcpPair(t)
	o, msg := New(near, Options{MaxBytes: 1 << 20}), make([]byte, 64<<10)
	for i := 0; i < 4096 && o.Send(msg) == nil; i++ {
		continue
	}
	if err := o.Send(msg); !errors.Is(err, ErrFull) {
		t.Fatalf("got %v", err)
	}
	if _, err := near.Read(msg); !errors.Is(err, net.ErrClosed) {
		t.Fatalf("the connection is open: %v", err)
	}
}

func TestWriteThatTimesOutClosesTheConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, _ := net.Pipe()
		o := New(near, Options{WriteTimeout: time.Second})
		if err := o.Send([]byte("x")); err != nil {
			t.Fatal(err)
		}
		if _, err := near.Read(make([]byte, 1)); !errors.Is(err, io.ErrClosedPipe) {
			t.Fatalf("got %v", err)
		}
		if err := o.Send([]byte("x")); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestCloseFlushesButDoesNotWaitLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		o := New(near, Options{})
		_, _ = o.Send([]byte("one ")), o.Send([]byte("two"))
		go o.Close()
		if got, _ := io.ReadAll(far); string(got) != "one two" {
			t.Fatalf("got %q", got)
		}
		if err := o.Send([]byte("x")); !errors.Is(err, ErrClosed) {
			t.Fatalf("got %v", err)
		}

		stuck, _ := net.Pipe()
		o = New(stuck, Options{})
		_ = o.Send([]byte("x"))
		began := time.Now()
		o.Close()
		if took := time.Since(began); took != flushTimeout {
			t.Fatalf("Close took %s", took)
		}
	})
}

func TestABurstKeepsOrderAndLeavesNothingBehind(t *testing.T) {
	const senders, each = 4, 5000
	near, far := tcpPair(t)
	var burst Burst
	o := New(near, Options{Burst: &burst})
	var wg sync.WaitGroup
	for sender := range byte(senders) {
		wg.Go(func() {
			for i := range each {
				if sender%2 == 0 { // the others send into whatever burst is open
					burst.Begin()
				}
				if err := o.Send([]byte{sender, byte(i)}); err != nil {
					t.Error(err)
				}
				if sender%2 == 0 {
					burst.End()
				}
			}
		})
	}
	wg.Wait()
	got := make([]byte, 2*senders*each)
	if _, err := io.ReadFull(far, got); err != nil {
		t.Fatal(err)
	}
	var next [senders]byte
	for i := 0; i < len(got); i += 2 {
		if got[i+1] != next[got[i]] {
			t.Fatalf("message %d is out of order", i/2)
		}
		next[got[i]]++
	}
}

func TestCloseSendsWhatABurstHasGathered(t *testing.T) {
	near, far := tcpPair(t)
	var burst Burst
	o := New(near, Options{Burst: &burst})
	burst.Begin()
	defer burst.End()
	if err := o.Send([]byte("goodbye")); err != nil {
		t.Fatal(err)
	}
	o.Close()
	if got, err := io.ReadAll(far); err != nil || string(got) != "goodbye" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestDetachReturnsExactlyWhatTheConnectionHasNotTaken(t *testing.T) {
	near, far := tcpPair(t)
	o := New(near, Options{MaxBytes: 64 << 20, WriteTimeout: time.Minute})
	var want []byte
	for i := range byte(200) {
		msg := bytes.Repeat([]byte{i}, 100_003)
		want = append(want, msg...)
		if err := o.Send(msg); err != nil {
			t.Fatal(err)
		}
	}
	unsent := o.Detach()
	if err := o.Send([]byte("late")); len(unsent) == 0 || !errors.Is(err, ErrClosed) {
		t.Fatalf("%d bytes were unsent, and a later Send gave %v", len(unsent), err)
	}
	go func() { _, _ = near.Write(unsent); _ = near.Close() }() // a failure shows below
	if got, err := io.ReadAll(far); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%d bytes of %d arrived, or not in order: %v", len(got), len(want), err)
	}
}
