package cellmap

import (
	"fmt"
	"sync"
	"sync/atomic"

	"epsfb/internal/radio"
)

// Store serves a map and replaces it whole. It is safe for concurrent use.
type Store struct {
	options   Options
	current   atomic.Pointer[Map]
	status    atomic.Pointer[Status]
	reloading sync.Mutex
}

// Status describes the map in service and the last attempt to replace it.
type Status struct {
	LastReloadOK bool
	Rows         int
}

// Open loads the first map.
func Open(o Options) (*Store, error) {
	m, err := Load(o)
	if err != nil {
		return nil, err
	}
	s := &Store{options: o}
	s.current.Store(m)
	s.status.Store(&Status{LastReloadOK: true, Rows: m.Rows()})
	return s, nil
}

// Lookup is [Map.Lookup] on the map in service. It takes no lock and allocates nothing.
func (s *Store) Lookup(l radio.Location) (Area, Match) { return s.current.Load().Lookup(l) }

// Status never waits for a reload.
func (s *Store) Status() Status { return *s.status.Load() }

// Reload reads the files again. After an error the old map goes on serving.
// Unless force is set, a map that lost more than half of its rows is an error.
func (s *Store) Reload(force bool) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	old := s.current.Load()
	m, err := Load(s.options)
	if err == nil && !force && m.Rows()*2 < old.Rows() {
		err = fmt.Errorf("the map shrank from %d rows to %d; force the reload if that is meant", old.Rows(), m.Rows())
	}
	if err == nil {
		s.current.Store(m)
	}
	s.status.Store(&Status{LastReloadOK: err == nil, Rows: s.current.Load().Rows()})
	return err
}
