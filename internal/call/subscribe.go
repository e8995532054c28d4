package call

import (
	"slices"
	"strings"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

// maxSessions bounds the P-CSCF's sessions on one call; it may open one for each early dialog.
const maxSessions = 16

// Authorizing returns what to add to an AAR of the P-CSCF.
func (m *Machine) Authorizing(now Instant, a *policy.Authorization) policy.Subscription {
	m.now = now
	m.wake(string(a.Session))
	c := m.sessions[a.Session]
	if c == nil && a.First && !m.bypass {
		c = m.bind(a)
	}
	if c == nil {
		return policy.Subscription{}
	}
	var ask policy.Subscription
	switch {
	case c.phase == ended || m.untouched(c):
	case a.First && a.Audio:
		m.timeAAR(c)
		ask = m.subscription(c)
		if c.phase != awaitingInvite || !a.Callee {
			ask.Probe = m.probeFor(c)
		}
	case a.First && a.AsksLocation && !a.OtherMedia:
		// Audio may come later, when EPS_FALLBACK can no longer be added (TS 29.214 clause 5.3.13).
		ask = m.subscription(c)
	case !a.First:
		// A location request is answered only once (TS 29.214 clause 4.4.6.7).
		ask.Location = c.place.wantsLTECell()
	}
	asksLocation := ask.Location || a.AsksLocation
	if a.First && asksLocation {
		c.pcscfAsked, c.noLocationReason = true, 0
		c.dropUnopened()
		m.dropNeedlessProbe(c)
	}
	m.requested(c, Note{First: a.First, Asked: ask})
	if a.First {
		m.schedule(c)
	}
	return ask
}

// subscription is what a session's first AAR asks for. A UE whose access is unknown may be on NR, so its AAR asks for
// EPS_FALLBACK too.
func (m *Machine) subscription(c *call) policy.Subscription {
	rat := c.place.firstClaim
	if rat == radio.UnknownRAT {
		rat = m.accesses.recall(m.now, &c.ue)
	}
	return policy.Subscription{Location: true, Fallback: rat == radio.UnknownRAT || rat == radio.NR || c.place.beganOnNR()}
}

func (m *Machine) requested(c *call, n Note) {
	if c.askedAt == 0 {
		c.askedAt = m.now
	}
	n.Kind = Requested
	m.note(c, n)
}

// bind ties a new session to its call for good, and begins that call if its INVITE has not come.
func (m *Machine) bind(a *policy.Authorization) *call {
	id := identityOfBinding(a.Binding)
	id.ofCallee = a.Callee
	c, needsAddress := m.callFor(&id)
	switch {
	case c == nil:
		if c = m.newCall(a.Emergency); c == nil {
			return nil
		}
		c.ue, c.needsAddress, c.expires = id, needsAddress, m.secondAfter(inviteWait)
		m.seek(c)
	case len(c.sessions) == maxSessions:
		return nil
	default:
		m.join(c, &id)
	}
	session := policy.SessionID(strings.Clone(string(a.Session)))
	c.sessions = append(c.sessions, session)
	m.sessions[session] = c
	m.doubtNamesakes(c)
	return c
}

// SessionEnded hears that the P-CSCF's session is over. A held INVITE stays held, since its CANCEL is on the way.
func (m *Machine) SessionEnded(now Instant, session policy.SessionID) {
	m.now = now
	m.wake(string(session))
	c := m.sessions[session]
	if c == nil {
		return
	}
	if i := slices.Index(c.sessions, session); i >= 0 {
		m.stopClosing(c)
		c.closing = c.sessions[i] // session may be a view of a buffer
		m.closing[c.closing] = c
	}
	m.dropSession(c, session)
	// After a refusal the INVITE may still come, and must not wait for a report.
	failed := c.noLocationReason == Refused || c.noLocationReason == NoLink
	keep := failed && !c.place.location.Known()
	if c.phase == awaitingInvite && !keep {
		m.forget(c)
	} else if c.phase != ended { // the record of an ended call may as well keep the session
		m.schedule(c)
	}
}

// Released hears the location in the STA of a session that has ended. The BYE that a P-CSCF holds for it carries it.
func (m *Machine) Released(now Instant, r *policy.Report) {
	m.now = now
	m.wake(string(r.Session))
	c := m.closing[r.Session]
	if c == nil || !r.Location.Known() {
		return
	}
	m.stopClosing(c)
	report := *r
	report.Location = m.withMNCInOrder(c, r.Location, c.place.ueCell)
	c.place.hearRelease(&report)
	m.schedule(c)
}

// Reported hears what the PCF said.
func (m *Machine) Reported(now Instant, r *policy.Report) {
	m.now = now
	if r.Location.Known() {
		m.timeoutsInARow = 0
	}
	m.wake(string(r.Session))
	c := m.sessions[r.Session]
	if r.Kind == policy.Probed {
		m.probeProgressed(c, r)
		return
	}
	if c == nil {
		return
	}
	before := m.durableStateOf(c)
	defer m.scheduleAfterReport(c, &before)
	placeBefore := c.place
	defer m.markIfMoved(c, &placeBefore)
	report := *r
	report.Location, r = m.withMNCInOrder(c, r.Location, c.place.ueCell), &report
	own := c.own != nil && c.own.id == r.Session
	ofProbe := c.probe == r.Session
	n := Note{Kind: Reported, Report: *r, Own: own, OfProbe: ofProbe, News: c.news(r, ofProbe), Elapsed: now.since(c.askedAt)}
	n.Report.Session = "" // it may be a view of a buffer
	m.note(c, n)

	if own && !m.ownReported(c, r) {
		return
	}

	if own || ofProbe {
		m.checkAddress(c, r)
	}
	wanted, knewOfFallback := c.place.wantsLTECell(), c.place.fallbackReported
	c.place.hearPCF(r, c.phase >= answered)
	// The failure of a probe or of our own session says nothing of another session, which the PCF may well accept.
	anotherMayReport := own && c.pcscfAsked
	if ofProbe {
		anotherMayReport = m.hasOrdinarySession(c)
	}
	if sign := signOfNoLocation(r); sign != 0 && !anotherMayReport {
		c.noLocationReason = sign
		if ofProbe {
			m.allowForLateAAR(c)
		}
	}
	m.reconsider(c)
	m.askAgain(c, r, knewOfFallback)
	lteCellJustCame := wanted && c.place.hasLTECell()
	if lteCellJustCame && c.place.fellBack() && c.releaseReason != 0 && !c.outsideRollout {
		m.note(c, Note{Kind: Saved, Elapsed: now.since(c.leftAt)})
	}
}

func (c *call) news(r *policy.Report, ofProbe bool) (news News) {
	isAAA := r.Kind == policy.Accepted || r.Kind == policy.Refused
	if r.First && isAAA && !ofProbe {
		news |= NewAnswer
	}
	if r.Location.Known() && r.Location.RAT == radio.NR {
		news |= NewNR
	}
	if r.Location.Known() && r.Location.RAT == radio.LTE {
		news |= NewLTE
	}
	if r.Fallback {
		news |= NewFallback
	}
	if c.phase >= answered {
		return 0
	}
	news &^= c.newsNoted
	c.newsNoted |= news
	return news
}

func signOfNoLocation(r *policy.Report) Reason {
	switch {
	case r.Location.Known():
		return 0
	case r.Kind == policy.Refused:
		return Refused
	case r.Kind == policy.Lost:
		return NoLink
	}
	return [...]Reason{
		policy.AccessUnsupported: Unsupported, policy.ReportingFailed: ReportFailed, policy.EmptyReport: EmptyReport,
		policy.NetLocNotAgreed: NotAgreed,
	}[r.NoLocation]
}
