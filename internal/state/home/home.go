// Package home looks after state.dir. It holds the last good map and a link to the journal.
//
// The journal itself lies in a file system that is in memory. On a disk, the kernel write-protects each page when it
// writes it back, and the next write to that page can wait for the disk.
package home

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"epsfb/internal/state"
)

const (
	journalLink   = "journal"
	journalPrefix = "epsfb-journal-"
	mapName       = "cellmap.snapshot"
	draftPrefix   = "cellmap.draft-"
	sharedMemory  = "/dev/shm"
)

// Error is a fault in the stored state.
type Error struct {
	Fault state.Fault
	error
}

func (e *Error) Unwrap() error { return e.error }

func faultf(fault state.Fault, format string, args ...any) error {
	return &Error{fault, fmt.Errorf(format, args...)}
}

// FaultOf returns the kind of an error of this package.
func FaultOf(err error) state.Fault {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Fault
	}
	return state.Unwritable
}

// Home is a state directory that this process has to itself.
type Home struct {
	dir, memoryDir string
	lock           atomic.Pointer[os.File]
}

// Open makes the directory if need be, and locks it. memoryDir is where the journal goes, or "" for the default.
func Open(dir, memoryDir string) (*Home, error) {
	return Adopt(dir, memoryDir, nil)
}

// Adopt is Open for a directory whose Lock may have been handed over. It takes lock over.
func Adopt(dir, memoryDir string, lock *os.File) (*Home, error) {
	h := &Home{dir: dir, memoryDir: memoryDir}
	h.lock.Store(lock)
	if err := h.Claim(); err != nil {
		h.Close()
		return nil, err
	}
	return h, nil
}

// Claim makes and locks the directory, unless it is still the one that is locked. Someone may have removed or replaced it.
func (h *Home) Claim() error {
	if isAt(h.dir, h.Lock()) {
		return nil
	}
	if err := os.MkdirAll(h.dir, 0o700); err != nil {
		return err
	}
	lock, err := os.Open(h.dir)
	if err != nil {
		return err
	}
	if err := tryLock(lock); err != nil {
		return errors.Join(err, lock.Close())
	}
	_ = h.lock.Swap(lock).Close() // there may be none
	h.makePrivate()
	return nil
}

func isAt(path string, file *os.File) bool {
	there, err := os.Stat(path)
	given, givenErr := file.Stat()
	return err == nil && givenErr == nil && os.SameFile(there, given)
}

// Lock is the open file that keeps other processes out.
func (h *Home) Lock() *os.File { return h.lock.Load() }

// Close unlocks the directory.
func (h *Home) Close() { _ = h.Lock().Close() }

func tryLock(file *os.File) error {
	err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return faultf(state.Foreign, "%s is in use by another process; give each sidecar its own state.dir", file.Name())
	}
	return nil // some network file systems have no locks
}

// makePrivate leaves a directory alone in which other files are kept too.
func (h *Home) makePrivate() {
	entries, _ := os.ReadDir(h.dir) // its use reports the error
	shared := slices.ContainsFunc(entries, func(e fs.DirEntry) bool {
		name := e.Name()
		return name != journalLink && name != mapName && !strings.HasPrefix(name, journalPrefix) && !strings.HasPrefix(name, draftPrefix)
	})
	if info, err := h.Lock().Stat(); err == nil && !shared && info.Mode()&os.ModeSticky == 0 {
		_ = h.Lock().Chmod(info.Mode() & 0o700) // another user's directory stays as it is, and the files are private anyway
	}
}

func (h *Home) path(name string) string { return filepath.Join(h.dir, name) }

// openOwn opens a file only if nobody but this user can have written it. It returns nil if there is none.
func openOwn(path string, flag int) (*os.File, error) {
	file, err := os.OpenFile(path, flag|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, &Error{state.Foreign, err}
	}
	if info, err := file.Stat(); err != nil || !isOwn(info) {
		_ = file.Close()
		return nil, faultf(state.Foreign, "%s is not a file that only this user can write, and is not used", path)
	}
	return file, nil
}

// isOwn allows the group to write, because Kubernetes grants that on a volume with fsGroup.
func isOwn(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && info.Mode().IsRegular() && int(stat.Uid) == os.Geteuid() && info.Mode()&0o002 == 0
}

// Touch notes that the map and the journal are still in use, which is what their age is counted from. It frees the
// journals that are not.
func (h *Home) Touch() {
	now := time.Now()
	_ = os.Chtimes(h.path(mapName), now, now) // there may be none yet
	if journal := h.linked(); journal != "" {
		_ = os.Chtimes(journal, now, now)
	}
	h.sweep()
}
