// Package status describes a running sidecar at one moment, for the metrics and the page.
package status

import "time"

// Snapshot is taken when somebody asks.
type Snapshot struct {
	Calls, RxSessions int
	Bypass            bool
	RolloutPercent    int

	Peers      []Peer
	PCSCFLinks int
	Map        Map

	// The errors since start, by kind. Every kind is there, also at zero.
	SIPErrors, RxErrors map[string]uint64
	LogLinesDropped     uint64
}

// Peer is a configured PCF, PCRF or DRA.
type Peer struct {
	Address    string
	OriginHost string // as the peer last gave it
	Up         bool
}

// Map is the cell map in service.
type Map struct {
	Rows                   int
	LoadedAt               time.Time
	Reloads, FailedReloads uint64
	LastReloadOK           bool
	LastError              string
}
