package sipfwd

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
)

const (
	socketBuffer = 8 << 20 // asked of the kernel, which caps it at net.core.rmem_max and wmem_max
	bindAttempts = 100     // to find a port that is free for both UDP and TCP
)

// Sockets are the open sockets of one side. Any that is nil is bound by the proxy.
type Sockets struct {
	UDP      *net.UDPConn
	TCP, TLS *net.TCPListener
}

func (s Sockets) close() error {
	var errs []error
	if s.UDP != nil {
		errs = append(errs, s.UDP.Close())
	}
	for _, socket := range [...]*net.TCPListener{s.TCP, s.TLS} {
		if socket != nil {
			errs = append(errs, socket.Close())
		}
	}
	return errors.Join(errs...)
}

// withSocketAddresses lets the sockets that are open stand for the listen addresses.
func (l Listener) withSocketAddresses() Listener {
	if l.Sockets.UDP != nil {
		l.Listen = addrPortOf(l.Sockets.UDP.LocalAddr())
	} else if l.Sockets.TCP != nil {
		l.Listen = addrPortOf(l.Sockets.TCP.Addr())
	}
	if l.Sockets.TLS != nil {
		l.TLSListen = addrPortOf(l.Sockets.TLS.Addr())
	}
	return l
}

func (l Listener) validateSockets() error {
	if l.Sockets.TCP != nil && addrPortOf(l.Sockets.TCP.Addr()) != l.Listen {
		return fmt.Errorf("the TCP socket is on %s and the UDP socket on %s, but a side has one address for both", l.Sockets.TCP.Addr(), l.Listen)
	}
	return nil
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

// bind opens the sockets that were not given.
func (l *listener) bind() (err error) {
	want := unmap(l.conf.Listen)
	for range bindAttempts {
		if err = l.bindPair(want); want.Port() != 0 || !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	if err != nil {
		return err
	}
	// Some systems refuse instead of capping; their default still works. What waits for a silent neighbour's
	// ARP reply is charged to the write buffer, and would fill one of the default size.
	_, _ = l.sockets.UDP.SetReadBuffer(socketBuffer), l.sockets.UDP.SetWriteBuffer(socketBuffer)
	if l.conf.TLS != nil && l.sockets.TLS == nil {
		l.sockets.TLS, err = net.ListenTCP(l.network("tcp"), net.TCPAddrFromAddrPort(l.conf.TLSListen))
	}
	return err
}

func (l *listener) bindPair(want netip.AddrPort) (err error) {
	s := &l.sockets
	if s.TCP == nil {
		if s.TCP, err = net.ListenTCP(l.network("tcp"), net.TCPAddrFromAddrPort(want)); err != nil {
			return err
		}
	}
	l.addr = netip.AddrPortFrom(want.Addr(), addrPortOf(s.TCP.Addr()).Port())
	if s.UDP == nil {
		if s.UDP, err = net.ListenUDP(l.network("udp"), net.UDPAddrFromAddrPort(l.addr)); err != nil {
			_ = s.TCP.Close()
			s.TCP = nil
		}
	}
	return err
}

// hostAddresses returns the addresses of this host's interfaces, or none if they cannot be read.
func hostAddresses() (addrs []netip.Addr) {
	local, _ := net.InterfaceAddrs()
	for _, a := range local {
		if p, err := netip.ParsePrefix(a.String()); err == nil {
			addrs = append(addrs, p.Addr())
		}
	}
	return addrs
}

func addrPortOf(addr net.Addr) netip.AddrPort {
	if ip, ok := addr.(interface{ AddrPort() netip.AddrPort }); ok {
		return unmap(ip.AddrPort())
	}
	return netip.AddrPort{}
}

func unmap(ap netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port()) }
