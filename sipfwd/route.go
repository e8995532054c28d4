package sipfwd

import (
	"cmp"
	"errors"
	"strings"

	"epsfb/internal/wire/sipmsg"
)

// markParam tells our Record-Route entries from a Route that merely names us. Its value is the Handler's token.
const markParam = "epsfb"

var (
	errScheme   = errors.New("no next hop is set, and neither Route nor Request-URI is a SIP URI")
	errOwnURI   = errors.New("no next hop is set, and the request is addressed to the proxy")
	errBadRoute = errors.New("malformed Route")
)

// inviteKind says why an INVITE followed its Route although a next hop is set. It is stored, so a new one goes last.
type inviteKind uint8

const (
	ordinaryInvite inviteKind = iota
	emergencyInvite
	inviteInDialog // of a dialog that the proxy did not record-route
)

// popRoutes removes the entries that brought the request here (RFC 3261 section 16.4), and reports whether there were
// any. It takes at most one for each side, since a third belongs to the next turn of a spiral. The proxy never writes
// an alias, so those do not count.
func (p *Proxy) popRoutes(m *Message) (popped bool) {
	left := len(p.sides)
	if uri, ok := sipmsg.ParseURI(m.sip.RequestURI); ok && p.owns(uri) && m.readMark(uri) && m.restoreTarget() {
		left, popped = left-1, true
	}
	for left > 0 {
		switch uri, ok := addressURI(m.sip.First("Route")); {
		case ok && p.owns(uri):
			m.readMark(uri)
			left--
		case ok && p.isAlias(uri):
		case ok && left == len(p.sides) && p.resolvesToProxy(m, uri):
		default:
			return popped
		}
		m.sip.RemoveFirst("Route")
		popped = true
	}
	return popped
}

// restoreTarget undoes strict routing, which puts the next hop into the Request-URI and the target at the end of Route.
func (m *Message) restoreTarget() bool {
	target, _ := sipmsg.SplitAddress(m.sip.Last("Route"))
	if !sipmsg.IsURI(target) {
		return false
	}
	m.sip.SetRequestURI(target)
	m.sip.RemoveLast("Route")
	return true
}

func (m *Message) readMark(uri sipmsg.URI) bool {
	token, marked := sipmsg.Param(uri.Params, markParam)
	if marked && m.toTag != "" {
		m.onOurRoute = true
		if sipmsg.IsToken(token) {
			m.token = token
		}
	}
	return marked
}

// route chooses the next hop of a request that leaves by l (RFC 3261 section 16.6, steps 6 and 7).
func (l *listener) route(m *Message) (hop, error) { return l.checked(l.target(m)) }

func (l *listener) checked(to hop, err error) (hop, error) {
	if err == nil && to.transport == tlsTCP && l.conf.TLS == nil {
		err = errNoTLS
	}
	return to, err
}

// overridesNextHop reports whether a request goes where it says although a next hop is set. An emergency call's Route
// names the E-CSCF that the P-CSCF has chosen (TS 24.229 clause 5.2.10), and that of a request in a dialog was agreed
// by both ends.
func (p *Proxy) overridesNextHop(m *Message) bool {
	switch {
	case m.onOurRoute:
		return true
	case m.sip.Index("Route") < 0:
		return false
	case m.emergency:
		return true
	case m.method != "INVITE" && m.from.side == Access && m.dialsEmergencyNumber(): // the Handler marks only an INVITE
		return true
	case m.method == "ACK" && p.failedInvites.has(m.id): // it has a To tag, but must go where its INVITE went
		kind, _ := p.invites.get(m.id)
		return kind == inviteInDialog
	}
	return m.toTag != ""
}

// noteInvite remembers what the CANCEL, the ACK and the responses of an INVITE do not show.
func (p *Proxy) noteInvite(m *Message) {
	switch {
	case m.method != "INVITE":
	case m.emergency:
		p.invites.put(m.id, emergencyInvite)
	case m.toTag != "" && !m.onOurRoute:
		p.invites.put(m.id, inviteInDialog)
	}
}

// isEmergency reports whether m is an emergency request, or belongs to the transaction of an emergency INVITE.
func (p *Proxy) isEmergency(m *Message) bool {
	uri := m.sip.RequestURI
	if !m.isRequest() {
		uri, _ = sipmsg.SplitAddress(m.sip.Get("To"))
	}
	if _, isURN := sipmsg.EmergencyService(uri); isURN {
		return true
	}
	kind, _ := p.invites.get(m.id)
	return kind == emergencyInvite
}

func (m *Message) dialsEmergencyNumber() bool {
	isEmergency := m.proxy.opts.IsEmergency
	return isEmergency != nil && isEmergency(m.sip.RequestURI)
}

func (l *listener) target(m *Message) (hop, error) {
	if l.nextHop != nil && !l.proxy.overridesNextHop(m) {
		return l.fixedHop(m), nil
	}
	if m.sip.Index("Route") < 0 {
		switch uri, ok := sipmsg.ParseURI(m.sip.RequestURI); {
		case ok && !l.proxy.owns(uri):
			m.hopSource = fromRequestURI
			return uriHop(uri)
		case l.nextHop != nil:
			return l.fixedHop(m), nil
		case ok:
			return hop{}, errOwnURI
		}
		return hop{}, errScheme
	}
	text, _ := sipmsg.SplitAddress(m.sip.First("Route"))
	uri, ok := sipmsg.ParseURI(text)
	if !ok || !sipmsg.IsURI(text) {
		return hop{}, errBadRoute
	}
	m.hopSource = fromRoute
	if _, loose := sipmsg.Param(uri.Params, "lr"); !loose {
		m.hopSource = fromStrictRoute
		m.sip.Insert(m.sip.LastIndex("Route")+1, "Route", "<", m.sip.RequestURI, ">")
		m.sip.RemoveFirst("Route")
		m.sip.SetRequestURI(text)
	}
	return uriHop(uri)
}

func (l *listener) fixedHop(m *Message) hop {
	to := *l.nextHop
	m.hopSource = fromNextHop
	if to.transport != noTransport {
		return to
	}
	to.transport = cmp.Or(m.from.transport, udp)
	if to.transport == tlsTCP && l.conf.TLS == nil && !sipmsg.HasPrefixFold(m.sip.RequestURI, "sips:") {
		to.transport = tcp
	}
	to.anyTransport = to.transport != tlsTCP
	return to
}

// isPing reports whether m is an OPTIONS for the proxy itself. One for a user at our address belongs to the next hop,
// if there is one.
func (p *Proxy) isPing(m *Message) bool {
	if m.method != "OPTIONS" || m.sip.Index("Route") >= 0 {
		return false
	}
	uri, ok := sipmsg.ParseURI(m.sip.RequestURI)
	switch {
	case !ok:
		return false
	case uri.HasUser:
		return p.owns(uri) && p.sides[m.from.side.other()].nextHop == nil
	}
	return p.owns(uri) || p.resolvesToProxy(m, uri)
}

// routeStatus is the answer to a request that route refused.
func (m *Message) routeStatus(err error) status {
	s := statusServerError
	switch {
	case errors.Is(err, errScheme):
		return statusUnsupportedScheme
	case errors.Is(err, errOwnURI):
		return statusNotFound
	case errors.Is(err, errBadRoute):
		return statusBadRequest.because("Malformed Route")
	case errors.Is(err, errLoop):
		s = statusLoopDetected
	}
	return nextHopFailure(s, m.emergency && m.method == "INVITE")
}

// recordRoute keeps the proxy in the dialog that m may create, with one entry for each side (RFC 5658).
func (p *Proxy) recordRoute(m *Message, out transport) {
	switch m.method {
	case "INVITE", "SUBSCRIBE", "REFER":
		if m.toTag != "" {
			return
		}
	case "NOTIFY": // may create the subscriber's dialog (RFC 6665 section 4.3)
	default:
		return
	}
	mark := ";" + markParam
	if m.token != "" {
		mark = m.sip.Join(mark, "=", m.token)
	}
	p.sides[m.from.side].prependURI(m, "Record-Route", m.from.transport, mark)
	p.sides[m.from.side.other()].prependURI(m, "Record-Route", out, mark)
}

// addPath asks the registrar to send terminating requests to the core side. A registrar may refuse a Path that the
// UE has not offered to support, so that needs the option tag, or a Path from the P-CSCF (RFC 3327 section 5.2).
func (p *Proxy) addPath(m *Message, out transport) {
	if !p.opts.Path || m.method != "REGISTER" || m.from.side != Access {
		return
	}
	supported := m.sip.Index("Path") >= 0
	for _, tag := range append(m.elements("Supported"), m.elements("Require")...) {
		supported = supported || strings.EqualFold(tag, "path")
	}
	if !supported {
		return
	}
	// A registrar looks for the edge proxy's "ob" in the first entry, which ours now becomes (RFC 5626 section 6).
	params := ""
	if edge, ok := addressURI(m.sip.First("Path")); ok {
		if _, outbound := sipmsg.Param(edge.Params, "ob"); outbound {
			params = ";ob"
		}
	}
	p.sides[Core].prependURI(m, "Path", out, params)
}

func (l *listener) prependURI(m *Message, header string, t transport, params string) {
	scheme := "<sip:"
	if t == tlsTCP && sipmsg.HasPrefixFold(m.sip.RequestURI, "sips:") {
		scheme = "<sips:"
	} else if t != udp {
		params = m.sip.Join(";transport=", transportNames[t].param, params)
	}
	m.sip.Prepend(header, scheme, l.sentBy[t], ";lr", params, ">")
}
