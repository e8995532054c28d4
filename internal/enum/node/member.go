package node

import (
	"context"
	"crypto/tls"
	"errors"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/enum/numbers"
	"epsfb/internal/enum/soap"
	"epsfb/internal/enum/store"
)

// membershipWait is how long enrolling or leaving waits for the peer before it reports that it goes on by itself.
const membershipWait = 10 * time.Second

// isMember also holds while enrolling, since the peer may have agreed and sent a change before its answer arrives.
func isMember(m store.Membership) bool { return m == store.Enrolled || m == store.Enrolling }

func (l *link) membership() store.Membership { return l.node.profile(l.peer.Operator).Membership }

// become stores a membership. One that has ended takes the peer's profile with it. The caller holds node.writing.
func (l *link) become(m store.Membership) error {
	p := l.node.profile(l.peer.Operator)
	if p.Membership = m; !isMember(m) {
		p.Version, p.Table = store.Version{}, new(numbers.Table)
	}
	if err := l.node.save(store.Update{Owner: l.peer.Operator, Profile: p}); err != nil {
		return err
	}
	l.log.Info("membership changed", zap.String("membership", describeMembership(m)))
	l.report(func(p *progress) { *p = progress{term: p.term + 1, fetching: p.fetching} })
	l.wake()
	return nil
}

// becomeInTerm is become for what a response implies. It does nothing if the membership has changed since the request.
func (l *link) becomeInTerm(term uint64, m store.Membership) error {
	l.node.writing.Lock()
	defer l.node.writing.Unlock()
	if l.progress().term != term {
		return nil
	}
	return l.become(m)
}

// change moves to the membership that next chooses, unless it gives an error.
func (l *link) change(next func(now store.Membership) (store.Membership, error)) error {
	l.node.writing.Lock()
	defer l.node.writing.Unlock()
	m, err := next(l.membership())
	if err != nil {
		return err
	}
	return l.become(m)
}

func describeMembership(m store.Membership) string {
	if m == store.NotEnrolled {
		return "not-enrolled"
	}
	return string(m)
}

func (n *Node) linkTo(operator string) (*link, error) {
	if i := slices.IndexFunc(n.links, func(l *link) bool { return l.peer.Operator == operator }); i >= 0 {
		return n.links[i], nil
	}
	names := []string{"none"}
	for i, l := range n.links {
		names = append(names[:i], l.peer.Operator)
	}
	return nil, soap.Refuse(soap.UnknownPeer, "%.70q is not among the peers that the server was started with (%s)", operator, strings.Join(names, ", "))
}

// enrol carries out NODE_ENROL (Q.3643 clause 8.1.1). A peer that cannot be reached is asked again until it answers.
func (n *Node) enrol(ctx context.Context, in soap.NodeRequest) (soap.ChangeResponse, error) {
	l, err := n.linkTo(in.Operator)
	if err != nil {
		return soap.ChangeResponse{}, err
	}
	if err := l.change(func(store.Membership) (store.Membership, error) { return store.Enrolling, nil }); err != nil {
		return soap.ChangeResponse{}, err
	}
	sequence := n.own().Version.Sequence
	done := func(p progress) bool { return l.membership() == store.Enrolled && p.has(sequence) && !p.fetching }
	p := l.await(ctx, time.Now().Add(membershipWait), func(p progress) bool { return done(p) || p.failures > 0 })
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](p.sendError); untrusted || errors.Is(p.sendError, soap.ErrDenied) {
		return soap.ChangeResponse{}, l.withdraw(p)
	}
	delivery := p.delivery(l.peer.Operator, sequence)
	if p.fetching || p.fetchError != nil {
		delivery.State, delivery.Reason = soap.Waiting, "its profile has not all come yet"
	}
	return soap.ChangeResponse{Sequence: sequence, Peers: []soap.Delivery{delivery}}, nil
}

// withdraw ends an enrolment that failed for its credentials. A profile from an earlier enrolment stays in service.
func (l *link) withdraw(p progress) error {
	back := store.NotEnrolled
	if l.node.profile(l.peer.Operator).Version != (store.Version{}) {
		back = store.Enrolled
	}
	if err := l.becomeInTerm(p.term, back); err != nil {
		return err
	}
	return soap.Refuse(soap.PeerRefused, "the enrolment with operator %s failed: %v", l.peer.Operator, p.sendError)
}

// leave carries out NODE_LEAVING (Q.3643 clause 8.1.2).
func (n *Node) leave(ctx context.Context, in soap.NodeRequest) (soap.ChangeResponse, error) {
	l, err := n.linkTo(in.Operator)
	if err != nil {
		return soap.ChangeResponse{}, err
	}
	err = l.change(func(now store.Membership) (store.Membership, error) {
		if now == store.NotEnrolled || now == store.Left {
			return now, soap.Refuse(soap.NotEnrolled, "operator %s is not enrolled", l.peer.Operator)
		}
		return store.Leaving, nil
	})
	if err != nil {
		return soap.ChangeResponse{}, err
	}
	p := l.await(ctx, time.Now().Add(membershipWait), func(p progress) bool { return l.membership() != store.Leaving || p.failures > 0 })
	delivery := soap.Delivery{Operator: l.peer.Operator, State: soap.Delivered}
	if l.membership() == store.Leaving {
		delivery.State, delivery.Reason = soap.Waiting, p.problem()
	}
	return soap.ChangeResponse{Peers: []soap.Delivery{delivery}}, nil
}

func (l *link) sendEnrol(ctx context.Context, term uint64) error {
	piece, err := soap.Call(ctx, l.client, soap.PeerEnrol, l.request())
	if err != nil {
		return err
	}
	if err := piece.Err(); err != nil {
		return err
	}
	if store.Version(piece.Version) != l.node.profile(l.peer.Operator).Version {
		l.startFetch(&piece, nil)
	}
	return l.becomeInTerm(term, store.Enrolled)
}

func (l *link) sendLeave(ctx context.Context, term uint64) error {
	out, err := soap.Call(ctx, l.client, soap.PeerLeave, l.request())
	if err != nil {
		return err
	}
	if err := out.Err(); err != nil {
		return err
	}
	return l.becomeInTerm(term, store.Left)
}

// receiveEnrol agrees at once: the peer's place in the configuration is the O&M's confirmation.
func (l *link) receiveEnrol(soap.PeerRequest) (soap.PieceResponse, error) {
	if err := l.change(func(store.Membership) (store.Membership, error) { return store.Enrolled, nil }); err != nil {
		return soap.PieceResponse{}, err
	}
	return l.receiveFetch(soap.FetchRequest{})
}

func (l *link) receiveLeave(soap.PeerRequest) (soap.PeerResponse, error) {
	return soap.PeerResponse{}, l.change(func(store.Membership) (store.Membership, error) { return store.Left, nil })
}

// checkMember tells a peer that has missed a leaving from one that this server has forgotten, with its store.
func (l *link) checkMember(m store.Membership) error {
	switch {
	case isMember(m):
		return nil
	case m == store.NotEnrolled:
		return soap.Refuse(soap.NotEnrolled, "operator %s has not enrolled with operator %s", l.peer.Operator, l.node.cfg.Operator)
	}
	return soap.Refuse(soap.HasLeft, "the enrolment of operator %s with operator %s has ended", l.peer.Operator, l.node.cfg.Operator)
}
