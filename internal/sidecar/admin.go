package sidecar

import (
	"epsfb/internal/config"
	"epsfb/internal/ops/admin"
)

func (s *Sidecar) serveHTTP(cfg config.Config, process Process) (*admin.Server, error) {
	s.observer.configure(cfg, s.engine.epoch, func() int { return s.cells.Map().GNBIDLength() })
	backend := admin.Backend{
		Metrics:    s.observer.metrics.Handler(),
		Ready:      s.ready.Load,
		Snapshot:   s.snapshot,
		Calls:      s.observer.view,
		Unmapped:   s.WriteUnmapped,
		Reload:     s.Reload,
		SetBypass:  s.SetBypass,
		SetRollout: s.SetRollout,
		Handover:   process.Handover,
	}
	s.httpName = httpFile + cfg.HTTP.Listen.String()
	if listener := process.Parcel.TCPListener(s.httpName); listener != nil {
		return admin.Serve(listener, cfg.HTTP, backend, s.log.Named("http")), nil
	}
	return admin.Listen(cfg.HTTP, backend, s.log.Named("http"))
}
