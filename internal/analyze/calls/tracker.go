// Package calls puts the events of a capture together into calls, and measures each one.
//
//	topology.go  which node is the P-CSCF, and what an INVITE on some hop is to it
//	tracker.go   the calls that are being set up, and when each is done
//	sip.go       the hops of one call
//	sessions.go  which call an Rx session belongs to
//	measure.go   a call's type and times
package calls

import (
	"slices"
	"time"

	"epsfb/internal/analyze/capture"
	"epsfb/internal/analyze/event"
	"epsfb/internal/analyze/loss"
	"epsfb/internal/call"
	"epsfb/internal/policy"
)

const (
	// linger is how long after its final response a call may still get its first AAR, or its INVITE again with credentials.
	linger = 3 * time.Second
	// silenceLimit is 64*T1 and a margin: by then a session's INVITE, or the P-CSCF's next try, has been given up.
	silenceLimit = 34 * time.Second
	// ringLimit is Timer C.
	ringLimit  = 3 * time.Minute
	sweepEvery = time.Second

	usualEvents = 16
	maxEvents   = 200 // of one call
	maxRecords  = 500_000
)

// record is a call that is being set up, or an Rx session whose INVITE has not come.
type record struct {
	id          call.ID
	number      int // among the originating calls; 0 for any other record
	terminating bool
	watched     bool // its ladder is wanted, so it is kept to the end
	gone        bool

	callIDs  []string // more than one if the P-CSCF is a back-to-back user agent
	hops     []hop
	marks    []string // under which it waits to leave
	events   []event.Event
	kinds    uint64 // a bit for each kindOf among the events
	sessions []policy.SessionID
	ended    []policy.SessionID // those that have had their STR
	hasMedia bool
	status   int // the final response
	expires  capture.Time
}

// Counts are about what is not an originating call.
type Counts struct {
	Incoming, Delivered int // terminating calls, on the core side and on the access side
	UnmatchedSessions   int // with audio, and no INVITE in the capture
}

// Tracker follows calls until they are set up. It holds nothing of a call after that but its sessions' names.
type Tracker struct {
	Counts Counts

	topology *Topology
	done     func(*Call)
	watch    func(*Call) bool
	lost     *loss.Counts

	matcher     *call.Matcher
	open        []*record // oldest first
	byID        map[call.ID]*record
	originating map[string]*record // by Call-ID
	terminating map[string]*record
	unsent      map[string][]*record // arrived and not yet left, by the caller's marks
	sent        map[string]*record   // left, by ICID
	sessions    map[policy.SessionID]*record
	settled     settledSessions

	calls      int
	now, swept capture.Time
}

// NewTracker passes each originating call to done. watch is asked about a call whenever it gains a name, with only the
// names filled in; a call that it picks is followed to its end.
func NewTracker(topology *Topology, watch func(*Call) bool, done func(*Call), lost *loss.Counts) *Tracker {
	return &Tracker{
		topology: topology, done: done, watch: watch, lost: lost, matcher: call.NewMatcher(), settled: newSettledSessions(),
		byID: map[call.ID]*record{}, originating: map[string]*record{}, terminating: map[string]*record{},
		unsent: map[string][]*record{}, sent: map[string]*record{}, sessions: map[policy.SessionID]*record{},
	}
}

// Add takes the next event.
func (t *Tracker) Add(e *event.Event) {
	if t.now.Sub(e.At) > ringLimit { // the capture's clock was set back
		t.Close()
		t.now, t.swept = e.At, e.At
	}
	if t.now = max(t.now, e.At); t.now.Sub(t.swept) >= sweepEvery {
		t.swept = t.now
		t.sweep(func(r *record) bool { return r.expires < t.now && !r.watched })
	}
	if e.SIP != nil {
		t.addSIP(e)
	} else {
		t.addRx(e)
	}
}

// Close ends the calls that are still open.
func (t *Tracker) Close() { t.sweep(func(*record) bool { return true }) }

func (t *Tracker) sweep(due func(*record) bool) {
	t.open = slices.DeleteFunc(t.open, func(r *record) bool {
		if !r.gone && due(r) {
			t.finish(r)
		}
		return r.gone
	})
}

func (t *Tracker) instant() call.Instant { return call.Instant(t.now) + 1 }

func (t *Tracker) full() bool {
	if len(t.byID) < maxRecords {
		return false
	}
	t.lost[loss.TooManyAtOnce]++
	return true
}

func (t *Tracker) begin(id call.ID) *record {
	r := &record{id: id, expires: t.now.Add(silenceLimit)}
	t.open, t.byID[id] = append(t.open, r), r
	return r
}

func (t *Tracker) finish(r *record) {
	switch {
	case r.number > 0:
		t.done(r.measure())
	case !r.terminating && r.hasMedia:
		t.Counts.UnmatchedSessions++
	}
	for _, session := range r.sessions {
		delete(t.sessions, session)
		if !r.sawEnd(session) {
			t.settled.add(session)
		}
	}
	for _, callID := range r.callIDs {
		if r.terminating {
			delete(t.terminating, callID)
		} else {
			delete(t.originating, callID)
		}
	}
	if leaving := r.first(Leaving); leaving != nil && t.sent[leaving.SIP.Invite.Caller.ICID] == r {
		delete(t.sent, leaving.SIP.Invite.Caller.ICID)
	}
	t.stopAwaitingLeave(r)
	t.drop(r)
}

func (t *Tracker) drop(r *record) {
	t.matcher.Forget(r.id)
	delete(t.byID, r.id)
	*r = record{gone: true}
}

// keep adds e to the record, unless it is a retransmission or a mirror port's second copy.
func (r *record) keep(e *event.Event) {
	if r.terminating || len(r.events) == maxEvents {
		return
	}
	kind := kindOf(e)
	for i := 0; r.kinds&kind != 0 && i < len(r.events); i++ {
		if repeats(e, &r.events[i]) {
			return
		}
	}
	r.kinds |= kind
	if r.events == nil {
		r.events = make([]event.Event, 0, usualEvents)
	}
	r.events = append(r.events, *e)
}

// kindOf returns a bit that an event shares with its copies and with few others, which spares most events the search.
func kindOf(e *event.Event) uint64 {
	const spread = 0x9E3779B97F4A7C15 // Fibonacci hashing
	key := uint64(e.From.Port())<<48 | uint64(e.To.Port())<<32
	if e.SIP != nil {
		key |= uint64(e.SIP.Method)<<16 | uint64(e.SIP.Status)
	} else {
		key |= uint64(e.Rx.Command)
	}
	return 1 << (key * spread >> 58)
}

func repeats(a, b *event.Event) bool {
	switch {
	case a.From.Port() != b.From.Port() || a.To.Port() != b.To.Port(): // the cheapest test comes first
		return false
	case a.SIP != nil && b.SIP != nil:
		x, y := a.SIP, b.SIP
		return x.Status == y.Status && x.Method == y.Method && x.CSeq == y.CSeq && x.Branch == y.Branch && x.FromTag == y.FromTag &&
			a.From == b.From && a.To == b.To
	case a.Rx != nil && b.Rx != nil:
		x, y := a.Rx, b.Rx
		return x.Command == y.Command && x.EndToEnd == y.EndToEnd && x.Session == y.Session && x.Notice.Report == y.Notice.Report &&
			a.From == b.From && a.To == b.To
	}
	return false
}
