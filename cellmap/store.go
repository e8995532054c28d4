package cellmap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"epsfb/cellmap/internal/cellfile"
)

const (
	defaultMaxShrink = 0.5
	defaultSettle    = 2 * time.Second

	// Whoever asks for a reload says that the files are ready, so they need rest only long enough to show a running copy.
	briefRest = 200 * time.Millisecond
)

var errChanging = errors.New("a cell map file is still being written; reload when it is complete")

// Store serves a map and replaces it whole. It is safe for concurrent use.
type Store struct {
	options Options
	current atomic.Pointer[Map]
	status  atomic.Pointer[Status]

	reloading sync.Mutex
	tried     stamps // the files as they were at the last attempt, good or bad
}

// Status describes the map in service and the attempts to replace it.
type Status struct {
	Rows     int
	Counts   Counts
	LoadedAt time.Time // when the files were read, also for a map from a snapshot
	LoadTime time.Duration

	LastReloadOK  bool // true before the first reload
	LastError     error
	Reloads       uint64 // that succeeded
	FailedReloads uint64

	Warnings int // those of Summary
}

// Open loads the first map.
func Open(o Options) (*Store, error) {
	s, err := newStore(o)
	if err != nil {
		return nil, err
	}
	// If the files change meanwhile, Watch sees that they differ from these stamps.
	s.tried = stat(o.paths())
	began := time.Now()
	m, err := Load(o)
	if err != nil {
		return nil, err
	}
	s.serve(m, began, Status{})
	return s, nil
}

// OpenFrom serves m, which is usually from [ReadSnapshot], with the default area of o. It reads no file. The next
// Reload reads them. So does Watch, unless m came from a reload with the same settings and the files have not changed
// since. Either guards m as any map in service.
func OpenFrom(m *Map, o Options) (*Store, error) {
	s, err := newStore(o)
	if err != nil {
		return nil, err
	}
	if err := o.checkDefault(); err != nil {
		return nil, err
	}
	if m.files != nil && m.LoadedWith(o) {
		s.tried = *m.files
	}
	own := *m
	own.setDefault(o.Default)
	s.serve(&own, time.Now(), Status{})
	return s, nil
}

func newStore(o Options) (*Store, error) {
	o.MaxShrink, o.Settle = cmp.Or(o.MaxShrink, defaultMaxShrink), cmp.Or(o.Settle, defaultSettle)
	isShare := o.MaxShrink > 0 && o.MaxShrink <= 1
	if !isShare || o.Settle < time.Millisecond {
		return nil, fmt.Errorf("MaxShrink %v must be from 0 to 1, and Settle %v at least 1ms", o.MaxShrink, o.Settle)
	}
	return &Store{options: o}, nil
}

// Map returns the map in service.
func (s *Store) Map() *Map { return s.current.Load() }

// Lookup is [Map.Lookup] on the map in service. It takes no lock and allocates nothing.
func (s *Store) Lookup(l Location) (Area, Match) { return s.current.Load().Lookup(l) }

// HasPLMN is [Map.HasPLMN] of the map in service.
func (s *Store) HasPLMN(plmn PLMN) bool { return s.current.Load().HasPLMN(plmn) }

// Summary is [Map.Summary] of the map in service.
func (s *Store) Summary() Summary { return s.current.Load().Summary() }

// Status never waits for a reload.
func (s *Store) Status() Status { return *s.status.Load() }

// Reload reads the files again. After an error the old map goes on serving. Unless force is set, it is
// an error if a file lost more than MaxShrink of its rows, or if its last row may be cut short.
func (s *Store) Reload(force bool) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	files := stat(s.options.paths())
	rest := min(briefRest, s.options.Settle)
	time.Sleep(min(rest, rest-time.Since(files.newest())))
	return s.reload(context.Background(), files, force)
}

// reload needs s.reloading. It fails unless the files still match their stamps when they have been read.
func (s *Store) reload(ctx context.Context, files stamps, force bool) error {
	began := time.Now()
	m, err := load(ctx, s.options)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case !files.equal(stat(s.options.paths())):
		err = errChanging
	case err == nil && !force:
		err = s.checkWhole(m)
	}
	s.tried = files
	status := s.Status()
	if err != nil {
		status.LastReloadOK, status.LastError = false, err
		status.FailedReloads++
		s.status.Store(&status)
		return err
	}
	status.Reloads++
	m.files = &files
	s.serve(m, began, status)
	return nil
}

// checkWhole judges each file alone, or the loss of a small province would hide in a national total.
func (s *Store) checkWhole(m *Map) error {
	old := s.current.Load().data
	var newRows int
	for _, f := range m.data.Files {
		had, has := old.File(f.Absolute).Rows, m.data.File(f.Absolute).Rows
		if had == 0 {
			newRows += f.Rows
		} else if s.shrank(had, has) {
			return fmt.Errorf("%s: shrank from %d rows to %d, by more than %.4g%%; %s", f.Path, had, has, 100*s.options.MaxShrink, forceIt)
		}
	}
	// Under a pattern, this month's file may take the place of last month's.
	goneRows := 0
	for _, f := range old.Files {
		if m.data.File(f.Absolute).Rows > 0 || !s.wouldRead(f) {
			continue
		}
		if goneRows += f.Rows; s.shrank(goneRows, newRows) {
			return fmt.Errorf("%s: the file is gone with its %d rows, and new files have %d; %s", f.Path, f.Rows, newRows, forceIt)
		}
	}
	return m.data.CheckTails(old)
}

const forceIt = "if that is meant, force the reload (POST /-/reload?force=true)"

func (s *Store) shrank(had, has int) bool { return float64(had-has)/float64(had) > s.options.MaxShrink }

// wouldRead is false for a file of a snapshot that the options no longer name.
func (s *Store) wouldRead(f cellfile.File) bool {
	return slices.ContainsFunc(s.options.entries(), func(entry File) bool { return entry.Matches(f.Absolute) })
}

func (s *Store) serve(m *Map, began time.Time, status Status) {
	status.Rows, status.Counts = m.Rows(), Counts(m.data.Counts)
	status.Warnings = len(m.data.Warnings)
	status.LoadedAt, status.LoadTime = m.loadedAt, time.Since(began)
	status.LastReloadOK, status.LastError = true, nil
	s.current.Store(m)
	s.status.Store(&status)
}
