package store

import (
	"go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// releasePages gives back the pages of the file that bbolt has mapped. Queries are answered from the index, so they
// would only count twice towards the process's memory. The transaction keeps the mapping in place meanwhile.
func releasePages(tx *bbolt.Tx) {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, tx.DB().Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED) // only advice
}
