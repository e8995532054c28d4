package call

import (
	"net/netip"
	"slices"
	"time"

	"epsfb/internal/media"
	"epsfb/internal/policy"
)

const (
	// maxRepeatedAsks bounds the requests that a PCF can provoke by reporting the 5G cell again and again.
	maxRepeatedAsks = 2
	// statusNoResources is TS 24.229 clause 5.2.7.2's answer. A 503 would make the P-CSCF avoid epsfb for other calls.
	statusNoResources = 500
)

// ownSession is the Rx session that epsfb holds for a call. In client mode it is the call's only one. In proxy mode it has
// no media, and reserves no bearer.
type ownSession struct {
	token        string
	id           policy.SessionID // set once an AAR has left
	live         bool             // its first AAR has not failed
	repeatedAsks uint8
	// pcscfAnswered is set once the request on the P-CSCF's session has had its one report, so that no more will come there.
	pcscfAnswered bool

	serviceURN  string
	application string
	priority    policy.Priority
	media       media.Negotiation

	awaitsAnswer bool          // an AAR has left, and no AAA has come since
	owesAAR      bool          // one was lost, and is to be sent again
	losses       uint8         // AARs lost in a row
	lifetime     time.Duration // Authorization-Lifetime, or zero
	audioAlone   bool          // the PCF has refused the latest media as a whole
	modified     bool          // the media have changed since the call was set up
}

func (c *call) ownIsLive() bool { return c.own != nil && c.own.live }

func (c *call) token() string {
	if c.own == nil {
		return ""
	}
	return c.own.token
}

// prepareOwn runs on the initial INVITE. The session is named now, since the Record-Route may leave before it is opened.
func (m *Machine) prepareOwn(c *call, msg *Message) {
	if !c.ue.address().IsValid() { // the PCF finds the UE by its address
		if m.rules.Client {
			c.noLocationReason = NoAddress
		}
		return
	}
	uselessInProxyMode := c.pcscfAsked || c.outsideRollout || !m.linked
	if uselessInProxyMode && !m.rules.Client {
		return
	}
	c.own = &ownSession{serviceURN: msg.ServiceURN, application: msg.Application, priority: msg.Priority}
	if m.rules.Client || !m.rules.Probe { // a probe is over long before the BYE
		c.own.token = m.newToken(c)
	}
	if m.rules.Client {
		m.authorize(c, c.own.media.Observe(media.Message{FromUE: msg.FromUE, CSeq: msg.CSeq, SDP: msg.SDP}), true)
	} else {
		c.openAt = m.now.add(m.aarWait(c))
	}
}

// openOwn runs when the P-CSCF has sent no AAR that asks for the location in time.
func (m *Machine) openOwn(c *call) {
	c.openAt = 0
	switch {
	case m.rules.Probe:
		m.giveUpOnAAR(c)
		m.probeWithoutAAR(c)
	case m.linked && !m.draining && !m.bypass:
		m.authorize(c, nil, true)
	}
}

// dropUnopened forgets an own session that the P-CSCF's AAR has made needless, unless its token has left.
func (c *call) dropUnopened() {
	c.openAt = 0
	if c.phase == held && c.own != nil && c.own.id == "" {
		c.own = nil
	}
}

func (m *Machine) authorize(c *call, service *policy.Service, askAgain bool) {
	own := c.own
	first := !own.live
	request := &policy.Request{Binding: c.ue.binding(), ServiceURN: own.serviceURN, Service: service}
	request.WatchBearer, request.Priority = m.rules.Client, own.priority
	if !m.rules.Client {
		// The P-CSCF's AAR will carry it, and a PCF may refuse a second session with it as DUPLICATED_AF_SESSION.
		request.Binding.ICID = ""
	}
	if service != nil {
		service.Application = own.application
		m.cancelResend(c)
	}
	switch {
	case m.untouched(c):
	case first:
		request.Subscribe = m.subscription(c)
		request.Subscribe.Probe = m.probeFor(c)
	default:
		request.Subscribe.Location = askAgain
	}
	if own.id == "" {
		own.id = m.sessionID(own.token)
		m.sessions[own.id] = c
	}
	own.live, own.awaitsAnswer = true, true
	m.act(Action{Kind: Authorize, Call: c.id, Session: own.id, Request: request})
	m.requested(c, Note{First: first, Own: true, Asked: request.Subscribe})
}

// followMedia sends the AAR that an offer or answer calls for.
func (m *Machine) followMedia(c *call, msg *Message, calleeTag string) {
	method, ok := msg.Method.negotiates()
	if !ok || !m.rules.Client || !c.ownHasMedia() || c.phase == ended {
		return
	}
	if msg.movesNegotiation() || msg.Priority > c.own.priority {
		m.markChanged(c)
	}
	c.own.priority = max(c.own.priority, msg.Priority)
	service := c.own.media.Observe(media.Message{
		FromUE: msg.FromUE, Method: method, Status: msg.Status, CSeq: msg.CSeq, Dialog: calleeTag, SDP: msg.SDP,
	})
	if service != nil {
		c.own.audioAlone, c.own.modified = false, c.phase == answered && !c.setsUp(msg)
		m.authorize(c, service, c.place.wantsLTECell())
	}
}

// movesNegotiation reports whether msg can open, answer or undo an offer.
func (msg *Message) movesNegotiation() bool {
	isReINVITE := msg.Method == INVITE && msg.Status == 0
	return msg.SDP != nil || isReINVITE || msg.Status >= firstFailure
}

// setsUp reports whether msg is a response to the initial INVITE or the ACK for it.
func (c *call) setsUp(msg *Message) bool {
	isCallers := msg.ueAsked() != c.key.terminating
	return isCallers && msg.CSeq == c.cseq
}

// ownReported handles what only concerns a session of our own. It returns false if nothing more is to be made of r,
// because the call has ended or the request is being tried in another form.
func (m *Machine) ownReported(c *call, r *policy.Report) bool {
	switch {
	case r.Kind == policy.ReAuth && r.Bearer == 0: // it leaves the session as it is
	case r.Kind == policy.Accepted && r.Bearer == 0 && c.own.awaitsAnswer && c.ownHasMedia() && !m.rules.RejectRefused:
		// A process that finds the AAR unanswered sends it again, which is harmless unless a refusal would end the call.
		m.postpone(c, amendment)
	default:
		m.markChanged(c)
	}
	failed := r.Kind == policy.Refused || r.Kind == policy.Lost
	neverOpened := failed && r.First
	if neverOpened || r.Kind == policy.Aborted {
		c.own.live = false
	}
	m.planNextAAR(c, r)
	// While the INVITE is held, an update can only have asked again for the location. The first request still stands.
	if r.Kind == policy.Refused && !r.First && c.phase == held {
		return false
	}
	if !m.rules.Client {
		return true
	}
	if r.Kind == policy.Refused && m.askForAudioAlone(c, r) {
		return false
	}
	refused := r.Kind == policy.Refused && m.rules.RejectRefused && !c.emergency && c.phase < answered
	if refused || r.Kind == policy.Aborted || m.bearerIsGone(c, r) {
		m.abandon(c)
		return false
	}
	return true
}

// abandon ends a call that has no bearer (TS 24.229 clause 5.2.8.1).
func (m *Machine) abandon(c *call) {
	ringsHere := c.key.terminating && c.phase == proceeding
	if c.phase == held || ringsHere {
		c.status = statusNoResources
	}
	if c.phase != held {
		m.act(Action{Kind: HangUp, Call: c.id})
	}
	m.end(c)
}

// askAgain asks at once for the 4G cell when the PCF has told of the fallback without one.
func (m *Machine) askAgain(c *call, r *policy.Report, knewOfFallback bool) {
	p := &c.place
	if c.own == nil || m.untouched(c) {
		return
	}
	if r.Location.Known() && slices.Contains(c.sessions, r.Session) && !c.own.pcscfAnswered {
		c.own.pcscfAnswered = true
		m.markChanged(c)
	}
	news := r.Location.Known()
	if !knewOfFallback {
		news = r.Fallback
	}
	cellIsOutdated := p.wantsLTECell() && p.location.RAT != p.rat
	if !news || !cellIsOutdated || c.own.repeatedAsks >= maxRepeatedAsks {
		return
	}
	switch {
	case c.own.live:
		c.own.repeatedAsks++
		m.authorize(c, nil, true)
	case c.own.pcscfAnswered:
		c.own.repeatedAsks++
		m.probeAgain(c)
	}
}

func (m *Machine) closeOwn(c *call) {
	c.openAt, c.authorizeAt, c.bearerLostUntil = 0, 0, 0
	delete(m.owing, c.id)
	if c.own == nil {
		return
	}
	if c.own.id != "" {
		m.act(Action{Kind: Terminate, Call: c.id, Session: c.own.id})
		delete(m.sessions, c.own.id)
	}
	*c.own = ownSession{token: c.own.token}
}

func (id *identity) address() netip.Prefix {
	if id.addrs[0].IsValid() {
		return id.addrs[0]
	}
	return id.addrs[1]
}

func (id *identity) binding() policy.Binding {
	b := policy.Binding{ICID: id.icid}
	if a := id.address(); a.Addr().Is4() {
		b.IPv4 = a.Addr()
	} else {
		b.IPv6 = a
	}
	if id.number != "" {
		b.Subscribers = append(b.Subscribers, id.number)
	}
	if id.name != "" {
		b.Subscribers = append(b.Subscribers, "sip:"+id.name)
	}
	return b
}
