package call

import (
	"net/netip"
	"slices"
	"time"
)

const (
	maxRelays = 1024
	// relayLife is how long an address counts as a relay's after it was last seen.
	relayLife = time.Hour
	// relaySubscribers is how many subscribers must be calling from one address at once to show that it is no UE's.
	relaySubscribers = 3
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

// isRelay reports whether an address in a SIP message of this subscriber is that of a P-CSCF or an SBC. An SBC in front
// of the P-CSCF looks like a UE, until several subscribers have calls from its address that no PCF knows.
func (m *Machine) isRelay(a netip.Addr, subscriber *identity) bool {
	a = a.Unmap()
	seen, known := m.relays[a]
	if known && m.now.since(seen) < relayLife {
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
