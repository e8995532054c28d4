package sidecar

import (
	"epsfb/internal/admin"
	"epsfb/internal/config"
)

func (s *Sidecar) serveHTTP(cfg config.Config) (*admin.Server, error) {
	return admin.Listen(cfg.HTTP, admin.Backend{
		Metrics: s.observer.metrics.Handler(),
		Ready:   s.ready.Load,
		Reload:  s.Reload,
	}, s.log.Named("http"))
}
