package quickio

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Reader returns a reader of conn, for one goroutine. Deadlines and Close act on it as they do on conn.
func Reader(conn net.Conn) io.Reader {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	r := &reader{raw: raw}
	r.attempt = r.try
	return r
}

// reader holds the state of a Read, so that no closure is allocated for it.
type reader struct {
	raw     syscall.RawConn
	attempt func(fd uintptr) bool
	into    []byte
	n       uintptr
	errno   syscall.Errno
}

func (r *reader) try(fd uintptr) (done bool) {
	for {
		r.n, _, r.errno = unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(unsafe.SliceData(r.into))), uintptr(len(r.into)))
		if r.errno != unix.EINTR {
			return r.errno != unix.EAGAIN
		}
	}
}

func (r *reader) Read(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	r.into = b
	switch err := r.raw.Read(r.attempt); {
	case err != nil:
		return 0, err
	case r.errno != 0:
		return 0, os.NewSyscallError("read", r.errno)
	case r.n == 0:
		return 0, io.EOF
	}
	return int(r.n), nil
}

// Write writes what fits at once to a non-blocking descriptor, and returns how much. An error counts as nothing.
func Write(fd uintptr, b []byte) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b)), unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}
