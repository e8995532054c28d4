package rx

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"epsfb/internal/state"
	"epsfb/internal/state/statetest"
)

// patience bounds every wait for something that must happen.
const patience = 20 * time.Second

var both = Subscription{Location: true, Fallback: true}

// recorder is a Handler that keeps what it hears.
type recorder struct {
	mu   sync.Mutex
	want func(Authorization) Subscription

	auths   chan Authorization
	reports chan Report
	ended   chan SessionID
	reach   chan bool
}

func (r *recorder) Authorizing(a Authorization) Subscription {
	r.auths <- a
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.want(a)
}

func (r *recorder) Reported(report Report) { r.reports <- report }
func (r *recorder) Ended(id SessionID)     { r.ended <- id }
func (r *recorder) Reachable(up bool)      { r.reach <- up }

func (r *recorder) decide(want func(Authorization) Subscription) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.want = want
}

func (r *recorder) always(s Subscription) { r.decide(func(Authorization) Subscription { return s }) }

func next[T any](t testing.TB, ch <-chan T) T {
	t.Helper()
	select {
	case v := <-ch:
		return v
	case <-time.After(patience):
		t.Fatalf("no %T came", *new(T))
		panic("unreachable")
	}
}

// none is sound after a message has been seen on the wire, because the Handler hears before that.
func none[T any](t testing.TB, ch <-chan T) {
	t.Helper()
	select {
	case v := <-ch:
		t.Fatalf("unexpected %+v", v)
	default:
	}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

// remote is the far end of one connection, driven step by step by a test.
type remote struct {
	t    testing.TB
	conn net.Conn
	host string
}

func (r *remote) send(f frame) {
	r.t.Helper()
	if _, err := r.conn.Write(f); err != nil {
		r.t.Fatalf("%s cannot write: %v", r.host, err)
	}
}

func (r *remote) tryRead() (frame, error) {
	_ = r.conn.SetReadDeadline(time.Now().Add(patience))
	f := make(frame, 20)
	if _, err := io.ReadFull(r.conn, f); err != nil {
		return nil, err
	}
	f = append(f, make([]byte, f.word(0)&0xFFFFFF-20)...)
	_, err := io.ReadFull(r.conn, f[20:])
	return f, err
}

func (r *remote) read(command uint32) frame {
	r.t.Helper()
	f, err := r.tryRead()
	if err != nil {
		r.t.Fatalf("%s waited for command %d: %v", r.host, command, err)
	}
	if f.command() != command {
		r.t.Fatalf("%s waited for command %d and got %d: %q", r.host, command, f.command(), f)
	}
	return f
}

func (r *remote) reply(req frame, avps ...[]byte) {
	r.t.Helper()
	r.send(req.answer(r.host, avps...))
}

// quiet proves that the link is up, that epsfb has served all that r sent, and that it has sent r nothing more.
func (r *remote) quiet() {
	r.t.Helper()
	dwr := baseRequest(cmdDW, origin(r.host))
	r.send(dwr)
	wantOwnAnswer(r.t, r.read(cmdDW), dwr, 2001)
}

// wantClosed reads to the end of the connection.
func (r *remote) wantClosed() {
	r.t.Helper()
	_ = r.conn.SetReadDeadline(time.Now().Add(patience))
	if _, err := io.Copy(io.Discard, r.conn); err != nil {
		if timeout, ok := err.(net.Error); ok && timeout.Timeout() { //nolint:errorlint // Copy returns it unwrapped
			r.t.Fatalf("the connection of %s stayed open", r.host)
		}
	}
}

// server is where a PCF listens.
type server struct {
	t        testing.TB
	listener net.Listener
	conns    chan net.Conn
	host     string
}

func newServer(t testing.TB, host string) *server {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return serveOn(t, l, host)
}

func serveOn(t testing.TB, l net.Listener, host string) *server {
	s := &server{t: t, listener: l, conns: make(chan net.Conn, 64), host: host}
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			s.conns <- conn
		}
	}()
	return s
}

func (s *server) peer() Peer { return Peer{Address: s.listener.Addr().String()} }

func (s *server) take() *remote {
	s.t.Helper()
	conn := next(s.t, s.conns)
	s.t.Cleanup(func() { _ = conn.Close() })
	return &remote{s.t, conn, s.host}
}

// accept returns once the link is in use.
func (s *server) accept() *remote {
	s.t.Helper()
	r := s.take()
	r.reply(r.read(cmdCE), success, rxApp)
	r.quiet()
	return r
}

// rig is an Agent with a test at both ends.
type rig struct {
	*recorder
	t          testing.TB
	agent      *Agent
	part       Part
	opts       Options
	journal    statetest.Journal // off, unless the test turns it on
	server     *server
	pcscf, pcf *remote
}

// startAgent leaves the links to the test. No timer fires unless the test shortens it.
func startAgent(t testing.TB, tune ...func(*Options)) *rig {
	t.Helper()
	const room = 1 << 14
	r := &rig{t: t, server: newServer(t, pcfHost), recorder: &recorder{
		auths: make(chan Authorization, room), reports: make(chan Report, room),
		ended: make(chan SessionID, room), reach: make(chan bool, room),
	}}
	r.decide(func(a Authorization) Subscription { return Subscription{Location: a.Audio, Fallback: a.Audio} })
	opts := Options{
		Listen: netip.MustParseAddrPort("127.0.0.1:0"), OriginHost: selfHost, OriginRealm: "ims.test",
		Peers: []Peer{r.server.peer()}, Reconnect: time.Millisecond,
		ConnectTimeout: time.Hour, RequestTimeout: time.Hour, ReportTimeout: time.Hour, Watchdog: time.Hour,
	}
	for _, f := range tune {
		f(&opts)
	}
	r.opts, r.journal = opts, statetest.Journal{Journal: state.New(state.Options{})}
	r.start(nil)
	return r
}

// start makes the rig's Agent from its options and its journal.
func (r *rig) start(parcel *state.Parcel) {
	r.t.Helper()
	agent, part, err := Resume(r.opts, r.journal.Journal, parcel)
	if err != nil {
		r.t.Fatal(err)
	}
	r.agent, r.part = agent, part
	agent.Start(r.recorder)
	parcel.Close()
	r.t.Cleanup(func() { stopAtOnce(agent) })
}

func stopAtOnce(agent *Agent) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = agent.Shutdown(ctx)
}

func newRig(t testing.TB, tune ...func(*Options)) *rig {
	t.Helper()
	r := startAgent(t, tune...)
	r.pcf = r.server.accept()
	r.wantReach(true)
	if r.agent.Addr().IsValid() {
		r.pcscf = r.connect(pcscfHost)
	}
	return r
}

func (r *rig) dial(host string) *remote {
	r.t.Helper()
	conn, err := net.Dial("tcp", r.agent.Addr().String())
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { _ = conn.Close() })
	return &remote{r.t, conn, host}
}

func (r *rig) connect(host string) *remote {
	r.t.Helper()
	return r.dial(host).greet()
}

func (r *remote) greet() *remote {
	r.t.Helper()
	cer := baseRequest(cmdCE, origin(r.host), baseAVP(260, baseAVP(266, u32(10415)), rxApp))
	r.send(cer)
	wantOwnAnswer(r.t, r.read(cmdCE), cer, 2001)
	return r
}

// up sends a request from the P-CSCF and returns it as the PCF got it.
func (r *rig) up(req frame) frame {
	r.t.Helper()
	r.pcscf.send(req)
	return r.pcf.read(req.command())
}

// down sends a request from the PCF and returns it as the P-CSCF got it.
func (r *rig) down(req frame) frame {
	r.t.Helper()
	r.pcf.send(req)
	return r.pcscf.read(req.command())
}

// open sets up an audio session in which all features are agreed.
func (r *rig) open(session string, avps ...[]byte) {
	r.t.Helper()
	r.pcf.reply(r.up(aar(session, audio).plus(avps...)), success, list(1, 0x33), list(2, 0x100))
	r.pcscf.read(cmdAA)
	next(r.t, r.auths)
	r.wantReport(Report{Session: SessionID(session), Kind: Accepted, First: true, Result: 2001})
}

func (r *rig) wantReport(want Report) {
	r.t.Helper()
	if got := next(r.t, r.reports); got != want {
		r.t.Fatalf("report\n got %+v\nwant %+v", got, want)
	}
}

func (r *rig) wantEnded(want SessionID) {
	r.t.Helper()
	if got := next(r.t, r.ended); got != want {
		r.t.Fatalf("session %q ended, want %q", got, want)
	}
}

func (r *rig) wantReach(want bool) {
	r.t.Helper()
	if got := next(r.t, r.reach); got != want {
		r.t.Fatalf("Reachable(%v), want %v", got, want)
	}
}

// wantEmpty waits until no table holds anything.
func (r *rig) wantEmpty() {
	r.t.Helper()
	eventually(r.t, "all state is freed", func() bool {
		r.agent.mu.Lock()
		defer r.agent.mu.Unlock()
		return len(r.agent.sessions)+len(r.agent.pending)+len(r.agent.parked)+len(r.agent.overdue)+r.agent.calls == 0
	})
}

// wantFaults waits until a kind of fault has been counted n times.
func (r *rig) wantFaults(kind string, n uint64) {
	r.t.Helper()
	eventually(r.t, "fault "+kind, func() bool { return r.agent.Stats().Errors[kind] >= n })
	if got := r.agent.Stats().Errors[kind]; got != n {
		r.t.Fatalf("%s was counted %d times, want %d", kind, got, n)
	}
}

// wantBestPeer waits until the preferred peer is in a state.
func (r *rig) wantBestPeer(state string) {
	r.t.Helper()
	eventually(r.t, "peer is "+state, func() bool { return r.agent.Stats().Peers[0].State == state })
}

// expire brings forward the time-out of all that is pending, so that other requests need not race a short timer.
func (r *rig) expire() {
	r.agent.locked(func() {
		for _, x := range r.agent.pending {
			x.deadline = 0
		}
	})
}

// pair is a rig with a second PCF, which is listed first and has the worse priority.
type pair struct {
	*rig
	spare  *server
	backup *remote
}

func newPair(t testing.TB, tune ...func(*Options)) *pair {
	t.Helper()
	spare := newServer(t, backupHost)
	withSpare := func(o *Options) {
		o.Peers = append([]Peer{spare.peer()}, o.Peers...)
		o.Peers[0].Priority = 1
	}
	r := newRig(t, append(tune, withSpare)...)
	return &pair{r, spare, spare.accept()}
}

// losePCF breaks the link to the preferred PCF. It stays down until the test accepts the next.
func (r *rig) losePCF() {
	r.t.Helper()
	_ = r.pcf.conn.Close()
	r.wantBestPeer("down")
}
