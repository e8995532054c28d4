package metrics

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"epsfb/cellmap"
	"epsfb/internal/call"
	"epsfb/internal/policy"
)

// The buckets are densest around what a network shows: 60 to 130 ms for an answer or an early report, about 1 s for a
// late one, and 2 s against 3 s for a whole set-up.
var (
	waitBuckets  = []float64{.001, .01, .025, .05, .075, .1, .125, .15, .2, .3, .5, .7, .8, .9, 1, 1.1, 1.25, 1.5, 2, 3, 5}
	setupBuckets = []float64{.25, .5, 1, 1.25, 1.5, 1.7, 1.8, 1.9, 2, 2.1, 2.25, 2.5, 2.7, 2.8, 2.9, 3, 3.1, 3.25, 3.5, 4, 5, 7.5, 10, 20}
)

const (
	typeCount    = call.VoLTE + 1
	carrierCount = call.ByOtherRequest + 1
	matchCount   = cellmap.MatchDefault + 1
)

// callSeries is indexed by the call rules' own enumerations.
type callSeries struct {
	hold                                [call.ReasonCount]prometheus.Observer
	setup                               [typeCount][2]prometheus.Observer // by optimised
	saved, probeWon, answer             prometheus.Observer
	nrReport, lteReport, fallbackReport prometheus.Observer
	ended                               [typeCount][2]prometheus.Counter // by terminating
	carried                             [carrierCount]prometheus.Counter
	lookups                             [matchCount][2]prometheus.Counter // by initial INVITE
}

func newCallSeries(with promauto.Factory) (s callSeries) {
	histogram := func(name, help string, buckets []float64, labels ...string) *prometheus.HistogramVec {
		return with.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets}, labels)
	}
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}

	hold := histogram("epsfb_invite_hold_seconds", "Time that originating INVITEs waited, by why they left.", waitBuckets, "reason")
	for reason := call.Reason(1); reason < call.ReasonCount; reason++ {
		s.hold[reason] = hold.WithLabelValues(reason.String())
	}
	setup := histogram("epsfb_call_setup_seconds", "Time from INVITE to 180 of originating calls.", setupBuckets, "call_type", "optimised")
	ended := counter("epsfb_calls_total", "Calls that have ended.", "call_type", "direction")
	for t := range typeCount {
		for i, direction := range [...]string{"originating", "terminating"} {
			s.setup[t][i] = setup.WithLabelValues(t.String(), strconv.FormatBool(i == 1))
			s.ended[t][i] = ended.WithLabelValues(t.String(), direction)
		}
	}
	s.saved = histogram("epsfb_time_saved_upper_bound_seconds",
		"Time from an INVITE's release to the 4G report, for calls that fell back. The caller gains at most this.", waitBuckets).WithLabelValues()
	s.probeWon = histogram("epsfb_rx_probe_won_seconds",
		"How much sooner than the ordinary report a probe brought the location, for probes that were earlier.", waitBuckets).WithLabelValues()
	s.answer = histogram("epsfb_rx_answer_seconds", "Time from a call's first AAR to its AAA.", waitBuckets).WithLabelValues()
	reports := histogram("epsfb_rx_report_seconds", "Time from a call's first AAR to its first report of each kind.", waitBuckets, "report")
	s.nrReport, s.lteReport, s.fallbackReport = reports.WithLabelValues("nr"), reports.WithLabelValues("lte"), reports.WithLabelValues("fallback")

	carried := counter("epsfb_lte_cell_carried_total", "Ended EPS-fallback calls, by the message that first took the 4G cell to the core.", "message")
	for c := range carrierCount {
		s.carried[c] = carried.WithLabelValues(c.String())
	}
	lookups := counter("epsfb_cellmap_lookups_total", "Cell map look-ups, by the row that matched and the message they were for.", "match", "message")
	for match := range matchCount {
		for i, message := range [...]string{"other", "invite"} {
			s.lookups[match][i] = lookups.WithLabelValues(match.String(), message)
		}
	}
	return s
}

// ObserveCall records what a note says of a call. It allocates nothing.
func (m *Metrics) ObserveCall(n *call.Note) {
	s, seconds := &m.calls, n.Elapsed.Seconds()
	switch n.Kind {
	case call.Released:
		s.hold[n.Reason].Observe(seconds)
	case call.Rang:
		s.setup[n.Summary.Type][oneIf(n.Summary.Optimised)].Observe(seconds)
	case call.Saved:
		s.saved.Observe(seconds)
	case call.Reported:
		s.observeReport(n)
	case call.Probed:
		if n.Report.Probe == policy.ProbeEarlier {
			s.probeWon.Observe(n.Report.Won.Seconds())
		}
	case call.Ended:
		s.ended[n.Summary.Type][oneIf(n.Summary.Terminating)].Inc()
		if n.Summary.Type == call.EPSFallback && n.Summary.Optimised {
			s.carried[n.Summary.Carrier].Inc()
		}
	default:
	}
}

func (s *callSeries) observeReport(n *call.Note) {
	seconds := n.Elapsed.Seconds()
	if n.News&call.NewAnswer != 0 {
		s.answer.Observe(seconds)
	}
	if n.News&call.NewNR != 0 {
		s.nrReport.Observe(seconds)
	}
	if n.News&call.NewLTE != 0 {
		s.lteReport.Observe(seconds)
	}
	if n.News&call.NewFallback != 0 {
		s.fallbackReport.Observe(seconds)
	}
}

// ObserveLookup records a cell map look-up, for an initial INVITE or for another message. It allocates nothing.
func (m *Metrics) ObserveLookup(match cellmap.Match, invite bool) {
	m.calls.lookups[match][oneIf(invite)].Inc()
}

func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}
