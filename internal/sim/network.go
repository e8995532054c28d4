package sim

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

// Realm is the Diameter realm and SIP domain of the simulated network.
const Realm = "ims.example.org"

// Authorize says when a P-CSCF sends a call's first AAR.
type Authorize uint8

// The kinds of P-CSCF. The first two send another AAR on the SDP answer.
const (
	BeforeInvite Authorize = iota
	AfterInvite
	OnAnswer // as Kamailio and OpenSIPS do
	Never    // it has no Rx
)

// Options describe a Network.
type Options struct {
	Delays Delays
	// Loss is the share of SIP datagrams that each node loses, both sent and received.
	Loss float64
	// Lockstep, if set, takes the machine's speed out of a call's outcome, so that a test can say exactly what it must be.
	// A fallback whose 5G cell was reported ends only once the INVITE is at the core, and its phone sends the PRACK only
	// once a report of the 4G cell has been answered. Neither waits for longer than this.
	Lockstep time.Duration
	// Core is where the IMS core listens, and the P-CSCF takes a free port beside it. Zero is a free port on loopback.
	Core netip.AddrPort
	// NoPCF leaves the PCF out, for a sidecar that has another. A phone then falls back in its own Move, unseen.
	NoPCF bool
}

// Call describes a call to place.
type Call struct {
	Phone     Phone // it must not be in another call
	Dial      string
	Authorize Authorize
	// Hold makes the P-CSCF ask for the location itself, and keep the INVITE until it has it.
	Hold bool
	// Talk, if set, takes the place of Delays.Talk.
	Talk time.Duration
	// Trace fills in the Result's Events.
	Trace bool
}

// Result is what became of a call.
type Result struct {
	Call
	// Err is nil if the call was answered and hung up.
	Err error
	// Setup is the time at the P-CSCF from the phone's INVITE to the 180. It is 0 if the 180 was lost.
	Setup time.Duration
	// PANI holds, by method, the P-Access-Network-Info values that reached the core.
	PANI map[string][]string
	// FirstReport is the first cell that the PCF reported for the phone, on any session.
	FirstReport rxwire.Cell
	// WentAround is set if the sidecar answered the INVITE with 503, and the P-CSCF sent it straight to the core.
	WentAround bool
	// BothWays is set if the sidecar refused one copy of the INVITE and passed on another. The later of the two is dropped.
	BothWays bool
	// Lost counts the call's datagrams that Options.Loss took.
	Lost   int
	Events []Event
}

// Network is a P-CSCF, a PCF and an IMS core on free loopback ports.
type Network struct {
	opts        Options
	pcf         *PCF
	pcscf, core *sipwire.Socket
	callers     sync.Map // netip.Addr to *call, for the PCF, which has a lock of its own

	clock   clock
	nextHop netip.AddrPort
	rx      *rxClient
	calls   map[string]*call // by Call-ID, which is also the tail of the Session-Id
	serial  int
	dice    *rand.Rand
}

// call is both ends of a call. Each end learns of the other only through its socket.
type call struct {
	Result
	id     string
	began  time.Time
	trace  *trace
	done   func(Result)
	over   bool
	caller caller
	callee callee

	// The PCF uses these under its own lock.
	firstReport atomic.Pointer[rxwire.Cell]
	atCore      atomic.Bool
}

var anyLoopbackPort = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), 0)

// Start starts the nodes. Connect must follow before a call is placed.
func Start(opts Options) (*Network, error) {
	n := &Network{opts: opts, calls: map[string]*call{}, dice: rand.New(rand.NewPCG(1, 2))}
	core := cmp.Or(opts.Core, anyLoopbackPort)
	var err error
	n.core, err = sipwire.ListenAt("udp", core, n.receiver(NodeCore, n.atCore))
	if err == nil {
		n.pcscf, err = sipwire.Listen("udp", core.Addr(), n.receiver(NodePCSCF, n.atPCSCF))
	}
	if err == nil && !opts.NoPCF {
		n.pcf, err = StartPCF(n.pcfOptions())
	}
	if err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

func (n *Network) pcfOptions() PCFOptions {
	opts := PCFOptions{
		Listen: anyLoopbackPort, Identity: rxwire.Identity{Host: "pcf." + Realm, Realm: Realm},
		Delays: n.opts.Delays, Log: zap.NewNop(),
		Phone: func(ue netip.Addr) (Phone, bool) {
			if c := n.callOf(ue); c != nil {
				return c.Phone, true
			}
			return Phone{}, false
		},
		Observe: func(ue netip.Addr, e Event) {
			if c := n.callOf(ue); c != nil {
				c.trace.add(e)
			}
		},
		reported: func(ue netip.Addr, cell rxwire.Cell) {
			if c := n.callOf(ue); c != nil {
				c.firstReport.CompareAndSwap(nil, &cell)
			}
		},
	}
	if n.opts.Lockstep > 0 {
		opts.lockstep = func(ue netip.Addr) (func() bool, time.Duration) {
			c := n.callOf(ue)
			return func() bool { return c == nil || c.firstReport.Load() == nil || c.atCore.Load() }, n.opts.Lockstep
		}
	}
	return opts
}

// PCF is the network's PCF.
func (n *Network) PCF() *PCF { return n.pcf }

// CoreAddr is where the IMS core takes SIP.
func (n *Network) CoreAddr() netip.AddrPort { return n.core.Addr() }

// Connect points the P-CSCF at its next hops: a sidecar, or CoreAddr and the PCF. The Rx address may be zero if every
// call's Authorize is Never. If it fails it may be called again.
func (n *Network) Connect(sip, rx netip.AddrPort) error {
	n.clock.Lock()
	defer n.clock.Unlock()
	n.nextHop = sip
	if !rx.IsValid() {
		return nil
	}
	var err error
	n.rx, err = dialRx(&n.clock, rx, n.fromPCF)
	return err
}

// AwaitPCF returns once a request of the P-CSCF's has reached a PCF. That request is an STR for a session that nobody has.
func (n *Network) AwaitPCF(ctx context.Context) error {
	reached := make(chan struct{})
	n.clock.Lock()
	n.rx.send(&rxRequest{
		command: rxwire.SessionTermination, session: sessionPrefix + "none",
		avps: rxwire.AVPs{rxwire.TerminationCause.Number(rxwire.Logout)}, delivered: func() { close(reached) },
	})
	n.clock.Unlock()
	select {
	case <-reached:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Disconnect ends the P-CSCF's Rx link in good order: it waits for the answers that are due, and then sends a DPR. Neither
// wait is longer than limit. Only Close may follow.
func (n *Network) Disconnect(limit time.Duration) {
	if n.rx == nil {
		return
	}
	done := make(chan struct{})
	n.clock.Lock()
	n.rx.leave(limit, func() { close(done) })
	n.clock.Unlock()
	<-done
}

// RxLinksOpened counts the P-CSCF's Rx links that have ever come up.
func (n *Network) RxLinksOpened() int {
	n.clock.Lock()
	defer n.clock.Unlock()
	if n.rx == nil {
		return 0
	}
	return n.rx.opened
}

// Close stops the nodes. Calls in progress get no Result.
func (n *Network) Close() {
	n.clock.stop()
	if n.rx != nil {
		n.rx.close()
	}
	if n.pcscf != nil {
		n.pcscf.Close()
	}
	if n.core != nil {
		n.core.Close()
	}
	if n.pcf != nil {
		n.pcf.Close()
	}
}

// Place starts a call and returns at once. It calls done once, when the call is over. That must neither block nor call
// the Network.
func (n *Network) Place(spec Call, done func(Result)) {
	n.clock.Lock()
	defer n.clock.Unlock()
	n.serial++
	c := &call{
		Result: Result{Call: spec, PANI: map[string][]string{}}, began: time.Now(), done: done,
		id: strconv.Itoa(int(n.pcscf.Addr().Port())) + "-" + strconv.Itoa(n.serial),
	}
	if spec.Trace {
		c.trace = &trace{began: c.began}
	}
	n.calls[c.id] = c
	n.callers.Store(pduAddress(spec.Phone.Addr.Addr()), c)
	n.originate(c)
}

func (n *Network) callOf(ue netip.Addr) *call {
	c, _ := n.callers.Load(pduAddress(ue))
	found, _ := c.(*call)
	return found
}

func (n *Network) finish(c *call, err error) {
	if c.over {
		return
	}
	c.over = true
	c.caller.stop()
	c.callee.response.stop()
	n.terminate(c)
	delete(n.calls, c.id)
	n.callers.Delete(pduAddress(c.Phone.Addr.Addr()))
	c.Err, c.Events = err, c.trace.list()
	if cell := c.firstReport.Load(); cell != nil {
		c.FirstReport = *cell
	}
	c.done(c.Result)
}

// after runs a step of a call later, unless the call is over by then.
func (n *Network) after(c *call, d time.Duration, step func()) *timer {
	return n.clock.after(d, func() {
		if !c.over {
			step()
		}
	})
}

func (n *Network) loses(c *call) bool {
	if n.opts.Loss == 0 || n.dice.Float64() >= n.opts.Loss {
		return false
	}
	c.Lost++
	return true
}

func (n *Network) receiver(at Node, handle func(*call, *sipwire.Message, netip.AddrPort)) func(*sipwire.Message, netip.AddrPort) {
	return func(m *sipwire.Message, from netip.AddrPort) {
		n.clock.Lock()
		defer n.clock.Unlock()
		c := n.calls[m.Get("Call-ID")]
		if c == nil && m.Method != "" && m.Method != "ACK" {
			_ = n.socketOf(at).Send(m.Reply(481, "none").Bytes(), from) // the sender repeats its request if this is lost
		}
		if c == nil || n.clock.stopped || n.loses(c) {
			return
		}
		if c.trace != nil {
			c.trace.add(Event{To: at, Name: m.Name(), Detail: m.Get(sipwire.PANI)})
		}
		handle(c, m, from)
	}
}

func (n *Network) send(c *call, from Node, m *sipwire.Message, to netip.AddrPort) {
	if c.trace != nil {
		c.trace.add(Event{From: from, Name: m.Name()})
	}
	if !n.loses(c) {
		_ = n.socketOf(from).Send(m.Bytes(), to) // a datagram that cannot be sent is one more lost
	}
}

func (n *Network) socketOf(node Node) *sipwire.Socket {
	if node == NodeCore {
		return n.core
	}
	return n.pcscf
}
