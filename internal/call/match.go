package call

import (
	"slices"
	"time"
)

const (
	// inviteWait is how long an AAR waits for the INVITE with its ICID: 64*T1, after which the UE has given up.
	inviteWait = 32 * time.Second
	// guessWait is the same without an ICID. It covers a P-CSCF's own hold, and is short so that an AAR whose INVITE never
	// came does not meet the subscriber's next call.
	guessWait = 5 * time.Second
	// answerGrace is how long after the 200 a call's first AAR may come.
	answerGrace = 2 * time.Second
	// maxPerClue bounds the calls under one clue. It is more than one UE makes at a time.
	maxPerClue = 16
)

// seek lets the other interface find c.
func (m *Machine) seek(c *call) {
	var buf [maxClues]clue
	for _, k := range c.ue.clues(buf[:0]) {
		calls := m.seeking[k]
		if len(calls) == maxPerClue {
			calls = slices.Delete(calls, 0, 1)
		}
		m.seeking[k] = append(calls, c)
	}
	c.seeking = true
}

func (m *Machine) stopSeeking(c *call) {
	c.seekUntil = 0
	if !c.seeking {
		return
	}
	c.seeking = false
	var buf [maxClues]clue
	for _, k := range c.ue.clues(buf[:0]) {
		calls := m.seeking[k]
		switch i := slices.Index(calls, c); {
		case i < 0:
		case len(calls) == 1:
			delete(m.seeking, k)
		default:
			m.seeking[k] = slices.Delete(calls, i, i+1)
		}
	}
}

// identify gives c another identity and keeps it findable.
func (m *Machine) identify(c *call, id identity) {
	if id == c.ue {
		return
	}
	until := c.seekUntil
	m.stopSeeking(c)
	c.ue = id
	m.seek(c)
	c.seekUntil = until
}

// candidates appends the calls that share a clue with id and have no other ICID, newest first under each clue.
func (m *Machine) candidates(dst []*call, id *identity) []*call {
	var buf [maxClues]clue
	for _, k := range id.clues(buf[:0]) {
		for _, c := range slices.Backward(m.seeking[k]) {
			if compareText(id.icid, c.ue.icid) != differs && !slices.Contains(dst, c) {
				dst = append(dst, c)
			}
		}
	}
	return dst
}

// evidence is what the clues of a SIP leg and of an Rx session say about each other.
type evidence struct {
	icid, address, subscriber verdict
	// sameUE is set when the address shows that both are one UE's.
	sameUE bool
	// otherUE is set when the address or the Codec-Data rules that out. No shared clue outweighs it.
	otherUE bool
}

// weigh compares a leg with a session. beforeCallee says that the leg is a caller's whose INVITE has not left.
func weigh(leg, session *identity, terminating, beforeCallee bool) evidence {
	e := evidence{
		icid: compareText(leg.icid, session.icid), address: leg.compareAddress(session), subscriber: leg.compareSubscriber(session),
	}
	mustBeCallers := beforeCallee && e.icid == agrees // no callee has heard of the ICID yet
	switch {
	case e.address == differs: // a mere Contact may be an SBC's second address
		e.otherUE = leg.certainty == certain || !mustBeCallers
	case e.address == silent:
		e.otherUE = session.ofCallee && !terminating && !mustBeCallers
	case e.subscriber != differs:
		e.sameUE = true
	case leg.certainty != notTheUEs, leg.inferred:
		// The AAR of a callee may name the caller. But two callers may have one IPv4 address in two pools.
		unique := leg.addrs[0].Addr().Is6() && session.hasAddress(leg.addrs[0])
		e.sameUE = terminating || unique || e.icid == agrees
	}
	return e
}

// rank orders matches that all have the address.
func (e evidence) rank() (rank int) {
	if e.icid == agrees {
		rank += 2
	}
	if e.subscriber == agrees {
		rank++
	}
	return rank
}

// suggests reports whether the ICID or the subscriber is shared, with no address against it.
func (e evidence) suggests() bool {
	shared := e.icid == agrees || e.subscriber == agrees
	return shared && !e.otherUE
}

func (c *call) weigh(session *identity) evidence {
	return weigh(&c.ue, session, c.key.terminating, c.phase == held)
}

// sessionFor returns the call that an AAR began for this INVITE, if there is one.
func (m *Machine) sessionFor(invite *identity, key dialogKey) *call {
	// The session of another leg of this call has the same ICID.
	hasOtherLegs := key.terminating && m.siblings(key)+m.siblings(dialogKey{key.callID, key.callerTag, false}) > 0
	var buf [maxPerClue]*call
	var best, guess *call
	bestRank, guessRank, ambiguous := -1, -1, false
	for _, c := range m.candidates(buf[:0], invite) {
		if c.phase != awaitingInvite {
			continue
		}
		e := weigh(invite, &c.ue, key.terminating, !key.terminating)
		switch {
		case e.icid != agrees && m.now.since(c.askedAt) > guessWait:
		case e.sameUE:
			if e.rank() > bestRank {
				best, bestRank = c, e.rank()
			}
		case !e.suggests() || e.subscriber == differs || c.needsAddress:
		case hasOtherLegs && e.subscriber != agrees:
		case e.rank() > guessRank:
			guess, guessRank, ambiguous = c, e.rank(), false
		case e.rank() == guessRank && c.ue.compareAddress(&guess.ue) != agrees:
			ambiguous = true
		}
	}
	if best != nil || guess == nil || ambiguous {
		return best
	}
	guess.bond = bondWithoutAddress(invite, &guess.ue)
	return guess
}

// callFor returns the call that a new Rx session belongs to, if its INVITE has come. Without one, needsAddress says that
// the session may be another party's in a call under way, so that its ICID or subscriber must not match a later INVITE.
func (m *Machine) callFor(session *identity) (found *call, needsAddress bool) {
	var buf [maxPerClue]*call
	legs := slices.DeleteFunc(m.candidates(buf[:0], session), func(c *call) bool { return c.phase == awaitingInvite })
	bestRank, knownUE := -1, false
	for _, c := range legs {
		m.reviewAddress(c)
		e := c.weigh(session)
		if !e.sameUE {
			continue
		}
		knownUE = true
		rank := 2 * e.rank()
		if len(c.sessions) == 0 {
			rank++
		} else if e.icid != agrees {
			continue // without an ICID, a second session of a UE is its next call
		}
		if rank > bestRank {
			found, bestRank = c, rank
		}
	}
	if knownUE {
		return found, false
	}
	if found = m.onlyOwner(legs, session); found != nil {
		return found, false
	}
	return nil, slices.ContainsFunc(legs, func(c *call) bool { return c.ue.compareSubscriber(session) != differs })
}

// onlyOwner matches a session that no address matches, as behind an SBC. The caller and every callee share the ICID, and
// the caller's number may stand on any of their AARs. So a leg gets the session only if no other leg can own it.
func (m *Machine) onlyOwner(legs []*call, session *identity) *call {
	var owners []*call
	consider := func(c *call) {
		if m.reviewAddress(c); c.mayOwn(session) && !slices.Contains(owners, c) {
			owners = append(owners, c)
		}
	}
	for _, c := range legs {
		if e := c.weigh(session); e.icid != agrees && e.subscriber != agrees {
			continue
		}
		for _, terminating := range [...]bool{false, true} {
			for leg := m.dialogs[dialogKey{c.key.callID, c.key.callerTag, terminating}]; leg != nil; leg = leg.sibling {
				consider(leg)
			}
		}
	}
	names := func(terminating bool) bool {
		return slices.ContainsFunc(legs, func(c *call) bool {
			return c.key.terminating == terminating && c.ue.compareSubscriber(session) == agrees
		})
	}
	if names(true) && !names(false) { // the session bears a callee's own number
		owners = slices.DeleteFunc(owners, func(c *call) bool {
			return !c.key.terminating || c.ue.compareSubscriber(session) == differs
		})
	}
	if len(owners) != 1 {
		return nil
	}
	// A second session needs the address, and a leg that only stands in the way gets nothing.
	if c := owners[0]; c.seeking && !c.hasSession() && c.weigh(session).suggests() {
		return c
	}
	return nil
}

// hasSession also counts a session of epsfb's own that has located the UE at its address.
func (c *call) hasSession() bool {
	locatedByOwn := c.ue.certainty == certain && c.place.location.Known()
	return len(c.sessions) > 0 || locatedByOwn
}

// mayOwn reports whether nothing rules out that a session is c's.
func (c *call) mayOwn(session *identity) bool {
	e := c.weigh(session)
	switch {
	case e.otherUE, e.icid == differs:
		return false
	case c.key.terminating: // also one that has ended, since its AAR may be late
		return true
	case len(c.sessions) > 0 && session.icid == "": // it would be the caller's next call
		return false
	}
	return c.phase != ended && e.subscriber != differs
}
