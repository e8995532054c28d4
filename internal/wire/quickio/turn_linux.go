package quickio

import (
	"encoding/binary"
	"os"
	"runtime"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// readsPerTurn is how often a reader may find input without waiting before it gives way.
const readsPerTurn = 4

// turn keeps a reader whose socket is never empty from starving the other sockets.
type turn struct{ reads int }

// waited notes that the reader is about to wait, which ends its turn.
func (t *turn) waited() { t.reads = 0 }

// beforeRead gives way if the turn is over.
func (t *turn) beforeRead() {
	if t.reads++; t.reads > readsPerTurn {
		t.reads = 1
		giveWay()
	}
}

// giveWay lets the goroutines whose sockets are ready run. runtime.Gosched alone would not, since the scheduler asks
// for ready sockets only when nothing else can run. So the caller waits for a descriptor that it makes ready itself.
func giveWay() {
	if bell := openBell(); bell != nil {
		rung := false
		_ = bell.Read(func(fd uintptr) bool { // the bell is never closed
			var count [8]byte
			if rung {
				_, _ = unix.Read(int(fd), count[:]) // only resets the count
				return true
			}
			binary.NativeEndian.PutUint64(count[:], 1)
			_, err := unix.Write(int(fd), count[:])
			rung = true
			return err != nil
		})
	}
	runtime.Gosched() // those that became ready together with the caller go first
}

// openBell returns the process's one eventfd, or nil if it cannot have one.
var openBell = sync.OnceValue(func() syscall.RawConn {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil
	}
	bell, err := os.NewFile(uintptr(fd), "eventfd").SyscallConn()
	if err != nil {
		return nil
	}
	return bell
})
