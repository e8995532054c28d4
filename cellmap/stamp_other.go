//go:build !unix

package cellmap

import "io/fs"

// identityOf leaves it to the size and the time to tell files apart.
func identityOf(fs.FileInfo) (device, inode uint64) { return 0, 0 }
