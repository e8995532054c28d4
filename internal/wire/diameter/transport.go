package diameter

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/ishidawataru/sctp"
)

// ErrNoSCTP means that SCTP sockets cannot be made on this host.
var ErrNoSCTP = errors.New("this kernel has no SCTP: load its sctp module, or use TCP")

// CheckSCTP returns ErrNoSCTP if the kernel lacks it.
func CheckSCTP() error {
	const protocol = 132
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, protocol)
	if err != nil {
		return fmt.Errorf("%w (%w)", ErrNoSCTP, err)
	}
	return syscall.Close(fd)
}

// ListenSCTP listens for SCTP associations.
func ListenSCTP(addr netip.AddrPort) (net.Listener, error) {
	l, err := diam.MultistreamListen("sctp", addr.String())
	if err != nil {
		return nil, fmt.Errorf("listen sctp %s: %w", addr, err)
	}
	return &sctpListener{Listener: l, close: sync.OnceValue(l.Close)}, nil
}

// DialSCTP opens an SCTP association, from source if that is valid. The system call cannot be interrupted, so if ctx
// ends first it is left to the kernel's own time-out, and its result is closed.
func DialSCTP(ctx context.Context, source netip.Addr, address string) (net.Conn, error) {
	var local *sctp.SCTPAddr
	if source.IsValid() {
		local = &sctp.SCTPAddr{IPAddrs: []net.IPAddr{{IP: source.AsSlice(), Zone: source.Zone()}}}
	}
	type result struct {
		conn *sctp.SCTPConn
		err  error
	}
	done := make(chan result)
	go func() {
		var r result
		var addr *sctp.SCTPAddr
		if addr, r.err = sctp.ResolveSCTPAddr("sctp", address); r.err == nil {
			r.conn, r.err = sctp.DialSCTPExt("sctp", local, addr,
				sctp.InitMsg{NumOstreams: diam.MaxOutboundSCTPStreams, MaxInstreams: diam.MaxInboundSCTPStreams})
		}
		select {
		case done <- r:
		case <-ctx.Done():
			if r.err == nil {
				_ = r.conn.Close()
			}
		}
	}()
	select {
	case r := <-done:
		if r.err != nil {
			return nil, fmt.Errorf("dial sctp %s: %w", address, r.err)
		}
		return sctpConn{diam.NewSCTPConn(r.conn)}, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("dial sctp %s: %w", address, ctx.Err())
	}
}

// sctpListener closes its descriptor only once: a second close could hit another file.
type sctpListener struct {
	net.Listener
	close func() error
}

func (l *sctpListener) Close() error { return l.close() }

func (l *sctpListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if streams, ok := conn.(diam.MultistreamConn); ok {
		return sctpConn{streams}, nil
	}
	return conn, nil
}

// sctpConn reads from every stream, and writes on stream 0 so that messages keep their order.
type sctpConn struct{ diam.MultistreamConn }

func (c sctpConn) Read(b []byte) (int, error) {
	n, _, err := c.ReadAny(b)
	return n, err
}

func (c sctpConn) Write(b []byte) (int, error) { return c.WriteStream(b, 0) }

// Addresses returns the addresses of one end of a connection: one for TCP, several for multi-homed SCTP,
// and 0.0.0.0:0 if none is known.
func Addresses(addr net.Addr) []netip.AddrPort {
	var all []netip.AddrPort
	add := func(ip net.IP, port int) {
		if parsed, ok := netip.AddrFromSlice(ip); ok {
			all = append(all, netip.AddrPortFrom(parsed.Unmap(), uint16(port)))
		}
	}
	switch addr := addr.(type) {
	case *net.TCPAddr:
		add(addr.IP, addr.Port)
	case *sctp.SCTPAddr:
		for _, ip := range addr.IPAddrs {
			add(ip.IP, addr.Port)
		}
	}
	if all == nil {
		add(net.IPv4zero, 0)
	}
	return all
}
