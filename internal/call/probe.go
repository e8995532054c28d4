package call

import (
	"fmt"

	"epsfb/internal/policy"
)

// probeState says how far a call's latest probe has come. The Rx agent runs the probe; the rules say when one is worth
// sending and when the call no longer needs it.
// The values are stored: only append.
type probeState uint8

const (
	notProbed    probeState = iota
	probeAwaited            // its report may still come
	probeSpent
)

// probeFor returns the probe to send ahead of a call's first AAR with audio, or none. Only an INVITE that waits, here or
// in the P-CSCF, gains from one, and only if the UE may fall back.
func (m *Machine) probeFor(c *call) policy.Probe {
	if !m.mayProbe(c) || !c.inviteMayWait() || !m.subscription(c).Fallback {
		return policy.Probe{}
	}
	return m.nameProbe(c)
}

// inviteMayWait also holds for an INVITE that has not come, and for one that is just being admitted.
func (c *call) inviteMayWait() bool {
	return c.phase != ended && !c.key.terminating && c.leftAt == 0 && !c.needsNoLocation
}

func (m *Machine) mayProbe(c *call) bool {
	if !m.rules.Probe || !m.linked || m.draining || m.untouched(c) {
		return false
	}
	return c.probeState != probeSpent && !c.place.location.Known()
}

// nameProbe names the same probe for a call's AAR as was sent without it, so that there is only one.
func (m *Machine) nameProbe(c *call) policy.Probe {
	if c.probeState == notProbed {
		m.awaitProbe(c, "probe")
	}
	inviteHasPriority := c.own != nil && c.own.priority > 0
	return policy.Probe{Session: c.probe, Urgent: c.emergency || inviteHasPriority}
}

func (m *Machine) awaitProbe(c *call, suffix string) {
	c.probeState = probeAwaited
	c.probe = policy.SessionID(fmt.Sprintf("%s;%d;%d;%s", m.rules.OriginHost, m.rules.Boot, uint32(c.id), suffix))
	m.sessions[c.probe] = c
}

// probeWithoutAAR asks for the location of a call whose P-CSCF sends its AAR only on the answer.
func (m *Machine) probeWithoutAAR(c *call) {
	if m.mayProbe(c) && c.probeState == notProbed {
		m.sendLoneProbe(c)
	}
}

// probeAgain asks for the 4G cell of such a call. Its P-CSCF may never send another AAR to carry the request.
func (m *Machine) probeAgain(c *call) {
	if !m.rules.Probe || !m.linked || m.draining || c.phase == ended {
		return
	}
	m.endProbe(c)
	m.forgetProbe(c)
	m.awaitProbe(c, fmt.Sprint("probe", 1+c.own.repeatedAsks))
	m.sendLoneProbe(c)
}

func (m *Machine) sendLoneProbe(c *call) {
	request := &policy.Request{Binding: c.ue.binding(), ServiceURN: c.own.serviceURN, Emergency: c.emergency}
	request.Subscribe = policy.Subscription{Location: true, Probe: m.nameProbe(c)}
	if c.askedAt == 0 {
		c.askedAt = m.now
	}
	m.act(Action{Kind: Authorize, Call: c.id, Session: c.probe, Request: request})
}

// probeProgressed hears a step of a probe. The call is nil if it has been forgotten.
func (m *Machine) probeProgressed(c *call, r *policy.Report) {
	note := Note{Kind: Probed, At: m.now, Report: policy.Report{Kind: r.Kind, Probe: r.Probe, Won: r.Won}}
	if c != nil {
		note.Call = c.id
		if r.Probe.IsOutcome() {
			m.forgetProbe(c)
			m.markChanged(c)
		}
	}
	m.out.Notes = append(m.out.Notes, note)
}

// hasOrdinarySession reports whether a session other than the probe has asked for the location.
func (m *Machine) hasOrdinarySession(c *call) bool { return c.pcscfAsked || m.rules.Client }

// dropNeedlessProbe ends a probe whose INVITE has left without it, once another session can bring the location.
// The agent itself ends a probe when either session reports.
func (m *Machine) dropNeedlessProbe(c *call) {
	if !c.inviteMayWait() && m.hasOrdinarySession(c) && !c.place.location.Known() {
		m.endProbe(c)
	}
}

func (m *Machine) endProbe(c *call) {
	if c.probeState == probeAwaited {
		c.probeState = probeSpent
		m.act(Action{Kind: Terminate, Call: c.id, Session: c.probe})
	}
}

func (m *Machine) forgetProbe(c *call) {
	if c.probe != "" {
		delete(m.sessions, c.probe)
		c.probe, c.probeState = "", probeSpent
	}
}
