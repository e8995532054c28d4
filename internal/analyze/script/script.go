// Package script writes the messages of made-up calls with exact times, for the tests and the benchmark of the analysis.
// It shares no protocol code with the analysis.
package script

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"epsfb/internal/sim/pcap"
)

// Behaviour is what a P-CSCF does with an INVITE.
type Behaviour uint8

// The behaviours.
const (
	Holds        Behaviour = iota // sends the AAR, and holds the INVITE for the location
	Passes                        // sends the AAR, and the INVITE straight after it
	WaitsForAAA                   // holds the INVITE only for the AAA
	AsksOnAnswer                  // sends the AAR on the 183, and holds that for the AAA
	NoRx
)

// Voice is how a phone carries its call.
type Voice uint8

// The ways to carry a call.
const (
	Fallback Voice = iota
	VoNR
	VoLTE
)

// The times of a call. Step is what a node takes to pass a message on.
const (
	Step         = time.Millisecond
	Answer       = 80 * time.Millisecond   // AAR to AAA
	Report       = 120 * time.Millisecond  // AAR to RAR
	Move         = 970 * time.Millisecond  // the same in a fallback
	Progress     = 1200 * time.Millisecond // INVITE's leaving to 183
	Alert        = 600 * time.Millisecond  // PRACK to 180
	ringThenTalk = time.Second
)

// Epoch is when a capture begins.
var Epoch = time.Date(2026, 3, 2, 9, 0, 0, 0, time.UTC)

// The nodes. The P-CSCF has an address for each interface.
var (
	Access   = netip.MustParseAddrPort("198.51.100.1:5064")
	AccessV6 = netip.MustParseAddrPort("[2001:db8:ffff::1]:5064")
	PCSCF    = netip.MustParseAddrPort("192.0.2.1:6060")
	AF       = netip.MustParseAddrPort("192.0.2.2:41000")
	Core     = netip.MustParseAddrPort("192.0.2.20:4060")
	PCF      = netip.MustParseAddrPort("192.0.2.30:13868")
)

// Network describes the nodes' ways. The zero value is the network of Wang and Cai (2024).
type Network struct {
	PCSCF      Behaviour
	BackToBack bool // the P-CSCF gives the core side its own Call-ID, Via and Contact
	NoICID     bool // on Rx
	SIPOverTCP bool
	IPv6       bool // on the access side

	NoNetLoc      bool
	Upgraded      bool // the PCF reports the 5G cell and EPS_FALLBACK early
	SpareTrailing bool
	LongMNC       bool // the PLMN is 310-260, not 460-01
	OrderGTP      bool
}

// Call is an originating call, unless Terminating is set.
type Call struct {
	Serial      int           // gives it its own phone and cells
	At          time.Duration // since Epoch
	Voice       Voice
	Dial        string        // a mobile number if empty
	Progress    time.Duration // Progress if zero
	Terminating bool
	// CalledBy makes a terminating call the second leg of that originating call.
	CalledBy *Call
}

// Mix returns n calls, gap apart. Of every four, two fall back, one is VoNR and one VoLTE.
func Mix(n int, gap time.Duration) []Call {
	calls := make([]Call, n)
	for i := range calls {
		calls[i] = mixed(i, gap)
	}
	return calls
}

func mixed(i int, gap time.Duration) Call {
	return Call{Serial: i, At: time.Duration(i) * gap, Voice: [...]Voice{Fallback, VoNR, Fallback, VoLTE}[i%4]}
}

// Write writes the calls of Mix, and holds only those in progress.
func (n Network) Write(w *pcap.Writer, calls int, gap time.Duration) error {
	const batch = 100
	var pending []pcap.Message
	for i := range calls {
		pending = append(pending, n.Messages(mixed(i, gap))...)
		isLast := i == calls-1
		if i%batch != 0 && !isLast {
			continue
		}
		slices.SortStableFunc(pending, byTime)
		for next := Epoch.Add(time.Duration(i+1) * gap); len(pending) > 0; pending = pending[1:] {
			if pending[0].At.After(next) && !isLast {
				break
			}
			if err := w.Write(pending[0]); err != nil {
				return err
			}
		}
	}
	return nil
}

func byTime(a, b pcap.Message) int { return a.At.Compare(b.At) }

// Messages returns all messages of the calls, in the order of time.
func (n Network) Messages(calls ...Call) []pcap.Message {
	var all []pcap.Message
	for _, c := range calls {
		p := &player{Network: n, Call: c}
		if c.Terminating {
			p.terminate()
		} else {
			p.originate()
		}
		all = append(all, p.messages...)
	}
	slices.SortStableFunc(all, byTime)
	return all
}

// player writes one call.
type player struct {
	Network
	Call
	messages []pcap.Message
	requests uint32 // on Rx
}

func (p *player) send(at time.Duration, from, to netip.AddrPort, tcp bool, data []byte) {
	p.messages = append(p.messages, pcap.Message{At: Epoch.Add(p.At + at), From: from, To: to, TCP: tcp, Data: data})
}

// Number is the phone's, in E.164 without the plus.
func (c *Call) Number() string { return fmt.Sprintf("86156%08d", c.Serial) }

// CallID is that of the access side.
func (c *Call) CallID() string {
	if c.CalledBy != nil {
		return c.CalledBy.CallID()
	}
	return fmt.Sprintf("call-%x", c.Serial)
}

func (p *player) phone() netip.AddrPort {
	a, b, c := byte(p.Serial>>16), byte(p.Serial>>8), byte(p.Serial)
	if p.IPv6 {
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 0, a, b, c, 15: 1}), 7000)
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, a, b, c}), 7000)
}

func (p *player) access() netip.AddrPort {
	if p.IPv6 {
		return AccessV6
	}
	return Access
}

func (p *player) originate() {
	leaves := 2 * Step
	var moved time.Duration
	if p.PCSCF != AsksOnAnswer && p.PCSCF != NoRx {
		var located time.Duration
		located, moved = p.authorize(Step)
		switch p.PCSCF {
		case Holds:
			leaves = located + Step
		case WaitsForAAA:
			leaves = Answer + 2*Step
		default:
		}
	}
	p.request("INVITE", 1, 0, leaves, p.Voice == VoLTE)
	p.respond(100, "INVITE", 1, leaves+Step, Step)
	progressed := leaves + cmp.Or(p.Progress, Progress)
	heard := progressed + Step
	if p.PCSCF == AsksOnAnswer {
		_, moved = p.authorize(heard)
		heard += Answer + Step
	}
	p.respond(183, "INVITE", 1, progressed, heard)
	at := max(heard, moved) + Step
	p.exchange("PRACK", 2, at)
	at += Alert
	p.respond(180, "INVITE", 1, at, at+Step)
	at += ringThenTalk
	p.respond(200, "INVITE", 1, at, at+Step)
	p.request("ACK", 1, at+2*Step, at+3*Step, p.Voice != VoNR)
	at += ringThenTalk
	p.exchange("BYE", 3, at)
	if p.PCSCF != NoRx {
		p.release(at + Step)
	}
}

func (p *player) exchange(method string, cseq int, at time.Duration) {
	p.request(method, cseq, at, at+Step, p.Voice != VoNR)
	p.respond(200, method, cseq, at+20*Step, at+21*Step)
}
