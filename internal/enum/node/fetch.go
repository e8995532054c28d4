package node

import (
	"context"
	"errors"
	"fmt"

	"go.uber.org/zap"

	"epsfb/internal/enum/numbers"
	"epsfb/internal/enum/soap"
	"epsfb/internal/enum/store"
)

// receiveFetch gives a piece of this server's profile. All the pieces of one fetch are of the version at which it
// began, so a fetch ends however fast the profile changes.
func (l *link) receiveFetch(in soap.FetchRequest) (soap.PieceResponse, error) {
	if err := l.checkMember(l.membership()); err != nil {
		return soap.PieceResponse{}, err
	}
	profile, after := l.node.own(), numbers.Key{}
	if in.Version != nil {
		if lent := l.progress().lent; lent != nil && lent.Version == store.Version(*in.Version) {
			profile = *lent
		}
		if profile.Version != store.Version(*in.Version) {
			return soap.PieceResponse{}, soap.Refuse(soap.OutOfOrder, "version %d is no longer kept; fetch from the start", in.Version.Sequence)
		}
		var err error
		if after, err = numbers.ParseKey(in.After); err != nil {
			return soap.PieceResponse{}, soap.Refuse(soap.Invalid, "after: %v", err)
		}
	}
	piece := soap.Pack(profile.Table.After(after), l.node.pieceSize)
	out := soap.PieceResponse{Version: soap.Version(profile.Version), Entries: piece.Entries}
	var lent *store.Profile
	if piece.More {
		out.Next, lent = piece.Last.String(), &profile
	}
	l.report(func(p *progress) { p.lent = lent })
	return out, nil
}

// startFetch does nothing while a fetch runs, or if ifAt is given and the stored profile has left that version.
func (l *link) startFetch(first *soap.PieceResponse, ifAt *store.Version) {
	l.report(func(p *progress) {
		if ifAt != nil && *ifAt != l.node.profile(l.peer.Operator).Version {
			return
		}
		if !p.fetching {
			p.fetching = true
			l.fetches <- first
		}
	})
}

// keepFetching does not repeat a fetch that failed, since the peer asks for it until the versions agree.
func (l *link) keepFetching(ctx context.Context) {
	for {
		select {
		case first := <-l.fetches:
			entries, err := l.fetch(ctx, first)
			if err != nil && ctx.Err() == nil {
				err = fmt.Errorf("fetching its profile: %w", err)
				l.log.Warn("cannot fetch the peer's profile", zap.Error(err))
			}
			releaseAfterBulk(entries)
			l.report(func(p *progress) { p.fetching, p.fetchError = false, err })
		case <-ctx.Done():
			return
		}
	}
}

// fetch replaces the peer's profile once all of it has come. The old one is served until then.
func (l *link) fetch(ctx context.Context, piece *soap.PieceResponse) (entries int, err error) {
	var (
		began   = l.node.profile(l.peer.Operator).Version
		request = soap.FetchRequest{PeerRequest: l.request()}
		table   numbers.Builder
		outside trespasses
	)
	for ; ; piece = nil {
		if piece == nil {
			if piece, err = l.askForPiece(ctx, request); err != nil {
				return entries, err
			}
		}
		unpacked, err := soap.Unpack(piece.Entries)
		if err := errors.Join(err, checkVersion(piece.Version)); err != nil {
			return entries, err
		}
		for _, e := range outside.sift(unpacked, l.prefixes) {
			if err := table.Add(e); err != nil {
				return entries, err
			}
			entries++
		}
		switch {
		case piece.Next == "":
			return entries, l.replaceProfile(began, store.Version(piece.Version), table.Table(), outside)
		case len(unpacked) == 0 || piece.Next == request.After:
			return entries, errors.New("a piece that is not the last brought nothing new")
		}
		request.Version, request.After = &piece.Version, piece.Next
	}
}

func (l *link) askForPiece(ctx context.Context, request soap.FetchRequest) (*soap.PieceResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	piece, err := soap.Call(ctx, l.client, soap.PeerFetch, request)
	switch {
	case err != nil:
		return nil, err
	case piece.Code == soap.OK && request.Version != nil && piece.Version != *request.Version:
		return nil, errors.New("the pieces are of different versions")
	}
	return &piece, piece.Err()
}

func (l *link) replaceProfile(began, version store.Version, table *numbers.Table, outside trespasses) error {
	l.node.writing.Lock()
	defer l.node.writing.Unlock()
	p := l.node.profile(l.peer.Operator)
	// A change that was acknowledged meanwhile must not be undone.
	if !isMember(p.Membership) || p.Version != began {
		return nil
	}
	p.Version, p.Table = version, table
	l.noteTrespasses(outside, version) // first, since a check reads the version without the lock
	if err := l.node.save(store.Update{Owner: l.peer.Operator, Profile: p}); err != nil {
		return err
	}
	if version.Sequence < began.Sequence {
		l.log.Warn("the peer's profile went back to an earlier change; it may have lost its store",
			zap.Uint64("sequence_before", began.Sequence), zap.Uint64("sequence", version.Sequence))
	}
	l.log.Info("fetched the peer's profile", zap.Uint64("sequence", version.Sequence), zap.Int("numbers", table.Numbers()), zap.Int("blocks", table.Blocks()))
	return nil
}
