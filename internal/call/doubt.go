package call

import "epsfb/internal/radio"

// bond says how sure it is that the P-CSCF's sessions on a call are that UE's. It is below firm only where SIP or Rx gave
// no address. The values are stored: only append.
type bond uint8

const (
	firm     bond = iota
	byNumber      // only the subscriber ties them, and no other device of that subscriber has been seen
	doubtful      // they may as well be a callee's or another device's
)

func bondWithoutAddress(leg, session *identity) bond {
	if compareText(leg.icid, session.icid) == agrees {
		return firm
	}
	return byNumber
}

// believes reports whether what the network has reported may go on c's messages. In doubt, it may only where the UE itself
// names that cell, and has made the move that a marker would tell of.
func (c *call) believes() bool {
	if c.bond != doubtful {
		return true
	}
	p := &c.place
	sameCell := p.isCurrent() && p.location.HasCell() && keyOf(p.location) == p.ueCell
	markerFitsUE := !p.fellBack() || p.firstClaim == radio.NR
	return sameCell && markerFitsUE
}

// join adds what a new session says to c, which has its INVITE.
func (m *Machine) join(c *call, session *identity) {
	switch {
	case c.weigh(session).sameUE:
	case m.mayBeCallees(c), c.disowned && !m.relays.has(m.now, c.ue.addrs[0].Addr()):
		c.bond = doubtful
	default:
		c.bond = max(c.bond, bondWithoutAddress(&c.ue, session))
	}
	m.identify(c, c.ue.withSession(session, c.key.terminating))
}

// mayBeCallees reports whether a session that comes now for the caller c may be that of a callee whose INVITE does not pass
// epsfb. A P-CSCF sends the caller's AAR with the INVITE or on the answer, and the callee's comes between the two.
func (m *Machine) mayBeCallees(c *call) bool {
	calleeIsHere := m.dialogs[dialogKey{c.key.callID, c.key.callerTag, true}] != nil
	return !c.key.terminating && c.phase == proceeding && !c.progressed && !calleeIsHere
}

// doubtNamesakes runs when c has gained an INVITE or a session. If two devices of one subscriber call at once, a session
// that only the number has matched may be the other's.
func (m *Machine) doubtNamesakes(c *call) {
	if c.key.terminating || c.ue.ofCallee {
		return
	}
	for _, name := range [...]string{c.ue.number, c.ue.name} {
		for _, other := range m.seeking[clue{kind: bySubscriber, text: name}] {
			if other == c || other.key.terminating || other.bond == firm {
				continue
			}
			sameDevice := len(c.sessions) > 0 && c.ue.compareAddress(&other.ue) == agrees
			// A session alone says little once the other INVITE has left: it is more likely that call's callee's.
			isCall := c.phase != awaitingInvite && c.key != other.key
			beganJustAfter := isCall && m.now.since(other.invitedAt) < guessWait
			atOnce := other.phase == held || beganJustAfter
			if sameDevice || !atOnce {
				continue
			}
			other.bond = doubtful
			m.markChanged(other)
			if c.bond == byNumber {
				c.bond = doubtful
			}
		}
	}
}
