package call

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

// device is a UE with an address and a cell of its own. Two devices may share a number.
type device struct {
	address netip.Addr
	number  string
	cell    radio.Location
}

// town is a few devices that call each other through one P-CSCF, which gives each clue or leaves it out.
type town struct {
	*world
	devices []*device
	// hidden lets addresses be missing too. No rule can then tell apart what happens at the same time under one
	// number, so calls take turns, and a callee's AAR follows its INVITE as it does in a network.
	hidden bool
	legs   map[ID]*device
	// fronted puts an SBC further out than the P-CSCF, whose address SIP gives as if it were the UE's.
	fronted bool
	// callersOnly sends no INVITE to a callee through epsfb, though its AAR passes.
	callersOnly bool
	serial      int
}

func (w *town) chance(percent int) bool { return w.random.IntN(100) < percent }

func (w *town) wantOwnCell(d *device, s Stamp) {
	if !s.Location.Known() {
		return
	}
	if w.located++; s.Location != d.cell {
		w.t.Fatalf("%s got %v, and its own cell is %v", d.address, s.Location, d.cell)
	}
}

// reportSoon plays a PCF that knows which device a session is for.
func (w *town) reportSoon(session policy.SessionID, d *device) {
	r := policy.Report{Session: session, Kind: policy.Refused, First: true, Result: noSuchUE}
	if d != nil {
		r = policy.Report{Session: session, Kind: policy.ReAuth, Location: d.cell}
	}
	w.surely(w.now, 300*time.Millisecond, func() { w.m.Reported(w.now, &r) })
}

func (w *town) deviceOf(b policy.Binding) *device {
	for _, d := range w.devices {
		if d.address == b.IPv4 || b.IPv6.Contains(d.address) {
			return d
		}
	}
	return nil
}

func (w *town) settle() {
	w.m.Take(&w.out)
	for _, a := range w.out.Actions {
		if a.Kind == Release {
			w.wantOwnCell(w.legs[a.Call], a.Stamp)
		}
		if a.Kind == Authorize {
			w.reportSoon(a.Session, w.deviceOf(a.Request.Binding))
		}
	}
	w.out.Reset()
}

// newLeg draws the clues of both interfaces. It reports whether both have the address.
func (w *town) newLeg(d *device, name, callersNumber string, terminating bool) (*phone, bool) {
	w.serial++
	p := w.phone(w.serial, 1)
	p.callID, p.terminating, p.calleeTag = name, terminating, fmt.Sprint("b", w.serial)
	p.ue, p.binding = UE{Hop: sbcAddress}, policy.Binding{}
	onSIP, onRx := !w.hidden || w.chance(40), !w.hidden || w.chance(70)
	if w.chance(50) {
		p.ueCell = d.cell
	}
	switch {
	case !onSIP && w.fronted:
		p.behindOuterSBC()
	case !onSIP && w.chance(50):
		p.behindSBC()
	case !onSIP:
	case terminating:
		p.ue.Contact = d.address
	case w.chance(30):
		p.behindSBC().ue.Stated = d.address
	default:
		p.ue.Via, p.ue.Contact = d.address, d.address
	}
	switch {
	case !onRx:
	case d.address.Is4():
		p.binding.IPv4 = d.address
	default:
		p.binding.IPv6, _ = d.address.Prefix([]int{64, 128}[w.random.IntN(2)])
	}
	if w.chance(70) {
		p.ue.ICID = name
	}
	if w.chance(60) {
		p.binding.ICID = name
	}
	if w.chance(80) {
		p.ue.Identities = []string{"tel:+" + d.number}
	}
	if w.chance(80) {
		p.binding.Subscribers = []string{[]string{d.number, callersNumber}[w.random.IntN(2)]}
	}
	return p, onSIP && onRx
}

func (w *town) authorize(d *device, p *phone, session policy.SessionID) {
	ask := w.m.Authorizing(w.now, &policy.Authorization{Session: session, First: true, Audio: true, Binding: p.binding})
	if w.reportSoon(session, d); ask.Probe.Session != "" {
		w.reportSoon(ask.Probe.Session, d)
	}
}

func (w *town) scriptLeg(d *device, p *phone, addressed bool, start Instant) {
	const ms = time.Millisecond
	inviteAt, aarAt, aarSpread := start, start, []time.Duration{100 * ms, 2500 * ms}[w.random.IntN(2)]
	if p.terminating {
		inviteAt = start.add(1700 * ms) // the caller's has left by then
	}
	if p.terminating && w.hidden {
		aarAt = inviteAt.add(100 * ms)
	}
	if p.terminating && w.callersOnly {
		w.surely(inviteAt.add(100*ms), 100*ms, func() { w.authorize(d, p, p.session) })
		return
	}
	w.surely(inviteAt, 100*ms, func() {
		decision := p.invite()
		w.legs[p.id] = d
		w.wantOwnCell(d, decision.Stamp)
	})
	sessions := w.random.IntN(3)
	for i := range sessions {
		session := policy.SessionID(fmt.Sprint(p.session, ";", i))
		w.surely(aarAt, aarSpread, func() { w.authorize(d, p, session) })
	}
	send := func() Stamp {
		if p.terminating {
			return p.respond(183).Stamp
		}
		return p.caller(UPDATE, 0).Stamp
	}
	w.maybe(start.add(1800*ms), 3*time.Second, func() { w.wantOwnCell(d, send()) })
	if p.terminating && w.hidden && w.chance(20) {
		w.surely(start.add(1800*ms), time.Second, func() { w.wantOwnCell(d, p.respond(486).Stamp) })
	}
	w.surely(start.add(5*time.Second), ms, func() {
		stamp := send()
		if w.wantOwnCell(d, stamp); addressed && w.mustLocate(d, sessions) && !stamp.Location.Known() {
			w.t.Fatalf("%s has no cell, though SIP and Rx both gave its address", d.address)
		}
	})
	w.surely(start.add(6*time.Second), time.Second, func() { w.wantOwnCell(d, p.respond(480).Stamp) })
}

// mustLocate reports whether a leg has a session that no other leg of its device can take.
func (w *town) mustLocate(d *device, sessions int) bool {
	legs := 0
	for _, other := range w.legs {
		if other == d {
			legs++
		}
	}
	return sessions > 0 && legs == 1 && !w.hidden
}

func (w *town) scriptCalls() {
	for n := range 4 {
		start := w.now.add(time.Duration(w.random.IntN(500)) * time.Millisecond)
		if w.hidden {
			start = w.now.add(time.Duration(n) * 10 * time.Second)
		}
		parties, name := w.random.Perm(len(w.devices)), fmt.Sprint("call", n)
		caller := w.devices[parties[0]]
		for i, party := range parties[:1+w.random.IntN(3)] {
			d := w.devices[party]
			if i == 0 && w.chance(15) {
				continue // the caller is another P-CSCF's
			}
			if i > 0 && w.hidden && d.number == caller.number {
				continue
			}
			p, addressed := w.newLeg(d, name, caller.number, i > 0)
			w.scriptLeg(d, p, addressed, start)
		}
	}
}

// play runs the events in order of time. An event may add later ones.
func (w *town) play() {
	w.surely(w.now.add(time.Minute), 1, func() { w.m.WakeSome(w.now, 100) })
	w.surely(w.now.add(time.Hour), 1, func() {})
	for len(w.events) > 0 {
		slices.SortStableFunc(w.events, func(a, b event) int { return int(a.at - b.at) })
		if next := w.m.Next(); next != 0 && next <= w.events[0].at {
			w.now = max(w.now, next)
			w.m.Tick(w.now)
		} else {
			e := w.events[0]
			w.events, w.now = w.events[1:], e.at
			e.do()
		}
		w.settle()
	}
}

func newTown(t *testing.T, seed uint64) *town {
	w := &town{world: &world{random: rand.New(rand.NewPCG(seed, 1))}, hidden: seed%2 == 0, legs: map[ID]*device{}}
	w.fronted, w.callersOnly = seed%3 == 0, seed%5 == 0
	probes := func(r *Rules) { r.Probe = seed%4 < 2 }
	if w.network = newNetwork(t, probes); seed%101 == 0 {
		n := newJournalled(t, probes)
		w.network = n.network
		w.surely(w.now, 4*time.Second, func() { n.crash(); n.m.SetLinked(n.now, true) })
	}
	for i := range 8 {
		d := &device{address: netip.AddrFrom4([4]byte{10, 0, 0, byte(i + 1)}), number: fmt.Sprint("861390000000", i/2), cell: nrCell}
		if d.cell.Cell.ID = radio.CellID(i); w.chance(50) {
			d.address = netip.MustParseAddr(fmt.Sprintf("2001:db8:%d::5", i))
		}
		w.devices = append(w.devices, d)
	}
	return w
}

func TestNoMessageCarriesACellThatWasReportedForAnotherAddress(t *testing.T) {
	const seeds = 2000
	located := map[bool]int{}
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := newTown(t, seed)
			w.scriptCalls()
			w.play()
			w.wantNothingLeft()
			located[w.hidden] += w.located
		})
	}
	if located[false] < seeds || located[true] < seeds {
		t.Errorf("too few messages carried a cell for the test to mean much: %v", located)
	}
}
