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
	// maxPerClue bounds the calls under one clue. More than a UE can make means that the clue is an SBC's address.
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

// learn adds to c's identity and keeps it findable.
func (m *Machine) learn(c *call, more *identity) {
	merged := c.ue
	merged.merge(more)
	if merged == c.ue {
		return
	}
	until := c.seekUntil
	m.stopSeeking(c)
	c.ue = merged
	m.seek(c)
	c.seekUntil = until
}

// find returns the best candidate that fits: by ICID, else by address, else by subscriber. Among equals, one that other
// evidence confirms wins, and then the newest.
func (m *Machine) find(id *identity, fits func(*call, clueKind) bool) *call {
	var buf [maxClues]clue
	for _, k := range id.clues(buf[:0]) {
		var best *call
		for _, c := range slices.Backward(m.seeking[k]) {
			if !fits(c, k.kind) {
				continue
			}
			if k.kind != byAddress && id.compareAddress(&c.ue) == agrees ||
				k.kind != bySubscriber && id.compareSubscriber(&c.ue) == agrees {
				return c
			}
			if best == nil {
				best = c
			}
		}
		if best != nil {
			return best
		}
	}
	return nil
}

// sessionFor returns the call that an AAR began for this INVITE, if there is one.
func (m *Machine) sessionFor(invite *identity, terminating bool) *call {
	return m.find(invite, func(c *call, by clueKind) bool {
		if c.phase != awaitingInvite || by != byICID && m.now.since(c.askedAt) > guessWait {
			return false
		}
		return sameCall(invite, &c.ue, by, terminating)
	})
}

// callFor returns the call that a new Rx session belongs to, if its INVITE has come.
func (m *Machine) callFor(session *identity) *call {
	return m.find(session, func(c *call, by clueKind) bool {
		// Without an ICID, a second session of a UE is its next call.
		if c.phase == awaitingInvite || by != byICID && len(c.sessions) > 0 {
			return false
		}
		return sameCall(&c.ue, session, by, c.phase != held || len(c.sessions) > 0)
	})
}

// sameCall reports whether the rest of the evidence allows a match on one clue. Caller and callee share an ICID, so once
// the call may have reached the callee (twoLegs), the ICID alone does not say whose session this is.
func sameCall(a, b *identity, by clueKind, twoLegs bool) bool {
	address, subscriber := a.compareAddress(b), a.compareSubscriber(b)
	otherDevice := address == differs && a.sure && b.sure
	switch {
	case compareText(a.icid, b.icid) == differs:
		return false
	case by == byAddress:
		return address == agrees && subscriber != differs
	case by == bySubscriber:
		return !otherDevice
	case address == agrees && a.sure && b.sure:
		return true
	case subscriber == differs:
		return false
	}
	return !twoLegs || address != differs || subscriber == agrees && !otherDevice
}
