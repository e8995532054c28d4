package sidecar

import (
	"context"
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
}

func openCells(cfg config.CellMap, log *zap.Logger) (*cells, error) {
	store, err := cellmap.Open(cfg.Options())
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	c := &cells{Store: store, log: log, unmapped: unmapped.New(unmappedCells), stopWatching: cancel}
	c.announce("cell map loaded")
	if cfg.Watch {
		c.watching.Go(func() { store.Watch(ctx, c.reloaded) })
	}
	return c, nil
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
func (s *Sidecar) WriteUnmapped(w io.Writer) error { return s.cells.unmapped.WriteCSV(w) }

func (c *cells) reload(force bool) error {
	err := c.Reload(force)
	c.reloaded(err)
	return err
}

func (c *cells) reloaded(err error) {
	if err != nil {
		c.log.Error("cell map not reloaded; the old one keeps serving", zap.Error(err))
		return
	}
	c.unmapped.Forget(func(l radio.Location) bool {
		_, match := c.Store.Lookup(l)
		return isRow(match)
	})
	c.announce("cell map reloaded")
}

func (c *cells) announce(message string) {
	status := c.Status()
	c.log.Info(message, zap.Int("rows", status.Rows), zap.Duration("took", status.LoadTime))
	summary := c.Summary()
	for _, warning := range append(summary.Warnings, summary.Gaps...) {
		c.log.Warn("cell map deserves a look", zap.String("warning", warning))
	}
}

func (c *cells) close() {
	c.stopWatching()
	c.watching.Wait()
}
