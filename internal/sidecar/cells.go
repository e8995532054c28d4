package sidecar

import (
	"context"
	"fmt"
	"io"
	"sync"

	"go.uber.org/zap"

	"epsfb/cellmap"
	"epsfb/internal/config"
	"epsfb/internal/ops/unmapped"
	"epsfb/internal/radio"
)

// unmappedCells is how many cells without a row are remembered.
const unmappedCells = 1000

// cells is the cell map that calls are looked up in, and the list of what it lacks.
type cells struct {
	*cellmap.Store
	log      *zap.Logger
	unmapped *unmapped.List

	stopWatching context.CancelFunc
	watching     sync.WaitGroup
	afterReload  func()
	asked        chan struct{} // holds a token during a reload that someone has asked for
	unsaved      chan struct{}
	saved        chan struct{} // closed when keepLastGood has ended
}

// maxRowsReadAtStart is the size of a map whose files are read before the first call, although a last good map could serve.
const maxRowsReadAtStart = 20_000

// openCells serves the map that was handed over, or else the last good one until the files have been read, or else the
// files. afterReload follows each attempt to read them again.
func openCells(cfg config.CellMap, handedOver *cellmap.Map, k *keeper, afterReload func()) (*cells, error) {
	store, lastGood, err := openStore(cfg.Options(), handedOver, k)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	c := &cells{
		Store: store, log: k.log, unmapped: unmapped.New(unmappedCells), afterReload: afterReload,
		stopWatching: cancel, asked: make(chan struct{}, 1), unsaved: make(chan struct{}, 1), saved: make(chan struct{}),
	}
	go c.keepLastGood(ctx, k)
	switch {
	case !lastGood:
		c.announce("cell map loaded")
		c.save()
	case store.Map().Rows() <= maxRowsReadAtStart:
		_ = c.reload(false) // it logs its own outcome
	default:
		c.announce("the last good cell map serves while the files are read")
		go func() { _ = c.reload(false) }()
	}
	if cfg.Watch {
		c.watching.Go(func() { store.Watch(ctx, c.reloaded) })
	}
	return c, nil
}

func openStore(o cellmap.Options, handedOver *cellmap.Map, k *keeper) (store *cellmap.Store, lastGood bool, err error) {
	if handedOver != nil {
		store, err = cellmap.OpenFrom(handedOver, o)
		return store, false, err
	}
	last := k.lastGoodMap()
	if last != nil && last.LoadedWith(o) {
		store, err = cellmap.OpenFrom(last, o)
		return store, true, err
	}
	if store, err = cellmap.Open(o); err != nil && last != nil {
		err = fmt.Errorf("%w\nthe last good map cannot stand in, since it was read from other files or with other settings", err)
	}
	return store, false, err
}

// save asks for the map in service to become the last good one.
func (c *cells) save() {
	select {
	case c.unsaved <- struct{}{}:
	default:
	}
}

func (c *cells) keepLastGood(ctx context.Context, k *keeper) {
	defer close(c.saved)
	for ctx.Err() == nil || len(c.unsaved) > 0 {
		select {
		case <-c.unsaved:
			k.saveMap(c.Map())
		case <-ctx.Done():
		}
	}
}

// Lookup also notes a location that no row covers.
func (c *cells) Lookup(l radio.Location) (cellmap.Area, cellmap.Match) {
	area, match := c.Store.Lookup(l)
	if !isRow(match) {
		c.unmapped.Note(l)
	}
	return area, match
}

func isRow(m cellmap.Match) bool { return m != cellmap.NoMatch && m != cellmap.MatchDefault }

// WriteUnmapped writes the unmapped cells that were seen most, as CSV rows of a cell map without their codes.
func (s *Sidecar) WriteUnmapped(w io.Writer) error {
	return s.cells.unmapped.WriteCSV(w, s.cells.Map().GNBIDLength())
}

func (c *cells) reload(force bool) error {
	c.asked <- struct{}{}
	defer func() { <-c.asked }()
	err := c.Reload(force)
	c.reloaded(err)
	return err
}

func (c *cells) reloaded(err error) {
	c.afterReload()
	if err != nil {
		c.log.Error("cell map not reloaded; the old one keeps serving", zap.Error(err))
		return
	}
	c.unmapped.Forget(func(l radio.Location) bool {
		_, match := c.Store.Lookup(l)
		return isRow(match)
	})
	c.announce("cell map reloaded")
	c.save()
}

func (c *cells) announce(message string) {
	status := c.Status()
	c.log.Info(message, zap.Int("rows", status.Rows), zap.Int("warnings", status.Warnings), zap.Duration("took", status.LoadTime))
	summary := c.Summary()
	for _, warning := range append(summary.Warnings, summary.Gaps...) {
		c.log.Warn("cell map deserves a look", zap.String("warning", warning))
	}
}

// close waits for the disk only until ctx ends.
func (c *cells) close(ctx context.Context) {
	c.stopWatching()
	c.watching.Wait()
	select {
	case <-c.saved:
	case <-ctx.Done():
	}
}
