// Package status describes a running sidecar at one moment, for the metrics and the page.
package status

import "time"

// Snapshot is taken when somebody asks. Its JSON form is the answer to GET /status.
type Snapshot struct {
	Version   string    `json:"version"`
	StartedAt time.Time `json:"started_at"`
	Ready     bool      `json:"ready"`

	Bypass         bool   `json:"bypass"`
	RolloutPercent int    `json:"rollout_percent"`
	HoldSuspended  bool   `json:"hold_suspended"`
	LogLevel       string `json:"log_level"`

	Calls           int    `json:"calls_active"`
	CallPanics      uint64 `json:"call_timer_panics"`
	SIP             SIP    `json:"sip"`
	Rx              Rx     `json:"rx"`
	Map             Map    `json:"cellmap"`
	LogLinesDropped uint64 `json:"log_lines_dropped"`

	// ConfigChanged is set if the configuration file differed from the running one when it was last looked at.
	ConfigChanged bool      `json:"config_changed"`
	State         State     `json:"state"`
	Handovers     Handovers `json:"handovers"`
}

// SIP is the state of the SIP proxy.
type SIP struct {
	Transactions int               `json:"transactions"`
	Connections  int               `json:"connections"`
	RefusedShare float64           `json:"refused_share"` // of new calls from the P-CSCF, under overload
	Errors       map[string]uint64 `json:"errors"`        // since the start; every kind is there, also at zero
	Messages     []SIPMessages     `json:"-"`
}

// SIPMessages counts the messages of one kind that have arrived.
type SIPMessages struct {
	Side, Method, Class string
	Count               uint64
}

// Rx is the state of the Diameter agent.
type Rx struct {
	Mode       string            `json:"mode"`
	Peers      []Peer            `json:"peers"`
	PCSCFLinks int               `json:"pcscf_links"`
	Sessions   int               `json:"sessions_active"`
	Pending    int               `json:"requests_pending"`
	Errors     map[string]uint64 `json:"errors"` // as for SIP
	Probes     Probes            `json:"probes"`

	Received, Sent map[string]uint64 `json:"-"`
}

// Probes says how asking for the location ahead of the media has fared since the start.
type Probes struct {
	On       bool              `json:"on"`
	Outcomes map[string]uint64 `json:"outcomes"`
	// WonSeconds is the sum over the probes that were earlier than the ordinary report.
	WonSeconds float64 `json:"won_seconds"`
}

// Peer is a configured PCF, PCRF or DRA.
type Peer struct {
	Address      string `json:"address"`
	State        string `json:"state"`
	Up           bool   `json:"up"`
	ProbesPaused bool   `json:"probes_paused"`
}

// Map is the cell map in service.
type Map struct {
	Rows          int       `json:"rows"`
	LoadedAt      time.Time `json:"loaded_at"`
	Reloads       uint64    `json:"reloads"`
	FailedReloads uint64    `json:"failed_reloads"`
	LastReloadOK  bool      `json:"last_reload_successful"`
	LastError     string    `json:"last_error,omitempty"`
	// Warnings are about the map in service, and nil if it has none. The pointer keeps Map comparable.
	Warnings *[]string `json:"warnings,omitempty"`
}

// State describes the journal.
type State struct {
	Configured bool `json:"configured"`
	// Kept is set while the calls would outlive a crash.
	Kept    bool              `json:"kept"`
	Records int64             `json:"records"`
	Bytes   int64             `json:"bytes"`
	Errors  map[string]uint64 `json:"errors"` // as for SIP
}

// Handovers are counted from the start of the process, unlike all else.
type Handovers struct {
	Done             uint64  `json:"done"`
	Refused          uint64  `json:"refused"`
	LastPauseSeconds float64 `json:"last_pause_seconds"`
	// LastError says why the last one was refused, if it was.
	LastError string `json:"last_error,omitempty"`
}
