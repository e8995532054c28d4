//go:build !linux

package quickio

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"
)

// Stream reads one connection.
type Stream struct{ conn net.Conn }

// Reader returns a reader of conn.
func Reader(conn net.Conn) *Stream { return &Stream{conn} }

func (s *Stream) Read(b []byte) (int, error) { return s.conn.Read(b) }

// Watch does nothing on this system.
func (*Stream) Watch() {}

// Arrival gives the present time.
func (*Stream) Arrival() Arrival { return Arrival{At: time.Now()} }

// Write writes what fits at once to a non-blocking descriptor, and returns how much. An error counts as nothing.
func Write(fd uintptr, b []byte) int {
	n, _ := syscall.Write(int(fd), b)
	return max(n, 0)
}

// UDP is a datagram socket.
type UDP struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	ipv4 bool
}

// NewUDP wraps conn, which its owner still closes.
func NewUDP(conn *net.UDPConn) (*UDP, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	var local syscall.Sockaddr
	if closed := raw.Control(func(fd uintptr) { local, err = syscall.Getsockname(int(fd)) }); closed != nil {
		return nil, closed
	}
	_, ipv4 := local.(*syscall.SockaddrInet4)
	return &UDP{conn, raw, ipv4}, err
}

// Watch does nothing on this system.
func (*UDP) Watch() {}

// Arrival gives the present time.
func (*UDP) Arrival() Arrival { return Arrival{At: time.Now()} }

// ServeBounces returns at once: this system tells only a connected socket of ICMP errors.
func (*UDP) ServeBounces(context.Context, func(Bounce)) {}

// Serve passes each datagram to receive, which must not keep it, until there is an error.
func (u *UDP) Serve(receive func([]byte, netip.AddrPort)) error {
	buf := make([]byte, maxDatagram)
	for {
		n, from, err := u.conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			return err
		}
		receive(buf[:n], from)
	}
}

// Send sends one datagram, and never waits: it returns ErrNoRoom instead.
func (u *UDP) Send(b []byte, to netip.AddrPort) (err error) {
	var address syscall.Sockaddr = &syscall.SockaddrInet6{Port: int(to.Port()), Addr: to.Addr().As16(), ZoneId: zoneIndex(to.Addr().Zone())}
	if u.ipv4 && to.Addr().Unmap().Is4() {
		address = &syscall.SockaddrInet4{Port: int(to.Port()), Addr: to.Addr().As4()}
	}
	if closed := u.raw.Control(func(fd uintptr) { err = syscall.Sendto(int(fd), b, 0, address) }); closed != nil {
		return closed
	}
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.ENOBUFS) {
		return ErrNoRoom
	}
	return os.NewSyscallError("sendto", err)
}
