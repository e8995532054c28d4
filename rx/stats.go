package rx

import (
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"go.uber.org/zap"

	"epsfb/internal/ops/redact"
	"epsfb/internal/wire/diameter"
)

// Stats is a snapshot of an Agent. Its maps always hold the same few keys, so they can be labels of metrics.
type Stats struct {
	// Sessions counts the sessions that the Handler knows.
	Sessions int
	// Pending counts the requests that wait for an answer or for a link.
	Pending int
	// Clients counts the links from P-CSCFs.
	Clients int
	// Peers is in order of preference.
	Peers []PeerStats
	// Received and Sent count messages since the start: AAR, AAA, RAR, RAA, STR, STA, ASR, ASA and other.
	Received, Sent map[string]uint64
	// Errors counts faults since the start, by kind.
	Errors map[string]uint64
	// Probes counts probes since the start, by outcome. ProbeTimeWon is the sum over those that were earlier.
	Probes       map[string]uint64
	ProbeTimeWon time.Duration
}

// PeerStats is the state of one peer.
type PeerStats struct {
	Address string
	Up      bool   // it is given new requests
	State   string // up, suspect, closing or down
	// ProbesPaused is set while the peer gets only a trial probe now and then, because probes to it bring nothing.
	ProbesPaused bool
}

// Stats returns the Agent's figures.
func (a *Agent) Stats() Stats {
	s := Stats{Received: map[string]uint64{}, Sent: map[string]uint64{}, Errors: map[string]uint64{}}
	for i, name := range messageKinds {
		s.Received[name], s.Sent[name] = a.counters.received[i].Load(), a.counters.sent[i].Load()
	}
	for i, f := range faults {
		s.Errors[f.name] = a.counters.faults[i].Load()
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	s.Sessions, s.Pending, s.Clients = a.calls, len(a.pending)+len(a.parked)+len(a.awaitingLink.requests), len(a.clients)
	s.Probes, s.ProbeTimeWon = a.probing.counts(), a.probing.won
	for _, p := range a.peers {
		state := diameter.Down
		if p.link != nil {
			state = p.link.state
		}
		s.Peers = append(s.Peers, PeerStats{Address: p.Address, Up: p.up(), State: state.String(), ProbesPaused: a.probing.recordOf(p).paused()})
	}
	return s
}

var messageKinds = [...]string{"AAR", "AAA", "RAR", "RAA", "STR", "STA", "ASR", "ASA", "other"}

func kindOf(m diameter.Message) int {
	for i, command := range [...]uint32{diam.AA, diam.ReAuth, diam.SessionTermination, diam.AbortSession} {
		switch {
		case m.Command() != command:
		case m.IsRequest():
			return 2 * i
		default:
			return 2*i + 1
		}
	}
	return len(messageKinds) - 1
}

type fault uint8

const (
	faultBadLocation fault = iota
	faultBadRequest
	faultConnectionRefused
	faultDuplicate
	faultEditRefused
	faultFailover
	faultLinkDown
	faultMisrouted
	faultPanic
	faultPeerRestarted
	faultRedirect
	faultSessionExpired
	faultSessionLimit
	faultStrayAnswer
	faultTerminationLost
	faultTimeout
	faultUndeliverable
	faultUnknownSession
)

// faults gives each fault its key in Stats.Errors and its log line. One without a line is only counted.
var faults = [...]struct{ name, line string }{
	faultBadLocation:       {"bad_location", "faulty location report"},
	faultBadRequest:        {"bad_request", "refused a Diameter request"},
	faultConnectionRefused: {"connection_refused", "refused an Rx connection"},
	faultDuplicate:         {name: "duplicate"},
	faultEditRefused:       {"edit_refused", "the PCF refused an AAR with our subscription; sending it with less"},
	faultFailover:          {name: "failover"},
	faultLinkDown:          {"link_down", "an Rx link to the listener is down"},
	faultMisrouted:         {"misrouted", "a PCF's request is for another host, and got 3002"},
	faultPeerRestarted:     {"peer_restarted", "a Diameter node has restarted; its sessions are forgotten"},
	faultRedirect:          {"redirect", "a redirect names no configured peer that is up; add its host to rx.peers"},
	faultPanic:             {"panic", "panic on an Rx message"},
	faultSessionExpired:    {"session_expired", "forgot an idle Rx session"},
	faultSessionLimit:      {"session_limit", "no room for an Rx session; its call gets no location"},
	faultStrayAnswer:       {name: "stray_answer"},
	faultTerminationLost:   {"str_lost", "gave up an STR; the PCF may still hold its session"},
	faultTimeout:           {"timeout", "a Diameter request was not answered"},
	faultUndeliverable:     {"undeliverable", "no link for a Diameter request"},
	faultUnknownSession:    {name: "unknown_session"},
}

// logGap is the least time between two log lines for one kind of fault.
const logGap = 10 * time.Second

type counters struct {
	received, sent [len(messageKinds)]atomic.Uint64
	faults         [len(faults)]atomic.Uint64
	quietUntil     [len(faults)]atomic.Int64
}

// fault counts a fault and, unless there is a flood of them, logs it.
func (a *Agent) fault(f fault, fields ...zap.Field) {
	total := a.counters.faults[f].Add(1)
	now, quiet := a.now(), &a.counters.quietUntil[f]
	if until := quiet.Load(); faults[f].line != "" && int64(now) >= until && quiet.CompareAndSwap(until, int64(now+logGap)) {
		a.log.Warn(faults[f].line, append([]zap.Field{zap.Uint64("total", total)}, fields...)...)
	}
}

// about returns the log fields of a message, and more. A Session-Id may hold a number or an address, so it is masked.
func about(m diameter.Message, more ...zap.Field) []zap.Field {
	return append(more, zap.Uint32("command", m.Command()), redact.Field("session", string(m.Body().Find(avp.SessionID).Data())))
}
