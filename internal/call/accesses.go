package call

import (
	"hash/maphash"
	"time"

	"epsfb/internal/radio"
)

const (
	// A REGISTER is remembered for one to two generations: longer than the usual hourly refresh.
	accessGeneration    = 2 * time.Hour
	maxAccessGeneration = 3_000_000
)

// accesses remembers the access of each UE's last REGISTER. Keys are hashes: a collision or a forgotten UE changes only
// whether EPS_FALLBACK is asked for.
type accesses struct {
	seed         maphash.Seed
	current, old map[uint64]radio.RAT
	since        Instant
}

func newAccesses() accesses {
	return accesses{seed: maphash.MakeSeed(), current: map[uint64]radio.RAT{}}
}

func (a *accesses) age(now Instant) {
	switch age := now.since(a.since); {
	case age >= 2*accessGeneration:
		a.old = nil
	case age >= accessGeneration || len(a.current) >= maxAccessGeneration:
		a.old = a.current
	default:
		return
	}
	a.current, a.since = map[uint64]radio.RAT{}, now
}

func (a *accesses) remember(now Instant, id *identity, rat radio.RAT) {
	a.age(now)
	var buf [maxClues]clue
	for _, k := range id.clues(buf[:0]) {
		if id.isOwnClue(k) {
			a.current[maphash.Comparable(a.seed, k)] = rat
		}
	}
}

func (a *accesses) recall(now Instant, id *identity) radio.RAT {
	a.age(now)
	var buf [maxClues]clue
	for _, k := range id.clues(buf[:0]) {
		if !id.isOwnClue(k) {
			continue
		}
		key := maphash.Comparable(a.seed, k)
		if rat, ok := a.current[key]; ok {
			return rat
		}
		if rat, ok := a.old[key]; ok {
			return rat
		}
	}
	return radio.UnknownRAT
}

// isOwnClue reports whether k names the UE itself, and not a call or an SBC.
func (id *identity) isOwnClue(k clue) bool {
	if k.kind == byAddress {
		return id.certainty != notTheUEs
	}
	return k.kind == bySubscriber
}
