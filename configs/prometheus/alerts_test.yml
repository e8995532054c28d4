# Run with: promtool test rules alerts_test.yml
# Samples are a minute apart. The expected alerts are complete, so each other instance is a case that must not fire.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a dead sidecar fires, and one missed scrape or another job does not
    interval: 1m
    input_series:
      - {series: 'up{job="epsfb", instance="dead"}', values: 1 1 0 0}
      - {series: 'up{job="epsfb", instance="blip"}', values: 1 0 1 0}
      - {series: 'up{job="node", instance="other"}', values: 0 0 0 0}
    alert_rule_test:
      - {alertname: EpsfbDown, eval_time: 2m}
      - alertname: EpsfbDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: epsfb, instance: dead}
            exp_annotations: {summary: "dead does not answer, and calls pass through it."}

  - name: a job with no target fires, and one with a dead target does not
    interval: 1m
    input_series:
      - {series: 'up{job="epsfb", instance="gone"}', values: 0x9 stale}
      - {series: 'up{job="node", instance="other"}', values: 1x20}
    alert_rule_test:
      - {alertname: EpsfbNotScraped, eval_time: 9m}
      - {alertname: EpsfbNotScraped, eval_time: 14m}
      - alertname: EpsfbNotScraped
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: epsfb}
            exp_annotations: {summary: Prometheus has no target in the job epsfb.}

  - name: three restarts fire, and an upgrade that is rolled back does not
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="epsfb", instance="crashing"}', values: 0 60 120 180x30}
      - {series: 'process_start_time_seconds{job="epsfb", instance="upgraded"}', values: 0 60 120x30}
      - {series: 'process_start_time_seconds{job="node", instance="other"}', values: 0+60x30}
    alert_rule_test:
      - alertname: EpsfbRestarting
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: epsfb, instance: crashing}
            exp_annotations: {summary: crashing has restarted 3 times in 15 minutes.}
      - {alertname: EpsfbRestarting, eval_time: 20m}

  - name: one panic on either protocol fires for a while
    interval: 1m
    input_series:
      - {series: 'epsfb_sip_errors_total{instance="sip", kind="panic"}', values: 0 0 1x30}
      - {series: 'epsfb_sip_errors_total{instance="rx", kind="panic"}', values: 0x30}
      - {series: 'epsfb_rx_errors_total{instance="rx", kind="panic"}', values: 0 0 1x30}
      - {series: 'epsfb_rx_errors_total{instance="restarted", kind="panic"}', values: 4 4 0x30}
    alert_rule_test:
      - alertname: EpsfbPanicked
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: sip, kind: panic}
            exp_annotations: {summary: sip contained a panic.}
          - exp_labels: {severity: warning, instance: rx, kind: panic}
            exp_annotations: {summary: rx contained a panic.}
      - {alertname: EpsfbPanicked, eval_time: 20m}

  - name: each limit fires, and two limits of one sidecar make one alert
    interval: 1m
    input_series:
      - {series: 'epsfb_invite_hold_seconds_count{instance="calls", reason="overload"}', values: 0 0 1x20}
      - {series: 'epsfb_rx_errors_total{instance="calls", kind="session_limit"}', values: 0 0 1x20}
      - {series: 'epsfb_invite_hold_seconds_count{instance="holds", reason="overload"}', values: 0 0 1x20}
      - {series: 'epsfb_sip_errors_total{instance="sip", kind="table_full"}', values: 0 0 1x20}
      - {series: 'epsfb_rx_errors_total{instance="rx", kind="session_limit"}', values: 0 0 1x20}
      - {series: 'epsfb_invite_hold_seconds_count{instance="busy", reason="location"}', values: 0+60000x20}
    alert_rule_test:
      - alertname: EpsfbOverloaded
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: calls}
            exp_annotations: {summary: "calls has reached a limit, and forwards calls without a location."}
          - exp_labels: {severity: warning, instance: holds}
            exp_annotations: {summary: "holds has reached a limit, and forwards calls without a location."}
          - exp_labels: {severity: warning, instance: sip}
            exp_annotations: {summary: "sip has reached a limit, and forwards calls without a location."}
          - exp_labels: {severity: warning, instance: rx}
            exp_annotations: {summary: "rx has reached a limit, and forwards calls without a location."}
      - {alertname: EpsfbOverloaded, eval_time: 10m}

  - name: a forgotten bypass fires, and a short one does not
    interval: 1m
    input_series:
      - {series: 'epsfb_bypass{instance="forgotten"}', values: 1x60}
      - {series: 'epsfb_bypass{instance="short"}', values: 0x30 1x30}
    alert_rule_test:
      - {alertname: EpsfbBypassed, eval_time: 59m}
      - alertname: EpsfbBypassed
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, instance: forgotten}
            exp_annotations: {summary: forgotten has been a plain forwarder for an hour.}

  - name: lasting SIP faults fire one alert each, and a burst or a trickle does not
    interval: 1m
    input_series:
      - {series: 'epsfb_sip_errors_total{instance="cut", kind="unreachable"}', values: 0+7x20}
      - {series: 'epsfb_sip_errors_total{instance="garbled", kind="malformed"}', values: 0+7x20}
      - {series: 'epsfb_sip_errors_total{instance="trickle", kind="timeout"}', values: 0+5x20}
      - {series: 'epsfb_sip_errors_total{instance="trickle", kind="malformed"}', values: 0+5x20}
      - {series: 'epsfb_sip_errors_total{instance="burst", kind="no_route"}', values: 0x13 5000x6}
      - {series: 'epsfb_sip_errors_total{instance="burst", kind="malformed"}', values: 0x13 5000x6}
    alert_rule_test:
      - {alertname: EpsfbSIPUndelivered, eval_time: 3m}
      - alertname: EpsfbSIPUndelivered
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, instance: cut, kind: unreachable}
            exp_annotations: {summary: "cut cannot deliver SIP messages: unreachable."}
      - {alertname: EpsfbSIPErrors, eval_time: 10m}
      - alertname: EpsfbSIPErrors
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: garbled, kind: malformed}
            exp_annotations: {summary: garbled keeps meeting the SIP fault malformed.}

  - name: refused calls fire at once, and the alert ends after them
    interval: 1m
    input_series:
      - {series: 'epsfb_sip_errors_total{instance="busy", kind="overloaded"}', values: 0 0 900x20}
    alert_rule_test:
      - alertname: EpsfbRefusingCalls
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: busy}
            exp_annotations: {summary: "busy is short of CPU, and sends new calls around itself."}
      - {alertname: EpsfbRefusingCalls, eval_time: 10m}

  - name: losing every peer is critical, and losing one of two is a warning
    interval: 1m
    input_series:
      - {series: 'epsfb_rx_peer_up{instance="alone", peer="pcf1"}', values: 1 0x9}
      - {series: 'epsfb_rx_peer_up{instance="alone", peer="pcf2"}', values: 1 0x9}
      - {series: 'epsfb_rx_peer_up{instance="spare", peer="pcf1"}', values: 1 0x9}
      - {series: 'epsfb_rx_peer_up{instance="spare", peer="pcf2"}', values: 1x10}
    alert_rule_test:
      - {alertname: EpsfbNoRxPeer, eval_time: 1m}
      - alertname: EpsfbNoRxPeer
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: alone}
            exp_annotations: {summary: alone has no link to any PCF.}
      - {alertname: EpsfbRxPeerDown, eval_time: 5m}
      - alertname: EpsfbRxPeerDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: spare, peer: pcf1}
            exp_annotations: {summary: "spare has no link to pcf1, and uses another peer."}

  - name: a lost P-CSCF link fires, and client mode does not
    interval: 1m
    input_series:
      - {series: 'epsfb_rx_pcscf_links{instance="proxy"}', values: 1 0x120}
      - {series: 'epsfb_rx_pcscf_links{instance="client"}', values: 0x120}
      - {series: 'epsfb_rx_pcscf_links{instance="spare"}', values: 2 1x120}
    alert_rule_test:
      - {alertname: EpsfbPCSCFLinkLost, eval_time: 2m}
      - alertname: EpsfbPCSCFLinkLost
        eval_time: 2h
        exp_alerts:
          - exp_labels: {severity: critical, instance: proxy}
            exp_annotations: {summary: proxy has lost the Rx link from its P-CSCF.}

  - name: 6% of slow answers fire, and 4% or a quiet sidecar do not
    interval: 1m
    input_series:
      - {series: 'epsfb_rx_answer_seconds_bucket{instance="slow", le="0.5"}', values: 0+94x20}
      - {series: 'epsfb_rx_answer_seconds_bucket{instance="slow", le="1"}', values: 0+100x20}
      - {series: 'epsfb_rx_answer_seconds_bucket{instance="slow", le="+Inf"}', values: 0+100x20}
      - {series: 'epsfb_rx_answer_seconds_count{instance="slow"}', values: 0+100x20}
      - {series: 'epsfb_rx_answer_seconds_bucket{instance="fair", le="0.5"}', values: 0+96x20}
      - {series: 'epsfb_rx_answer_seconds_bucket{instance="fair", le="1"}', values: 0+100x20}
      - {series: 'epsfb_rx_answer_seconds_bucket{instance="fair", le="+Inf"}', values: 0+100x20}
      - {series: 'epsfb_rx_answer_seconds_count{instance="fair"}', values: 0+100x20}
      - {series: 'epsfb_rx_answer_seconds_bucket{instance="quiet", le="0.5"}', values: 0x20}
      - {series: 'epsfb_rx_answer_seconds_bucket{instance="quiet", le="1"}', values: 0+1x20}
      - {series: 'epsfb_rx_answer_seconds_bucket{instance="quiet", le="+Inf"}', values: 0+1x20}
      - {series: 'epsfb_rx_answer_seconds_count{instance="quiet"}', values: 0+1x20}
    alert_rule_test:
      - {alertname: EpsfbRxSlow, eval_time: 10m}
      - alertname: EpsfbRxSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow}
            exp_annotations: {summary: Over 5% of the AARs of slow wait more than 500 ms for their answer.}

  - name: lasting Diameter faults fire, and the traces of a restart do not
    interval: 1m
    input_series:
      - {series: 'epsfb_rx_errors_total{instance="refused", kind="edit_refused"}', values: 0+7x20}
      - {series: 'epsfb_rx_errors_total{instance="trickle", kind="timeout"}', values: 0+5x20}
      - {series: 'epsfb_rx_errors_total{instance="restarted", kind="unknown_session"}', values: 0+600x20}
    alert_rule_test:
      - {alertname: EpsfbRxErrors, eval_time: 10m}
      - alertname: EpsfbRxErrors
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: refused, kind: edit_refused}
            exp_annotations: {summary: refused keeps meeting the Diameter fault edit_refused.}

  - name: failed releases add up, and Wi-Fi calls neither raise nor hide them
    interval: 1m
    input_series:
      - {series: 'epsfb_invite_hold_seconds_count{instance="failing", reason="location"}', values: 0+94x20}
      - {series: 'epsfb_invite_hold_seconds_count{instance="failing", reason="timeout"}', values: 0+3x20}
      - {series: 'epsfb_invite_hold_seconds_count{instance="failing", reason="aar_refused"}', values: 0+3x20}
      - {series: 'epsfb_invite_hold_seconds_count{instance="failing", reason="not_cellular"}', values: 0+900x20}
      - {series: 'epsfb_invite_hold_seconds_count{instance="fair", reason="location"}', values: 0+96x20}
      - {series: 'epsfb_invite_hold_seconds_count{instance="fair", reason="timeout"}', values: 0+4x20}
      - {series: 'epsfb_invite_hold_seconds_count{instance="fair", reason="not_cellular"}', values: 0+900x20}
      - {series: 'epsfb_invite_hold_seconds_count{instance="quiet", reason="timeout"}', values: 0+1x20}
      - {series: 'epsfb_invite_hold_seconds_count{instance="idle", reason="timeout"}', values: 0x20}
    alert_rule_test:
      - {alertname: EpsfbCallsWithoutLocation, eval_time: 10m}
      - alertname: EpsfbCallsWithoutLocation
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, instance: failing}
            exp_annotations: {summary: 6% of the INVITEs that need a location leave failing without one.}

  - name: a quarter of calls with no 4G cell fires, and a few abandoned calls do not
    interval: 1m
    input_series:
      - {series: 'epsfb_lte_cell_carried_total{instance="failing", message="prack"}', values: 0+75x50}
      - {series: 'epsfb_lte_cell_carried_total{instance="failing", message="none"}', values: 0+25x50}
      - {series: 'epsfb_lte_cell_carried_total{instance="fair", message="prack"}', values: 0+85x50}
      - {series: 'epsfb_lte_cell_carried_total{instance="fair", message="none"}', values: 0+15x50}
      - {series: 'epsfb_lte_cell_carried_total{instance="quiet", message="none"}', values: 0+1x50}
    alert_rule_test:
      - {alertname: EpsfbLTECellNotCarried, eval_time: 30m}
      - alertname: EpsfbLTECellNotCarried
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, instance: failing}
            exp_annotations: {summary: 25% of the fallback calls of failing end before the core gets the 4G cell.}

  - name: a core without the early report fires, and an upgraded or idle one does not
    interval: 1m
    input_series:
      - {series: 'epsfb_time_saved_upper_bound_seconds_sum{instance="legacy"}', values: 0+5x50}
      - {series: 'epsfb_time_saved_upper_bound_seconds_count{instance="legacy"}', values: 0+100x50}
      - {series: 'epsfb_time_saved_upper_bound_seconds_sum{instance="upgraded"}', values: 0+15x50}
      - {series: 'epsfb_time_saved_upper_bound_seconds_count{instance="upgraded"}', values: 0+100x50}
      - {series: 'epsfb_time_saved_upper_bound_seconds_sum{instance="quiet"}', values: 0x50}
      - {series: 'epsfb_time_saved_upper_bound_seconds_count{instance="quiet"}', values: 0+1x50}
    alert_rule_test:
      - {alertname: EpsfbNoTimeSaved, eval_time: 30m}
      - alertname: EpsfbNoTimeSaved
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: info, instance: legacy}
            exp_annotations: {summary: legacy saves under 100 ms for each fallback call.}

  - name: probes that stay paused fire, and a short pause does not
    interval: 1m
    input_series:
      - {series: 'epsfb_rx_probes_paused{instance="deaf", peer="pcf:3868"}', values: 1x20}
      - {series: 'epsfb_rx_probes_paused{instance="brief", peer="pcf:3868"}', values: 1x5 0x15}
    alert_rule_test:
      - {alertname: EpsfbProbesPaused, eval_time: 14m}
      - alertname: EpsfbProbesPaused
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: info, instance: deaf, peer: "pcf:3868"}
            exp_annotations: {summary: "deaf has paused its probes to pcf:3868, because they bring nothing."}

  - name: a refused map fires, and a half-written one that is then completed does not
    interval: 1m
    input_series:
      - {series: 'epsfb_cellmap_last_reload_successful{instance="stale"}', values: 1 0x9}
      - {series: 'epsfb_cellmap_last_reload_successful{instance="copied"}', values: 1 0 0 1x7}
    alert_rule_test:
      - {alertname: EpsfbCellMapReloadFailed, eval_time: 5m}
      - alertname: EpsfbCellMapReloadFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: stale}
            exp_annotations: {summary: "stale refused a new cell map, and serves the old one."}

  - name: a map with warnings fires, and one without does not
    interval: 1m
    input_series:
      - {series: 'epsfb_cellmap_warnings{instance="doubtful"}', values: 2x9}
      - {series: 'epsfb_cellmap_warnings{instance="clean"}', values: 0x9}
    alert_rule_test:
      - {alertname: EpsfbCellMapHasWarnings, eval_time: 4m, exp_alerts: []}
      - alertname: EpsfbCellMapHasWarnings
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: doubtful}
            exp_annotations: {summary: doubtful serves a cell map that may have been misread.}

  - name: INVITEs with no row or only the default area fire, and later messages do not
    interval: 1m
    input_series:
      - {series: 'epsfb_cellmap_lookups_total{instance="gaps", message="invite", match="cell"}', values: 0+97x40}
      - {series: 'epsfb_cellmap_lookups_total{instance="gaps", message="invite", match="none"}', values: 0+1x40}
      - {series: 'epsfb_cellmap_lookups_total{instance="gaps", message="invite", match="default"}', values: 0+2x40}
      - {series: 'epsfb_cellmap_lookups_total{instance="gaps", message="other", match="cell"}', values: 0+500x40}
      - {series: 'epsfb_cellmap_lookups_total{instance="fair", message="invite", match="tac"}', values: 0+99x40}
      - {series: 'epsfb_cellmap_lookups_total{instance="fair", message="invite", match="none"}', values: 0+1x40}
      - {series: 'epsfb_cellmap_lookups_total{instance="fair", message="other", match="none"}', values: 0+500x40}
      - {series: 'epsfb_cellmap_lookups_total{instance="quiet", message="invite", match="none"}', values: 0+1x40}
    alert_rule_test:
      - {alertname: EpsfbCellsUnmapped, eval_time: 15m}
      - alertname: EpsfbCellsUnmapped
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: gaps}
            exp_annotations: {summary: 3% of the INVITEs of gaps come from cells that the map lacks.}

  - name: a journal that is off or full fires, and a sidecar without state.dir does not
    interval: 1m
    input_series:
      - {series: 'epsfb_state_configured{instance="off"}', values: 1x10}
      - {series: 'epsfb_state_kept{instance="off"}', values: 0x10}
      - {series: 'epsfb_state_configured{instance="none"}', values: 0x10}
      - {series: 'epsfb_state_kept{instance="none"}', values: 0x10}
      - {series: 'epsfb_state_errors_total{instance="full", kind="full"}', values: 0+5x10}
    alert_rule_test:
      - {alertname: EpsfbStateNotKept, eval_time: 4m, exp_alerts: []}
      - alertname: EpsfbStateNotKept
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: "off"}
            exp_annotations: {summary: off cannot keep all its calls in the journal.}
          - exp_labels: {severity: warning, instance: full}
            exp_annotations: {summary: full cannot keep all its calls in the journal.}

  - name: an edit that stays unapplied fires, and one that is handed over does not
    interval: 1m
    input_series:
      - {series: 'epsfb_config_changed{instance="edited"}', values: 1x40}
      - {series: 'epsfb_config_changed{instance="applied"}', values: 1x5 0x35}
      - {series: 'epsfb_handover_last_successful{instance="refused"}', values: 0x40}
    alert_rule_test:
      - {alertname: EpsfbChangeNotApplied, eval_time: 29m}
      - alertname: EpsfbChangeNotApplied
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edited}
            exp_annotations: {summary: edited does not run with the binary or configuration that is on disk.}
          - exp_labels: {severity: warning, instance: refused}
            exp_annotations: {summary: refused does not run with the binary or configuration that is on disk.}
