package sipfwd

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"epsfb/internal/state"
	"epsfb/internal/state/statetest"
)

const (
	callee = "sip:b@ims.test"
	tagged = "To: <sip:b@ims.test>;tag=b1"
)

var longAgo = time.Unix(1, 0)

type handlerFunc func(*Message)

func (f handlerFunc) Handle(m *Message) { f(m) }

// noDNS keeps the names in test messages away from any name server.
type noDNS struct{}

func (noDNS) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return nil, &net.DNSError{IsNotFound: true}
}

func (noDNS) LookupSRV(context.Context, string, string, string) (string, []*net.SRV, error) {
	return "", nil, &net.DNSError{IsNotFound: true}
}

// setup describes a rig. The zero value is UDP on IPv4, with timers too long to fire.
type setup struct {
	in, out              string // transports
	accessHost, coreHost string
	hold                 string // a method
	t1, silence          time.Duration
	journal              bool
	handle               func(*Message)
	options              func(*Options, *rig)
}

// rig is a proxy between a caller on its access side and a core, which is its next hop.
type rig struct {
	*Proxy
	t      *testing.T
	caller *link
	core   *peer
	held   chan *Held
	shown  chan string // what the Handler saw
	probes int

	journal statetest.Journal
	parcel  *state.Parcel
	part    state.Part
}

func newRig(t *testing.T, s setup) *rig {
	t.Helper()
	caller := newPeer(t, cmp.Or(s.accessHost, "127.0.0.1"))
	r := &rig{t: t, core: newPeer(t, cmp.Or(s.coreHost, "127.0.0.1")), held: make(chan *Held, 4096), shown: make(chan string, 4096)}
	opts := Options{
		Access:   Listener{Listen: netip.AddrPortFrom(caller.addr.Addr(), 0)},
		Core:     Listener{Listen: netip.AddrPortFrom(r.core.addr.Addr(), 0), NextHop: r.core.addr.String()},
		Resolver: noDNS{}, T1: cmp.Or(s.t1, time.Minute), ConnectTimeout: patience, NextHopTimeout: cmp.Or(s.silence, time.Hour),
	}
	if s.journal {
		r.journal = statetest.New(t)
	}
	if s.out != "" {
		opts.Core.NextHop += ";transport=" + s.out
	}
	if s.options != nil {
		s.options(&opts, r)
	}
	r.start(opts, handlerFunc(func(m *Message) {
		if m.Method() == s.hold && m.Status() == 0 {
			r.held <- m.Hold()
		}
		r.shown <- fmt.Sprintf("%s %s %d local=%t", m.Side(), m.Method(), m.Status(), m.Local())
		if s.handle != nil {
			s.handle(m)
		}
	}))
	r.caller = caller.link(cmp.Or(s.in, "UDP"), netip.AddrPortFrom(caller.addr.Addr(), r.Addr(Access).Port()))
	return r
}

func (r *rig) start(opts Options, h Handler) {
	r.t.Helper()
	p, part, err := Resume(opts, r.journal.Journal, r.parcel)
	check(r.t, err)
	r.part = part
	r.t.Cleanup(func() { check(r.t, p.Close()) })
	p.Start(h)
	r.Proxy = p
}

// send sends a request from the caller, and returns its text.
func (r *rig) send(method, branch string, headers ...string) string {
	r.t.Helper()
	text := r.caller.request(method, callee, branch, headers...)
	r.caller.send(text)
	return text
}

// quiet shows that nothing new is on its way to either end: the proxy keeps order, and a probe is next to arrive.
func (r *rig) quiet() {
	r.t.Helper()
	r.probes++
	r.send("PROBE", fmt.Sprint("probe", r.probes))
	r.core.expect("PROBE").reply(299)
	r.caller.expect("299")
}

// sawOnly requires that the Handler has seen just these messages, probes aside, since the last call.
func (r *rig) sawOnly(want ...string) {
	r.t.Helper()
	var got []string
	for len(r.shown) > 0 {
		if s := <-r.shown; !strings.Contains(s, "PROBE") {
			got = append(got, s)
		}
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("the Handler saw %q, want %q", got, want)
	}
}

// stateIsFreed lets one kind stay: a response that is kept until timer J, in case its request comes again by UDP.
func (r *rig) stateIsFreed() {
	r.t.Helper()
	eventually(r.t, "no transaction is left", func() bool {
		left := slices.ContainsFunc(r.txs.all(), func(tx *transaction) bool { return tx.invite || !tx.relayed })
		return !left && r.Stats().Undelivered == 0
	})
}

func (r *rig) counted(f fault, want uint64) {
	r.t.Helper()
	eventually(r.t, fmt.Sprintf("%s is counted %d times", faultNames[f], want), func() bool { return r.Stats().Faults[faultNames[f]] == want })
}

// callerRoute is the Route header of the caller in the dialog of a response.
func callerRoute(response received) string {
	routes := response.values("Record-Route")
	slices.Reverse(routes)
	return "Route: " + strings.Join(routes, ", ")
}

func eachTransport(t *testing.T, test func(t *testing.T, in, out string)) {
	for _, in := range []string{"UDP", "TCP"} {
		for _, out := range []string{"UDP", "TCP"} {
			t.Run(in+"_to_"+out, func(t *testing.T) { test(t, in, out) })
		}
	}
}
