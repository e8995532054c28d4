package diameter

import (
	"bytes"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
)

func testNode(host string) *Node {
	return NewNode(Settings{
		Host: host, Realm: "test", Vendor: 10415, Application: 16777236, Watchdog: 30 * time.Second, Handshake: 5 * time.Second,
	})
}

// bench is a served link whose far end is the test. It runs on synctest's clock.
type bench struct {
	t      *testing.T
	link   *Link
	far    *Node
	conn   net.Conn
	in     *Reader
	states chan State
	done   chan error
}

func (b *bench) Receive(Message) {}
func (b *bench) Changed(s State) { b.states <- s }

func newBench(t *testing.T, distrust bool) *bench {
	near, far := net.Pipe()
	b := &bench{t: t, far: testNode("far"), conn: far, in: NewReader(far), states: make(chan State, 16), done: make(chan error, 1)}
	t.Cleanup(func() { _ = far.Close() })
	go func() {
		var err error
		if b.link, err = testNode("near").Connect(near); err == nil {
			if distrust {
				b.link.Distrust()
			}
			err = b.link.Serve(b)
		}
		b.done <- err
	}()
	b.send(b.far.Answer(b.read(diam.CapabilitiesExchange), diam.Success, b.far.capabilities(far)...))
	if !distrust {
		b.wantState(Up)
	}
	return b
}

func (b *bench) send(m Message) {
	b.t.Helper()
	if _, err := b.conn.Write(m); err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) read(command uint32) Message {
	b.t.Helper()
	m, err := b.in.Next()
	if err != nil || m.Command() != command {
		b.t.Fatalf("want command %d, got %x, %v", command, m, err)
	}
	return slices.Clone(m)
}

func (b *bench) wantState(want State) {
	b.t.Helper()
	if got := <-b.states; got != want {
		b.t.Fatalf("link is %s, want %s", got, want)
	}
}

func wantTw(t *testing.T, what string, step func()) {
	t.Helper()
	began := time.Now()
	step()
	if took := time.Since(began); took < 28*time.Second || took > 32*time.Second {
		t.Fatalf("%s after %s, want 30 s with 2 s of jitter", what, took)
	}
}

func TestSilentPeerIsProbedThenSuspectedThenClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, false)
		wantTw(t, "DWR", func() { b.read(diam.DeviceWatchdog) })
		wantTw(t, "suspicion", func() { b.wantState(Suspect) })
		wantTw(t, "close", func() {
			if err := <-b.done; !errors.Is(err, ErrWatchdog) {
				t.Fatalf("got %v", err)
			}
		})
	})
}

func TestAnsweredWatchdogsKeepTheLinkUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, false)
		for range 20 {
			wantTw(t, "DWR", func() { b.send(b.far.Answer(b.read(diam.DeviceWatchdog), diam.Success)) })
		}
		if len(b.states) != 0 {
			t.Fatalf("link became %s", <-b.states)
		}
	})
}

func TestTrafficPutsOffTheWatchdog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, false)
		for range 10 {
			time.Sleep(20 * time.Second)
			b.send(b.far.Request(diam.AA, "s"))
		}
		wantTw(t, "DWR", func() { b.read(diam.DeviceWatchdog) })
	})
}

func TestSuspectPeerIsUsedAgainWhenItSpeaks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, false)
		dwr := b.read(diam.DeviceWatchdog)
		b.wantState(Suspect)
		b.send(b.far.Answer(dwr, diam.Success))
		b.wantState(Up)
	})
}

func TestDistrustedLinkNeedsThreeAnsweredWatchdogs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, true)
		for range 3 {
			dwr := b.read(diam.DeviceWatchdog)
			if len(b.states) != 0 {
				t.Fatalf("link is %s too early", <-b.states)
			}
			b.send(b.far.Answer(dwr, diam.Success))
		}
		b.wantState(Up)
	})
}

func TestDisconnectCauseIsPassedOnAndALingeringPeerIsClosed(t *testing.T) {
	for cause, want := range []error{ErrRebooting, ErrUnwelcome, ErrUnwelcome} {
		synctest.Test(t, func(t *testing.T) {
			b := newBench(t, false)
			b.send(b.far.baseRequest(diam.DisconnectPeer, Unsigned(avp.DisconnectCause, uint32(cause))))
			if result := b.read(diam.DisconnectPeer).Result(); result != 2001 {
				t.Fatalf("DPA has result %d", result)
			}
			b.wantState(Closing)
			b.wantState(Down)
			if err := <-b.done; !errors.Is(err, want) {
				t.Fatalf("cause %d gave %v", cause, err)
			}
		})
	}
}

func TestMuteClientIsClosedAfterTheHandshakeTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		if _, err := testNode("near").Accept(near, func(string) Role { return Client }); err == nil || !strings.Contains(err.Error(), "within 5s") {
			t.Fatalf("got %v", err)
		}
		if _, err := far.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestMessagesAreFramedWhateverTheSegments(t *testing.T) {
	n := testNode("near")
	largest := n.Request(diam.AA, "s")
	largest = largest.AppendString(avp.Class, strings.Repeat("x", MaxMessageSize-len(largest)-8))
	largest.Seal()
	messages := []Message{n.Request(diam.AA, "one"), largest, n.baseRequest(diam.DeviceWatchdog)}
	stream := slices.Concat(messages...)
	for _, source := range []io.Reader{bytes.NewReader(stream), iotest.OneByteReader(bytes.NewReader(stream))} {
		r := NewReader(source)
		for i, want := range messages {
			if got, err := r.Next(); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("message %d has %d bytes, want %d: %v", i, len(got), len(want), err)
			}
		}
	}
}

func TestImpossibleHeaderIsRefusedOnItsFirstFourBytes(t *testing.T) {
	for _, head := range [][]byte{{1, 0, 0, 19}, {1, 1, 0, 4}, {1, 0xFF, 0xFF, 0xFF}, {0x16, 3, 1, 0}} {
		if _, err := NewReader(bytes.NewReader(head)).Next(); !errors.Is(err, ErrFraming) {
			t.Errorf("%x: got %v", head, err)
		}
	}
}
