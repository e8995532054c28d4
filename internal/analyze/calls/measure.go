package calls

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"epsfb/internal/analyze/capture"
	"epsfb/internal/analyze/event"
	"epsfb/internal/call"
	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

// Milestone is a step of a call's set-up, as the P-CSCF sees it.
type Milestone uint8

// The milestones.
const (
	Authorized Milestone = iota // the first AAA
	Located                     // the first report of a location
	Left                        // the INVITE leaves for the core
	Progressed                  // the first 183
	Rang                        // the first 180
	Milestones
)

// Span is a time that the capture may not tell.
type Span struct {
	time.Duration
	Known bool
}

// Trigger says what makes the P-CSCF send a call's first AAR with audio, or its only one.
type Trigger uint8

// The triggers.
const (
	NoAAR Trigger = iota
	OnInvite
	OnAnswer
	Triggers
)

// Hold says whether the P-CSCF kept the INVITE back for the location.
type Hold uint8

// The findings.
const (
	HoldUnknown Hold = iota
	Held
	NotHeld
	Holds
)

const (
	// promptly is the longest that a P-CSCF takes over a message when it waits for nothing.
	promptly = 100 * time.Millisecond
	// staleSession is how long before its call's arrival a session must have begun to be another call's.
	staleSession = time.Second
)

// Call is an originating call.
type Call struct {
	Number           int // from 1, in the order of the capture
	CallIDs          []string
	ICID, RequestURI string
	Subscriber       string
	Type             call.Type
	// Arrived is set if the UE's INVITE is in the capture, and Start is its time. Otherwise Start is that of the first
	// AAR or of the INVITE's leaving, whichever came first.
	Arrived   bool
	Start     capture.Time
	Times     [Milestones]Span // since Start
	Onward    Span             // from the INVITE's leaving to the first 18x or 2xx from the core
	OnLTE     Span             // from Start to the first report of an LTE location
	Trigger   Trigger
	Hold      Hold
	Responded bool // it got a 18x or 2xx
	HasRx     bool // an Rx session of it is in the capture

	OwnAccess       bool           // the INVITE has the UE's own P-Access-Network-Info
	NetworkCell     bool           // it left with a network-provided cell
	OwnNR, OwnLTE   radio.Location // as the UE gave them
	FirstReport     radio.RAT
	ReportedNR      []byte // a 3GPP-User-Location-Info, which can be read in more than one way
	ReportedLTE     radio.Location
	UE, Core, PCSCF netip.AddrPort // those that are known

	// Events are in the order of time. They are valid only while the Call is being handled.
	Events []event.Event
}

// Waited reports whether the INVITE stayed at the P-CSCF for longer than passing it on takes.
func (c *Call) Waited() bool { return c.Times[Left].Duration >= promptly }

// moments are the events of a call that its times run between.
type moments struct {
	arrival, leaving, lastLeaving *hop
	request, media                *event.Event // the first AAR, and the first with audio
	anyAnswer, answer             *event.Event // their AAAs
	location, lte                 *event.Event
	response, onward              *event.Event // the first 18x or 2xx, and the first from the core
	progress, ringing             sides
}

// sides is one response as it came from the core, and as it went to the UE.
type sides struct{ core, access *event.Event }

func (s *sides) note(e *event.Event, role Role) {
	if role == Arrival {
		s.access = cmp.Or(s.access, e)
	} else {
		s.core = cmp.Or(s.core, e)
	}
}

// first prefers what the caller sees.
func (s *sides) first() *event.Event { return cmp.Or(s.access, s.core) }

func (r *record) measure() *Call {
	slices.SortStableFunc(r.events, func(a, b event.Event) int { return cmp.Compare(a.At, b.At) })
	m := moments{arrival: r.first(Arrival), leaving: r.first(Leaving)}
	if m.arrival != nil {
		r.dropStaleSessions(m.arrival.At)
	}
	c := &Call{Number: r.number, CallIDs: r.callIDs, Events: r.events}
	c.name(cmp.Or(m.arrival, m.leaving), cmp.Or(m.leaving, m.arrival))
	var place call.Place
	// The INVITE says where the call began, also when a report has overtaken it.
	place.HearUE(new(cmp.Or(m.arrival, m.leaving).SIP.Message()), false)
	answered := false
	for i := range r.events {
		e := &r.events[i]
		switch {
		case e.Rx != nil:
			m.noteRx(e)
			c.noteReport(e.Rx)
			if e.Rx.Command == event.AAA || e.Rx.Command == event.RAR {
				place.HearPCF(&e.Rx.Notice.Report, answered)
			}
		case e.SIP.OnlyForLadder():
		case r.sentByCaller(e.SIP):
			c.noteOwnCell(e.SIP)
			msg := e.SIP.Message()
			place.HearUE(&msg, answered)
		default:
			if h := r.hopOf(e); h != nil {
				m.noteResponse(e, h)
				answered = answered || e.SIP.Status/100 == statusFinal/100
			}
		}
	}
	if m.media == nil { // the P-CSCF asks only for the location
		m.media, m.answer = m.request, m.anyAnswer
	}
	c.Type = place.Type()
	c.time(&m)
	c.Trigger, c.Hold, c.Responded, c.HasRx = m.trigger(), m.hold(c.Start), m.response != nil, m.request != nil
	return c
}

func (r *record) dropStaleSessions(arrival capture.Time) {
	var stale []policy.SessionID
	for _, e := range r.events {
		if e.Rx != nil && arrival.Sub(e.At) > staleSession {
			stale = append(stale, e.Rx.Session)
		}
	}
	r.events = slices.DeleteFunc(r.events, func(e event.Event) bool { return e.Rx != nil && slices.Contains(stale, e.Rx.Session) })
}

// sentByCaller tells the caller's requests and responses from the callee's.
func (r *record) sentByCaller(s *event.SIP) bool {
	callerAsked := slices.ContainsFunc(r.hops, func(h hop) bool { return h.SIP.FromTag == s.FromTag })
	if s.Status == 0 {
		return callerAsked
	}
	// A response to an INVITE with another tag is that of a callee at the same P-CSCF.
	return !callerAsked && s.Method != call.INVITE
}

func (c *Call) name(first, last *hop) {
	c.Arrived, c.Start, c.RequestURI = first.role == Arrival, first.At, first.SIP.Invite.RequestURI
	c.OwnAccess = first.SIP.OwnCell.RAT != radio.UnknownRAT
	caller := &last.SIP.Invite.Caller
	if c.ICID = caller.ICID; len(caller.Identities) > 0 {
		c.Subscriber = caller.Identities[0]
	}
	if c.Arrived {
		c.UE, c.PCSCF = first.From, first.To
	}
	if last.role == Leaving {
		c.PCSCF, c.Core, c.NetworkCell = last.From, last.To, last.SIP.NetworkCell.Known()
	}
}

func (c *Call) noteOwnCell(s *event.SIP) {
	switch {
	case !s.OwnCell.Known():
	case s.OwnCell.RAT == radio.NR:
		c.OwnNR = cmp.Or(c.OwnNR, s.OwnCell)
	default:
		c.OwnLTE = cmp.Or(c.OwnLTE, s.OwnCell)
	}
}

func (c *Call) noteReport(rx *event.Rx) {
	location := rx.Notice.Report.Location
	c.FirstReport = cmp.Or(c.FirstReport, location.RAT)
	if location.RAT == radio.NR && c.ReportedNR == nil {
		c.ReportedNR = rx.Notice.ULI
	}
	if location.RAT == radio.LTE {
		c.ReportedLTE = cmp.Or(c.ReportedLTE, location)
	}
}

func (m *moments) noteRx(e *event.Event) {
	rx := e.Rx
	if rx.Command == event.AAR {
		if m.request = cmp.Or(m.request, e); rx.Request.Audio {
			m.media = cmp.Or(m.media, e)
		}
	}
	if rx.Command == event.AAA {
		if m.anyAnswer = cmp.Or(m.anyAnswer, e); m.media != nil && rx.Session == m.media.Rx.Session {
			m.answer = cmp.Or(m.answer, e)
		}
	}
	if location := rx.Notice.Report.Location; location.Known() {
		if m.location = cmp.Or(m.location, e); location.RAT == radio.LTE {
			m.lte = cmp.Or(m.lte, e)
		}
	}
}

func (m *moments) noteResponse(e *event.Event, h *hop) {
	status := e.SIP.Status
	if status < statusRinging || status >= statusFailure {
		return
	}
	m.response = cmp.Or(m.response, e)
	if h.role == Leaving && m.onward == nil {
		m.onward, m.lastLeaving = e, h
	}
	switch status {
	case statusProgress:
		m.progress.note(e, h.role)
	case statusRinging:
		m.ringing.note(e, h.role)
	}
}

func (c *Call) time(m *moments) {
	if m.onward != nil {
		c.Onward = Span{max(m.onward.At.Sub(m.lastLeaving.At), 0), true}
	}
	if !c.Arrived {
		if m.request == nil {
			return // nothing shows how long the P-CSCF had the INVITE
		}
		c.Start = min(c.Start, m.request.At)
	}
	since := func(e *event.Event) Span {
		if e == nil {
			return Span{}
		}
		return Span{max(e.At.Sub(c.Start), 0), true}
	}
	c.Times = [Milestones]Span{
		Authorized: since(m.answer), Located: since(m.location), Progressed: since(m.progress.first()), Rang: since(m.ringing.first()),
	}
	c.OnLTE = since(m.lte)
	if m.leaving == nil {
		return
	}
	if c.Arrived || m.leaving.At > c.Start {
		c.Times[Left] = since(&m.leaving.Event)
	}
}

func (m *moments) trigger() Trigger {
	answer := m.response
	switch {
	case m.media == nil:
		return NoAAR
	case answer == nil:
		return OnInvite
	case m.media.At >= answer.At:
		return OnAnswer
	// With only the access side to go by, the response is seen after the AAA that the P-CSCF held it for.
	case m.leaving == nil && m.media.At.Sub(m.arrival.At) > answer.At.Sub(m.media.At):
		return OnAnswer
	}
	return OnInvite
}

// hold counts an INVITE as held when it left after the location, or long after all else that it could have waited for.
func (m *moments) hold(start capture.Time) Hold {
	if m.leaving == nil {
		return HoldUnknown
	}
	left := m.leaving.At
	if m.request == nil {
		if m.arrival != nil && left.Sub(start) < promptly {
			return NotHeld
		}
		return HoldUnknown
	}
	if m.location != nil && m.location.At <= left {
		return Held
	}
	if m.answer != nil && m.answer.At <= left {
		start = m.answer.At
	}
	if left.Sub(start) >= promptly && m.request.At < left && m.request.Rx.Request.Location {
		return Held
	}
	return NotHeld
}
