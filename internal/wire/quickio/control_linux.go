package quickio

import (
	"encoding/binary"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// control is room for the control messages of one read, aligned as the kernel wants it.
type control [24]uint64

func (c *control) bytes() []byte { return unsafe.Slice((*byte)(unsafe.Pointer(c)), unsafe.Sizeof(*c)) }

// offer makes h ready for a read. The kernel overwrites the length each time.
func (c *control) offer(h *unix.Msghdr) {
	h.Control = &c.bytes()[0]
	h.SetControllen(len(c.bytes()))
}

// each passes on the control messages that a read with h has left in c.
func (c *control) each(h *unix.Msghdr, visit func(level, kind int32, data []byte)) {
	for rest := c.bytes()[:h.Controllen]; len(rest) >= unix.SizeofCmsghdr; {
		header := (*unix.Cmsghdr)(unsafe.Pointer(&rest[0]))
		size := int(header.Len)
		if size < unix.CmsgLen(0) || size > len(rest) {
			return
		}
		data := rest[unix.CmsgLen(0):size]
		visit(header.Level, header.Type, data)
		rest = rest[min(unix.CmsgSpace(len(data)), len(rest)):]
	}
}

func (c *control) arrival(h *unix.Msghdr) (a Arrival) {
	c.each(h, func(level, kind int32, data []byte) {
		switch {
		case level != unix.SOL_SOCKET:
		case kind == unix.SCM_TIMESTAMPNS && len(data) >= int(unsafe.Sizeof(unix.Timespec{})):
			a.At = time.Unix((*unix.Timespec)(unsafe.Pointer(&data[0])).Unix())
		case kind == unix.SO_RXQ_OVFL && len(data) >= int(unsafe.Sizeof(a.Dropped)):
			a.Dropped = binary.NativeEndian.Uint32(data)
		}
	})
	if a.At.IsZero() {
		a.At = time.Now()
	}
	return a
}

func switchOn(raw syscall.RawConn, level, option int) (err error) {
	if closed := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, 1) }); closed != nil {
		return closed
	}
	return os.NewSyscallError("setsockopt", err)
}
