package sidecar

import (
	"time"

	"epsfb/internal/call"
	"epsfb/internal/config"
	"epsfb/internal/dialplan"
	"epsfb/internal/radio"
	"epsfb/pani"
)

// settings are the parts of the configuration that apply outside the Machine.
type settings struct {
	writer  call.Writer
	plan    *dialplan.Plan
	holdAll bool
	rewrite bool
	client  bool
	probe   bool
	// accessHop is the next hop of the requests that go to the UE without a Route, or "".
	accessHop string
}

func settingsOf(cfg config.Config, areas call.Areas) settings {
	return settings{
		writer:    NewWriter(cfg, areas),
		plan:      cfg.DialPlan.Plan,
		holdAll:   cfg.Hold.Policy == config.HoldAlways,
		probe:     cfg.Rx.Probe,
		rewrite:   cfg.DialPlan.Rewrite,
		client:    cfg.Rx.Mode == config.ClientMode,
		accessHop: cfg.SIP.Options().Access.NextHop,
	}
}

// NewWriter returns the writer of P-Access-Network-Info that a Sidecar with cfg uses.
func NewWriter(cfg config.Config, areas call.Areas) call.Writer {
	return call.Writer{
		Style:      pani.Style{Domain: cfg.PANI.SBCDomain, Marker: cfg.PANI.FallbackMarker},
		Areas:      areas,
		KeepUE:     cfg.PANI.KeepUEValue,
		TrustPCSCF: cfg.Rx.Mode == config.ProxyMode,
	}
}

func rulesOf(cfg config.Config, cells *cells) call.Rules {
	return call.Rules{
		Client:           cfg.Rx.Mode == config.ClientMode,
		RejectRefused:    cfg.Rx.OnRefusal == config.RejectCall,
		Probe:            cfg.Rx.Probe,
		OriginHost:       cfg.Rx.OriginHost,
		Boot:             uint32(time.Now().UnixMilli()), // in milliseconds, since a restart can take less than a second
		AARWait:          cfg.Hold.AARWait,
		Timeout:          cfg.Hold.Timeout,
		EmergencyTimeout: cfg.Hold.EmergencyTimeout,
		PRACKWait:        cfg.Hold.PRACK,
		MaxCalls:         cfg.Limits.Calls,
		Idle:             cfg.Limits.CallIdle,
		MapHas: func(l radio.Location) bool {
			return cells.HasPLMN(l.Cell.PLMN) || cells.HasPLMN(l.TAI.PLMN)
		},
	}
}
