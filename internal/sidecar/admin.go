package sidecar

import (
	"epsfb/internal/config"
	"epsfb/internal/ops/admin"
	"epsfb/internal/ops/trace"
)

func (s *Sidecar) serveHTTP(cfg config.Config) (*admin.Server, error) {
	s.observer.configure(cfg)
	return admin.Listen(cfg.HTTP, admin.Backend{
		Metrics:    s.observer.metrics.Handler(),
		Ready:      s.ready.Load,
		Snapshot:   s.snapshot,
		Calls:      trace.View{Ring: s.observer.ring, Epoch: s.engine.epoch, Mask: s.observer.mask},
		Unmapped:   s.WriteUnmapped,
		Reload:     s.Reload,
		SetBypass:  s.SetBypass,
		SetRollout: s.SetRollout,
	}, s.log.Named("http"))
}
