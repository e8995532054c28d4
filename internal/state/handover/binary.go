// Package handover replaces the running program by the binary on disk, in the same process.
//
// That binary first runs as a child, which checks the configuration and the map (check.go). Then the process executes it,
// and a state.Parcel passes through the exec (exec.go). request.go and control_linux.go take the requests for this.
package handover

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Binary is a program file as it was at one moment.
type Binary struct {
	Path string
	info os.FileInfo // nil if it could not be seen
}

// Running returns this process's program. Its Path is the name that it was started by, so that an upgrade may also
// turn a symbolic link.
func Running() Binary {
	path, _ := os.Executable() // without it, a handover fails and says so
	b := Binary{Path: path}.Now()
	if info, err := os.Stat("/proc/self/exe"); err == nil {
		b.info = info
	}
	named, err := exec.LookPath(os.Args[0])
	if err != nil {
		return b
	}
	if named, err = filepath.Abs(named); err == nil && os.SameFile(Binary{Path: named}.Now().info, b.info) {
		b.Path = named
	}
	return b
}

// Now returns what is at the same path now.
func (b Binary) Now() Binary {
	info, _ := os.Stat(b.Path) // running it reports the error
	return Binary{b.Path, info}
}

// Changed reports whether another file, or other contents, are at its path now.
func (b Binary) Changed() bool {
	now := b.Now().info
	return !os.SameFile(b.info, now) || now.Size() != b.info.Size() || !now.ModTime().Equal(b.info.ModTime())
}

func (b Binary) errorf(format string, args ...any) error {
	return fmt.Errorf("%s %w", b.Path, fmt.Errorf(format, args...))
}
