package quickio

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Stream reads one connection, for one goroutine. Deadlines and Close act on it as they do on the connection.
type Stream struct {
	conn net.Conn
	raw  syscall.RawConn // nil unless conn is plain TCP
	turn turn

	// The state of a Read is kept here so that it allocates no closure.
	attempt func(fd uintptr) bool
	vector  unix.Iovec
	header  unix.Msghdr
	control control
	n       uintptr
	errno   syscall.Errno
}

// Reader returns a reader of conn.
func Reader(conn net.Conn) *Stream {
	s := &Stream{conn: conn}
	if tcp, ok := conn.(*net.TCPConn); ok {
		s.raw, _ = tcp.SyscallConn() // without it package net does the work
	}
	s.attempt, s.header = s.try, unix.Msghdr{Iov: &s.vector, Iovlen: 1}
	return s
}

// Watch asks the kernel for what Arrival reports.
func (s *Stream) Watch() {
	if s.raw != nil {
		_ = switchOn(s.raw, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS) // without it Arrival gives the present time
	}
}

// Arrival describes the last bytes that were read.
func (s *Stream) Arrival() Arrival { return s.control.arrival(&s.header) }

func (s *Stream) try(fd uintptr) (done bool) {
	for s.errno = unix.EINTR; s.errno == unix.EINTR; {
		s.control.offer(&s.header)
		s.n, _, s.errno = unix.RawSyscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&s.header)), 0)
	}
	if s.errno != 0 {
		s.header.SetControllen(0)
		s.turn.waited()
	}
	return s.errno != unix.EAGAIN
}

func (s *Stream) Read(b []byte) (int, error) {
	if s.raw == nil || len(b) == 0 {
		return s.conn.Read(b)
	}
	s.turn.beforeRead()
	s.vector.Base = &b[0]
	s.vector.SetLen(len(b))
	switch err := s.raw.Read(s.attempt); {
	case err != nil:
		return 0, err
	case s.errno != 0:
		return 0, os.NewSyscallError("read", s.errno)
	case s.n == 0:
		return 0, io.EOF
	}
	return int(s.n), nil
}

// Write writes what fits at once to a non-blocking descriptor, and returns how much. An error counts as nothing.
func Write(fd uintptr, b []byte) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b)), unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}
