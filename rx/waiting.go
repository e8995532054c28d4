package rx

import (
	"cmp"
	"slices"
	"time"

	"epsfb/internal/wire/diameter"
)

// A request waits for a link only while there is good reason to expect one at once: a peer closed its link because it
// was idle, or epsfb has just taken over from an earlier process.

const (
	// maxLinkWait bounds that wait. It has room for the second in which a peer may finish its disconnect.
	maxLinkWait = 2 * time.Second
	// maxAwaitingLink bounds the bytes of the requests that wait.
	maxAwaitingLink = maxLoad
)

// linkQueue holds the requests that wait for a link. It is guarded by Agent.mu.
type linkQueue struct {
	requests []*exchange
	load     int
	news     bool // a request or a link has come since the queue was last gone through
	flushing bool
}

func (a *Agent) linkWait() time.Duration { return min(maxLinkWait, a.opts.RequestTimeout/2) }

// available reports whether the peer's link is up, or can be expected for a request that waits.
func (p *peer) available() bool { return p.up() || p.resting || p.awaitedUntil != 0 }

// dialForRequest ends the rest of a peer that closed its link (RFC 6733 clause 5.4). Like awaitLink it is called with
// Agent.mu held.
func (a *Agent) dialForRequest(p *peer) {
	if p.awaitedUntil != 0 {
		return
	}
	p.awaitedUntil = a.now() + a.linkWait()
	select {
	case p.needed <- struct{}{}:
	default:
	}
}

// awaitLink queues a request, if there is room.
func (a *Agent) awaitLink(x *exchange) bool {
	q := &a.awaitingLink
	if q.load+x.cost() > maxAwaitingLink && !x.isEmergency() {
		return false
	}
	if x.session != nil {
		x.session.awaitingLink++
	}
	q.news = q.news || !x.dequeued
	q.requests, q.load = append(q.requests, x), q.load+x.cost()
	x.dequeued = false
	return true
}

// followsOneThatWaits reports whether a request for a PCF would overtake an earlier one of its session.
func (x *exchange) followsOneThatWaits() bool {
	return !x.dequeued && !x.toPCSCF() && x.session != nil && x.session.awaitingLink > 0
}

// stopAwaiting gives up on a peer's link coming at once.
func (a *Agent) stopAwaiting(p *peer) {
	a.locked(func() { p.resting, p.awaitedUntil = false, 0 })
	a.announceReach()
	a.flushAwaiting()
}

// reviewAwaited ends the waits that have lasted too long.
func (a *Agent) reviewAwaited() {
	now := a.now()
	for _, p := range a.peers {
		var late bool
		a.locked(func() { late = p.awaitedUntil != 0 && p.awaitedUntil <= now })
		if late {
			a.stopAwaiting(p)
		}
	}
	a.flushAwaiting()
}

// flushAwaiting routes the waiting requests again, oldest first. Only one goroutine does so at a time.
func (a *Agent) flushAwaiting() {
	q := &a.awaitingLink
	var mine bool // this goroutine is the one that does the routing
	a.locked(func() {
		q.news = len(q.requests) > 0 || q.flushing
		mine = q.news && !q.flushing
		q.flushing = q.flushing || mine
	})
	for mine {
		var batch []*exchange
		a.locked(func() {
			if mine, q.flushing = q.news, q.news; mine {
				batch, q.requests, q.load, q.news = q.requests, nil, 0, false
			}
		})
		slices.SortStableFunc(batch, func(x, y *exchange) int { return cmp.Compare(x.began, y.began) })
		a.routeAgain(batch)
	}
}

func (a *Agent) routeAgain(batch []*exchange) {
	stuck := map[*session]bool{} // sessions of which a request has gone back into the queue
	for _, x := range batch {
		s := x.session
		var before uint32
		a.locked(func() {
			if x.dequeued = !stuck[s]; s != nil {
				before = s.awaitingLink
			}
		})
		a.contain(func() { a.forward(x) })
		if s != nil {
			a.locked(func() {
				stuck[s] = s.awaitingLink > before
				s.awaitingLink--
			})
		}
	}
}

// linkChanged notes what a peer's new state means for the requests that could wait for it. It is called with Agent.mu held.
func (p *peer) linkChanged(l *link) {
	switch l.state {
	case diameter.Up:
		p.resting, p.awaitedUntil = false, 0
		select {
		case <-p.needed:
		default:
		}
	case diameter.Closing:
		p.resting = l.Unwanted() && p.DialsInAs == ""
	case diameter.Down, diameter.Suspect:
	}
}
