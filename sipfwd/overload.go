package sipfwd

import (
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"epsfb/internal/wire/quickio"
)

const (
	// A reader judges its backlog once in each period, which needs both some time and some messages. So a stall,
	// however long, spoils two periods at most.
	periodLength   = 150 * time.Millisecond
	periodMessages = 16
	// periodsToOverload is how many periods a backlog must last without shrinking.
	periodsToOverload = 4
	// shrinkage is the least fall of the wait, from one period to the next, that shows a backlog is being worked off.
	shrinkage = periodLength / 10
	// longWait, as a multiple of the limit, is the wait after which any new call is refused during an overload.
	longWait = 4
)

// pressure says how many new calls are refused. From 0 to 1 it is the share of those from the access side, which the
// P-CSCF can send around the proxy. Those from the core have no other way, so their share begins well after that.
type pressure float64

const (
	firstPressure pressure = 0.5
	pressureStep  pressure = 0.2 // for each further period in which the backlog does not shrink
	corePressure  pressure = 1.5
	fullPressure           = corePressure + 1

	reliefPerSecond       = 0.3
	excessReliefPerSecond = 3.0              // above 1, where no call from the access side gets in while the pressure falls
	reliefDelay           = 2 * periodLength // after the last period with a backlog
)

func (p pressure) share(from Side) float64 {
	if from == Core {
		p -= corePressure
	}
	return float64(min(max(p, 0), 1))
}

// backlogGauge watches the backlog of one socket. It belongs to that socket's reader.
type backlogGauge struct {
	began           time.Time // this period
	messages        int
	least, previous time.Duration // the shortest wait of this period, and of the one before
	dropped         uint32
	dropping        bool
	periods         int // in which the backlog has not shrunk, since there last was none
}

// note takes the arrival of a message that is being read now.
func (g *backlogGauge) note(s *shedder, a quickio.Arrival, now time.Time) {
	if wait := now.Sub(a.At); g.messages == 0 || wait < g.least {
		g.least = wait
	}
	g.dropping, g.dropped = g.dropping || a.Dropped != g.dropped, a.Dropped
	if g.messages++; g.messages < periodMessages || now.Sub(g.began) < periodLength {
		return
	}
	switch {
	case g.least <= s.wait && !g.dropping:
		g.periods = 0
	case g.least < g.previous-shrinkage:
		s.hold(now)
	default:
		g.periods++
		s.press(now, g.periods >= periodsToOverload)
	}
	g.began, g.messages, g.previous, g.dropping = now, 0, g.least, false
}

// shedder decides which new calls are refused.
type shedder struct {
	wait   time.Duration // Options.OverloadWait
	active atomic.Bool   // false while the pressure is known to be zero
	// refused keeps a decision for the copies of its INVITE. Two different ones would send a call both ways.
	refused recent[transactionID, bool]

	mu      sync.Mutex
	peak    pressure
	eases   time.Time // from when the pressure falls
	pressed time.Time
}

func (s *shedder) pressureAt(now time.Time) pressure {
	seconds := max(now.Sub(s.eases).Seconds(), 0)
	if s.peak <= 1 {
		return max(s.peak-pressure(seconds*reliefPerSecond), 0)
	}
	toOne := float64(s.peak-1) / excessReliefPerSecond
	if seconds < toOne {
		return s.peak - pressure(seconds*excessReliefPerSecond)
	}
	return max(1-pressure((seconds-toOne)*reliefPerSecond), 0)
}

// press raises the pressure, once in a period however many readers are behind. It begins to refuse only if mayBegin.
func (s *shedder) press(now time.Time, mayBegin bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch current := s.pressureAt(now); {
	case now.Sub(s.pressed) < periodLength:
		return
	case current > 0:
		s.peak = min(current+pressureStep, fullPressure)
	case mayBegin:
		s.peak = firstPressure
	default:
		return
	}
	s.pressed, s.eases = now, now.Add(reliefDelay)
	s.active.Store(true)
}

// hold keeps the pressure as it is, while a backlog is being worked off.
func (s *shedder) hold(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.peak, s.eases = s.pressureAt(now), now.Add(reliefDelay)
}

// share returns the share of new calls from a side that is being refused.
func (s *shedder) share(from Side, now time.Time) float64 {
	if !s.active.Load() {
		return 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	current := s.pressureAt(now)
	s.active.Store(current > 0)
	return current.share(from)
}

// refuses reports whether m is a new call that there is no time for.
func (s *shedder) refuses(m *Message) bool {
	if s.wait == 0 || m.method != "INVITE" || m.toTag != "" || m.emergency {
		return false
	}
	if refused, decided := s.refused.get(m.id); decided {
		return refused
	}
	now := time.Now()
	share, waited := s.share(m.from.side, now), now.Sub(m.arrived)
	if share > 0 && waited > longWait*s.wait { // the share grows too slowly for a backlog like this
		share = 1
	}
	refused := float64(m.id.hash()) < share*(math.MaxUint32+1) && !m.hasPriority()
	if s.active.Load() || waited > s.wait { // an INVITE that has waited may have a copy behind it
		s.refused.put(m.id, refused)
	}
	return refused
}

// hasPriority reports whether a call is to an emergency number, back from an emergency centre (RFC 7090), or of a user
// with priority (RFC 4412).
func (m *Message) hasPriority() bool {
	priority := m.sip.Get("Priority")
	if strings.EqualFold(priority, "psap-callback") || strings.EqualFold(priority, "emergency") {
		return true
	}
	return m.sip.Index("Resource-Priority") >= 0 || m.dialsEmergencyNumber()
}

// noteArrival is called by a reader for each message that it is about to handle.
func (p *Proxy) noteArrival(m *Message, g *backlogGauge, a quickio.Arrival) {
	if m.arrived = a.At; p.shedder.wait > 0 {
		g.note(&p.shedder, a, time.Now())
	}
}
