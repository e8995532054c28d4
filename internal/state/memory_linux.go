package state

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// MemoryFile returns an empty file that has no name and is on no disk.
func MemoryFile(purpose string) (*os.File, error) {
	fd, err := unix.MemfdCreate("epsfb-"+purpose, unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	return os.NewFile(uintptr(fd), purpose), nil
}

func reserve(file *os.File, offset, length int) error {
	for {
		err := unix.Fallocate(int(file.Fd()), 0, int64(offset), int64(length))
		if errors.Is(err, unix.EOPNOTSUPP) {
			_, err = file.WriteAt(make([]byte, length), int64(offset))
		}
		if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
