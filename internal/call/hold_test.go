package call

import (
	"testing"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

func TestSignThatNoLocationWillComeReleasesInEitherOrder(t *testing.T) {
	for reason, r := range map[Reason]policy.Report{
		Refused:      {Kind: policy.Refused, First: true},
		NoLink:       {Kind: policy.Lost, First: true},
		Unsupported:  {Kind: policy.Accepted, NoLocation: policy.AccessUnsupported},
		NotAgreed:    {Kind: policy.Accepted, NoLocation: policy.NetLocNotAgreed},
		ReportFailed: {Kind: policy.ReAuth, NoLocation: policy.ReportingFailed},
		EmptyReport:  {Kind: policy.ReAuth, NoLocation: policy.EmptyReport},
	} {
		n := newNetwork(t)
		p := n.phone(1, 1)
		p.aar()
		p.wantHeld(p.invite())
		p.report(r)
		p.wantReleased(unlocated)
		p.wantReason(reason)

		p = n.phone(2, 1)
		p.aar()
		p.report(r)
		if r.First {
			p.str()
		}
		p.wantStamp(p.invite(), unlocated)
		p.wantReason(reason)
	}
}

func TestAAAAndEPSFallbackDoNotRelease(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.aar()
	p.invite()
	p.report(policy.Report{Kind: policy.Accepted, First: true, RAT: radio.NR})
	p.fallbackReport()
	p.wantStillHeld()
	p.locate(nrCell)
	p.wantReleased(Stamp{Kind: Network, Location: nrCell, FellBack: true})
	p.wantStamp(p.caller(PRACK, 0), moving)
}

func TestHoldEndsAtItsTimeoutAndSoonerForAnEmergency(t *testing.T) {
	for emergency, timeout := range map[bool]time.Duration{false: 1500 * time.Millisecond, true: 500 * time.Millisecond} {
		p := newNetwork(t).phone(1, 1)
		p.edit = func(m *Message) { m.Emergency = emergency }
		p.aar()
		p.invite()
		p.wait(timeout - 1)
		p.wantStillHeld()
		p.wait(1)
		p.wantReleased(unlocated)
		p.wantReason(TimedOut)
		p.locate(lteCell)
		p.wantStillHeld() // it does not leave twice
		p.wantStamp(p.caller(PRACK, 0), fellBack)
	}
}

func TestLostLinkReleasesAndStopsHolding(t *testing.T) {
	n := newNetwork(t)
	p, next := n.phone(1, 1), n.phone(2, 1)
	p.invite()
	n.m.SetLinked(n.now, false)
	p.wantReleased(unlocated)
	next.wantStamp(next.invite(), unlocated)
	next.wantReason(NoLink)
}

func TestDrainReleasesAndStopsHolding(t *testing.T) {
	n := newNetwork(t)
	p, next := n.phone(1, 1), n.phone(2, 1)
	p.invite()
	n.m.Drain(n.now)
	p.wantReleased(unlocated)
	next.wantStamp(next.invite(), unlocated)
	next.wantReason(Shutdown)
}

func TestWiFiCallIsNotHeld(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.access = radio.NonCellular
	p.wantStamp(p.invite(), unlocated)
	p.wantReason(NotCellular)
}

func TestCancelledINVITENeverLeaves(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.aar()
	p.invite()
	p.str()
	p.respond(487)
	p.locate(nrCell)
	p.wait(time.Minute)
	p.wantStillHeld()
	p.wantNothingLeft()
}

func TestHoldThatTheProxyCannotTakeIsForgotten(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.wantHeld(p.invite())
	if got := p.m.CannotHold(p.now, p.id).Stamp; got != unlocated {
		t.Errorf("got %+v", got)
	}
	p.wait(2 * time.Second)
	p.wantStillHeld()
	p.wantReason(Overload)
}

func holdPRACKs(r *Rules) { r.PRACKWait = 200 * time.Millisecond }

func TestPRACKWaitsForTheLTECellOnlyAsLongAsAllowed(t *testing.T) {
	n := newNetwork(t, holdPRACKs)
	lucky, unlucky, overtaken, vonr := n.phone(1, 1).start(), n.phone(2, 1).start(), n.phone(3, 1).start(), n.phone(4, 1).start()
	for _, p := range []*phone{lucky, unlucky, overtaken} {
		p.access = radio.LTE
		p.wantHeld(p.caller(PRACK, 0))
	}
	vonr.wantStamp(vonr.caller(PRACK, 0), onNR)
	overtaken.cancel()
	overtaken.wantReleased(unlocated)
	lucky.fallbackReport()
	n.wait(199 * time.Millisecond)
	lucky.wantStillHeld()
	lucky.locate(lteCell)
	lucky.wantReleased(fellBack)
	n.wait(time.Millisecond)
	unlucky.wantReleased(unlocated)
	unlucky.wantStamp(unlucky.caller(PRACK, 0), unlocated) // only the first waits
}

func TestFullTableForwardsAllButEmergencyCallsWithoutHolding(t *testing.T) {
	n := newNetwork(t, func(r *Rules) { r.MaxCalls = 1 })
	first, second, sos := n.phone(1, 1), n.phone(2, 1), n.phone(3, 1)
	first.wantHeld(first.invite())
	second.wantAsk(second.aar(), policy.Subscription{})
	second.wantStamp(second.invite(), unlocated)
	sos.edit = func(m *Message) { m.Emergency = true }
	sos.wantHeld(sos.invite())
	sos.wantAsk(sos.aar(), askAll)
}
