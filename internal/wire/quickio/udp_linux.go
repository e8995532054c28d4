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
	batchSize   = 8
	maxDatagram = 65535
)

// UDP is a datagram socket. Send is safe for concurrent use.
type UDP struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	ipv4 bool

	// The state of a Send is kept here so that it allocates no closure.
	mu      sync.Mutex
	attempt func(fd uintptr)
	data    []byte
	to      sockaddr
	sent    bool
}

// NewUDP wraps conn, which its owner still closes.
func NewUDP(conn *net.UDPConn) (*UDP, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	u := &UDP{conn: conn, raw: raw}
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

// Serve passes each datagram to receive, which must not keep it, until there is an error.
func (u *UDP) Serve(receive func([]byte, netip.AddrPort)) error {
	var (
		data    = make([][maxDatagram]byte, batchSize)
		senders = make([]sockaddr, batchSize)
		vectors = make([]unix.Iovec, batchSize)
		headers = make([]mmsghdr, batchSize)
	)
	for i := range headers {
		vectors[i] = unix.Iovec{Base: &data[i][0], Len: maxDatagram}
		headers[i].Msghdr = unix.Msghdr{Name: &senders[i][0], Namelen: uint32(len(senders[i])), Iov: &vectors[i], Iovlen: 1}
	}
	var failure error
	// Returning false waits for the next datagram. A batch that is not full shows that none is left, which saves the
	// call that would only say so. The next is never missed: the poller remembers it for as long as Read has not returned.
	batch := func(fd uintptr) (again bool) {
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&headers[0])), batchSize, 0, 0, 0)
		if errno != 0 {
			if errno != unix.EAGAIN && errno != unix.EINTR {
				failure = os.NewSyscallError("recvmmsg", errno)
			}
			return errno != unix.EAGAIN
		}
		for i := range n {
			receive(data[i][:headers[i].received], senders[i].addrPort())
		}
		return n == batchSize
	}
	for failure == nil {
		if err := u.raw.Read(batch); err != nil {
			return err
		}
	}
	return failure
}

// Send sends one datagram.
func (u *UDP) Send(b []byte, to netip.AddrPort) error {
	if to.Addr().Zone() == "" && (to.Addr().Is4() || !u.ipv4) && u.sendAtOnce(b, to) {
		return nil
	}
	// This waits for room, or meets the same error and words it.
	_, err := u.conn.WriteToUDPAddrPort(b, to)
	return err
}

func (u *UDP) sendAtOnce(b []byte, to netip.AddrPort) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.data, u.to = b, newSockaddr(to, u.ipv4)
	return u.raw.Control(u.attempt) == nil && u.sent
}

func (u *UDP) try(fd uintptr) {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(u.data))), uintptr(len(u.data)), 0,
		uintptr(unsafe.Pointer(&u.to)), uintptr(len(u.to)))
	u.sent = errno == 0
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
