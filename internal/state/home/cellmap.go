package home

import (
	"errors"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"epsfb/cellmap"
	"epsfb/internal/state"
)

// maxMapAge is how long a map may have been out of service. Cells move, and no area is better than a wrong one.
const maxMapAge = 30 * 24 * time.Hour

// Map returns the last good map, or nil if there is none.
func (h *Home) Map() (*cellmap.Map, error) {
	file, err := openOwn(h.path(mapName), os.O_RDONLY)
	if file == nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && time.Since(info.ModTime()) > maxMapAge {
		return nil, faultf(state.Old, "%s was last in service on %s, and is not used", file.Name(), info.ModTime().Format(time.DateOnly))
	}
	m, err := ReadMap(file)
	if err != nil {
		return nil, faultf(state.Damaged, "%s is not used: %w", file.Name(), err)
	}
	return m, nil
}

// ReadMap reads a file that holds a snapshot and nothing else.
func ReadMap(file *os.File) (*cellmap.Map, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	return cellmap.ReadSnapshot(io.NewSectionReader(file, 0, info.Size()), info.Size())
}

// saving is for the whole process: after a failed exec, the Home from before may still be writing its draft.
var saving sync.Mutex

// SaveMap makes m the last good map. It waits for the disk. If it fails, the older one is removed, since a later start
// would take it for the last.
func (h *Home) SaveMap(m *cellmap.Map) error {
	saving.Lock()
	defer saving.Unlock()
	h.removeDrafts()
	draft, err := os.CreateTemp(h.dir, draftPrefix+"*")
	if err == nil {
		if err = errors.Join(m.WriteSnapshot(draft), draft.Sync(), draft.Close()); err == nil {
			err = os.Rename(draft.Name(), h.path(mapName))
		}
		if err != nil {
			_ = os.Remove(draft.Name())
		}
	}
	if err != nil {
		_ = os.Remove(h.path(mapName))
		return faultf(state.Unwritable, "the last good map cannot be kept: %w", err)
	}
	return nil
}

// removeDrafts removes what a crash or a handover has left half written.
func (h *Home) removeDrafts() {
	entries, _ := os.ReadDir(h.dir) // its use reports the error
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), draftPrefix) {
			_ = os.Remove(h.path(e.Name()))
		}
	}
}
