package sipfwd

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"epsfb/internal/wire/quickio"
	"epsfb/internal/wire/sipmsg"
)

// errorPause follows a failed read or accept, so that a lasting error does not spin.
const errorPause = 20 * time.Millisecond

// listener is one side: its sockets, its connections and the names it has looked up.
type listener struct {
	proxy *Proxy
	side  Side
	conf  Listener
	addr  netip.AddrPort

	sockets   Sockets
	datagrams *quickio.UDP // sockets.UDP, for reading and writing

	host    string                      // advertised
	ports   []uint16                    // advertised
	addrs   []netip.AddrPort            // advertised or bound
	sentBy  [len(transportNames)]string // host:port for each transport
	nextHop *hop

	streams  streamTable
	names    nameCache
	pins     recent[transactionID, way] // see packet.needsPin
	udpOnly  recentSet[netip.AddrPort]  // addresses that have not taken a connection that UDP could replace
	bouncing recentSet[netip.AddrPort]  // addresses for which an ICMP error has come
	received messageCounters
}

func newListener(p *Proxy, side Side) *listener {
	conf := p.opts.side(side)
	l := &listener{proxy: p, side: side, conf: conf, sockets: conf.Sockets}
	l.streams.byKey = make(map[streamKey]*stream)
	l.names.byHop = make(map[hop]*nameEntry)
	l.pins.limit(p.opts.MaxTransactions, longestRinging)
	l.udpOnly.limit(maxNames, downTime)
	l.bouncing.limit(maxNames, downTime)
	return l
}

func (l *listener) open() (err error) {
	l.conf.Sockets = l.sockets
	l.conf = l.conf.withSocketAddresses()
	if err := l.conf.Validate(); err != nil {
		return err
	}
	if l.conf.NextHop != "" {
		to, _ := parseNextHop(l.conf.NextHop) // Validate has read it
		l.nextHop = &to
	}
	if err := l.bind(); err != nil {
		return err
	}
	if l.datagrams, err = quickio.NewUDP(l.sockets.UDP); err != nil {
		return err
	}
	l.datagrams.Watch()
	own := netip.AddrPortFrom(l.addr.Addr().WithZone(""), l.addr.Port())
	host, port, _ := sipmsg.ParseHostPort(cmp.Or(l.conf.Advertise, own.String()))
	l.host = host
	l.sentBy[udp] = l.claim(cmp.Or(port, own.Port()), own.Port())
	l.sentBy[tcp] = l.sentBy[udp]
	if l.sockets.TLS != nil {
		port = addrPortOf(l.sockets.TLS.Addr()).Port()
		l.sentBy[tlsTCP] = l.claim(port, port)
	}
	return nil
}

// claim notes the names of one socket, and returns the host:port that is advertised. The advertised port is not ours
// on the bound address, where it may well be the P-CSCF's.
func (l *listener) claim(advertised, bound uint16) string {
	l.ports = append(l.ports, advertised)
	l.addrs = append(l.addrs, netip.AddrPortFrom(sipmsg.HostAddr(l.host), advertised), netip.AddrPortFrom(l.addr.Addr().WithZone(""), bound))
	if l.addr.Addr().IsUnspecified() {
		for _, addr := range hostAddresses() {
			if canReach(l.addr.Addr(), addr) {
				l.addrs = append(l.addrs, netip.AddrPortFrom(addr, bound))
			}
		}
	}
	return l.host + ":" + strconv.Itoa(int(advertised))
}

func (l *listener) start() {
	p := l.proxy
	p.spawn(l.readDatagrams)
	p.spawn(func() { l.datagrams.ServeBounces(p.ctx, l.bounced) })
	p.spawn(func() { l.accept(l.sockets.TCP, tcp) })
	if l.sockets.TLS != nil {
		p.spawn(func() { l.accept(l.sockets.TLS, tlsTCP) })
	}
}

func (l *listener) allows(addr netip.Addr) bool {
	if len(l.conf.Allow) == 0 {
		return addr.IsLoopback()
	}
	return slices.ContainsFunc(l.conf.Allow, func(p netip.Prefix) bool { return p.Contains(addr.WithZone("")) })
}

func (l *listener) readDatagrams() {
	m := new(Message)
	var gauge backlogGauge
	receive := func(data []byte, from netip.AddrPort) {
		l.proxy.noteArrival(m, &gauge, l.datagrams.Arrival())
		switch from = unmap(from); {
		case !l.allows(from.Addr()):
			l.noteStranger(from.Addr()) // an answer could be aimed at a third party
		case len(bytes.Trim(data, "\r\n\x00 ")) == 0: // a keep-alive
		case len(data) > l.proxy.opts.MaxMessageSize:
			l.proxy.receive(m, source{l.side, udp, from}, data, sipmsg.ErrTooLarge)
		default:
			l.proxy.receive(m, source{l.side, udp, from}, data, nil)
			l.proxy.noteHandled(m)
		}
	}
	for alive := true; alive; {
		alive = l.survive(l.datagrams.Serve(receive))
	}
}

// survive reports whether to go on after an error of a listening socket. Only Close or a pause ends one.
func (l *listener) survive(err error) bool {
	l.proxy.note(faultSocket, l.side, err)
	select {
	case <-l.proxy.ctx.Done():
		return false
	case <-time.After(errorPause):
		return true
	}
}
