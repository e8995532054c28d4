package cellmap

import (
	"context"
	"time"
)

// Watch reloads whenever the files have changed and then rested, until ctx ends, and calls onReload with each outcome.
// Files that were refused are not tried again until they change.
//
// It polls, because a stat of the path sees every kind of change alike: a write in place, a rename over the file,
// the symlink swap of a Kubernetes volume, and a write from another host to a network mount.
func (s *Store) Watch(ctx context.Context, onReload func(error)) {
	const looksPerRest = 8
	ticker := time.NewTicker(s.options.Settle / looksPerRest)
	defer ticker.Stop()
	var last stamps
	rested := 0
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if now := stat(s.options.paths()); !now.equal(last) {
			last, rested = now, 0
		} else if rested++; rested == looksPerRest {
			if tried, err := s.reloadIfChanged(ctx, now); tried && ctx.Err() == nil {
				onReload(err)
			}
		}
	}
}

func (s *Store) reloadIfChanged(ctx context.Context, files stamps) (tried bool, err error) {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if files.equal(s.tried) {
		return false, nil
	}
	return true, s.reload(ctx, files, false)
}
