package sidecar

import (
	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/ops/logging"
	"epsfb/internal/ops/redact"
	"epsfb/internal/ops/status"
	"epsfb/internal/ops/version"
)

func (s *Sidecar) snapshot() status.Snapshot {
	switches, level := s.Switches(), "off"
	if s.log.Core().Enabled(zap.ErrorLevel) {
		level = s.log.Level().String()
	}
	return status.Snapshot{
		Version: version.String(), StartedAt: s.history.startedAt, Ready: s.ready.Load(),
		Bypass: switches.Bypass, RolloutPercent: switches.Rollout, HoldSuspended: switches.Suspended,
		LogLevel: level, LogLinesDropped: logging.ControlsOf(s.log).Dropped(),
		Calls: s.engine.activeCalls(), CallPanics: s.engine.panics.Load(),
		SIP: s.sipStatus(), Rx: s.rxStatus(), Map: s.mapStatus(),
		ConfigChanged: s.configChanged.Load(), State: s.stateStatus(), Handovers: s.history.status(),
	}
}

func (s *Sidecar) sipStatus() status.SIP {
	stats := s.proxy.Stats()
	stats.Faults["bad_body"] = s.observer.badBodies.Load()
	sip := status.SIP{Transactions: stats.Transactions, Connections: stats.Connections, RefusedShare: stats.RefusedShare, Errors: stats.Faults}
	for _, m := range stats.Messages {
		sip.Messages = append(sip.Messages, status.SIPMessages{Side: m.Side.String(), Method: m.Method, Class: m.Class, Count: m.Count})
	}
	return sip
}

func (s *Sidecar) rxStatus() status.Rx {
	stats := s.agent.Stats()
	stats.Errors["bad_location"] += s.observer.badLocations.Load()
	rx := status.Rx{
		Mode: string(config.ProxyMode), PCSCFLinks: stats.Clients, Sessions: stats.Sessions, Pending: stats.Pending,
		Errors: stats.Errors, Received: stats.Received, Sent: stats.Sent,
		Probes: status.Probes{On: s.engine.probe, Outcomes: stats.Probes, WonSeconds: stats.ProbeTimeWon.Seconds()},
	}
	if s.engine.client {
		rx.Mode = string(config.ClientMode)
	}
	for _, p := range stats.Peers {
		up := p.Up && s.Linked() // until the rules have heard of the link, they hold no call for it
		rx.Peers = append(rx.Peers, status.Peer{Address: p.Address, State: p.State, Up: up, ProbesPaused: p.ProbesPaused})
	}
	return rx
}

func (s *Sidecar) mapStatus() status.Map {
	cells := s.cells.Status()
	m := status.Map{
		Rows: cells.Rows, LoadedAt: cells.LoadedAt,
		Reloads: cells.Reloads, FailedReloads: cells.FailedReloads, LastReloadOK: cells.LastReloadOK,
	}
	var warnings []string
	for _, warning := range s.cells.Summary().Warnings {
		warnings = append(warnings, redact.Lines(warning))
	}
	if warnings != nil {
		m.Warnings = &warnings
	}
	if cells.LastError != nil {
		m.LastError = redact.Lines(cells.LastError.Error())
	}
	return m
}
