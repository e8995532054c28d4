package call

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
	"epsfb/internal/state/statetest"
	"epsfb/pani"
)

// subject is one call of the property test, with cells that no other call has.
type subject struct {
	*phone
	nr, lte radio.Location

	deadline    Instant
	parked      bool // parked: the proxy holds a message of this call
	prackParked bool
	cancelled   bool
	left        int
	own         policy.SessionID
	strs        int
}

type event struct {
	at Instant
	do func()
}

type world struct {
	*network
	random   *rand.Rand
	writer   Writer
	events   []event
	subjects map[ID]*subject
	located  int
	written  map[ID]storedCall // the calls' records, if there is a journal
}

// maybe schedules do between from and from+spread. It is sometimes lost and sometimes repeated.
func (w *world) maybe(from Instant, spread time.Duration, do func()) {
	for range [...]int{0, 1, 1, 1, 1, 1, 1, 2, 2, 3}[w.random.IntN(10)] {
		w.surely(from, spread, do)
	}
}

func (w *world) surely(from Instant, spread time.Duration, do func()) {
	w.events = append(w.events, event{from.add(time.Duration(w.random.Int64N(int64(spread)))), do})
}

func (w *world) check(s *subject, stamp Stamp) {
	if l := stamp.Location; l.Known() {
		w.located++
		if l != s.nr && l != s.lte {
			w.t.Fatalf("%s got another call's location %v", s.callID, l)
		}
	}
	header, _ := w.writer.Append(nil, stamp, pani.Split(nil, "3GPP-NR-TDD;eps-fallback=1, 3GPP-NR;network-provided;ue-port=1"))
	for _, v := range pani.Split(nil, string(header)) {
		if stamp.Kind != Untouched && strings.Contains(string(v), "eps-fallback") && v.RAT() != radio.LTE {
			w.t.Fatalf("%s: marker on %s", s.callID, v)
		}
	}
}

func (w *world) depart(s *subject, stamp Stamp) {
	w.check(s, stamp)
	if s.left++; s.cancelled || w.now > s.deadline {
		w.t.Fatalf("%s left at %v, cancelled %v, deadline %v", s.callID, w.now, s.cancelled, s.deadline)
	}
}

// settle plays the proxy and the Rx agent for the Machine's actions.
func (w *world) settle() {
	if w.written != nil {
		wantJournalUpToDate(w.t, w.m, w.written)
	}
	w.m.Take(&w.out)
	for _, a := range w.out.Actions {
		switch s := w.subjects[a.Call]; a.Kind {
		case Release:
			if !s.parked {
				w.t.Fatalf("%s: released with nothing held", s.callID)
			}
			if s.parked = false; s.prackParked {
				w.check(s, a.Stamp)
			} else {
				w.depart(s, a.Stamp)
			}
		case Reject:
			s.parked = false
		case Authorize:
			if w.m.rules.Probe {
				continue // crossing_test.go plays the PCF for probes
			}
			if s.own = a.Session; s.strs > 0 {
				w.t.Fatalf("%s: AAR after STR", s.callID)
			}
		case Terminate:
			if !w.m.rules.Probe {
				s.strs++
			}
		default:
		}
	}
	w.out.Reset()
}

func (w *world) script(s *subject, start Instant) {
	const ms = time.Millisecond
	emergency := w.random.IntN(8) == 0
	withVideo := s.withVideo().edit
	s.edit = func(m *Message) { withVideo(m); m.Emergency = emergency }
	w.surely(start, 100*ms, func() {
		d := s.invite()
		w.subjects[s.id], s.parked, s.deadline = s, d.Hold, w.now.add(w.m.rules.Timeout)
		if emergency {
			s.deadline = w.now.add(w.m.rules.EmergencyTimeout)
		}
		if !d.Hold {
			w.depart(s, d.Stamp)
		}
	})
	if !w.m.rules.Client && w.random.IntN(8) != 0 {
		w.surely(start, 100*ms, func() { s.aar() })
		w.maybe(start.add(100*ms), 3*time.Second, func() { s.update() })
		w.maybe(start.add(2*time.Second), 3*time.Second, s.str)
	}
	for _, r := range []policy.Report{
		{Kind: policy.Accepted, First: true}, {Kind: policy.ReAuth, Location: s.nr}, {Kind: policy.ReAuth, Fallback: true},
		{Kind: policy.ReAuth, Location: s.lte, Fallback: w.random.IntN(2) == 0},
		[]policy.Report{{Kind: policy.Refused}, {Kind: policy.Lost}, {Kind: policy.ReAuth, NoLocation: policy.EmptyReport}, {Kind: policy.ReAuth, RAT: radio.LTE}}[w.random.IntN(4)],
	} {
		spread := []time.Duration{200 * ms, 3 * time.Second, 20 * time.Second}[w.random.IntN(3)] // late ones meet the next call
		w.maybe(start, spread, func() {
			if r.Session = s.session; s.own != "" && w.random.IntN(2) == 0 {
				r.Session = s.own
			}
			w.m.Reported(w.now, &r)
		})
	}
	if w.random.IntN(5) == 0 {
		w.surely(start.add(100*ms), time.Second, func() {
			if s.parked && !s.prackParked {
				s.cancelled = true
				s.respond(487)
			} else {
				s.cancel()
			}
		})
	}
	for _, send := range []func() Decision{
		func() Decision { return s.respond(183) },
		func() Decision { return s.respond([]int{200, 200, 486}[w.random.IntN(3)]) },
		func() Decision { s.access = radio.LTE; return s.caller(PRACK, 0) },
		func() Decision { return s.caller(ACK, 0) },
		func() Decision { return s.callee(UPDATE, 200) },
		func() Decision { return s.caller(BYE, 0) },
		s.invite,
	} {
		w.maybe(start.add(100*ms), 4*time.Second, func() {
			if s.left == 0 { // the core cannot answer, and the proxy absorbs copies
				return
			}
			d := send()
			w.settle() // an earlier PRACK leaves before this one is held
			if d.Hold {
				s.parked, s.prackParked = true, true
			}
			w.check(s, d.Stamp)
		})
	}
}

// run lets subscribers make one call after another, each with the evidence of a different kind of P-CSCF.
func (w *world) run() {
	var all []*subject
	for sub := range 6 {
		for nth := range 4 {
			s := &subject{phone: w.phone(sub, nth), nr: nrCell, lte: lteCell}
			s.nr.Cell.ID, s.lte.Cell.ID = radio.CellID(len(all)), radio.CellID(len(all))
			start := w.now.add(time.Duration(nth) * 6 * time.Second)
			switch sub % 3 {
			case 0:
				start = w.now.add(time.Duration(nth) * 50 * time.Millisecond) // an ICID tells overlapping calls apart
			case 1:
				s.withoutICID().binding.Subscribers = nil
			case 2:
				s.withoutICID().behindSBC()
			}
			w.script(s, start)
			all = append(all, s)
		}
	}
	w.maybe(w.now, 20*time.Second, func() { w.m.SetLinked(w.now, w.random.IntN(2) == 0) })
	w.maybe(w.now, 20*time.Second, func() { w.m.SetBypass(w.now, true); w.m.SetBypass(w.now, false) })
	w.surely(w.now.add(48*time.Hour), 1, func() {})
	slices.SortStableFunc(w.events, func(a, b event) int { return int(a.at - b.at) })
	for _, e := range w.events {
		for next := w.m.Next(); next != 0 && next <= e.at; next = w.m.Next() {
			w.now = max(w.now, next)
			w.m.Tick(w.now)
			w.settle()
		}
		w.now = e.at
		e.do()
		w.settle()
	}
	for _, s := range all {
		if s.cancelled != (s.left == 0) || s.left > 1 || s.parked || s.strs > 1 || (s.own != "") != (s.strs == 1) {
			w.t.Fatalf("%s: left %d times, cancelled %v, still held %v, %d STRs for %q", s.callID, s.left, s.cancelled, s.parked, s.strs, s.own)
		}
	}
	w.wantNothingLeft()
}

func TestRulesHoldThroughRandomOrdersLossesAndDuplicates(t *testing.T) {
	for seed := range uint64(400) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := &world{random: rand.New(rand.NewPCG(seed, 0)), writer: testWriter(t), subjects: map[ID]*subject{}}
			w.network = newNetwork(t, func(r *Rules) {
				r.Client, r.PRACKWait = seed%3 == 0, time.Duration(seed%2)*200*time.Millisecond
			})
			if seed%100 < 2 {
				w.m.journal, w.written = statetest.New(t).Journal, map[ID]storedCall{}
				w.m.rules.Probe = seed%200 < 2 && !w.m.rules.Client
			}
			if w.run(); w.located == 0 {
				t.Error("no message carried a location, so nothing was checked")
			}
		})
	}
}
