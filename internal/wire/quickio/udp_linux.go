package quickio

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	batchSize = 8
	// sendAttempts bounds how often a Send is repeated because it met the ICMP error of an earlier datagram.
	sendAttempts = 8
)

// UDP is a datagram socket. Send is safe for concurrent use.
type UDP struct {
	raw     syscall.RawConn
	ipv4    bool
	bounces chan struct{} // wakes ServeBounces

	// The datagram that Serve is passing on.
	header  *unix.Msghdr
	control *control

	// The state of a Send is kept here so that it allocates no closure.
	mu      sync.Mutex
	attempt func(fd uintptr)
	data    []byte
	to      sockaddr
	errno   syscall.Errno
}

// NewUDP wraps conn, which its owner still closes.
func NewUDP(conn *net.UDPConn) (*UDP, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	u := &UDP{raw: raw, bounces: make(chan struct{}, 1)}
	u.attempt = u.try
	var domain int
	if closed := raw.Control(func(fd uintptr) { domain, err = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_DOMAIN) }); closed != nil {
		return nil, closed
	}
	u.ipv4 = domain == unix.AF_INET
	return u, err
}

// mmsghdr is that of recvmmsg(2).
type mmsghdr struct {
	unix.Msghdr
	received uint32
}

// Serve passes each datagram to receive, which must not keep it, until there is an error. A read deadline ends it
// with no datagram lost.
func (u *UDP) Serve(receive func([]byte, netip.AddrPort)) error {
	var (
		data     = make([][maxDatagram]byte, batchSize)
		senders  = make([]sockaddr, batchSize)
		controls = make([]control, batchSize)
		vectors  = make([]unix.Iovec, batchSize)
		headers  = make([]mmsghdr, batchSize)
	)
	for i := range headers {
		vectors[i] = unix.Iovec{Base: &data[i][0], Len: maxDatagram}
		headers[i].Msghdr = unix.Msghdr{Name: &senders[i][0], Namelen: uint32(len(senders[i])), Iov: &vectors[i], Iovlen: 1}
		controls[i].offer(&headers[i].Msghdr)
	}
	var failure error
	var turn turn
	// Returning false waits for the next datagram. A batch that is not full shows that none is left, which saves the
	// call that would only say so. The next is never missed: the poller remembers it for as long as Read has not returned.
	batch := func(fd uintptr) (again bool) {
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&headers[0])), batchSize, 0, 0, 0)
		switch {
		case errno == 0:
			for i := range n {
				u.header, u.control = &headers[i].Msghdr, &controls[i]
				receive(data[i][:headers[i].received], senders[i].addrPort())
				u.control.offer(u.header)
			}
			// An ICMP error can cut a batch short, but it also wakes the poller.
			again = n == batchSize
		case errno == unix.EAGAIN:
		case errno == unix.EINTR || u.noteBounce(errno):
			again = true
		default:
			failure, again = os.NewSyscallError("recvmmsg", errno), true
		}
		if !again {
			turn.waited()
		}
		return again
	}
	for failure == nil {
		turn.beforeRead()
		if err := u.raw.Read(batch); err != nil {
			return err
		}
	}
	return failure
}

// Arrival describes the datagram that Serve is passing on. Only receive may call it.
func (u *UDP) Arrival() Arrival { return u.control.arrival(u.header) }

// Send sends one datagram, and never waits: it returns ErrNoRoom instead.
func (u *UDP) Send(b []byte, to netip.AddrPort) error {
	if u.ipv4 && !to.Addr().Unmap().Is4() {
		return os.NewSyscallError("sendto", unix.EAFNOSUPPORT)
	}
	address := newSockaddr(to, u.ipv4)
	u.mu.Lock()
	defer u.mu.Unlock()
	u.data, u.to = b, address
	for range sendAttempts {
		if err := u.raw.Control(u.attempt); err != nil {
			return err
		}
		if !u.noteBounce(u.errno) {
			break
		}
	}
	switch u.errno {
	case 0:
		return nil
	case unix.EAGAIN, unix.ENOBUFS:
		return ErrNoRoom
	default:
		return os.NewSyscallError("sendto", u.errno)
	}
}

func (u *UDP) try(fd uintptr) {
	_, _, u.errno = unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(u.data))), uintptr(len(u.data)),
		unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(&u.to)), uintptr(len(u.to)))
}

// sockaddr is a sockaddr_in6, or a sockaddr_in with room to spare.
type sockaddr [unix.SizeofSockaddrInet6]byte

func newSockaddr(a netip.AddrPort, ipv4 bool) (s sockaddr) {
	binary.BigEndian.PutUint16(s[2:], a.Port())
	if ipv4 {
		binary.NativeEndian.PutUint16(s[:], unix.AF_INET)
		*(*[4]byte)(s[4:]) = a.Addr().As4()
	} else {
		binary.NativeEndian.PutUint16(s[:], unix.AF_INET6)
		*(*[16]byte)(s[8:]) = a.Addr().As16()
		binary.NativeEndian.PutUint32(s[24:], zoneIndex(a.Addr().Zone()))
	}
	return s
}

func (s *sockaddr) addrPort() netip.AddrPort {
	addr := netip.AddrFrom4([4]byte(s[4:]))
	if binary.NativeEndian.Uint16(s[:]) == unix.AF_INET6 {
		addr = netip.AddrFrom16([16]byte(s[8:]))
		if scope := binary.NativeEndian.Uint32(s[24:]); scope != 0 {
			addr = addr.WithZone(strconv.Itoa(int(scope)))
		}
	}
	return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(s[2:]))
}
