package rx

import (
	"testing"
	"time"
)

func TestDuplicateRARIsAnsweredAgainAndReportedOnce(t *testing.T) {
	r := newRig(t)
	r.open("s")
	early := rar("s", action12, nrCell)
	for _, req := range []frame{early, rar("s", action17, action12, lteCell), early.withFlags(0xD0)} {
		r.pcf.send(req)
		wantOwnAnswer(t, r.pcf.read(cmdRA), req, 2001)
	}
	r.wantReport(Report{Session: "s", Kind: ReAuth, Location: cell(t, nrCellID)})
	r.wantReport(Report{Session: "s", Kind: ReAuth, Location: cell(t, lteCellID), Fallback: true})
	none(t, r.reports)
	r.wantFaults("duplicate", 1)
}

func TestRARThatCrossesTheSTRIsAnsweredAndNotReported(t *testing.T) {
	r := newRig(t)
	r.open("s")
	end := r.up(str("s"))
	late := rar("s", action12, lteCell)
	r.pcf.send(late)
	wantOwnAnswer(t, r.pcf.read(cmdRA), late, 2001)
	none(t, r.reports)
	r.pcf.reply(end, success)
	r.pcscf.read(cmdST)
	r.wantEmpty()
}

func TestClientAnswersARARForAnUnknownSessionWith5002(t *testing.T) {
	r := newRig(t, func(o *Options) { o.Listen = Options{}.Listen })
	req := request(cmdRA, pcfHost, "nobody", textAVP(293, selfHost), action12, nrCell)
	r.pcf.send(req)
	wantOwnAnswer(t, r.pcf.read(cmdRA), req, 5002)
	r.pcf.quiet()
	none(t, r.reports)
}

func TestTruncatedULIGivesNoLocationAndTheLinkStaysUp(t *testing.T) {
	r := newRig(t)
	r.open("s")
	r.pcf.send(rar("s", action12, vendorAVP(22, unhex("89 64f010 de0400 64f010 0de057"))))
	r.pcf.read(cmdRA)
	r.wantReport(Report{Session: "s", Kind: ReAuth, NoLocation: EmptyReport})
	r.wantFaults("bad_location", 1)
	r.pcf.quiet()
}

func TestUnknownAVPIsRefusedOnlyIfItIsMandatoryAndEndsHere(t *testing.T) {
	r := newRig(t)
	r.open("s")
	for code, strange := range map[uint32][]byte{2001: rawAVP(64000, 0, u32(1)), 5001: baseAVP(64000, u32(1))} {
		req := rar("s", action12, nrCell, strange)
		r.pcf.send(req)
		wantOwnAnswer(t, r.pcf.read(cmdRA), req, code)
		if !r.up(aar("s", strange)).has(strange) {
			t.Errorf("%x was not relayed", strange)
		}
	}
}

func TestAVPsNestedTooDeepAreRefused(t *testing.T) {
	r := newRig(t)
	deep := baseAVP(64000, u32(1))
	for range 16 {
		deep = baseAVP(64000, deep)
	}
	req := aar("s", deep)
	r.pcscf.send(req)
	wantOwnAnswer(t, r.pcscf.read(cmdAA), req, 5004)
	r.pcf.quiet()
}

func TestPanicInTheHandlerLetsTheAARPassUneditedAndIsCounted(t *testing.T) {
	r := newRig(t)
	r.decide(func(Authorization) Subscription { panic("a fault") })
	req := aar("s", audio)
	wantRelayed(t, r.up(req), req.plus(viaPCSCF))
	r.wantFaults("panic", 1)
	r.always(both)
	if !r.up(aar("next", audio)).has(action17) {
		t.Error("the next AAR was not edited")
	}
}

func TestPastTheSessionLimitOnlyAnEmergencyAARIsStillEdited(t *testing.T) {
	r := newRig(t, func(o *Options) { o.MaxSessions = 1 })
	r.open("first")
	req := aar("second", audio)
	wantRelayed(t, r.up(req), req.plus(viaPCSCF))
	r.wantFaults("session_limit", 1)
	if !r.up(aar("sos", audio, vendorAVP(525, []byte("sos")))).has(action17) {
		t.Error("the emergency AAR was not edited")
	}
}

func TestIdleSessionIsForgottenWithoutAnSTRAndStillRelays(t *testing.T) {
	r := newRig(t, func(o *Options) { o.SessionIdle = 200 * time.Millisecond })
	r.up(aar("s", audio))
	r.wantEnded("s")
	r.pcf.quiet()
	r.pcf.reply(r.up(str("s")), success)
	r.pcscf.read(cmdST)
}
