package sipfwd

import (
	"bytes"
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"epsfb/internal/wire/quickio"
	"epsfb/internal/wire/sipmsg"
)

const (
	socketBuffer = 8 << 20               // asked of the kernel, which caps it at net.core.rmem_max and wmem_max
	errorPause   = 20 * time.Millisecond // after a failed read or accept, so that a lasting error does not spin
)

// listener is one side: its sockets, its connections and the names it has looked up.
type listener struct {
	proxy *Proxy
	side  Side
	conf  Listener
	addr  netip.AddrPort
	udp   *net.UDPConn
	tcp   *net.TCPListener
	tls   *net.TCPListener // nil without TLS

	datagrams *quickio.UDP // udp, for reading and writing

	host    string                      // advertised
	ports   []uint16                    // advertised
	addrs   []netip.AddrPort            // advertised or bound
	sentBy  [len(transportNames)]string // host:port for each transport
	nextHop *hop

	streams  streamTable
	names    nameCache
	pins     recent[transactionID, pin]
	udpOnly  recent[hop, struct{}] // hops that have refused TCP for a large request
	received messageCounters
}

func newListener(p *Proxy, side Side, conf Listener) (*listener, error) {
	if err := conf.Validate(); err != nil {
		return nil, err
	}
	l := &listener{proxy: p, side: side, conf: conf}
	l.streams.byKey = make(map[streamKey]*stream)
	l.names.byHop = make(map[hop]*nameEntry)
	l.pins.half, l.pins.life = p.opts.MaxTransactions, pinLife
	l.udpOnly.half, l.udpOnly.life = maxNames, downTime
	if conf.NextHop != "" {
		to, err := parseNextHop(conf.NextHop)
		if err != nil {
			return nil, err
		}
		l.nextHop = &to
	}
	if err := l.bind(); err != nil {
		return nil, err
	}
	var err error
	if l.datagrams, err = quickio.NewUDP(l.udp); err != nil {
		return nil, errors.Join(err, l.close())
	}
	own := netip.AddrPortFrom(l.addr.Addr().WithZone(""), l.addr.Port())
	host, port, _ := sipmsg.ParseHostPort(cmp.Or(conf.Advertise, own.String()))
	l.host = host
	l.sentBy[udp] = l.claim(cmp.Or(port, own.Port()), own.Port())
	l.sentBy[tcp] = l.sentBy[udp]
	if conf.TLS != nil {
		if l.tls, err = net.ListenTCP(l.network("tcp"), net.TCPAddrFromAddrPort(conf.TLSListen)); err != nil {
			return nil, errors.Join(err, l.close())
		}
		port = addrPortOf(l.tls.Addr()).Port()
		l.sentBy[tlsTCP] = l.claim(port, port)
	}
	return l, nil
}

// claim notes the names of one socket, and returns the host:port that is advertised. The advertised port is not ours
// on the bound address, where it may well be the P-CSCF's.
func (l *listener) claim(advertised, bound uint16) string {
	l.ports = append(l.ports, advertised)
	l.addrs = append(l.addrs, netip.AddrPortFrom(sipmsg.HostAddr(l.host), advertised), netip.AddrPortFrom(l.addr.Addr().WithZone(""), bound))
	if l.addr.Addr().IsUnspecified() {
		local, _ := net.InterfaceAddrs() // without them the advertised address still works
		for _, a := range local {
			if p, err := netip.ParsePrefix(a.String()); err == nil && canReach(l.addr.Addr(), p.Addr()) {
				l.addrs = append(l.addrs, netip.AddrPortFrom(p.Addr(), bound))
			}
		}
	}
	return l.host + ":" + strconv.Itoa(int(advertised))
}

// network narrows "udp", "tcp" or "ip" to the IP versions that this side can reach.
func (l *listener) network(base string) string {
	switch addr := l.conf.Listen.Addr().Unmap(); {
	case addr.Is4():
		return base + "4"
	case addr.IsUnspecified():
		return base
	}
	return base + "6"
}

func (l *listener) bind() (err error) {
	want := netip.AddrPortFrom(l.conf.Listen.Addr().Unmap(), l.conf.Listen.Port())
	for range 100 {
		if l.tcp, err = net.ListenTCP(l.network("tcp"), net.TCPAddrFromAddrPort(want)); err != nil {
			return err
		}
		l.addr = netip.AddrPortFrom(want.Addr(), addrPortOf(l.tcp.Addr()).Port())
		if l.udp, err = net.ListenUDP(l.network("udp"), net.UDPAddrFromAddrPort(l.addr)); err == nil {
			// Some systems refuse instead of capping; their default still works. What waits for a silent neighbour's
			// ARP reply is charged to the write buffer, and would fill one of the default size.
			_, _ = l.udp.SetReadBuffer(socketBuffer), l.udp.SetWriteBuffer(socketBuffer)
			return nil
		}
		_ = l.tcp.Close()
		if want.Port() != 0 || !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	return err
}

func (l *listener) start() {
	l.proxy.spawn(l.readDatagrams)
	l.proxy.spawn(func() { l.accept(l.tcp, tcp) })
	if l.tls != nil {
		l.proxy.spawn(func() { l.accept(l.tls, tlsTCP) })
	}
}

func (l *listener) close() error {
	err := errors.Join(l.udp.Close(), l.tcp.Close())
	if l.tls != nil {
		err = errors.Join(err, l.tls.Close())
	}
	return err
}

// owns reports whether a host and port, from a Via or a URI, name this side.
func (l *listener) owns(host string, port uint16) bool {
	if slices.Contains(l.ports, port) && strings.EqualFold(host, l.host) {
		return true
	}
	addr := sipmsg.HostAddr(host)
	return addr.IsValid() && slices.Contains(l.addrs, netip.AddrPortFrom(addr, port))
}

func (l *listener) allows(addr netip.Addr) bool {
	if len(l.conf.Allow) == 0 {
		return addr.IsLoopback()
	}
	return slices.ContainsFunc(l.conf.Allow, func(p netip.Prefix) bool { return p.Contains(addr.WithZone("")) })
}

func (l *listener) readDatagrams() {
	m := new(Message)
	receive := func(data []byte, from netip.AddrPort) {
		switch from = unmap(from); {
		case !l.allows(from.Addr()):
			l.noteStranger(from.Addr()) // an answer could be aimed at a third party
		case len(bytes.Trim(data, "\r\n\x00 ")) == 0: // a keep-alive
		case len(data) > l.proxy.opts.MaxMessageSize:
			l.proxy.receive(m, source{l.side, udp, from}, data, sipmsg.ErrTooLarge)
		default:
			l.proxy.receive(m, source{l.side, udp, from}, data, nil)
		}
	}
	for alive := true; alive; {
		alive = l.survive(l.datagrams.Serve(receive))
	}
}

// survive reports whether to go on after an error of a listening socket. Only Close ends one.
func (l *listener) survive(err error) bool {
	l.proxy.note(faultSocket, l.side, err)
	select {
	case <-l.proxy.ctx.Done():
		return false
	case <-time.After(errorPause):
		return true
	}
}

// send never waits for the network. A failure that shows only later goes to Proxy.undelivered.
func (l *listener) send(pkt *packet) (err error) {
	switch {
	case pkt.addr.IsValid():
	case pkt.to.addr.IsValid():
		pkt.addr = pkt.to.addrPort()
	default:
		if pkt.addr, err = l.addressFor(*pkt); !pkt.addr.IsValid() {
			return err
		}
	}
	if pkt.pin {
		l.pins.put(pkt.id, pin{pkt.to.transport, pkt.addr})
	}
	if pkt.to.transport != udp {
		return l.sendOnStream(*pkt)
	}
	return l.datagrams.Send(pkt.wire, pkt.addr)
}

// deliver sends, and deals with a failure. It may call the Handler, so no lock may be held.
func (l *listener) deliver(pkt packet) {
	if err := l.send(&pkt); err != nil {
		l.proxy.undelivered(l.side, pkt, err)
	}
}

// respond sends a response. Nobody can be told if that fails, so it is safe under a lock.
func (l *listener) respond(to hop, wire []byte) {
	if err := l.send(&packet{to: to, wire: wire}); err != nil {
		l.proxy.note(faultUnreachable, l.side, err)
	}
}

func addrPortOf(addr net.Addr) netip.AddrPort {
	tcpAddr, _ := addr.(*net.TCPAddr)
	return unmap(tcpAddr.AddrPort())
}

func unmap(ap netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port()) }
