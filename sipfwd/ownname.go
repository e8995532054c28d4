package sipfwd

import (
	"errors"
	"net/netip"
	"slices"
	"strings"

	"epsfb/internal/wire/sipmsg"
)

var (
	errOwnName = errors.New("the name is the proxy's own")
	errLoop    = errors.New("the next hop is the proxy itself")
)

// owns reports whether a host and port, from a Via or a URI, name this side.
func (l *listener) owns(host string, port uint16) bool {
	if slices.Contains(l.ports, port) && strings.EqualFold(strings.TrimSuffix(host, "."), strings.TrimSuffix(l.host, ".")) {
		return true
	}
	addr := sipmsg.HostAddr(host)
	return addr.IsValid() && l.ownsAddr(netip.AddrPortFrom(addr, port))
}

func (l *listener) ownsAddr(addr netip.AddrPort) bool { return slices.Contains(l.addrs, addr) }

func (p *Proxy) ownsAddr(addr netip.AddrPort) bool {
	return p.sides[Access].ownsAddr(addr) || p.sides[Core].ownsAddr(addr)
}

// owns reports whether a URI names the proxy by an address or an advertised name.
func (p *Proxy) owns(uri sipmsg.URI) bool {
	port := uriPort(uri)
	if p.sides[Access].owns(uri.Host, port) || p.sides[Core].owns(uri.Host, port) {
		return true
	}
	maddr, _ := sipmsg.Param(uri.Params, "maddr")
	return maddr != "" && p.ownsAddr(netip.AddrPortFrom(sipmsg.HostAddr(maddr), port))
}

// isAlias reports whether DNS has lately shown the host of a URI to be another name of the proxy.
func (p *Proxy) isAlias(uri sipmsg.URI) bool {
	if !p.aliases.inUse.Load() {
		return false
	}
	to, err := uriHop(uri)
	return err == nil && p.aliases.has(to)
}

// sentItself reports whether a request has come straight from the proxy.
func (p *Proxy) sentItself(m *Message) bool {
	if !strings.HasPrefix(m.Branch(), branchPrefix) {
		return false
	}
	return p.sides[Access].owns(m.via.Host, m.via.Port) || p.sides[Core].owns(m.via.Host, m.via.Port)
}

// skipOwnName routes a request anew, since the name that it was to go to has turned out to be the proxy's. Had that been
// known when it arrived, its Route entry would have been removed then.
func (l *listener) skipOwnName(pkt packet) {
	p := l.proxy
	m := p.reload(source{side: l.side.other(), transport: pkt.arrivedBy}, pkt.wire)
	defer messages.Put(m)
	m.id, m.emergency, m.onOurRoute = pkt.id, pkt.emergency, pkt.onOurRoute
	to, err := l.routeBeyond(m, pkt.source)
	switch {
	case errors.Is(err, errOwnURI) && m.method == "OPTIONS":
		l.giveUp(pkt, p.pingStatus())
	case err != nil:
		m.note(faultNoRoute, l.side, err)
		l.giveUp(pkt, m.routeStatus(err))
	default:
		next := l.pack(m, to)
		next.viaTransport, next.routeTransport, next.tx, next.serial = pkt.viaTransport, pkt.routeTransport, pkt.tx, pkt.serial
		if d := pkt.dialog(); d != nil {
			m.rewriteVia(l, way{transport: to.transport})
			d.noteSent(m, to)
		}
		l.retry(next)
	}
}

// routeBeyond chooses the hop that follows one that is the proxy itself.
func (l *listener) routeBeyond(m *Message, own hopSource) (hop, error) {
	switch own {
	case fromNextHop:
		return hop{}, errLoop
	case fromRequestURI:
		if l.nextHop == nil {
			return hop{}, errOwnURI
		}
		return l.checked(l.fixedHop(m), nil)
	case fromStrictRoute:
		m.restoreTarget()
	case fromRoute:
		m.sip.RemoveFirst("Route")
	}
	l.proxy.popRoutes(m)
	return l.route(m)
}

// LoopsBack reports whether the NextHop of a side is one of the proxy's own sockets, as far as that shows without DNS.
func (o Options) LoopsBack(side Side) bool {
	to, err := parseNextHop(o.side(side).NextHop)
	if err != nil {
		return false
	}
	return o.Access.receives(to) || o.Core.receives(to)
}

func (l Listener) receives(to hop) bool {
	port, bound := to.addrPort().Port(), l.Listen.Addr().Unmap()
	host, advertised, _ := sipmsg.ParseHostPort(l.Advertise)
	boundPort := port == l.Listen.Port() || port == l.TLSListen.Port()
	name := strings.ToLower(strings.TrimSuffix(to.name, "."))
	isAdvertised := to.addr == sipmsg.HostAddr(host)
	if to.isName() {
		isAdvertised = strings.EqualFold(name, strings.TrimSuffix(host, "."))
	}
	switch {
	case isAdvertised && advertised != 0 && port == advertised:
		return true
	case !boundPort:
		return false
	case isAdvertised && advertised == 0:
		return true
	case name == "localhost":
		return bound.IsUnspecified() || bound == netip.IPv6Loopback() || bound == netip.AddrFrom4([4]byte{127, 0, 0, 1})
	case to.isName():
		return false
	case bound.IsUnspecified():
		local := to.addr.IsLoopback() || to.addr.IsUnspecified() || slices.Contains(hostAddresses(), to.addr)
		return local && canReach(bound, to.addr)
	}
	return to.addr == bound.WithZone("") || to.addr.IsUnspecified() // which the kernel takes for the sender's own address
}
