// Package metrics holds epsfb's Prometheus collectors, in a registry of their own.
package metrics

import (
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

var (
	holdBuckets  = []float64{.001, .005, .01, .025, .05, .075, .1, .125, .15, .2, .3, .5, .75, 1, 1.25, 1.5, 2, 5}
	setupBuckets = []float64{.25, .5, 1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 2.75, 3, 3.5, 4, 5, 7.5, 10, 20}
)

// Sources are read at each scrape.
type Sources struct {
	CallsActive, RxSessionsActive func() int
	LastReloadOK                  func() bool
}

// Metrics is safe for concurrent use.
type Metrics struct {
	registry    *prometheus.Registry
	hold, setup *prometheus.HistogramVec
}

// New returns metrics at zero.
func New(sources Sources) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(registry)
	m := &Metrics{
		registry: registry,
		hold: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "epsfb_invite_hold_seconds", Help: "How long INVITEs were held, by the reason for their release.", Buckets: holdBuckets,
		}, []string{"reason"}),
		setup: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "epsfb_call_setup_seconds", Help: "Time from INVITE to 180 of originating calls.", Buckets: setupBuckets,
		}, []string{"call_type", "optimised"}),
	}
	m.hold.WithLabelValues("location")
	for _, callType := range []string{"vonr", "eps_fallback", "volte", "other"} {
		m.setup.WithLabelValues(callType, "false")
		m.setup.WithLabelValues(callType, "true")
	}
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "epsfb_calls_active", Help: "Calls being tracked."},
		func() float64 { return float64(sources.CallsActive()) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "epsfb_rx_sessions_active", Help: "Rx sessions being tracked."},
		func() float64 { return float64(sources.RxSessionsActive()) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "epsfb_cellmap_last_reload_successful", Help: "1 if the last load of the cell map worked."},
		func() float64 { return oneIf(sources.LastReloadOK()) })
	return m
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}

// ObserveHold records how long an INVITE was held.
func (m *Metrics) ObserveHold(reason string, d time.Duration) {
	m.hold.WithLabelValues(reason).Observe(d.Seconds())
}

// ObserveSetup records a call's time from INVITE to 180.
func (m *Metrics) ObserveSetup(callType string, optimised bool, d time.Duration) {
	m.setup.WithLabelValues(callType, strconv.FormatBool(optimised)).Observe(d.Seconds())
}
