package quickio

import (
	"context"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxQuote is the most that an ICMP error quotes: the least MTU of IPv6 (RFC 4443 section 2.4).
const maxQuote = 1280

// Watch asks the kernel for what Arrival and ServeBounces report. The caller must then run ServeBounces.
func (u *UDP) Watch() {
	// Each is an improvement that the socket works without. An IPv6 socket may carry IPv4 too.
	_ = switchOn(u.raw, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS)
	_ = switchOn(u.raw, unix.SOL_SOCKET, unix.SO_RXQ_OVFL)
	_ = switchOn(u.raw, unix.SOL_IP, unix.IP_RECVERR)
	if !u.ipv4 {
		_ = switchOn(u.raw, unix.SOL_IPV6, unix.IPV6_RECVERR)
	}
}

// ServeBounces passes each ICMP error to bounced, which must not keep it, until ctx ends.
func (u *UDP) ServeBounces(ctx context.Context, bounced func(Bounce)) {
	quote := make([]byte, maxQuote)
	for {
		for more := true; more; {
			var b Bounce
			if u.raw.Control(func(fd uintptr) { b, more = readBounce(fd, quote) }) != nil {
				return
			}
			if b.Err != nil {
				bounced(b)
			}
		}
		select {
		case <-u.bounces:
		case <-ctx.Done():
			return
		}
	}
}

// noteBounce reports whether errno may stand for an ICMP error. The kernel gives that to the next call on the socket,
// whatever the call is for, and does nothing else in it.
func (u *UDP) noteBounce(errno syscall.Errno) bool {
	switch errno {
	case unix.ECONNREFUSED, unix.EHOSTUNREACH, unix.ENETUNREACH, unix.EHOSTDOWN, unix.ENONET, unix.ENOPROTOOPT,
		unix.EPROTO, unix.EACCES, unix.EMSGSIZE, unix.EOPNOTSUPP:
	default:
		return false
	}
	select {
	case u.bounces <- struct{}{}:
	default:
	}
	return true
}

// readBounce takes one entry from the socket's error queue. The Bounce has no Err if the entry is no failure.
func readBounce(fd uintptr, quote []byte) (b Bounce, found bool) {
	var to sockaddr
	var c control
	vector := unix.Iovec{Base: &quote[0], Len: maxQuote}
	h := unix.Msghdr{Name: &to[0], Namelen: uint32(len(to)), Iov: &vector, Iovlen: 1}
	c.offer(&h)
	n, _, errno := unix.Syscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&h)), unix.MSG_ERRQUEUE)
	if errno != 0 {
		return Bounce{}, false
	}
	b = Bounce{To: to.addrPort(), Start: quote[:n]}
	c.each(&h, func(level, _ int32, data []byte) {
		if level == unix.SOL_SOCKET || len(data) < int(unsafe.Sizeof(unix.SockExtendedErr{})) {
			return
		}
		if report := (*unix.SockExtendedErr)(unsafe.Pointer(&data[0])); isFailure(report) {
			b.Err = syscall.Errno(report.Errno)
		}
	})
	return b, true
}

// isFailure reports whether an error says that the next copy would not arrive either (RFC 3261 section 18.4). After
// "too big" the kernel knows the path's MTU, and fragments that copy. "Time exceeded" comes while routes settle, and
// when one fragment of a large datagram is lost.
func isFailure(report *unix.SockExtendedErr) bool {
	const timeExceeded, timeExceeded6 = 11, 3 // RFC 792 and RFC 4443
	if syscall.Errno(report.Errno) == unix.EMSGSIZE {
		return false
	}
	return report.Origin == unix.SO_EE_ORIGIN_ICMP && report.Type != timeExceeded ||
		report.Origin == unix.SO_EE_ORIGIN_ICMP6 && report.Type != timeExceeded6
}
