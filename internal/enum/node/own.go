package node

import (
	"context"
	"crypto/rand"
	"fmt"
	"iter"
	"slices"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/enum/numbers"
	"epsfb/internal/enum/soap"
	"epsfb/internal/enum/store"
)

const (
	// How long a change waits to report on a peer that has been answering, and on one that has not.
	deliveryWait       = 3 * time.Second
	failingPeerWait    = 300 * time.Millisecond
	maxNotes           = 10
	maxEntriesInChange = 100_000
)

// changeData carries out ADDDATA, MODDATA or CANCELDATA (Q.3643 clause 8.2).
func (n *Node) changeData(ctx context.Context, kind store.Kind, in soap.DataRequest) (soap.ChangeResponse, error) {
	entries, err := unpack(kind, in.Entries)
	if err != nil {
		return soap.ChangeResponse{}, err
	}
	if len(entries) == 0 {
		return soap.ChangeResponse{}, soap.Refuse(soap.Invalid, "the request has no entry")
	}
	return n.commit(ctx, kind, func(d *draft) error {
		for _, e := range entries {
			_, exists := d.before.Get(e.Key)
			switch {
			case exists && kind == store.Add:
				return soap.Refuse(soap.AlreadyExists, "%s already has an entry of operator %s; use modify to change it", e.Key, n.cfg.Operator)
			case !exists && kind != store.Add:
				return n.notFound(e.Key)
			}
		}
		d.apply(slices.Values(entries))
		return nil
	})
}

func unpack(kind store.Kind, entries []soap.Entry) ([]numbers.Entry, error) {
	if kind == store.Cancel {
		return soap.UnpackCancelled(entries)
	}
	return soap.Unpack(entries)
}

func (n *Node) notFound(k numbers.Key) error {
	m, found := n.view().Get(k)
	if !found && !k.IsBlock() {
		m, found = n.view().Lookup(k)
	}
	if found {
		return soap.Refuse(soap.NotFound, "operator %s has no entry for %s, which is answered by %s of operator %s", n.cfg.Operator, k, m.Key, m.Owner)
	}
	return soap.Refuse(soap.NotFound, "operator %s has no entry for %s", n.cfg.Operator, k)
}

// draft is a change of the server's own profile that is being made.
type draft struct {
	before, after *numbers.Table
	claim         numbers.Claim   // of the entries that are new
	changed       int             // entries
	entries       []numbers.Entry // the first maxEntriesInChange of them
	removes       bool
}

// apply takes entries in order. One that exists keeps its claim, so that importing an old list again cannot take back
// a number that has been ported since.
func (d *draft) apply(entries iter.Seq[numbers.Entry]) {
	d.after = d.after.With(func(yield func(numbers.Entry) bool) {
		for e := range entries {
			old, exists := d.before.Get(e.Key)
			switch {
			case old.Set == e.Set:
				continue
			case e.Set == numbers.Absent:
				e.Claim, d.removes = 0, true
			case exists:
				e.Claim = old.Claim
			default:
				e.Claim = d.claim
			}
			if d.changed++; d.changed <= maxEntriesInChange {
				d.entries = append(d.entries, e)
			}
			if !yield(e) {
				return
			}
		}
	})
}

// fitsOneMessage reports whether peers can be sent the change. Otherwise they fetch the profile.
func (d *draft) fitsOneMessage(kind store.Kind, size int) bool {
	if d.removes && kind != store.Cancel {
		return false
	}
	return d.changed == len(d.entries) && !soap.Pack(slices.Values(d.entries), size).More
}

// commit stores and serves what edit makes of the profile, and then waits a little to say which peers have it.
func (n *Node) commit(ctx context.Context, kind store.Kind, edit func(*draft) error) (soap.ChangeResponse, error) {
	out, err := n.saveOwn(kind, edit)
	if err != nil {
		return out, err
	}
	waits := make([]func() soap.Delivery, len(n.links))
	for i, l := range n.links {
		waits[i] = l.deliver(ctx, out.Sequence)
	}
	for _, wait := range waits {
		out.Peers = append(out.Peers, wait())
	}
	return out, nil
}

func (n *Node) saveOwn(kind store.Kind, edit func(*draft) error) (soap.ChangeResponse, error) {
	n.writing.Lock()
	defer n.writing.Unlock()
	own := n.own()
	d := draft{before: own.Table, after: own.Table, claim: n.nextClaim()}
	if err := edit(&d); err != nil || d.changed == 0 {
		return soap.ChangeResponse{Sequence: own.Version.Sequence}, err
	}
	version := store.Version{Sequence: own.Version.Sequence + 1, ID: rand.Text()}
	u := store.Update{Owner: n.cfg.Operator, Profile: store.Profile{Version: version, Table: d.after}, ForgetThrough: version.Sequence}
	if needed := n.confirmedByAll(version.Sequence); needed < version.Sequence && d.fitsOneMessage(kind, n.pieceSize) {
		u.Change = &store.Change{Kind: kind, Previous: own.Version, Version: version, Entries: d.entries}
		u.ForgetThrough = max(needed, version.Sequence-min(uint64(n.cfg.Backlog), version.Sequence))
	}
	if err := n.save(u); err != nil {
		return soap.ChangeResponse{}, err
	}
	n.log.Info("changed the profile", zap.String("kind", string(kind)), zap.Uint64("sequence", version.Sequence), zap.Int("entries", d.changed))
	return soap.ChangeResponse{Sequence: version.Sequence, Changed: uint64(d.changed), Notes: n.rivals(d.entries)}, nil
}

// nextClaim is later than every claim that this server knows, even if another server's clock is ahead.
func (n *Node) nextClaim() numbers.Claim {
	claim := numbers.Claim(time.Now().UnixMilli())
	for _, p := range n.view().Profiles {
		claim = max(claim, p.Table.LatestClaim()+1)
	}
	return min(claim, numbers.MaxClaim)
}

// confirmedByAll returns the sequence number up to which no peer needs a change any more.
func (n *Node) confirmedByAll(latest uint64) uint64 {
	for _, l := range n.links {
		if isMember(l.membership()) {
			latest = min(latest, l.progress().delivered)
		}
	}
	return latest
}

// rivals tells the operator of the changed entries that another operator has too.
func (n *Node) rivals(entries []numbers.Entry) (notes []string) {
	view := n.view()
	for _, e := range entries {
		for _, p := range view.Profiles {
			if _, claimed := p.Table.Get(e.Key); !claimed || p.Owner == n.cfg.Operator {
				continue
			}
			if len(notes) == maxNotes {
				return append(notes, "more entries are claimed by other operators too")
			}
			winner, _ := view.Get(e.Key)
			notes = append(notes, fmt.Sprintf("operator %s has an entry for %s; that of operator %s answers", p.Owner, e.Key, winner.Owner))
		}
	}
	return notes
}
