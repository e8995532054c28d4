package sidecar

import (
	"go.uber.org/zap"

	"epsfb/cellmap"
	"epsfb/internal/config"
)

// cells is the cell map that calls are looked up in.
type cells struct {
	*cellmap.Store
	log *zap.Logger
}

func openCells(cfg config.CellMap, log *zap.Logger) (*cells, error) {
	store, err := cellmap.Open(cfg.Options())
	if err != nil {
		return nil, err
	}
	return &cells{Store: store, log: log}, nil
}

func (c *cells) reload(force bool) error {
	if err := c.Reload(force); err != nil {
		c.log.Error("cell map not reloaded; the old one keeps serving", zap.Error(err))
		return err
	}
	c.log.Info("cell map reloaded", zap.Int("rows", c.Status().Rows))
	return nil
}

func (c *cells) close() {}
