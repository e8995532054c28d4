package report

import (
	"fmt"
	"time"

	"epsfb/internal/analyze/calls"
	"epsfb/internal/call"
	"epsfb/internal/dialplan"
	"epsfb/internal/radio"
)

const (
	// savingBatch is how many fallback calls wait for the other calls to show how fast a report can be.
	savingBatch = 4096
	// paperReport is the time of a VoNR call's report in Wang and Cai (2024).
	paperReport = 120 * time.Millisecond
	// maxProbeLead is the default of rx.probe_lead.
	maxProbeLead = 100 * time.Millisecond
	mccChina     = 460
)

// fallbackCall is what the saving of one call depends on. Times run from its start.
type fallbackCall struct {
	held          bool
	left, onLTE   time.Duration
	onward        time.Duration
	lead          time.Duration // by which a probe puts off the fallback
	hasPlan       bool
	needsLocation bool
}

// saving is what the call gains if its INVITE leaves at the given time, and its fallback ends later by delay. The phone
// cannot answer the 183 before it is on LTE, so a 183 that comes sooner than that gains nothing more.
func (c *fallbackCall) saving(leaves, delay time.Duration) (saved time.Duration, bounded bool) {
	if !c.held || leaves >= c.left {
		return 0, false
	}
	sooner, bound := c.left-leaves, c.left+c.onward-c.onLTE-delay
	return max(min(sooner, bound), 0), bound < sooner
}

// earlyReport is how long a location takes when no fallback delays it, and where that figure comes from.
type earlyReport struct {
	time   time.Duration
	source string
}

func (b *Builder) earlyReport() earlyReport {
	if d := &b.types[call.VoNR].times[calls.Located]; d.count > 0 {
		return earlyReport{d.median(), "the median of the VoNR calls"}
	}
	if d := &b.types[call.VoLTE].times[calls.Located]; d.count > 0 {
		return earlyReport{d.median(), "the median of the VoLTE calls"}
	}
	return earlyReport{paperReport, "a published figure, since no call here shows it"}
}

type savingTally struct {
	plan, china *dialplan.Plan
	usedChina   bool
	pending     []fallbackCall

	probe, upgraded, dependent Distribution
	bounded, needNoLocation    int
}

func newSavingTally(plan *dialplan.Plan) savingTally {
	t := savingTally{china: dialplan.New(dialplan.Options{Preset: dialplan.China()})}
	if plan != nil && plan.HasRules() {
		t.plan = plan
	}
	return t
}

func (t *savingTally) add(c *calls.Call) {
	if c.Type != call.EPSFallback || c.Hold == calls.HoldUnknown || !c.Onward.Known {
		return
	}
	f := fallbackCall{
		held: c.Hold == calls.Held, left: c.Times[calls.Left].Duration, onward: c.Onward.Duration, lead: maxProbeLead,
	}
	if f.onLTE = f.left; c.OnLTE.Known {
		f.onLTE = c.OnLTE.Duration
	}
	if answer := c.Times[calls.Authorized]; answer.Known {
		f.lead = min(f.lead, answer.Duration)
	}
	if plan := t.planFor(c); plan != nil {
		f.hasPlan, f.needsLocation = true, plan.Classify(c.RequestURI).NeedsLocation
	}
	t.pending = append(t.pending, f)
}

func (t *savingTally) planFor(c *calls.Call) *dialplan.Plan {
	if t.plan != nil {
		return t.plan
	}
	for _, l := range [...]radio.Location{c.OwnNR, c.ReportedLTE} {
		if plmnOf(l).MCC() == mccChina {
			t.usedChina = true
			return t.china
		}
	}
	return nil
}

func (t *savingTally) settle(early earlyReport) {
	for _, c := range t.pending {
		saved, bounded := c.saving(early.time, c.lead)
		if t.probe.add(saved); bounded {
			t.bounded++
		}
		saved, _ = c.saving(early.time, 0)
		t.upgraded.add(saved)
		switch {
		case !c.hasPlan:
		case c.needsLocation:
			t.dependent.add(0)
		default:
			saved, _ = c.saving(0, 0)
			t.dependent.add(saved)
			t.needNoLocation++
		}
	}
	t.pending = t.pending[:0]
}

func (t *savingTally) result(early earlyReport) Savings {
	t.settle(early)
	s := Savings{
		Probe: t.probe.spread(), UpgradedCore: t.upgraded.spread(), LocationDependent: t.dependent.spread(), BoundedCalls: t.bounded,
		Assumptions: Assumptions{
			All: fmt.Sprintf("No call saves more than its own INVITE needs to bring back a 183. A 5G report is taken to need %d ms: %s.",
				millis(early.time), early.source),
			Probe:             "The core answers a probe at once, as specified. No real core has been tried.",
			UpgradedCore:      "The PCF, SMF and AMF report the 5G cell as the fallback starts.",
			LocationDependent: "It takes a dial plan to tell: give one with --config.",
		},
	}
	if s.LocationDependent != nil {
		plan := "your dial plan"
		if t.usedChina {
			plan = "the preset cn"
		}
		s.NeedNoLocation = &t.needNoLocation
		s.Assumptions.LocationDependent = fmt.Sprintf("The P-CSCF's own hold is off. By %s, %d of %d calls need no area.",
			plan, t.needNoLocation, s.LocationDependent.Calls)
	}
	return s
}
