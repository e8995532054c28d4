//go:build !linux

package quickio

import (
	"io"
	"net"
	"net/netip"
	"syscall"
)

// Reader returns a reader of conn.
func Reader(conn net.Conn) io.Reader { return conn }

// Write writes what fits at once to a non-blocking descriptor, and returns how much. An error counts as nothing.
func Write(fd uintptr, b []byte) int {
	n, _ := syscall.Write(int(fd), b)
	return max(n, 0)
}

// UDP is a datagram socket.
type UDP struct{ conn *net.UDPConn }

// NewUDP wraps conn, which its owner still closes.
func NewUDP(conn *net.UDPConn) (*UDP, error) { return &UDP{conn}, nil }

// Serve passes each datagram to receive, which must not keep it, until there is an error.
func (u *UDP) Serve(receive func([]byte, netip.AddrPort)) error {
	buf := make([]byte, 65535)
	for {
		n, from, err := u.conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			return err
		}
		receive(buf[:n], from)
	}
}

// Send sends one datagram.
func (u *UDP) Send(b []byte, to netip.AddrPort) error {
	_, err := u.conn.WriteToUDPAddrPort(b, to)
	return err
}
