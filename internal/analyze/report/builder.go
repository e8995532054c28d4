package report

import (
	"net/netip"

	"epsfb/cellmap"
	"epsfb/internal/analyze/calls"
	"epsfb/internal/analyze/loss"
	"epsfb/internal/call"
	"epsfb/internal/dialplan"
	"epsfb/internal/ops/redact"
)

// Types lists the types of call in the order in which they are shown.
var Types = [...]call.Type{call.EPSFallback, call.VoNR, call.VoLTE, call.Other}

// Options are what the user knows beside the capture.
type Options struct {
	Map *cellmap.Map // may be nil
	// MapSource is what Map was loaded from, with every file in PerFile.
	MapSource cellmap.Options
	// Plan may be nil. The preset cn is then assumed for calls from China's cells.
	Plan    *dialplan.Plan
	Masking redact.Policy
}

// Source is what the earlier stages found out.
type Source struct {
	Capture  Capture
	Lost     loss.Counts
	Warnings []string
	Counts   calls.Counts
	PCSCF    []netip.Addr
}

// Builder takes calls one by one, and keeps none.
type Builder struct {
	opts  Options
	types [len(Types)]typeTally // by call.Type

	calls, arrived, left, untimed int
	withoutOwnAccess              int
	triggers                      [calls.Triggers]int
	holds                         [calls.Holds]int
	responded, signsOfRx          int // without an AAR
	core                          commonest

	rx      rxTally
	cells   cellTally
	savings savingTally

	ladder, example *Ladder
}

type typeTally struct {
	calls  int
	times  [calls.Milestones]Distribution
	onward Distribution
}

// NewBuilder returns a Builder with no calls.
func NewBuilder(opts Options) *Builder {
	return &Builder{opts: opts, cells: newCellTally(opts.Map), savings: newSavingTally(opts.Plan)}
}

// AddCall takes a call, and draws its ladder if it was picked.
func (b *Builder) AddCall(c *calls.Call, picked bool) {
	t := &b.types[c.Type]
	t.calls++
	t.onward.addSpan(c.Onward)
	for milestone, span := range c.Times {
		t.times[milestone].addSpan(span)
	}
	b.countSides(c)
	b.triggers[c.Trigger]++
	b.holds[c.Hold]++
	b.cells.add(c)
	if b.savings.add(c); len(b.savings.pending) == savingBatch {
		b.savings.settle(b.earlyReport())
	}
	if picked && b.ladder == nil {
		b.ladder = b.draw(c)
	}
	if b.example == nil && c.Type == call.EPSFallback && c.Times[calls.Rang].Known {
		b.example = b.draw(c)
	}
}

func (b *Builder) countSides(c *calls.Call) {
	b.calls++
	switch {
	case c.Arrived:
		b.arrived++
	case !c.HasRx:
		b.untimed++
	}
	if c.Core.IsValid() {
		b.left++
		b.core.add(c.Core)
	}
	if !c.OwnAccess {
		b.withoutOwnAccess++
	}
	if showsRx := c.NetworkCell || c.Waited(); showsRx && !c.HasRx {
		b.signsOfRx++
	}
	if c.Trigger == calls.NoAAR && c.Responded {
		b.responded++
	}
}

// Report sums up. The Builder must not be used after it.
func (b *Builder) Report(from Source) *Report {
	r := &Report{
		Format: formatVersion, Calls: b.calls, CallTypes: map[string]*CallType{}, EstimatedStarts: b.calls - b.arrived - b.untimed,
		TerminatingCalls: max(from.Counts.Incoming, from.Counts.Delivered), Capture: from.capture(),
		PCSCF: b.pcscf(from), PCF: b.pcf(), Cells: b.cells.result(), Ladder: b.ladder, Example: b.example,
	}
	for _, kind := range Types {
		t := &b.types[kind]
		if kind == call.Other && t.calls == 0 {
			continue
		}
		figures := &CallType{Calls: t.calls, Onward: t.onward.spread(), Setups: &t.times[calls.Rang]}
		for milestone := range t.times {
			figures.Times[milestone] = t.times[milestone].spread()
		}
		r.CallTypes[kind.String()] = figures
	}
	if fellBack, stayed := b.types[call.EPSFallback].calls, b.types[call.VoNR].calls; fellBack+stayed > 0 {
		r.FallbackShare = new(float64(fellBack) / float64(fellBack+stayed))
	}
	r.Savings = b.savings.result(b.earlyReport())
	if netLoc := r.PCF.NetLoc; netLoc != nil && !*netLoc {
		r.Savings.Assumptions.Probe = "The PCF gains NetLoc: until then a probe saves nothing. " + r.Savings.Assumptions.Probe
	}
	r.Settings = b.settings(r)
	r.Limits, r.Warnings = b.limits(from), from.warnings()
	return r
}

func (s *Source) capture() Capture {
	c := s.Capture
	c.UnmatchedSessions, c.Unreadable = s.Counts.UnmatchedSessions, map[string]int{}
	if c.Packets > 0 {
		c.Began, c.Seconds = new(c.first.UTC()), c.last.Sub(c.first).Seconds()
	}
	for cause, count := range s.Lost {
		if count > 0 {
			c.Unreadable[loss.Cause(cause).Key()] = count
		}
	}
	return c
}

func (b *Builder) pcscf(from Source) PCSCF {
	p := PCSCF{Addresses: append([]netip.Addr{}, from.PCSCF...), HeldCalls: b.holds[calls.Held], UnheldCalls: b.holds[calls.NotHeld]}
	onInvite, onAnswer := b.triggers[calls.OnInvite], b.triggers[calls.OnAnswer]
	switch {
	case onAnswer > onInvite:
		p.AAROn = new(OnAnswer)
	case onInvite > 0:
		p.AAROn = new(OnInvite)
	// A cell from the network, or a wait before the INVITE leaves, shows an Rx link that the capture lacks.
	case b.responded > 0 && b.rx.withAudio == 0 && 2*b.signsOfRx <= b.responded:
		p.AAROn = new(NoAAR)
	}
	switch {
	case p.HeldCalls+p.UnheldCalls > 0:
		p.HoldsInvite = new(p.HeldCalls > p.UnheldCalls)
	case onAnswer > onInvite:
		p.HoldsInvite = new(false)
	}
	if b.rx.withAudio > 0 || b.rx.askedLocation {
		p.AsksLocation, p.AsksFallback = new(b.rx.askedLocation), new(b.rx.askedFallback)
	}
	return p
}

// commonest finds the address that most calls have, if one has more than half (Boyer and Moore's vote).
type commonest struct {
	addr netip.AddrPort
	lead int
}

func (c *commonest) add(addr netip.AddrPort) {
	if c.lead == 0 {
		c.addr = addr
	}
	if c.addr == addr {
		c.lead++
	} else {
		c.lead--
	}
}
