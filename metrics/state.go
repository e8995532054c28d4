package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"epsfb/internal/ops/status"
)

// stateCollector turns one snapshot into the series that other parts of epsfb keep the figures for.
type stateCollector func() status.Snapshot

// Describe names nothing, which makes the collector unchecked: there may be no snapshot yet when it is registered.
func (stateCollector) Describe(chan<- *prometheus.Desc) {}

func (snapshot stateCollector) Collect(out chan<- prometheus.Metric) {
	s, to := snapshot(), scrape(out)
	to.gauge("epsfb_calls_active", "Calls between their INVITE and their end.", s.Calls)
	to.gauge("epsfb_bypass", "1 while epsfb is a plain forwarder.", oneIf(s.Bypass))
	to.emit(prometheus.GaugeValue, "epsfb_rollout_ratio", "Share of calls that epsfb acts on.", float64(s.RolloutPercent)/100, nil)
	to.gauge("epsfb_hold_suspended", "1 while nothing is held because the PCF has stopped reporting.", oneIf(s.HoldSuspended))
	to.counter("epsfb_log_lines_dropped_total", "Log lines lost to sampling or a stalled reader.", s.LogLinesDropped, nil)
	for part, n := range map[string]uint64{"sip": s.SIP.Errors["panic"], "rx": s.Rx.Errors["panic"], "timer": s.CallPanics} {
		to.counter("epsfb_panics_total", "Panics that were contained.", n, prometheus.Labels{"part": part})
	}
	to.sip(s.SIP)
	to.rx(s.Rx)
	to.cellMap(s.Map)
	to.gauge("epsfb_config_changed", "1 if the configuration file differed from the running one at the last reload.", oneIf(s.ConfigChanged))
	to.journal(s.State)
	to.handovers(s.Handovers)
}

type scrape chan<- prometheus.Metric

func (to scrape) sip(s status.SIP) {
	to.gauge("epsfb_sip_transactions", "SIP requests whose delivery or final response epsfb has taken over.", s.Transactions)
	to.gauge("epsfb_sip_connections", "Open SIP connections.", s.Connections)
	to.emit(prometheus.GaugeValue, "epsfb_sip_refused_ratio", "Share of new calls from the P-CSCF that get 503 because of overload.", s.RefusedShare, nil)
	for kind, n := range s.Errors {
		to.counter("epsfb_sip_errors_total", "SIP faults.", n, prometheus.Labels{"kind": kind})
	}
	for _, m := range s.Messages {
		to.counter("epsfb_sip_messages_total", "SIP messages received.", m.Count, prometheus.Labels{"side": m.Side, "method": m.Method, "class": m.Class})
	}
}

func (to scrape) rx(s status.Rx) {
	to.gauge("epsfb_rx_sessions_active", "Rx sessions of calls.", s.Sessions)
	to.gauge("epsfb_rx_pcscf_links", "Open Diameter links from P-CSCFs.", s.PCSCFLinks)
	to.gauge("epsfb_rx_requests_pending", "Diameter requests that wait for an answer or a link.", s.Pending)
	for _, p := range s.Peers {
		to.emit(prometheus.GaugeValue, "epsfb_rx_peer_up", "1 while a peer is given requests.", float64(oneIf(p.Up)), prometheus.Labels{"peer": p.Address})
		to.emit(prometheus.GaugeValue, "epsfb_rx_probes_paused", "1 while probes to a peer are paused because they bring nothing.",
			float64(oneIf(p.ProbesPaused)), prometheus.Labels{"peer": p.Address})
	}
	for outcome, n := range s.Probes.Outcomes {
		to.counter("epsfb_rx_probes_total", "Requests for the location ahead of the media, by outcome.", n, prometheus.Labels{"outcome": outcome})
	}
	for kind, n := range s.Errors {
		to.counter("epsfb_rx_errors_total", "Diameter faults.", n, prometheus.Labels{"kind": kind})
	}
	for direction, counts := range map[string]map[string]uint64{"received": s.Received, "sent": s.Sent} {
		for message, n := range counts {
			to.counter("epsfb_rx_messages_total", "Rx messages on all links.", n, prometheus.Labels{"direction": direction, "message": message})
		}
	}
}

func (to scrape) cellMap(m status.Map) {
	to.gauge("epsfb_cellmap_rows", "Rows of the cell map in service.", m.Rows)
	warnings := 0
	if m.Warnings != nil {
		warnings = len(*m.Warnings)
	}
	to.gauge("epsfb_cellmap_warnings", "Warnings with which the map in service was loaded.", warnings)
	to.gauge("epsfb_cellmap_last_reload_successful", "1 if the last load of the cell map worked.", oneIf(m.LastReloadOK))
	to.emit(prometheus.GaugeValue, "epsfb_cellmap_loaded_timestamp_seconds", "When the map in service was loaded.", float64(m.LoadedAt.Unix()), nil)
	for result, n := range map[string]uint64{"success": m.Reloads, "failure": m.FailedReloads} {
		to.counter("epsfb_cellmap_reloads_total", "Reloads of the cell map.", n, prometheus.Labels{"result": result})
	}
}

func (to scrape) journal(s status.State) {
	to.gauge("epsfb_state_configured", "1 if state.dir is set.", oneIf(s.Configured))
	to.gauge("epsfb_state_kept", "1 while calls would outlive a crash.", oneIf(s.Kept))
	to.gauge("epsfb_state_records", "Records in the journal.", int(s.Records))
	to.gauge("epsfb_state_bytes", "Size of the journal.", int(s.Bytes))
	for kind, n := range s.Errors {
		to.counter("epsfb_state_errors_total", "Faults in stored state.", n, prometheus.Labels{"kind": kind})
	}
}

func (to scrape) handovers(h status.Handovers) {
	for result, n := range map[string]uint64{"done": h.Done, "refused": h.Refused} {
		to.counter("epsfb_handovers_total", "Handovers of this process.", n, prometheus.Labels{"result": result})
	}
	to.gauge("epsfb_handover_last_successful", "0 if the last handover was refused.", oneIf(h.LastError == ""))
	to.emit(prometheus.GaugeValue, "epsfb_handover_pause_seconds", "How long no message was read in the last handover.", h.LastPauseSeconds, nil)
}

func (to scrape) gauge(name, help string, value int) {
	to.emit(prometheus.GaugeValue, name, help, float64(value), nil)
}

func (to scrape) counter(name, help string, value uint64, labels prometheus.Labels) {
	to.emit(prometheus.CounterValue, name, help, float64(value), labels)
}

func (to scrape) emit(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
	desc := prometheus.NewDesc(name, help, nil, labels)
	metric, err := prometheus.NewConstMetric(desc, kind, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	to <- metric
}
