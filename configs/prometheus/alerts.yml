# docs/alerts.md says what to do about each alert. After a change, run: promtool test rules alerts_test.yml
# A share is judged only above 0.1 calls a second, so that one call at night raises nothing.
groups:
  - name: epsfb-process
    rules:
      - alert: EpsfbDown
        expr: up{job="epsfb"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, and calls pass through it."

      - alert: EpsfbNotScraped
        expr: absent(up{job="epsfb"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Prometheus has no target in the job epsfb.

      - alert: EpsfbRestarting
        expr: changes(process_start_time_seconds{job="epsfb"}[15m]) >= 3
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in 15 minutes."

      - alert: EpsfbPanicked
        expr: |
          increase(epsfb_sip_errors_total{kind="panic"}[15m]) > 0
            or increase(epsfb_rx_errors_total{kind="panic"}[15m]) > 0
            or increase(epsfb_panics_total{part="timer"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} contained a panic."

      - alert: EpsfbOverloaded
        expr: |
          sum without (reason) (increase(epsfb_invite_hold_seconds_count{reason="overload"}[5m])) > 0
            or sum without (kind) (increase(epsfb_sip_errors_total{kind="table_full"}[5m])) > 0
            or sum without (kind) (increase(epsfb_rx_errors_total{kind="session_limit"}[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has reached a limit, and forwards calls without a location."

      - alert: EpsfbBypassed
        expr: epsfb_bypass == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has been a plain forwarder for an hour."

  - name: epsfb-sip
    rules:
      - alert: EpsfbSIPUndelivered
        expr: rate(epsfb_sip_errors_total{kind=~"no_route|unreachable|timeout"}[2m]) > 0.1
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot deliver SIP messages: {{ $labels.kind }}."

      - alert: EpsfbRefusingCalls
        expr: sum without (kind) (increase(epsfb_sip_errors_total{kind="overloaded"}[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is short of CPU, and sends new calls around itself."

      - alert: EpsfbSIPErrors
        expr: rate(epsfb_sip_errors_total{kind!~"no_route|unreachable|timeout|table_full|overloaded|panic"}[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps meeting the SIP fault {{ $labels.kind }}."

  - name: epsfb-rx
    rules:
      - alert: EpsfbNoRxPeer
        expr: max without (peer) (epsfb_rx_peer_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no link to any PCF."

      - alert: EpsfbRxPeerDown
        expr: epsfb_rx_peer_up == 0 and ignoring (peer) max without (peer) (epsfb_rx_peer_up) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no link to {{ $labels.peer }}, and uses another peer."

      # A sidecar in client mode never has such a link.
      - alert: EpsfbPCSCFLinkLost
        expr: epsfb_rx_pcscf_links == 0 and max_over_time(epsfb_rx_pcscf_links[1d]) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost the Rx link from its P-CSCF."

      - alert: EpsfbRxSlow
        expr: |
          histogram_quantile(0.95, rate(epsfb_rx_answer_seconds_bucket[5m])) > 0.5
            and rate(epsfb_rx_answer_seconds_count[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the AARs of {{ $labels.instance }} wait more than 500 ms for their answer."

      # The kinds left out follow from any fail-over or restart, or have an alert of their own.
      - alert: EpsfbRxErrors
        expr: rate(epsfb_rx_errors_total{kind!~"duplicate|failover|unknown_session|session_limit|panic"}[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps meeting the Diameter fault {{ $labels.kind }}."

  - name: epsfb-calls
    rules:
      - alert: EpsfbCallsWithoutLocation
        expr: |
          sum without (reason) (rate(epsfb_invite_hold_seconds_count{
            reason=~"timeout|aar_refused|access_unsupported|report_failed|empty_report|netloc_not_agreed|no_link"}[5m]))
            / (sum without (reason) (rate(epsfb_invite_hold_seconds_count{
            reason=~"location|timeout|aar_refused|access_unsupported|report_failed|empty_report|netloc_not_agreed|no_link"}[5m])) > 0.1)
            > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the INVITEs that need a location leave {{ $labels.instance }} without one."

      - alert: EpsfbLTECellNotCarried
        expr: |
          sum without (message) (rate(epsfb_lte_cell_carried_total{message="none"}[15m]))
            / (sum without (message) (rate(epsfb_lte_cell_carried_total[15m])) > 0.1)
            > 0.2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the fallback calls of {{ $labels.instance }} end before the core gets the 4G cell."

      - alert: EpsfbProbesPaused
        expr: epsfb_rx_probes_paused == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has paused its probes to {{ $labels.peer }}, because they bring nothing."

      - alert: EpsfbNoTimeSaved
        expr: |
          rate(epsfb_time_saved_upper_bound_seconds_sum[15m])
            / (rate(epsfb_time_saved_upper_bound_seconds_count[15m]) > 0.1)
            < 0.1
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} saves under 100 ms for each fallback call."

  - name: epsfb-cellmap
    rules:
      - alert: EpsfbCellMapReloadFailed
        expr: epsfb_cellmap_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a new cell map, and serves the old one."

      - alert: EpsfbCellMapHasWarnings
        expr: epsfb_cellmap_warnings > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} serves a cell map that may have been misread."

      - alert: EpsfbCellsUnmapped
        expr: |
          sum without (match, message) (rate(epsfb_cellmap_lookups_total{message="invite", match=~"none|default"}[15m]))
            / (sum without (match, message) (rate(epsfb_cellmap_lookups_total{message="invite"}[15m])) > 0.1)
            > 0.02
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the INVITEs of {{ $labels.instance }} come from cells that the map lacks."

  - name: epsfb-state
    rules:
      - alert: EpsfbStateNotKept
        expr: |
          epsfb_state_configured > epsfb_state_kept
            or sum without (kind) (increase(epsfb_state_errors_total{kind="full"}[10m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot keep all its calls in the journal."

      - alert: EpsfbChangeNotApplied
        expr: epsfb_config_changed == 1 or epsfb_handover_last_successful == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not run with the binary or configuration that is on disk."
