package call

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
	"epsfb/internal/state"
	"epsfb/internal/state/statetest"
)

// journalled is a network whose process can be killed.
type journalled struct {
	*network
	journal statetest.Journal
}

func newJournalled(t testing.TB, edits ...func(*Rules)) *journalled {
	n := &journalled{newNetwork(t, edits...), statetest.New(t)}
	n.m = Resume(n.m.rules, n.journal.Journal, n.now)
	n.m.SetLinked(n.now, true)
	return n
}

// crash kills the process between two steps, and starts the next. No link is up yet.
func (n *journalled) crash(edits ...func(*Rules)) { n.crashFor(state.Options{}, edits...) }

func (n *journalled) crashFor(opts state.Options, edits ...func(*Rules)) {
	n.m.Take(&n.out)
	n.journal = statetest.Open(n.t, n.journal.Contents(n.t), opts)
	rules := n.m.rules
	rules.Boot++
	for _, edit := range edits {
		edit(&rules)
	}
	n.m = Resume(rules, n.journal.Journal, n.now)
}

func (n *journalled) wantEmptyJournal() {
	n.t.Helper()
	n.wait(48 * time.Hour)
	n.crash()
	n.m.WakeSome(n.now, 1000)
	n.wantNothingLeft()
}

func (p *phone) answerOnLTE() *phone {
	p.locate(lteCell)
	p.access = radio.LTE
	p.respond(200)
	p.wait(time.Minute)
	return p
}

func TestAnsweredCallSleepsUntilItIsNamedAndKeepsItsCellAndMarker(t *testing.T) {
	for name, first := range map[string]func(*phone){
		"by SIP":    func(*phone) {},
		"by an AAR": func(p *phone) { p.update(); p.wantActive(1) },
		"by a RAR":  func(p *phone) { p.locate(lteCell); p.wantActive(1) },
		"by an STR": func(p *phone) { p.str(); p.wantActive(1) },
	} {
		t.Run(name, func(t *testing.T) {
			n := newJournalled(t)
			p := n.phone(1, 1).start().answerOnLTE()
			n.crash()
			n.wantActive(0)
			first(p)
			p.wantStamp(p.caller(BYE, 0), fellBack)
			if next := n.phone(2, 1); next.invite().Call <= p.id {
				t.Errorf("the next call got the ID %d", next.id)
			}
			n.wantEmptyJournal()
		})
	}
}

func TestACellThatIsReportedBetweenTwoCrashesIsKept(t *testing.T) {
	n := newJournalled(t)
	p := n.phone(1, 1).start()
	n.crash()
	p.locate(lteCell)
	n.crash()
	p.access = radio.LTE
	p.wantStamp(p.caller(PRACK, 0), fellBack)
}

func TestACellThatWasReportedWithItsMNCOutOfOrderIsStillKnownAfterACrash(t *testing.T) {
	meant, misread := mustCell("31041000070000ABC"), mustCell("31010400070000ABC")
	n := newJournalled(t)
	p := n.phone(1, 1).says(meant, radio.Location{})
	p.aar()
	p.invite()
	p.locate(meant)
	p.respond(200)
	n.wait(time.Minute)
	n.m.Take(&n.out)
	p.locate(misread)
	n.crash()
	if got := p.says(meant, misread).caller(BYE, 0).Stamp.Location; got != meant {
		t.Errorf("got %v", got)
	}
}

func TestAnAmendmentKeepsWhatAnAAABroughtAndClearsWhatItEnded(t *testing.T) {
	n := newJournalled(t, clientMode)
	p := n.phone(1, 1).withSDP().ring()
	n.m.Take(&n.out)
	p.report(policy.Report{Kind: policy.Accepted, Lifetime: time.Minute})
	p.locate(lteCell)
	n.crash()
	n.m.SetLinked(n.now, true)
	n.wait(answerWait)
	p.wantActions(Authorize, 0)
	for range 2 {
		n.wait(time.Minute / 2)
		p.wantActions(Authorize, 1)
		p.report(accepted)
	}
}

func TestABearerThatWasLostBeforeACrashStillEndsItsCall(t *testing.T) {
	n := newJournalled(t, clientMode)
	p := n.phone(1, 1).withSDP().ring()
	n.m.Take(&n.out)
	p.report(policy.Report{Kind: policy.ReAuth, Bearer: policy.BearerLost})
	n.crash()
	n.wait(bearerGrace)
	p.wantActions(HangUp, 1)
}

func TestHeldINVITEIsHeldAgainAndKeepsItsDeadline(t *testing.T) {
	n := newJournalled(t)
	located, late, early := n.phone(1, 1), n.phone(2, 1), n.phone(3, 1)
	for _, p := range []*phone{located, late, early} {
		p.aar()
		p.invite()
	}
	n.wait(time.Second)
	n.crash()
	for _, p := range []*phone{located, late} {
		if d := p.invite(); !d.Hold || !d.Began || !d.Initial {
			t.Fatalf("got %+v", d)
		}
	}
	n.m.SetLinked(n.now, true)
	located.locate(nrCell)
	located.wantReleased(onNR)
	early.locate(nrCell) // before its copy
	if d := early.invite(); d.Hold || !d.Began || d.Stamp != onNR || early.invite().Began {
		t.Errorf("got %+v", d)
	}
	n.wait(499 * time.Millisecond)
	late.wantStillHeld()
	n.wait(time.Millisecond)
	late.wantReleased(unlocated)
	n.wantEmptyJournal()
}

func TestAReleaseIsOnlyAnAmendmentAndOutlivesTheNextOne(t *testing.T) {
	n := newJournalled(t, clientMode)
	p := n.phone(1, 1).withSDP()
	id := p.invite().Call
	p.nextAAR()
	for _, cell := range []radio.Location{nrCell, lteCell} {
		n.m.Take(&n.out)
		p.locate(cell)
	}
	if n.m.Take(&n.out); !n.m.calls[id].savedHeld {
		t.Error("the whole record was written again")
	}
	n.crash()
	if d := p.invite(); d.Hold || d.Stamp != onNR {
		t.Errorf("the copy of the INVITE got %+v", d)
	}
	if got := p.caller(PRACK, 0).Stamp.Location; got != lteCell {
		t.Errorf("the PRACK got %v", got)
	}
}

func TestACallWhoseHeldINVITEDiedWithTheProcessEndsUnlessACopyComes(t *testing.T) {
	n := newJournalled(t, clientMode)
	gone, repeated := n.phone(1, 1).withSDP(), n.phone(2, 1).withSDP()
	gone.wantHeld(gone.invite())
	repeated.wantHeld(repeated.invite())
	n.crash()
	n.m.SetLinked(n.now, true)
	n.wait(2 * time.Second)
	repeated.invite()
	n.wait(responseWait + time.Second)
	gone.wantActions(Terminate, 1)
	repeated.wantActions(Terminate, 0)
}

func TestHeldPRACKIsHeldAgain(t *testing.T) {
	n := newJournalled(t, func(r *Rules) { r.PRACKWait = time.Second })
	p := n.phone(1, 1).start()
	p.access = radio.LTE
	p.wantHeld(p.caller(PRACK, 0))
	n.crash()
	p.wantHeld(p.caller(PRACK, 0))
	p.locate(lteCell)
	p.wantReleased(fellBack)
}

func TestSessionAndINVITEMeetAcrossACrash(t *testing.T) {
	n := newJournalled(t)
	p, late := n.phone(1, 1), n.phone(2, 1)
	late.aar()
	late.locate(nrCell)
	n.wait(20 * time.Second)
	p.aar()
	p.locate(nrCell)
	n.m.Take(&n.out)
	n.now = n.now.add(20 * time.Second) // no process runs
	n.crash()
	n.m.SetLinked(n.now, true)
	p.wantStamp(p.invite(), onNR)
	late.wantHeld(late.invite())
}

func TestClientModeGoesOnUpdatingMediaAndEndsItsSession(t *testing.T) {
	n := newJournalled(t, clientMode)
	p := n.phone(1, 1).withVideo().ring()
	p.report(accepted)
	p.answerOnLTE()
	session := p.session
	n.crash()
	n.m.SetLinked(n.now, true)
	if !n.m.Knows(session) || n.m.Knows("epsfb;1;2") || !slices.Equal(n.m.Inherited(), []ID{p.id}) {
		t.Fatalf("the session or its call is not known: %v", n.m.Inherited())
	}
	p.respond(200) // a retransmission changes nothing
	p.withSDP().caller(UPDATE, 0)
	n.crash()
	p.caller(UPDATE, 200)
	const removed = 4
	if s := p.nextAAR().Service; p.session != session || len(s.Media[0].CodecData) != 2 || s.Media[1].Status != removed {
		t.Fatalf("got %+v on %s", s, p.session)
	}
	n.m.Vanished(n.now, p.id)
	p.wantActions(Terminate, 1)
	p.wantActions(HangUp, 0)
	if n.m.Knows(session) || !n.m.Remembers(p.id) {
		t.Error("the ended call still claims its session, or is forgotten")
	}
	n.wantEmptyJournal()
}

func TestAARThatMayHaveDiedWithTheProcessIsSentAgainUnlessItIsAnswered(t *testing.T) {
	for aars, answer := range []func(*phone){func(p *phone) { p.report(accepted) }, func(*phone) {}} {
		n := newJournalled(t, clientMode)
		p := n.phone(1, 1).withSDP().ring()
		n.crash()
		n.m.SetLinked(n.now, true)
		answer(p)
		n.wait(answerWait)
		p.wantActions(Authorize, aars)
	}
}

func TestAcceptanceThatWasPostponedCostsOneAARAfterACrashAndNoneAfterAHandover(t *testing.T) {
	for aars, beforeTheEnd := range []func(*Machine){(*Machine).SavePostponed, func(*Machine) {}} {
		n := newJournalled(t, clientMode)
		p := n.phone(1, 1).withSDP().ring()
		n.m.Take(&n.out)
		p.report(accepted)
		beforeTheEnd(n.m)
		n.crash()
		n.m.SetLinked(n.now, true)
		n.wait(answerWait)
		p.wantActions(Authorize, aars)
	}
}

func TestAnAcceptedAARIsNotRepeatedAfterACrashIfARefusalWouldEndTheCall(t *testing.T) {
	n := newJournalled(t, rejecting)
	p := n.phone(1, 1).withSDP().ring()
	n.m.Take(&n.out)
	p.report(accepted)
	n.crash()
	n.m.SetLinked(n.now, true)
	n.wait(answerWait)
	p.wantActions(Authorize, 0)
}

func TestListOfPostponedChangesIsBounded(t *testing.T) {
	n := newJournalled(t, clientMode, func(r *Rules) { r.MaxCalls = 2 * maxPostponed })
	for sub := range maxPostponed + 10 {
		n.phone(sub, 1).withSDP().ring().report(accepted)
	}
	if got := len(n.m.postponed); got == 0 || got >= maxPostponed {
		t.Errorf("%d changes are postponed", got)
	}
}

func TestStaleCallLosesItsLocationForGoodAndStillGetsItsSTR(t *testing.T) {
	n := newJournalled(t, clientMode)
	p := n.phone(1, 1).withSDP().ring().answerOnLTE()
	n.crashFor(state.Options{MaxAge: time.Nanosecond})
	n.m.WakeSome(n.now, 10)
	n.crash()
	p.wantStamp(p.caller(BYE, 0), unlocated)
	p.wantActions(Terminate, 1)
}

func TestCallsOfOtherSettingsEndCleanly(t *testing.T) {
	modes := []func(*Rules){
		func(r *Rules) { r.Client, r.Probe = false, false }, func(r *Rules) { r.Client, r.Probe = false, true },
		func(r *Rules) { r.Client, r.Probe = true, false },
	}
	for _, before := range modes {
		for _, after := range modes {
			n := newJournalled(t, before)
			p := n.phone(1, 1).withSDP()
			p.invite()
			n.crash(after)
			n.m.SetLinked(n.now, true)
			n.wait(2 * time.Second)
			p.respond(200)
			p.caller(BYE, 0)
			for _, a := range p.take(p.id, Authorize) {
				if strings.Count(string(a.Session), ";") < 3 {
					t.Errorf("an AAR on %q", a.Session)
				}
			}
			n.wantEmptyJournal()
		}
	}
}

func TestJournalThatIsTurnedOnLateGetsEveryCallWhileCallsGoOn(t *testing.T) {
	n := &journalled{network: newNetwork(t)}
	j := state.New(state.Options{})
	n.m.journal = j
	var phones []*phone
	for sub := range 10 {
		phones = append(phones, n.phone(sub, 1).start().answerOnLTE())
	}
	n.journal = statetest.Journal{Journal: j, Path: t.TempDir() + "/journal"}
	file, err := os.Create(n.journal.Path)
	if err == nil {
		err = j.Open(file)
	}
	if err != nil {
		t.Fatal(err)
	}
	for sub := 0; n.m.SaveSome(3); sub++ {
		phones[9-sub].caller(BYE, 0)
		phones[9-sub] = n.phone(100+sub, 1).start().answerOnLTE()
	}
	n.crash()
	for n.m.WakeSome(n.now, 4) {
		n.wait(time.Millisecond)
	}
	n.wantActive(len(phones))
	for _, p := range phones {
		p.wantStamp(p.caller(BYE, 0), fellBack)
	}
}
