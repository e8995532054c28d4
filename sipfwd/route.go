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

func (p *Proxy) owns(uri sipmsg.URI) bool {
	port := uriPort(uri)
	return p.sides[Access].owns(uri.Host, port) || p.sides[Core].owns(uri.Host, port)
}

// popRoutes removes the entries that brought the request here (RFC 3261 section 16.4): at most one for each side,
// since a third belongs to the next turn of a spiral.
func (p *Proxy) popRoutes(m *Message) {
	left := len(p.sides)
	if uri, ok := sipmsg.ParseURI(m.sip.RequestURI); ok && p.owns(uri) && m.readMark(uri) {
		// A strict router has moved our entry into the Request-URI, and the target to the end of Route.
		if target, _ := sipmsg.SplitAddress(m.sip.Last("Route")); sipmsg.IsURI(target) {
			m.sip.SetRequestURI(target)
			m.sip.RemoveLast("Route")
			left--
		}
	}
	for ; left > 0; left-- {
		uri, ok := addressURI(m.sip.First("Route"))
		if !ok || !p.owns(uri) {
			return
		}
		m.readMark(uri)
		m.sip.RemoveFirst("Route")
	}
}

func (m *Message) readMark(uri sipmsg.URI) bool {
	token, marked := sipmsg.Param(uri.Params, markParam)
	if marked && m.toTag != "" {
		m.routed = true
		if sipmsg.IsToken(token) {
			m.token = token
		}
	}
	return marked
}

// route chooses the next hop of a request that leaves by l (RFC 3261 section 16.6, steps 6 and 7).
func (l *listener) route(m *Message) (hop, error) {
	to, err := l.target(m)
	if err == nil && to.transport == tlsTCP && l.conf.TLS == nil {
		err = errNoTLS
	}
	return to, err
}

func (l *listener) target(m *Message) (hop, error) {
	if l.nextHop != nil && !m.routed {
		return l.fixedHop(m), nil
	}
	if m.sip.Index("Route") < 0 {
		switch uri, ok := sipmsg.ParseURI(m.sip.RequestURI); {
		case ok && !l.proxy.owns(uri):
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
	if _, loose := sipmsg.Param(uri.Params, "lr"); !loose {
		m.sip.Insert(m.sip.LastIndex("Route")+1, "Route", "<", m.sip.RequestURI, ">")
		m.sip.RemoveFirst("Route")
		m.sip.SetRequestURI(text)
	}
	return uriHop(uri)
}

func (l *listener) fixedHop(m *Message) hop {
	to := *l.nextHop
	to.transport = cmp.Or(to.transport, m.from.transport, udp)
	if to.transport == tlsTCP && l.conf.TLS == nil && !hasPrefixFold(m.sip.RequestURI, "sips:") {
		to.transport = tcp
	}
	return to
}

// isPing reports whether m is an OPTIONS for the proxy itself. One for a user at our address belongs to the next hop,
// if there is one.
func (p *Proxy) isPing(m *Message) bool {
	if m.method != "OPTIONS" || m.sip.Index("Route") >= 0 {
		return false
	}
	uri, ok := sipmsg.ParseURI(m.sip.RequestURI)
	return ok && p.owns(uri) && (!uri.HasUser || p.sides[m.from.side.other()].nextHop == nil)
}

func hasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}

// routeStatus is the answer to a request that route refused.
func routeStatus(err error) (int, string) {
	switch {
	case errors.Is(err, errScheme):
		return 416, "Unsupported URI Scheme"
	case errors.Is(err, errOwnURI):
		return 404, "Not Found"
	case errors.Is(err, errBadRoute):
		return 400, "Malformed Route"
	}
	return 503, "Service Unavailable"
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
	if supported {
		p.sides[Core].prependURI(m, "Path", out, "")
	}
}

func (l *listener) prependURI(m *Message, header string, t transport, params string) {
	scheme := "<sip:"
	if t == tlsTCP && hasPrefixFold(m.sip.RequestURI, "sips:") {
		scheme = "<sips:"
	} else if t != udp {
		params = m.sip.Join(";transport=", transportNames[t].param, params)
	}
	m.sip.Prepend(header, scheme, l.sentBy[t], ";lr", params, ">")
}
