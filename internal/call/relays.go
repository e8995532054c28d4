package call

import (
	"net/netip"
	"slices"
	"time"

	"epsfb/internal/policy"
)

const (
	maxRelays = 1024
	// relayLife is how long an address counts as a relay's after it was last seen.
	relayLife = time.Hour
	// relaySubscribers is how many subscribers must be calling from one address at once to show that it is no UE's.
	relaySubscribers = 3
	// noSuchUE is IP-CAN_SESSION_NOT_AVAILABLE (TS 29.214 clause 5.5).
	noSuchUE = 5065
)

// relays holds the addresses of P-CSCFs and SBCs, each with the time when it was last seen. They say nothing of a UE.
type relays map[netip.Addr]Instant

func (r relays) add(now Instant, a netip.Addr) {
	if !a.IsValid() {
		return
	}
	if len(r) >= maxRelays {
		clear(r)
	}
	r[a.Unmap()] = now
}

func (r relays) has(now Instant, a netip.Addr) bool {
	seen, known := r[a]
	return known && now.since(seen) < relayLife
}

// reviewAddress sets c's address aside if that has turned out to be an SBC's since the INVITE came. A caller's address
// that only the PCF has disowned still counts until the answer, so that a callee's session cannot take the place of its own.
func (m *Machine) reviewAddress(c *call) {
	if !c.ue.inferred {
		return
	}
	isCalleeOrReachedOne := c.key.terminating || c.progressed || c.phase == answered
	suspect := c.disowned && len(c.sessions) == 0 && isCalleeOrReachedOne
	if suspect || m.relays.has(m.now, c.ue.addrs[0].Addr()) {
		c.ue.certainty = notTheUEs
	}
}

// isRelay reports whether an address in a SIP message of this subscriber is that of a P-CSCF or an SBC. An SBC in front
// of the P-CSCF looks like a UE, until the PCF disowns its address, or several subscribers have calls from it that no
// session matches.
func (m *Machine) isRelay(a netip.Addr, subscriber *identity) bool {
	a = a.Unmap()
	if m.relays.has(m.now, a) {
		m.relays[a] = m.now
		return true
	}
	subscribers := append(make([]string, 0, relaySubscribers), subscriber.subscriber())
	for _, c := range m.seeking[addressClue(a)] {
		unbound := c.phase != awaitingInvite && len(c.sessions) == 0 && !c.place.location.Known()
		if name := c.ue.subscriber(); unbound && c.ue.addrs[0].Addr() == a && !slices.Contains(subscribers, name) {
			subscribers = append(subscribers, name)
		}
		if len(subscribers) == relaySubscribers {
			m.relays.add(m.now, a)
			return true
		}
	}
	return false
}

// checkAddress hears a report on a session or probe that epsfb opened for the address in SIP. If the PCF has no UE at that
// address, and the P-CSCF has asked for this call under another, the address is an SBC's.
func (m *Machine) checkAddress(c *call, r *policy.Report) {
	disowned := r.Kind == policy.Refused && r.First && r.Result == noSuchUE
	if !disowned || !c.ue.inferred || len(c.sessions) > 0 || c.phase == ended {
		return
	}
	hidden := c.ue
	hidden.certainty = notTheUEs
	s := m.sessionBehindSBC(c, &hidden)
	if s == nil {
		c.disowned = true
		m.markChanged(c)
		return
	}
	m.relays.add(m.now, c.ue.addrs[0].Addr())
	m.identify(c, hidden.withSession(&s.ue, c.key.terminating))
	c.bond = bondWithoutAddress(&hidden, &s.ue)
	m.takeOver(c, s)
	m.doubtNamesakes(c)
}

// sessionBehindSBC returns the one session without an INVITE that can only be c's, or nil. hidden is c's identity with
// its address set aside.
func (m *Machine) sessionBehindSBC(c *call, hidden *identity) (found *call) {
	var buf [maxPerClue]*call
	for _, s := range m.candidates(buf[:0], hidden) {
		e := weigh(hidden, &s.ue, c.key.terminating, false)
		switch {
		case s.phase != awaitingInvite, len(s.sessions) == 0:
		case !e.suggests(), e.subscriber == differs:
		case e.icid != agrees && m.now.since(s.askedAt) > guessWait:
		case c.leftAt != 0 && s.askedAt >= c.leftAt: // it may be a callee's
		case c.key.terminating && e.subscriber != agrees: // it may be the caller's
		case c.key.terminating && m.siblings(c.key) > 1: // it may be another fork's
		case found == nil:
			found = s
		case found.ue.compareAddress(&s.ue) != agrees:
			return nil
		}
	}
	return found
}

// takeOver moves the sessions of s, which has no INVITE, to c with all that they have reported, and forgets s.
func (m *Machine) takeOver(c, s *call) {
	c.place = s.place.withWordOfUE(&c.place)
	if c.place.location.Known() {
		c.place.locate(m.withMNCInOrder(c, c.place.location, c.place.ueCell))
	}
	c.pcscfAsked, c.noLocationReason, c.newsNoted, c.askedAt = s.pcscfAsked, s.noLocationReason, s.newsNoted, s.askedAt
	c.sessions, s.sessions = s.sessions, nil
	for _, session := range c.sessions {
		m.sessions[session] = c
	}
	if s.probe != "" {
		m.forgetProbe(c)
		c.probe, c.probeState, m.sessions[s.probe] = s.probe, s.probeState, c
		s.probe, s.probeState = "", probeSpent
	}
	m.forget(s)
	m.markChanged(c)
}

// withWordOfUE returns what the network has said in p, with what the UE's messages have said in other.
func (p *place) withWordOfUE(other *place) place {
	joined := *p
	joined.hearClaim(other.firstClaim, false)
	joined.hearClaim(other.claim, !other.earlyClaimOfLTE)
	joined.ueCell, joined.pcscfCell = other.ueCell, other.pcscfCell
	joined.noteCell(other.pcscfCell)
	return joined
}
