package sipfwd

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"strings"

	"epsfb/internal/wire/sipmsg"
)

// transport is stored, so a new one goes last.
type transport uint8

const (
	noTransport transport = iota
	udp
	tcp
	tlsTCP
)

var transportNames = [...]struct{ param, via, srv string }{
	udp:    {"udp", "UDP", "sip.udp"},
	tcp:    {"tcp", "TCP", "sip.tcp"},
	tlsTCP: {"tls", "TLS", "sips.tcp"},
}

// parseTransport returns noTransport for a name that it does not know.
func parseTransport(name string) transport {
	for t := udp; int(t) < len(transportNames); t++ {
		if strings.EqualFold(name, transportNames[t].param) {
			return t
		}
	}
	return noTransport
}

func (t transport) isStream() bool { return t == tcp || t == tlsTCP }

func (t transport) defaultPort() uint16 {
	const sipPort, sipsPort = 5060, 5061
	if t == tlsTCP {
		return sipsPort
	}
	return sipPort
}

var (
	errTransport = errors.New("the transport is not udp, tcp or tls")
	errNoTLS     = errors.New("TLS is needed, and this side has no TLS listener")
)

// hop is where a message goes next.
type hop struct {
	transport transport
	name      string     // looked up unless addr is set
	addr      netip.Addr // zero for a name
	port      uint16     // 0 asks for SRV records, then the default port
	connPort  uint16     // for a response: the remote port of the connection that brought the request
	// anyTransport says that no URI named the transport, which is then only the first choice of UDP and TCP.
	anyTransport bool
}

// hopSource is what named a request's next hop. It is stored, so a new one goes last.
type hopSource uint8

const (
	fromNextHop hopSource = iota
	fromRoute
	fromStrictRoute // which has been moved into the Request-URI
	fromRequestURI
)

func (h hop) isName() bool { return !h.addr.IsValid() }

func newHop(host string, port uint16, transportName string, secure bool) (hop, error) {
	to := hop{transport: parseTransport(transportName), addr: sipmsg.HostAddr(host), port: port}
	if transportName != "" && to.transport == noTransport {
		return hop{}, errTransport
	}
	if secure {
		to.transport = tlsTCP
	}
	if !to.addr.IsValid() {
		to.name = host
	}
	return to, nil
}

// uriPort is the port of a URI, or the default for its transport.
func uriPort(uri sipmsg.URI) uint16 {
	if uri.Port != 0 {
		return uri.Port
	}
	if name, _ := sipmsg.Param(uri.Params, "transport"); !uri.Secure {
		return parseTransport(name).defaultPort()
	}
	return tlsTCP.defaultPort()
}

// uriHop is the hop that a Route or Request-URI names (RFC 3263 section 4, without NAPTR).
func uriHop(uri sipmsg.URI) (hop, error) {
	if maddr, _ := sipmsg.Param(uri.Params, "maddr"); maddr != "" {
		uri.Host = maddr
	}
	name, _ := sipmsg.Param(uri.Params, "transport")
	to, err := newHop(uri.Host, uri.Port, name, uri.Secure)
	to.anyTransport, to.transport = to.transport == noTransport, cmp.Or(to.transport, udp)
	return to, err
}

// viaHop is where the responses to a request go (RFC 3261 section 18.2.2, RFC 3581). The request came over t, from
// connPort if that was a connection.
func viaHop(via sipmsg.Via, t transport, connPort uint16) hop {
	to := hop{transport: t, addr: via.Addr(), port: via.Port}
	if !sipmsg.HostAddr(via.Host).IsValid() {
		to.name = via.Host
	}
	if t != udp {
		to.connPort = connPort
	} else if rport, _ := sipmsg.Param(via.Params, "rport"); rport != "" {
		to.port = cmp.Or(parsePort(rport), to.port)
	}
	return to
}

// parsePort returns 0 for anything but a port.
func parsePort(s string) uint16 {
	if n, ok := sipmsg.Number(s); ok && n <= math.MaxUint16 {
		return uint16(n)
	}
	return 0
}

func (h hop) addrPort() netip.AddrPort {
	return netip.AddrPortFrom(h.addr, cmp.Or(h.port, h.transport.defaultPort()))
}

// clone returns a hop that outlives the message it was read from.
func (h hop) clone() hop {
	h.name = strings.Clone(h.name)
	return h
}
