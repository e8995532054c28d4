package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"epsfb/internal/status"
)

// stateCollector turns one snapshot into the series that other parts of epsfb keep the figures for.
type stateCollector func() status.Snapshot

// Describe names nothing, which makes the collector unchecked: there may be no snapshot yet when it is registered.
func (stateCollector) Describe(chan<- *prometheus.Desc) {}

func (snapshot stateCollector) Collect(out chan<- prometheus.Metric) {
	s := snapshot()
	emit := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
		desc := prometheus.NewDesc(name, help, nil, labels)
		metric, err := prometheus.NewConstMetric(desc, kind, value)
		if err != nil {
			metric = prometheus.NewInvalidMetric(desc, err)
		}
		out <- metric
	}
	gauge := func(name, help string, value int) { emit(prometheus.GaugeValue, name, help, float64(value), nil) }
	counters := func(name, help, label string, values map[string]uint64) {
		for key, n := range values {
			emit(prometheus.CounterValue, name, help, float64(n), prometheus.Labels{label: key})
		}
	}

	gauge("epsfb_calls_active", "Calls between their INVITE and their end.", s.Calls)
	gauge("epsfb_bypass", "1 while epsfb is a plain forwarder.", oneIf(s.Bypass))
	emit(prometheus.GaugeValue, "epsfb_rollout_ratio", "Share of calls that epsfb acts on.", float64(s.RolloutPercent)/100, nil)
	counters("epsfb_sip_errors_total", "SIP faults.", "kind", s.SIPErrors)
	emit(prometheus.CounterValue, "epsfb_log_lines_dropped_total", "Log lines lost to sampling or a stalled reader.", float64(s.LogLinesDropped), nil)

	gauge("epsfb_rx_sessions_active", "Rx sessions of calls.", s.RxSessions)
	gauge("epsfb_rx_pcscf_links", "Open Diameter links from P-CSCFs.", s.PCSCFLinks)
	for _, p := range s.Peers {
		emit(prometheus.GaugeValue, "epsfb_rx_peer_up", "1 while the link to a peer is open.", float64(oneIf(p.Up)), prometheus.Labels{"peer": p.Address})
	}
	counters("epsfb_rx_errors_total", "Diameter faults.", "kind", s.RxErrors)

	gauge("epsfb_cellmap_rows", "Rows of the cell map in service.", s.Map.Rows)
	gauge("epsfb_cellmap_last_reload_successful", "1 if the last load of the cell map worked.", oneIf(s.Map.LastReloadOK))
	emit(prometheus.GaugeValue, "epsfb_cellmap_loaded_timestamp_seconds", "When the map in service was loaded.", float64(s.Map.LoadedAt.Unix()), nil)
	counters("epsfb_cellmap_reloads_total", "Reloads of the cell map.", "result", map[string]uint64{"success": s.Map.Reloads, "failure": s.Map.FailedReloads})
}
