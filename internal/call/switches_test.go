package call

import (
	"testing"
	"time"

	"epsfb/internal/policy"
)

func TestHoldingStopsAfterTwentyTimeoutsUntilALocationComes(t *testing.T) {
	n := newNetwork(t)
	var p *phone
	timeOut := func(first, count int) {
		for sub := first; sub < first+count; sub++ {
			p = n.phone(sub, 1)
			p.aar()
			p.wantHeld(p.invite())
			n.wait(2 * time.Second)
		}
	}
	timeOut(0, 19)
	n.phone(50, 1).start() // the row is broken
	timeOut(100, 20)

	next := n.phone(200, 1)
	next.wantAsk(next.aar(), askAll)
	next.wantStamp(next.invite(), unlocated)
	next.wantReason(Suspended)
	next.report(policy.Report{Kind: policy.Refused})
	if !n.m.Switches().Suspended {
		t.Fatal("a refusal ended the suspension")
	}
	p.locate(nrCell)
	n.phone(201, 1).start()
}

func TestBypassReleasesAndTouchesNothing(t *testing.T) {
	n := newNetwork(t)
	talking, waiting, next := n.phone(1, 1).start(), n.phone(2, 1), n.phone(3, 1)
	waiting.invite()
	n.m.SetBypass(n.now, true)
	waiting.wantReleased(Stamp{})
	talking.wantStamp(talking.caller(PRACK, 0), Stamp{})
	talking.wantAsk(talking.update(), policy.Subscription{})
	next.wantAsk(next.aar(), policy.Subscription{})
	next.wantStamp(next.invite(), Stamp{})
	n.wait(time.Second)
	waiting.wantActions(Authorize, 0)
	n.m.SetBypass(n.now, false)
	n.phone(4, 1).start()
}

func TestRolloutTreatsItsShareWhollyAndTheRestNotAtAll(t *testing.T) {
	for _, percent := range []int{0, 30, 100} {
		n := newNetwork(t)
		n.m.SetRollout(percent)
		chosen := 0
		for sub := range 200 {
			p := n.phone(sub, 1)
			var ask policy.Subscription
			var d Decision
			if sub%2 == 0 {
				ask, d = p.aar(), p.invite()
			} else {
				d, ask = p.invite(), p.aar()
			}
			p.locate(nrCell)
			p.respond(180)
			stamped := p.caller(PRACK, 0).Stamp != Stamp{}
			if d.Hold != (ask == askAll) || d.Hold != stamped || d.Hold != p.lastNote(Rang).Summary.Optimised {
				t.Fatalf("half treated: %+v, %+v, stamped %v", d, ask, stamped)
			}
			if d.Hold {
				chosen++
			}
		}
		if off := chosen - 2*percent; off < -3 || off > 3 {
			t.Errorf("%d%% chose %d of 200", percent, chosen)
		}
	}
}

func TestCallLeftOutOfTheRolloutStillGetsItsBearerInClientMode(t *testing.T) {
	p := newNetwork(t, clientMode).phone(1, 1).withSDP()
	p.m.SetRollout(0)
	p.wantStamp(p.invite(), Stamp{})
	if r := p.wantOwnAAR(policy.Subscription{}); r.Service == nil {
		t.Error("no media")
	}
}

func TestNumberThatNeedsNoLocationLeavesAtOnceAndIsCorrectedLater(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.edit = func(m *Message) { m.NeedsNoLocation = true }
	p.wantAsk(p.aar(), askAll)
	p.wantStamp(p.invite(), unlocated)
	p.wantReason(NotNeeded)
	p.locate(lteCell)
	p.wantStamp(p.invite(), unlocated) // a retransmission
	p.wantStamp(p.caller(PRACK, 0), fellBack)
}
