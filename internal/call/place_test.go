package call

import (
	"testing"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

func TestFallbackCallLeavesOnTheNRCellAndIsCorrectedOnPRACK(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.wantAsk(p.aar(), askAll)
	p.wantHeld(p.invite())
	p.wait(120 * time.Millisecond)
	p.locate(nrCell)
	p.wantReleased(onNR)
	p.respond(183)
	p.wantAsk(p.update(), askLocation)
	p.wait(850 * time.Millisecond)
	p.report(policy.Report{Kind: policy.ReAuth, Location: lteCell, Fallback: true})
	p.access = radio.LTE
	p.wantStamp(p.caller(PRACK, 0), fellBack)
	p.wantAsk(p.update(), policy.Subscription{})
	p.wantStamp(p.invite(), onNR) // a retransmission
	p.wait(time.Second)
	p.respond(180)
	p.respond(200)
	p.wantStamp(p.caller(ACK, 0), fellBack)
	p.callee(BYE, 0)
	p.str()
	p.wantStamp(p.callee(BYE, 200), fellBack)

	if saved := p.lastNote(Saved).Elapsed; saved != 850*time.Millisecond {
		t.Errorf("saved %v", saved)
	}
	want := Summary{
		CallID: "call-1-1", Subscriber: "8613900000001", Optimised: true, Type: EPSFallback, Status: 200, Reason: Located,
		Hold: 120 * time.Millisecond, Setup: 1970 * time.Millisecond, Location: lteCell, Carrier: ByPRACK,
	}
	if got := p.lastNote(Ended).Summary; got != want {
		t.Errorf("got %+v", got)
	}
	p.wait(6 * time.Second)
	p.wantNothingLeft()
}

func TestLateReportAloneMarksTheINVITE(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.wantHeld(p.invite())
	p.aar()
	p.locate(lteCell)
	p.wantReleased(fellBack)
}

func TestReportsBeforeTheINVITECount(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.aar()
	p.locate(lteCell)
	p.wantStamp(p.invite(), fellBack)
}

func TestINVITEKeepsTheNRCellThatCameWithEPSFallback(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.aar()
	p.invite()
	p.report(policy.Report{Kind: policy.ReAuth, Location: nrCell, Fallback: true})
	p.wantReleased(Stamp{Kind: Network, Location: nrCell, FellBack: true})
	p.wantStamp(p.caller(PRACK, 0), moving)
}

func TestEPSFallbackWithoutACellMarksButNamesNoCell(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.fallbackReport()
	p.access = radio.LTE
	p.wantStamp(p.caller(PRACK, 0), moving)
	p.locate(lteCell)
	p.wantStamp(p.caller(UPDATE, 0), fellBack)
}

func TestRATTypeAloneIsAFallbackBeforeTheAnswer(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.report(policy.Report{Kind: policy.ReAuth, RAT: radio.LTE})
	p.access = radio.LTE
	p.wantStamp(p.caller(PRACK, 0), moving)
}

func TestNRCellIsNotWrittenOverAUEThatSaysLTE(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.wantStamp(p.caller(PRACK, 0), onNR)
	p.access = radio.LTE
	p.wantStamp(p.caller(PRACK, 0), unlocated)
}

func TestCellIsNotWrittenOverAUEThatMovedToWiFi(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.respond(200)
	p.access = radio.NonCellular
	p.wantStamp(p.caller(BYE, 0), unlocated)
}

func TestMoveAfterTheAnswerIsAHandover(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.respond(200)
	p.report(policy.Report{Kind: policy.ReAuth, RAT: radio.LTE})
	p.access = radio.LTE
	p.wantStamp(p.caller(UPDATE, 0), unlocated)
	p.locate(lteCell)
	p.wantStamp(p.caller(BYE, 0), onLTE)
}

func TestLateCopyOfTheNRReportDoesNotUndoTheFallback(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.locate(lteCell)
	p.locate(nrCell)
	p.wantStamp(p.caller(PRACK, 0), fellBack)
	p.respond(200)
	p.locate(nrCell)
	p.wantStamp(p.caller(BYE, 0), fellBack)
}

func TestOlderReportDoesNotReplaceANewerOne(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	at := time.Unix(1_800_000_000, 0)
	p.report(policy.Report{Kind: policy.ReAuth, Location: lteCell, LocatedAt: at})
	p.report(policy.Report{Kind: policy.ReAuth, Location: nextCell, LocatedAt: at.Add(-time.Second)})
	p.wantStamp(p.caller(PRACK, 0), fellBack)
}

func TestLTECallerIsNotSubscribedToFallbackOrMarked(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.access = radio.LTE
	p.invite()
	p.wantAsk(p.aar(), askLocation)
	p.locate(lteCell)
	p.wantReleased(onLTE)
	p.wantAsk(p.update(), policy.Subscription{})
	p.respond(180)
	if got := p.lastNote(Rang).Summary.Type; got != VoLTE {
		t.Errorf("type %v", got)
	}
}

func TestLastREGISTERDecidesWhenTheAARComesFirst(t *testing.T) {
	n := newNetwork(t)
	for i, tc := range []struct {
		access radio.RAT
		idle   time.Duration
		want   policy.Subscription
	}{
		{radio.LTE, time.Hour, askLocation},
		{radio.NR, 0, askAll},
		{radio.NonCellular, 0, askLocation},
		{radio.UnknownRAT, 0, askAll},
		{radio.LTE, 5 * time.Hour, askAll},
	} {
		p := n.phone(1, i)
		p.access = tc.access
		p.send(Message{FromUE: true, Method: REGISTER, UE: UE{Contact: p.ue.Via}})
		n.wait(tc.idle)
		p.wantAsk(p.aar(), tc.want)
		other := n.phone(2, i)
		other.wantAsk(other.aar(), askAll)
	}
}

func TestSessionWithoutAudioIsNotSubscribed(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.wantAsk(p.m.Authorizing(p.now, &policy.Authorization{Session: p.session, First: true, Binding: p.binding}), policy.Subscription{})
}

func TestMessagesThatMayNotCarryPANIAreLeftAlone(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.wantStamp(p.cancel(), Stamp{})
	p.wantStamp(p.callee(UPDATE, 100), Stamp{})
	p.wantStamp(p.respond(487), Stamp{})
	p.wantStamp(p.caller(ACK, 0), Stamp{})
}

func TestTerminatingCallIsNeverHeldAndItsResponsesCarryTheLocation(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.terminating = true
	p.wantStamp(p.invite(), Stamp{})
	p.wantAsk(p.aar(), askAll)
	p.locate(nrCell)
	p.wantStamp(p.respond(183), onNR)
	p.locate(lteCell)
	p.wantStamp(p.caller(PRACK, 0), Stamp{})
	p.wantStamp(p.caller(PRACK, 200), fellBack)
	p.wantStamp(p.respond(200), fellBack)
	p.wantStamp(p.callee(BYE, 0), fellBack)
	p.wantActive(0)
}
