package call

import (
	"testing"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

func withProbes(r *Rules) { r.Probe = true }

func (p *phone) wantProbe(ask policy.Subscription) policy.SessionID {
	p.t.Helper()
	if ask.Probe.Session == "" {
		p.t.Fatalf("no probe in %+v", ask)
	}
	return ask.Probe.Session
}

func (p *phone) reportOn(session policy.SessionID, r policy.Report) {
	r.Session = session
	p.m.Reported(p.now, &r)
}

func TestProbeReleasesTheINVITEAndTheOrdinaryReportCorrectsThePRACK(t *testing.T) {
	for _, inviteFirst := range []bool{true, false} {
		p := newNetwork(t, withProbes).phone(1, 1)
		if inviteFirst {
			p.wantHeld(p.invite())
		}
		probe := p.wantProbe(p.aar())
		if !inviteFirst {
			p.wantHeld(p.invite())
		}
		p.reportOn(probe, policy.Report{Kind: policy.ReAuth, Location: nrCell})
		p.wantReleased(onNR)
		p.wantActions(Terminate, 0) // the agent's own STR follows its RAA
		p.respond(183)
		p.locate(lteCell)
		p.wantStamp(p.caller(PRACK, 0), fellBack)
		p.respond(486)
		p.wait(time.Minute)
		p.wantNothingLeft()
	}
}

func TestINVITEThatThePCSCFHeldLeavesAtOnceWithTheProbesCell(t *testing.T) {
	p := newNetwork(t, withProbes).phone(1, 1)
	p.reportOn(p.wantProbe(p.aar()), policy.Report{Kind: policy.ReAuth, Location: nrCell})
	p.wantStamp(p.invite(), onNR)
}

func TestFailedProbeLeavesTheINVITEWaitingForTheOrdinaryReport(t *testing.T) {
	failures := []policy.Report{
		{Kind: policy.Refused, First: true}, {Kind: policy.Lost, First: true}, {Kind: policy.Aborted},
		{Kind: policy.Accepted, First: true, NoLocation: policy.NetLocNotAgreed},
		{Kind: policy.ReAuth, NoLocation: policy.ReportingFailed},
	}
	for _, failure := range failures {
		p := newNetwork(t, withProbes).phone(1, 1)
		p.wantHeld(p.invite())
		p.reportOn(p.wantProbe(p.aar()), failure)
		p.wantStillHeld()
		p.locate(nrCell)
		p.wantReleased(onNR)

		p = newNetwork(t, withProbes, rejecting).phone(1, 1).withSDP()
		p.wantHeld(p.invite())
		p.reportOn(p.wantProbe(p.take(p.id, Authorize)[0].Request.Subscribe), failure)
		p.wantStillHeld()
		p.wantActions(Reject, 0)
	}
}

func TestNoProbeWhereItCannotWinTime(t *testing.T) {
	for name, prepare := range map[string]func(*phone){
		"the UE is on LTE":    func(p *phone) { p.access = radio.LTE; p.invite() },
		"the UE is called":    func(p *phone) { p.terminating = true; p.invite() },
		"the INVITE has left": func(p *phone) { p.m.SetLinked(p.now, false); p.invite(); p.m.SetLinked(p.now, true) },
		"bypass":              func(p *phone) { p.m.SetBypass(p.now, true) },
		"not rolled out":      func(p *phone) { p.m.SetRollout(0) },
		"epsfb is stopping":   func(p *phone) { p.m.Drain(p.now) },
	} {
		p := newNetwork(t, withProbes).phone(1, 1)
		if prepare(p); p.aar().Probe != (policy.Probe{}) {
			t.Errorf("%s: got a probe", name)
		}
	}
	p := newNetwork(t, withProbes).phone(1, 1)
	ofCallee := &policy.Authorization{Session: p.session, First: true, Audio: true, Callee: true, Binding: p.binding}
	p.wantAsk(p.m.Authorizing(p.now, ofCallee), askAll)
}

func TestProbeOfAnEmergencyOrPriorityCallIsUrgent(t *testing.T) {
	for _, mark := range []func(*Message){func(m *Message) { m.Emergency = true }, func(m *Message) { m.Priority = 3 }} {
		p := newNetwork(t, withProbes).phone(1, 1)
		p.edit = mark
		p.invite()
		if ask := p.aar(); !ask.Probe.Urgent {
			t.Fatalf("got %+v", ask)
		}
	}
}

// refuseLoneProbe plays a call up to the refusal of the probe that left without the P-CSCF's AAR.
func (p *phone) refuseLoneProbe() {
	p.t.Helper()
	p.wantHeld(p.invite())
	p.wait(10 * time.Millisecond)
	p.reportOn(p.take(p.id, Authorize)[0].Session, policy.Report{Kind: policy.Refused, First: true})
}

func TestProbeThatFailsBeforeALateAARDoesNotReleaseTheINVITE(t *testing.T) {
	p := newNetwork(t, withProbes).phone(1, 1)
	p.refuseLoneProbe()
	p.wait(60 * time.Millisecond)
	p.aar()
	p.wait(lateAARWait)
	p.wantStillHeld()
	p.locate(nrCell)
	p.wantReleased(onNR)
}

func TestFailedProbeReleasesAtOnceBehindAPCSCFThatHasShownThatItAsksOnTheAnswer(t *testing.T) {
	n := newNetwork(t, withProbes)
	first, second := n.phone(1, 1), n.phone(2, 2)
	first.refuseLoneProbe()
	first.wantStillHeld()
	first.wait(lateAARWait)
	first.wantReleased(unlocated)
	second.refuseLoneProbe()
	second.wantReleased(unlocated)
}

func TestProbesWaitForTheAARsOfAPCSCFThatIsAlwaysALittleLate(t *testing.T) {
	n := newNetwork(t, withProbes)
	loneProbesAfter := func(ue int, gap time.Duration) (*phone, int) {
		p := n.phone(ue, ue)
		p.wantHeld(p.invite())
		p.wait(gap)
		return p, len(p.take(p.id, Authorize))
	}
	for i := range lateAARsForAHabit + 2 {
		p, sent := loneProbesAfter(1+i, 30*time.Millisecond)
		if learned := i >= lateAARsForAHabit; learned != (sent == 0) {
			t.Fatalf("call %d got %d probes before its AAR", i, sent)
		}
		p.wantProbe(p.aar())
	}
	// The AARs stop coming: one call pays for that, and the next does not.
	for i, gap := range []time.Duration{lateAARWait, 10 * time.Millisecond} {
		if _, sent := loneProbesAfter(10+i, gap); sent != 1 {
			t.Fatalf("%d probes after %v without an AAR", sent, gap)
		}
	}
}

func TestRefusalToAskAgainNeitherReleasesNorRejectsAHeldINVITE(t *testing.T) {
	p := newNetwork(t, withProbes, rejecting).phone(1, 1).withSDP()
	p.wantHeld(p.invite())
	own := p.take(p.id, Authorize)[0].Session
	p.reportOn(own, policy.Report{Kind: policy.Accepted, First: true})
	p.reportOn(own, policy.Report{Kind: policy.ReAuth, Fallback: true})
	p.wantActions(Authorize, 1)
	p.reportOn(own, policy.Report{Kind: policy.Refused})
	p.wantStillHeld()
	p.wantActions(Reject, 0)
}

func TestProbeIsEndedWhenTheINVITELeavesWithoutIt(t *testing.T) {
	p := newNetwork(t, withProbes).phone(1, 1)
	p.wantHeld(p.invite())
	p.wantProbe(p.aar())
	p.wait(2 * time.Second)
	p.wantReleased(unlocated)
	p.wantActions(Terminate, 1)
}

func TestPCSCFThatAsksOnTheAnswerGetsTheSameProbe(t *testing.T) {
	start := func() (*phone, policy.SessionID) {
		p := newNetwork(t, withProbes).phone(1, 1)
		p.wantHeld(p.invite())
		p.wait(10 * time.Millisecond)
		sent := p.take(p.id, Authorize)
		if len(sent) != 1 || sent[0].Session != p.wantProbe(sent[0].Request.Subscribe) {
			t.Fatalf("got %+v, want one probe", sent)
		}
		return p, sent[0].Session
	}

	p, probe := start()
	p.reportOn(probe, policy.Report{Kind: policy.ReAuth, Location: nrCell})
	p.wantReleased(onNR)
	p.respond(183)
	p.wantAsk(p.aar(), askAll)
	p.locate(lteCell)
	p.wantStamp(p.caller(PRACK, 0), fellBack)

	p, probe = start()
	p.reportOn(probe, policy.Report{Kind: policy.Refused, First: true})
	p.wait(lateAARWait)
	p.wantReleased(unlocated) // no other report can come

	p, probe = start()
	if got := p.wantProbe(p.aar()); got != probe {
		t.Errorf("an AAR that comes a little late got the second probe %s", got)
	}
}
