package sipfwd

import (
	"time"

	"epsfb/internal/wire/quickio"
)

const (
	// A reader judges its backlog once in each period, which needs both some time and some messages. So a stall,
	// however long, spoils two periods at most.
	periodLength   = 150 * time.Millisecond
	periodMessages = 16
	// periodsToOverload is how many periods a backlog must last without shrinking. A short wait harms no call, and is
	// common on a busy host, so it gets periodsOfShortWait. It must count in the end, since TCP bounds the wait by making
	// the sender keep the rest.
	periodsToOverload  = 4
	periodsOfShortWait = 20
	// shrinkage is the least fall of the wait, from one period to the next, that shows a backlog is being worked off.
	shrinkage = periodLength / 10
)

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
		s.noteBacklog(now, false)
	default:
		g.periods++
		harmful := g.dropping || g.least > longWait*s.wait
		limit := periodsOfShortWait
		if harmful {
			limit = periodsToOverload
		}
		s.noteBacklog(now, g.periods >= limit)
	}
	g.began, g.messages, g.previous, g.dropping = now, 0, g.least, false
}

// noteArrival is called by a reader for each message that it is about to handle.
func (p *Proxy) noteArrival(m *Message, g *backlogGauge, a quickio.Arrival) {
	if m.arrived = a.At; p.shedder.wait > 0 {
		g.note(&p.shedder, a, time.Now())
	}
}
