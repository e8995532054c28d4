package home

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"epsfb/internal/state"
)

// MemoryDir returns the directory of the journal.
func (h *Home) MemoryDir() string {
	switch {
	case h.memoryDir != "":
		return h.memoryDir
	case !InMemory(h.dir) && InMemory(sharedMemory):
		return sharedMemory
	}
	return h.dir
}

// linked returns the journal's path, or "".
func (h *Home) linked() string {
	target, err := os.Readlink(h.path(journalLink))
	if err != nil || !strings.HasPrefix(filepath.Base(target), journalPrefix) {
		return ""
	}
	return target
}

// Journal opens and locks the journal of an earlier process. It returns nil if there is none, as after a reboot.
func (h *Home) Journal() (*os.File, error) {
	path := h.linked()
	if path == "" {
		if _, err := os.Lstat(h.path(journalLink)); errors.Is(err, fs.ErrNotExist) {
			return nil, nil
		}
		return nil, faultf(state.Damaged, "%s is not a link to a journal, and is not used", h.path(journalLink))
	}
	file, err := openOwn(path, os.O_RDWR)
	if file == nil {
		return nil, err
	}
	if err := tryLock(file); err != nil { // the directory is a copy of another sidecar's
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// Holds reports whether file is the journal that the next start would find, and lies where it should.
func (h *Home) Holds(file *os.File) bool {
	path := h.linked()
	return filepath.Dir(path) == filepath.Clean(h.MemoryDir()) && isAt(path, file)
}

// NewJournal returns an empty, locked file, which is the one that the next start will find.
func (h *Home) NewJournal() (*os.File, error) {
	if err := errors.Join(os.MkdirAll(h.dir, 0o700), os.MkdirAll(h.MemoryDir(), 0o700)); err != nil {
		return nil, err
	}
	h.sweep()
	file, err := os.CreateTemp(h.MemoryDir(), journalPrefix+"*")
	if err != nil {
		return nil, err
	}
	h.RemoveJournal()
	if err := errors.Join(tryLock(file), os.Symlink(file.Name(), h.path(journalLink))); err != nil {
		return nil, errors.Join(err, os.Remove(file.Name()), file.Close())
	}
	return file, nil
}

// RemoveJournal removes the link, and the journal too unless it is in use.
func (h *Home) RemoveJournal() {
	if path := h.linked(); path != "" {
		removeUnused(path, 0)
	}
	h.Disown()
}

// Disown removes the link, and leaves the journal to whoever else has one.
func (h *Home) Disown() { _ = os.Remove(h.path(journalLink)) } // there may be none

// sweep frees the memory of journals whose state directory has gone.
func (h *Home) sweep() {
	entries, _ := os.ReadDir(h.MemoryDir()) // its use reports the error
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), journalPrefix) {
			removeUnused(filepath.Join(h.MemoryDir(), e.Name()), state.MaxDowntime)
		}
	}
}

func removeUnused(path string, age time.Duration) {
	file, _ := openOwn(path, os.O_RDONLY) // what is not ours stays
	if file == nil {
		return
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && time.Since(info.ModTime()) >= age && tryLock(file) == nil {
		_ = os.Remove(path)
	}
}
