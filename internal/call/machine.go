// Package call holds every rule of the optimisation as one state machine: SIP messages, Rx reports and the time go in,
// and decisions, actions and notes come out. It has no sockets, goroutines or clock.
//
//	message.go    what the rules read of a SIP message; priority.go reads Resource-Priority
//	output.go     the decisions, actions and notes
//	call.go       what is kept of a call; lookup.go finds it by dialog, and timers.go by deadline
//	identity.go   the address, number and ICID by which a UE is known
//	accesses.go   the access that each UE last registered on
//	subscribe.go  what an AAR asks for
//	match.go      which call an Rx session belongs to
//	relays.go     which addresses are an SBC's, and not a UE's
//	doubt.go      when a session that no address has matched may be another UE's
//	hold.go       when an INVITE or PRACK waits, and what releases it
//	place.go      where the UE is, and whether it fell back
//	mnc.go        reports whose MNC digits are in the wrong order
//	stamp.go      what goes into P-Access-Network-Info
//	dialog.go     how a call proceeds and ends
//	own.go        the Rx sessions that epsfb opens itself
//	bearer.go     how such a session gets and keeps a bearer
//	token.go      the names of those sessions
//	probe.go      when the location is asked for ahead of the media
//	aartiming.go  how long a call waits for the P-CSCF's AAR
//	switches.go   when epsfb stands aside
//	resume.go     how calls outlive the process
//	changes.go    when they are written to the journal
//	stored.go     in what format
//	offline.go    the same matching for the analysis of captures
package call

import (
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

// Instant is a time on the caller's monotonic clock. It is positive; zero means never.
type Instant time.Duration

func (t Instant) add(d time.Duration) Instant { return t + Instant(d) }

func (t Instant) since(u Instant) time.Duration { return time.Duration(t - u) }

// Rules are the settings of a Machine.
type Rules struct {
	// Client is set when the P-CSCF has no Rx, so that epsfb is the AF.
	Client bool
	// RejectRefused ends an unanswered call whose AAR the PCF refuses, in client mode.
	RejectRefused bool
	// Probe asks for the location before the AAR that starts a fallback.
	Probe bool
	// OriginHost and Boot, which differs for each process, make own Session-Ids unique.
	OriginHost string
	Boot       uint32

	AARWait          time.Duration
	Timeout          time.Duration
	EmergencyTimeout time.Duration
	PRACKWait        time.Duration
	// MaxCalls bounds the calls that are remembered. Emergency calls may use a tenth more.
	MaxCalls int
	// Idle is how long an answered call without a session timer is remembered after its last message.
	Idle time.Duration

	// MapHas reports whether the cell map knows a location's network. It may be nil.
	MapHas func(radio.Location) bool
}

// Machine applies the rules to all calls of one P-CSCF. It is not safe for concurrent use.
// Strings passed to it may be views of a buffer: it copies those that it keeps.
type Machine struct {
	rules Rules
	now   Instant
	out   Output

	lastID   ID
	calls    map[ID]*call // remembered, with those that await their INVITE or have ended
	active   int
	dialogs  map[dialogKey]*call
	sessions map[policy.SessionID]*call
	closing  map[policy.SessionID]*call // sessions between their STR and their STA
	seeking  map[clue][]*call
	waiting  map[ID]*call // with an INVITE or PRACK held
	owing    map[ID]*call // with an AAR to send again
	timers   timers
	accesses accesses
	relays   relays

	aarTiming aarTiming

	linked         bool
	draining       bool
	bypass         bool
	rollout        int
	timeoutsInARow int // holds in a row that timed out

	keeping
}

// New returns a Machine with no calls and no Rx link.
func New(rules Rules) *Machine {
	return &Machine{
		rules:    rules,
		calls:    map[ID]*call{},
		owing:    map[ID]*call{},
		dialogs:  map[dialogKey]*call{},
		sessions: map[policy.SessionID]*call{},
		seeking:  map[clue][]*call{},
		waiting:  map[ID]*call{},
		closing:  map[policy.SessionID]*call{},
		relays:   relays{},
		accesses: newAccesses(),
		rollout:  100,
	}
}

// Active returns the number of calls between their INVITE and their end.
func (m *Machine) Active() int { return m.active }

// Remembered returns the number of calls that hold memory, with those that have just ended.
func (m *Machine) Remembered() int { return len(m.calls) }

// Take appends what the Machine has produced to out, and forgets it. It first writes the calls that have changed to the
// journal, so that no action is done that a crash would make the Machine forget.
func (m *Machine) Take(out *Output) {
	m.saveChanges()
	out.Actions = append(out.Actions, m.out.Actions...)
	out.Notes = append(out.Notes, m.out.Notes...)
	m.out.Reset()
}

func (m *Machine) act(a Action) { m.out.Actions = append(m.out.Actions, a) }

func (m *Machine) note(c *call, n Note) {
	n.Call, n.At = c.id, m.now
	m.out.Notes = append(m.out.Notes, n)
}
