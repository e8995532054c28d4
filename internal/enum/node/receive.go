package node

import (
	"fmt"
	"slices"
	"strings"

	"go.uber.org/zap"

	"epsfb/internal/enum/numbers"
	"epsfb/internal/enum/soap"
	"epsfb/internal/enum/store"
)

// prefixes are the blocks within which a peer may have entries.
type prefixes []numbers.Key

func parsePrefixes(texts []string) (prefixes, error) {
	allowed := make(prefixes, len(texts))
	for i, text := range texts {
		var err error
		if allowed[i], err = numbers.ParseKey(text + "*"); err != nil {
			return nil, fmt.Errorf("prefixes: %w", err)
		}
	}
	return allowed, nil
}

func (ps prefixes) cover(k numbers.Key) bool { return slices.ContainsFunc(ps, k.HasPrefix) }

func (ps prefixes) texts() []string {
	texts := make([]string, len(ps))
	for i, p := range ps {
		texts[i] = strings.TrimSuffix(p.String(), "*")
	}
	slices.Sort(texts)
	return texts
}

// confine fits a stored profile to prefixes that have changed. It drops what is no longer allowed, and takes a version
// that the owner never had, so that the profile is fetched again with what is now allowed.
func (ps prefixes) confine(p store.Profile) store.Profile {
	if slices.Equal(p.Prefixes, ps.texts()) {
		return p
	}
	if p.Prefixes = ps.texts(); p.Version != (store.Version{}) {
		p.Version.ID = "prefixes-changed"
	}
	stored := p.Table
	p.Table = stored.With(func(yield func(numbers.Entry) bool) {
		for e := range stored.All() {
			if !ps.cover(e.Key) && !yield(numbers.Entry{Key: e.Key}) {
				return
			}
		}
	})
	return p
}

// trespasses counts the entries that a peer may not speak for.
type trespasses struct {
	count int
	first numbers.Key
}

// sift removes those entries. The rest of the change still counts, or one wrong number would hold up all later changes.
func (t *trespasses) sift(entries []numbers.Entry, allowed prefixes) []numbers.Entry {
	return slices.DeleteFunc(entries, func(e numbers.Entry) bool {
		if e.Set == numbers.Absent || allowed.cover(e.Key) {
			return false
		}
		if t.count++; t.count == 1 {
			t.first = e.Key
		}
		return true
	})
}

func (l *link) noteTrespasses(t trespasses, version store.Version) {
	if t.count == 0 {
		return
	}
	what := t.first.String() + " is"
	if t.count > 1 {
		what = fmt.Sprintf("%s and %d more are", t.first, t.count-1)
	}
	reason := fmt.Sprintf("%s outside the prefixes that operator %s allows operator %s", what, l.node.cfg.Operator, l.peer.Operator)
	l.log.Warn("refused entries of the peer", zap.String("reason", reason))
	l.report(func(p *progress) { p.ignored = refusal{version, reason} })
}

// acknowledge gives the version of the peer's profile, and says if entries were left out of it.
func (l *link) acknowledge(version store.Version) (soap.PeerResponse, error) {
	out := soap.PeerResponse{Version: soap.Version(version)}
	if ignored := l.progress().ignored; ignored.reason != "" && ignored.version == version {
		return out, soap.Refuse(soap.NotOwner, "%s", ignored.reason)
	}
	return out, nil
}

const maxVersionID = 64

func checkVersion(v soap.Version) error {
	if len(v.ID) > maxVersionID {
		return soap.Refuse(soap.Invalid, "the id of a version has more than %d characters", maxVersionID)
	}
	return nil
}

// receiveChange applies a peer's change if it is the next one. A repeat is acknowledged, and changes nothing.
func (l *link) receiveChange(kind store.Kind, in soap.ChangeRequest) (soap.PeerResponse, error) {
	entries, err := unpack(kind, in.Entries)
	if err == nil {
		err = checkVersion(in.Version)
	}
	if err != nil {
		return soap.PeerResponse{}, err
	}
	if in.Version.Sequence != in.Previous.Sequence+1 {
		return soap.PeerResponse{}, soap.Refuse(soap.Invalid, "version %d cannot follow version %d", in.Version.Sequence, in.Previous.Sequence)
	}
	l.node.writing.Lock()
	defer l.node.writing.Unlock()
	p := l.node.profile(l.peer.Operator)
	if err := l.checkMember(p.Membership); err != nil {
		return soap.PeerResponse{}, err
	}
	if p.Version == store.Version(in.Version) {
		return l.acknowledge(p.Version)
	}
	if p.Version != store.Version(in.Previous) {
		return soap.PeerResponse{Version: soap.Version(p.Version)}, soap.Refuse(soap.OutOfOrder, "the change does not follow the version that is stored here")
	}
	var outside trespasses
	p.Version, p.Table = store.Version(in.Version), p.Table.With(slices.Values(outside.sift(entries, l.prefixes)))
	if err := l.node.save(store.Update{Owner: l.peer.Operator, Profile: p}); err != nil {
		return soap.PeerResponse{}, err
	}
	l.noteTrespasses(outside, p.Version)
	return l.acknowledge(p.Version)
}

func (l *link) receiveCheck(in soap.CheckRequest) (soap.PeerResponse, error) {
	p := l.node.profile(l.peer.Operator)
	if err := l.checkMember(p.Membership); err != nil {
		return soap.PeerResponse{}, err
	}
	if in.FetchIfAt != nil {
		l.startFetch(nil, (*store.Version)(in.FetchIfAt))
	} else if l.progress().sendError != nil {
		l.wake() // the peer is back
	}
	return l.acknowledge(p.Version)
}
