package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/enum/soap"
	"epsfb/internal/enum/store"
)

const (
	// checkInterval is how often an idle link asks for the peer's version, which finds a peer that has lost its store.
	checkInterval = 10 * time.Second
	// The pause after a failure, or while the peer fetches, doubles from one to the other.
	minPause    = 20 * time.Millisecond
	maxPause    = 2 * time.Second
	callTimeout = 30 * time.Second
	maxRefusals = 256
)

// link is this server's side of its agreement with one peer.
type link struct {
	node     *Node
	peer     config.ENUMPeer
	prefixes prefixes
	client   *soap.Client
	log      *zap.Logger
	woken    chan struct{}
	fetches  chan *soap.PieceResponse // holds a fetch that is due, with its first piece or nil

	mu      sync.Mutex
	state   progress
	changed chan struct{} // is closed and replaced when state changes
}

// progress is what is known of a peer. Only delivered is stored, and the peer is asked again after a start.
type progress struct {
	term      uint64         // counts the changes of membership
	peerAt    *store.Version // the version of this server's profile that the peer has; nil if it has not said
	inChain   bool           // peerAt is a version that this server's profile has had
	delivered uint64         // the sequence number of the last such version
	refusals  []refusal      // the latest, of this server's changes
	sendError error
	failures  uint64         // in this term
	lent      *store.Profile // this server's profile, as the peer began to fetch it

	fetching   bool
	fetchError error
	ignored    refusal // the latest, of the peer's changes
}

// refusal says that a version was taken without the entries outside its owner's prefixes.
type refusal struct {
	version store.Version
	reason  string
}

func newLink(n *Node, peer config.ENUMPeer) (*link, error) {
	allowed, err := parsePrefixes(peer.Prefixes)
	if err != nil {
		return nil, err
	}
	security := &tls.Config{RootCAs: peer.Authorities, ServerName: peer.CertName, MinVersion: tls.VersionTLS12}
	if peer.Token == "" && n.cfg.HTTP.TLS != nil {
		security.Certificates = n.cfg.HTTP.TLS.Certificates
	}
	return &link{
		node: n, peer: peer, prefixes: allowed, client: soap.NewClient(peer.URL, peer.Token, security),
		log:   n.log.With(zap.String("peer", peer.Operator)),
		woken: make(chan struct{}, 1), fetches: make(chan *soap.PieceResponse, 1), changed: make(chan struct{}),
	}, nil
}

func (l *link) request() soap.PeerRequest {
	return soap.PeerRequest{Sender: l.node.cfg.Operator, Receiver: l.peer.Operator}
}

func (l *link) progress() progress {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state
}

// report changes the progress, and tells those who wait for it.
func (l *link) report(change func(*progress)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.state)
	close(l.changed)
	l.changed = make(chan struct{})
}

// await returns the progress once it is done, or at the deadline.
func (l *link) await(ctx context.Context, deadline time.Time, done func(progress) bool) progress {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	for {
		l.mu.Lock()
		p, changed := l.state, l.changed
		l.mu.Unlock()
		if done(p) || ctx.Err() != nil {
			return p
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

func (l *link) wake() {
	select {
	case l.woken <- struct{}{}:
	default:
	}
}

func (p progress) has(sequence uint64) bool { return p.inChain && p.delivered >= sequence }

func (p progress) problem() string {
	if err := errors.Join(p.sendError, p.fetchError); err != nil {
		return soap.Printable(err.Error())
	}
	return ""
}

func (p progress) delivery(operator string, sequence uint64) soap.Delivery {
	if !p.has(sequence) {
		return soap.Delivery{Operator: operator, State: soap.Waiting, Reason: p.problem()}
	}
	if i := slices.IndexFunc(p.refusals, func(r refusal) bool { return r.version.Sequence == sequence }); i >= 0 {
		return soap.Delivery{Operator: operator, State: soap.Refused, Reason: p.refusals[i].reason}
	}
	return soap.Delivery{Operator: operator, State: soap.Delivered}
}

// deliver sends what the peer lacks now, and returns a function that waits for the outcome up to a sequence number.
func (l *link) deliver(ctx context.Context, sequence uint64) func() soap.Delivery {
	before, patience := l.progress(), deliveryWait
	if before.sendError != nil {
		patience = failingPeerWait
	}
	deadline := time.Now().Add(patience)
	l.wake()
	return func() soap.Delivery {
		p := l.await(ctx, deadline, func(p progress) bool {
			return p.has(sequence) || p.failures > before.failures || !isMember(l.membership())
		})
		if !isMember(l.membership()) {
			return soap.Delivery{Operator: l.peer.Operator, State: soap.Unenrolled}
		}
		return p.delivery(l.peer.Operator, sequence)
	}
}

// pace says when the next request to a peer is due.
type pace int

const (
	idle pace = iota
	atOnce
	afterPause
)

// keepSending has one request to the peer open at a time, which keeps them in order.
func (l *link) keepSending(ctx context.Context) {
	defer l.client.Close()
	for pause := minPause; ; {
		select {
		case <-l.woken: // the next request answers it
		default:
		}
		before := l.progress() // before the membership is read, so that a change in between ends the term
		next, err := l.send(ctx, before)
		if ctx.Err() != nil {
			return
		}
		l.noteOutcome(before.term, err)
		wait := checkInterval
		switch {
		case err != nil, next == afterPause:
			wait, pause = pause, min(2*pause, maxPause)
		case next == atOnce:
			continue
		default:
			pause = minPause
		}
		select {
		case <-l.woken:
		case <-time.After(wait):
		case <-ctx.Done():
			return
		}
	}
}

func (l *link) noteOutcome(term uint64, err error) {
	l.report(func(p *progress) {
		switch {
		case p.term != term:
			return
		case err != nil && p.sendError == nil:
			l.log.Warn("the peer does not take requests; changes wait for it", zap.Error(err))
		case err == nil && p.sendError != nil:
			l.log.Info("the peer takes requests again")
		}
		if p.sendError = err; err != nil {
			p.failures++
		}
	})
}

// send makes the one request that is due.
func (l *link) send(ctx context.Context, p progress) (pace, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	switch l.membership() {
	case store.Enrolling:
		return atOnce, l.sendEnrol(ctx, p.term)
	case store.Leaving:
		return atOnce, l.sendLeave(ctx, p.term)
	case store.Enrolled:
		return l.sendNext(ctx, p)
	default:
		return idle, nil
	}
}

var broadcasts = map[store.Kind]soap.Operation[soap.ChangeRequest, soap.PeerResponse]{
	store.Add: soap.PeerAdd, store.Modify: soap.PeerModify, store.Cancel: soap.PeerCancel,
}

// sendNext sends the change that follows the peer's version. Without one it asks for that version, and has a peer that
// is behind fetch the profile.
func (l *link) sendNext(ctx context.Context, p progress) (pace, error) {
	var (
		expected = l.node.own().Version
		check    = soap.CheckRequest{PeerRequest: l.request()}
		change   *store.Change
		out      soap.PeerResponse
		err      error
	)
	if p.peerAt != nil && *p.peerAt != expected {
		check.FetchIfAt = (*soap.Version)(p.peerAt)
		if change, err = l.node.store.ChangeAfter(*p.peerAt); err != nil {
			l.log.Error("cannot read a stored change, so the peer fetches the profile", zap.Error(err))
		}
	}
	if change != nil {
		expected = change.Version
		out, err = soap.Call(ctx, l.client, broadcasts[change.Kind], soap.ChangeRequest{
			PeerRequest: l.request(), Previous: soap.Version(change.Previous), Version: soap.Version(change.Version),
			Entries: soap.Pack(slices.Values(change.Entries), soap.PieceSize).Entries,
		})
	} else {
		out, err = soap.Call(ctx, l.client, soap.PeerCheck, check)
	}
	if err != nil {
		return afterPause, err
	}
	switch out.Code {
	case soap.OK, soap.NotOwner, soap.OutOfOrder:
		return l.noteVersion(p, out, expected), nil
	case soap.HasLeft:
		return atOnce, l.becomeInTerm(p.term, store.Left)
	case soap.NotEnrolled: // it has lost its store
		return afterPause, l.becomeInTerm(p.term, store.Enrolling)
	default:
		return afterPause, fmt.Errorf("it answered: %w", out.Err())
	}
}

func (l *link) noteVersion(before progress, out soap.PeerResponse, expected store.Version) pace {
	at := store.Version(out.Version)
	inChain := at == expected
	if !inChain {
		next, _ := l.node.store.ChangeAfter(at) // sendNext reports an error
		inChain = next != nil
	}
	moved := before.peerAt == nil || *before.peerAt != at
	l.report(func(p *progress) {
		if p.term != before.term {
			return
		}
		if p.peerAt, p.inChain = &at, inChain; inChain {
			p.delivered = at.Sequence
		}
		if at == expected {
			p.lent = nil
		}
		if moved && out.Code == soap.NotOwner {
			l.log.Warn("the peer refused entries", zap.String("reason", out.Reason))
			p.refusals = append(p.refusals[max(0, len(p.refusals)-maxRefusals):], refusal{at, soap.Printable(out.Reason)})
		}
	})
	switch {
	case at == l.node.own().Version:
		return idle
	case moved:
		return atOnce
	}
	return afterPause
}
