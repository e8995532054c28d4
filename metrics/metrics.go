// Package metrics holds epsfb's Prometheus collectors, in a registry of their own. docs/metrics.md lists them.
package metrics

import (
	"net/http"
	"runtime"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"epsfb/internal/ops/status"
	"epsfb/internal/ops/version"
)

// Metrics is safe for concurrent use. Every series exists from the start, so that recording looks up no label and
// rate() sees the first event.
type Metrics struct {
	registry *prometheus.Registry
	calls    callSeries
	inside   insideSeries
}

// New returns metrics at zero. It calls snapshot once for each scrape.
func New(snapshot func() status.Snapshot) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		stateCollector(snapshot),
	)
	with := promauto.With(registry)
	with.NewGauge(prometheus.GaugeOpts{
		Name: "epsfb_build_info", Help: "Always 1. The labels name the build.",
		ConstLabels: prometheus.Labels{"version": version.String(), "goversion": runtime.Version()},
	}).Set(1)
	return &Metrics{registry: registry, calls: newCallSeries(with), inside: newInsideSeries(with)}
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}
