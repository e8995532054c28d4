package rx

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync/atomic"
	"time"
	"unique"

	"go.uber.org/zap"

	"epsfb/internal/state"
	"epsfb/internal/wire/diameter"
)

// peerSet has one bit for each peer.
type peerSet uint64

func (a *Agent) allPeers() peerSet { return 1<<len(a.peers) - 1 }

func (set peerSet) has(p *peer) bool { return set&p.bit != 0 }

// peer is a configured PCF. It outlives its links.
type peer struct {
	Peer
	bit     peerSet
	located atomic.Bool   // it has reported a location, whatever it says of its features
	needed  chan struct{} // a request waits for it to be dialled

	// Guarded by Agent.mu.
	slot         state.Slot
	link         *link             // the latest, in any state
	identity     diameter.Identity // on the latest link
	fallback     fallbackSupport
	redirectedTo bool          // a redirect has led to it
	resting      bool          // it has closed its link, and a request is the reason to open another
	awaitedUntil time.Duration // if not zero, a link is being opened and requests wait for it
}

func (p *peer) up() bool { return p.link != nil && p.link.state == diameter.Up }

func (p *peer) reachable() bool { return p.up() || p.resting }

// link is one connection, to a PCF or from a P-CSCF.
type link struct {
	*diameter.Link
	agent          *Agent
	peer           *peer // nil for a P-CSCF
	gone           bool  // it was an earlier process's, and has only an identity
	peerStateKnown bool  // the other end has given its Origin-State-Id; the reading goroutine's

	// Guarded by Agent.mu.
	state       diameter.State
	load        int                     // the cost of the requests that wait for its answers
	loadedSince time.Duration           // since when there have been any
	origins     []unique.Handle[sender] // the P-CSCFs whose requests it has brought
}

func (l *link) send(m diameter.Message) {
	if l.gone {
		return
	}
	l.agent.counters.sent[kindOf(m)].Add(1)
	_ = l.Send(m) // a failure closes the link, and Changed then deals with what was pending
}

// keepConnected begins with the inherited link, if that is not nil.
func (a *Agent) keepConnected(p *peer, inherited *link) {
	log := a.log.With(zap.String("peer", p.Address))
	retry := backoff{first: a.opts.Reconnect}
	silent := false
	for {
		var dl *diameter.Link
		var err error
		if inherited != nil {
			err, inherited = a.read(inherited), nil
		} else if dl, err = a.dial(p); err == nil {
			if silent {
				dl.Distrust()
			}
			began := a.now()
			err = a.serve(&link{Link: dl, agent: a, peer: p}, log)
			silent = errors.Is(err, diameter.ErrWatchdog)
			retry.linkLasted(a.now() - began)
		}
		if a.connecting.Err() != nil {
			return
		}
		wait := retry.next()
		if errors.Is(err, diameter.ErrUnwelcome) {
			log.Info("a PCF has closed its Rx link; the next request opens it again")
			if !a.rest(p) {
				return
			}
			continue
		}
		a.stopAwaiting(p)
		a.counters.faults[faultLinkDown].Add(1)
		log.Warn("Rx link to a PCF is down", zap.Error(err), zap.Duration("retry_in", wait))
		if !a.pause(wait) {
			return
		}
	}
}

// rest waits until a request needs the peer, and no longer than Tc.
// It reports false if Shutdown began meanwhile.
func (a *Agent) rest(p *peer) bool {
	if !a.pause(a.opts.Reconnect) {
		return false
	}
	timer := time.NewTimer(maxBackoff)
	defer timer.Stop()
	select {
	case <-a.connecting.Done():
		return false
	case <-p.needed:
	case <-timer.C:
	}
	return true
}

func (a *Agent) handshake(conn net.Conn, exchange func(net.Conn) (*diameter.Link, error)) (*diameter.Link, error) {
	defer context.AfterFunc(a.connecting, func() { _ = conn.Close() })()
	return exchange(conn)
}

// pause reports false if Shutdown began during the wait.
func (a *Agent) pause(d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-a.connecting.Done():
		return false
	case <-timer.C:
		return true
	}
}

func (a *Agent) serve(l *link, log *zap.Logger) error {
	l.peerStateKnown = l.StateID != 0
	a.noteState(l.Host, l.StateID, true)
	a.mu.Lock()
	if err := a.connecting.Err(); err != nil {
		a.mu.Unlock()
		l.Close()
		return err
	}
	a.register(l)
	a.mu.Unlock()

	if a.linkLogLimit.Allow() {
		log.Info("Rx link is open", zap.String("origin_host", l.Host))
	}
	return a.read(l)
}

// register is called with Agent.mu held.
func (a *Agent) register(l *link) {
	a.links[l] = struct{}{}
	if p := l.peer; p != nil {
		if old := p.link; old != nil && old.state != diameter.Down {
			go old.Close() // a peer that dials in again has lost that link, though we may not have heard
		}
		p.link, p.identity, p.fallback = l, l.Identity, fallbackSupport{} // it may have been upgraded
		delete(a.probing.records, p)                                      // and the probes that were lost with its last link say nothing of it
		a.savePeer(p)
	} else {
		a.clients = append(a.clients, l)
	}
}

func (a *Agent) read(l *link) error {
	defer context.AfterFunc(a.running, l.Close)()
	return l.Serve(l)
}

// Changed implements diameter.Receiver.
func (l *link) Changed(to diameter.State) {
	a := l.agent
	var stranded []*exchange
	a.locked(func() {
		if l.state = to; l.peer != nil && l.peer.link == l {
			l.peer.linkChanged(l)
		}
		switch to {
		case diameter.Up:
			a.parkedDue = len(a.parked)
		case diameter.Down:
			delete(a.links, l)
			a.clients = slices.DeleteFunc(a.clients, func(c *link) bool { return c == l })
			fallthrough
		case diameter.Suspect:
			stranded = a.takeExchanges(func(x *exchange) bool { return x.to == l })
		case diameter.Closing:
		}
	})
	if to == diameter.Suspect && l.peer != nil {
		a.log.Warn("a PCF does not answer the watchdog; its requests go elsewhere", zap.String("peer", l.peer.Address))
	}
	a.announceReach()
	for _, x := range stranded {
		a.counters.faults[faultFailover].Add(1)
		x.retransmitted = true // RFC 6733 clause 5.5.4
		a.contain(func() { a.forward(x) })
	}
	a.flushAwaiting()
}

// doubtSilentPeers hurries the watchdog of a peer that owes answers and says nothing, if another could take over.
// At the pace of RFC 3539 a hung PCF would get every call for a minute, and its requests would time out first.
func (a *Agent) doubtSilentPeers() {
	patience, now := a.opts.RequestTimeout/10, a.now()
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, p := range a.peers {
		l := p.link
		isSilent := p.up() && l.load > 0 && min(now-l.loadedSince, l.Silence()) >= patience
		if isSilent && slices.ContainsFunc(a.peers, func(q *peer) bool { return q != p && q.up() }) {
			l.Doubt(2 * patience)
		}
	}
}

func (a *Agent) announceReach() {
	a.reachMu.Lock()
	defer a.reachMu.Unlock()
	a.mu.Lock()
	reachable := slices.ContainsFunc(a.peers, (*peer).reachable)
	a.mu.Unlock()
	if reachable != a.reachable {
		a.reachable = reachable
		a.handler.Reachable(reachable)
	}
}
