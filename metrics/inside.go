package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// The buckets reach from an idle epsfb's tens of microseconds to a stall that makes SIP repeat a request.
var insideBuckets = []float64{.00005, .0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1}

// insideSeries tell a stall of epsfb from a slow peer.
type insideSeries struct{ sip, rx prometheus.Observer }

func newInsideSeries(with promauto.Factory) insideSeries {
	inside := with.NewHistogramVec(prometheus.HistogramOpts{
		Name: "epsfb_message_inside_seconds", Buckets: insideBuckets,
		Help: "Time that a message spent in epsfb until it was sent on, held or answered.",
	}, []string{"protocol"})
	return insideSeries{sip: inside.WithLabelValues("sip"), rx: inside.WithLabelValues("rx")}
}

// ObserveSIP records the time that a SIP message spent inside. It fits sipfwd.Options.OnHandled.
func (m *Metrics) ObserveSIP(inside time.Duration) { m.inside.sip.Observe(inside.Seconds()) }

// ObserveRx records the time that an Rx message spent inside. It fits rx.Options.OnHandled.
func (m *Metrics) ObserveRx(inside time.Duration) { m.inside.rx.Observe(inside.Seconds()) }
