package celltable

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// populate asks for the pages of b in one call, which is quicker than a fault for each.
func populate(b []byte) {
	toPage := int(-uintptr(unsafe.Pointer(unsafe.SliceData(b))) % uintptr(os.Getpagesize())) //nolint:gosec // only the address is used
	if toPage < len(b) {
		_ = unix.Madvise(b[toPage:], unix.MADV_POPULATE_WRITE) // before Linux 5.14 the faults do it
	}
}
