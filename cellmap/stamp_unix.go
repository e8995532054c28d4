//go:build unix

package cellmap

import (
	"io/fs"
	"syscall"
)

func identityOf(info fs.FileInfo) (device, inode uint64) {
	if file, ok := info.Sys().(*syscall.Stat_t); ok {
		return uint64(file.Dev), file.Ino //nolint:unconvert // Dev has another type on other systems
	}
	return 0, 0
}
