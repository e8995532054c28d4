package cellmap

import (
	"io/fs"
	"os"
	"slices"
	"time"
)

// stamp tells one version of a file from another. A file that cannot be seen has the zero value. Snapshots store it.
type stamp struct {
	Device, Inode uint64
	Size          int64
	Modified      int64 // in nanoseconds since 1970
	Mode          fs.FileMode
}

type stamps []stamp

func stat(paths []string) stamps {
	s := make(stamps, len(paths))
	for i, path := range paths {
		if info, err := os.Stat(path); err == nil { // loading reports the error
			device, inode := identityOf(info)
			s[i] = stamp{device, inode, info.Size(), info.ModTime().UnixNano(), info.Mode()}
		}
	}
	return s
}

func (s stamps) equal(other stamps) bool { return slices.Equal(s, other) }

func (s stamps) newest() time.Time {
	var newest int64
	for _, file := range s {
		newest = max(newest, file.Modified)
	}
	return time.Unix(0, newest)
}
