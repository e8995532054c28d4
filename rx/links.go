package rx

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/diameter"
)

// peerSet has one bit for each peer.
type peerSet uint64

// peer is a configured PCF. It outlives its links.
type peer struct {
	Peer
	bit     peerSet
	located atomic.Bool // it has reported a location, whatever it says of its features
	link    *link       // the latest, in any state; guarded by Agent.mu
}

func (p *peer) up() bool { return p.link != nil && p.link.state == diameter.Up }

// link is one connection, to a PCF or from a P-CSCF.
type link struct {
	*diameter.Link
	agent *Agent
	peer  *peer          // nil for a P-CSCF
	state diameter.State // guarded by Agent.mu
}

func (a *Agent) accept() {
	for {
		conn, err := a.listener.Accept()
		if err != nil {
			if !a.pause(50 * time.Millisecond) {
				return
			}
			a.log.Warn("cannot accept an Rx connection", zap.Error(err))
			continue
		}
		a.linkers.Go(func() {
			log := a.log.With(zap.Stringer("pcscf", conn.RemoteAddr()))
			dl, err := a.handshake(conn, a.node.Accept)
			if err == nil {
				err = a.serve(&link{Link: dl, agent: a}, log)
			}
			if a.connecting.Err() == nil {
				log.Warn("Rx link from a P-CSCF is down", zap.Error(err))
			}
		})
	}
}

func (a *Agent) keepConnected(p *peer) {
	log := a.log.With(zap.String("peer", p.Address))
	retry := backoff{first: a.opts.Reconnect}
	silent := false
	for {
		dl, err := a.dial(p)
		if err == nil {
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
			wait = maxBackoff
		}
		log.Warn("Rx link to a PCF is down", zap.Error(err), zap.Duration("retry_in", wait))
		if !a.pause(wait) {
			return
		}
	}
}

func (a *Agent) dial(p *peer) (*diameter.Link, error) {
	dialer := net.Dialer{Timeout: a.opts.ConnectTimeout}
	conn, err := dialer.DialContext(a.connecting, "tcp", p.Address)
	if err != nil {
		return nil, err
	}
	return a.handshake(conn, a.node.Connect)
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
	a.mu.Lock()
	if err := a.connecting.Err(); err != nil {
		a.mu.Unlock()
		l.Close()
		return err
	}
	a.links[l] = struct{}{}
	if l.peer != nil {
		l.peer.link = l
	} else {
		a.clients = append(a.clients, l)
	}
	a.mu.Unlock()

	log.Info("Rx link is open", zap.String("origin_host", l.Host))
	defer context.AfterFunc(a.running, l.Close)()
	return l.Serve(l)
}

// Changed implements diameter.Receiver.
func (l *link) Changed(state diameter.State) {
	a := l.agent
	a.mu.Lock()
	l.state = state
	if state == diameter.Down {
		delete(a.links, l)
		a.clients = slices.DeleteFunc(a.clients, func(c *link) bool { return c == l })
	}
	var stranded []*exchange
	if state == diameter.Down || state == diameter.Suspect {
		stranded = a.takeExchanges(func(x *exchange) bool { return x.to == l })
	}
	a.mu.Unlock()

	a.announceReach()
	for _, x := range stranded {
		a.giveUp(x)
	}
}

func (a *Agent) announceReach() {
	a.reachMu.Lock()
	defer a.reachMu.Unlock()
	a.mu.Lock()
	reachable := slices.ContainsFunc(a.peers, (*peer).up)
	a.mu.Unlock()
	if reachable != a.reachable {
		a.reachable = reachable
		a.handler.Reachable(reachable)
	}
}
