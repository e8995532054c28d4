package call

import (
	"net/netip"
	"reflect"
	"testing"
	"time"

	"epsfb/internal/media"
	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

func clientMode(r *Rules) { r.Client = true }

func rejecting(r *Rules) { r.Client, r.RejectRefused = true, true }

// withSDP gives every message of p that can carry one the same voice SDP.
func (p *phone) withSDP() *phone {
	sdp, err := media.Parse("application/sdp", []byte("v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\nt=0 0\nm=audio 4000 RTP/AVP 0\n"))
	if err != nil {
		p.t.Fatal(err)
	}
	p.edit = func(m *Message) { m.SDP = sdp }
	return p
}

// wantOwnAAR returns the one AAR that has left on the call's own session, and makes the PCF report on that session.
func (p *phone) wantOwnAAR(want policy.Subscription) *policy.Request {
	p.t.Helper()
	got := p.take(p.id, Authorize)
	if len(got) != 1 {
		p.t.Fatalf("got %d AARs, want 1", len(got))
	}
	p.session = got[0].Session
	p.wantAsk(got[0].Request.Subscribe, want)
	return got[0].Request
}

func (p *phone) wantActions(kind ActionKind, want int) {
	p.t.Helper()
	if got := p.take(p.id, kind); len(got) != want {
		p.t.Fatalf("got %d actions of kind %d, want %d", len(got), kind, want)
	}
}

func TestOwnSessionLocatesTheCallOfAPCSCFThatAsksLate(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	pcscfSession := p.session
	p.wantHeld(p.invite())
	p.wait(9 * time.Millisecond)
	p.wantActions(Authorize, 0)
	p.wait(time.Millisecond)
	want := &policy.Request{Binding: policy.Binding{IPv4: p.ue.Via, Subscribers: []string{"8613900000001"}}, Subscribe: askAll}
	if got := p.wantOwnAAR(askAll); !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want no media and no ICID", got)
	}
	p.locate(nrCell)
	p.wantReleased(onNR)
	p.respond(183)

	p.session = pcscfSession
	p.wantAsk(p.withoutICID().aar(), askAll)
	p.fallbackReport()
	if again := p.wantOwnAAR(askLocation); again.Service != nil {
		t.Errorf("asked again with media: %+v", again)
	}
	p.locate(lteCell)
	p.wantStamp(p.caller(PRACK, 0), fellBack)
	p.respond(486)
	p.wantActions(Terminate, 1)
}

func TestAARInTimeMeansNoOwnSessionAndNoToken(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	p.invite()
	p.aar()
	p.wait(time.Second)
	p.locate(nrCell)
	if got := p.take(p.id, Release); len(got) != 1 || got[0].Token != "" {
		t.Errorf("got %+v", got)
	}
	p.respond(486)
	p.wantActions(Authorize, 0)
	p.wantActions(Terminate, 0)
}

func TestRefusedOwnSessionDoesNotGiveUpOnThePCSCFs(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	pcscfSession := p.session
	p.invite()
	p.wait(15 * time.Millisecond)
	p.aar()
	p.wantOwnAAR(askAll)
	p.report(policy.Report{Kind: policy.Refused, First: true})
	p.wantStillHeld()
	p.session = pcscfSession
	p.locate(nrCell)
	p.wantReleased(onNR)
}

func TestAskingAgainIsBounded(t *testing.T) {
	p := newNetwork(t, clientMode).phone(1, 1)
	p.invite()
	p.wantOwnAAR(askAll)
	for range 10 {
		p.fallbackReport()
		p.locate(nrCell)
	}
	p.wantActions(Authorize, maxRepeatedAsks)
}

func TestClientModeSendsOfferAndAnswerAndExactlyOneSTR(t *testing.T) {
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			p := newNetwork(t, clientMode).phone(1, 1).withSDP()
			p.wantHeld(p.invite())
			if r := p.wantOwnAAR(askAll); !r.Service.Preliminary || r.Binding.ICID != p.ue.ICID {
				t.Fatalf("offer: %+v", r)
			}
			p.locate(nrCell)
			p.respond(183)
			if r := p.wantOwnAAR(askLocation); r.Service.Preliminary {
				t.Fatalf("answer: %+v", r)
			}
			p.wantActions(Terminate, 0)
			end(p)
			p.caller(BYE, 0)
			p.wait(time.Minute)
			p.wantActions(Terminate, 1)
			p.wantNothingLeft()
		})
	}
}

func TestClientModeWithoutTheUEsAddressDoesNotHold(t *testing.T) {
	p := newNetwork(t, clientMode).phone(1, 1)
	p.ue.Via = netip.Addr{}
	p.wantStamp(p.invite(), unlocated)
	p.wantReason(NoAddress)
	p.wantActions(Authorize, 0)
}

func TestRefusalRejectsOnlyWhereAskedAndNeverAnEmergencyCall(t *testing.T) {
	for name, tc := range map[string]struct {
		rules             func(*Rules)
		kind              policy.ReportKind
		emergency, reject bool
	}{
		"by default": {clientMode, policy.Refused, false, false},
		"rejecting":  {rejecting, policy.Refused, false, true},
		"emergency":  {rejecting, policy.Refused, true, false},
		"dead PCF":   {rejecting, policy.Lost, false, false},
	} {
		p := newNetwork(t, tc.rules).phone(1, 1)
		p.edit = func(m *Message) { m.Emergency = tc.emergency }
		p.invite()
		p.wantOwnAAR(askAll)
		p.report(policy.Report{Kind: tc.kind, First: true})
		rejected, released := p.take(p.id, Reject), p.take(p.id, Release)
		if len(rejected)+len(released) != 1 || tc.reject != (len(rejected) == 1 && rejected[0].Status == 500) {
			t.Errorf("%s: rejected %+v, released %+v", name, rejected, released)
		}
	}
}

func TestASREndsTheCallOnlyInClientMode(t *testing.T) {
	for hangUps, rules := range []func(*Rules){func(*Rules) {}, clientMode} {
		p := newNetwork(t, rules).phone(1, 1)
		p.invite()
		p.wait(time.Second)
		p.wantOwnAAR(askAll)
		p.locate(nrCell)
		p.respond(200)
		p.report(policy.Report{Kind: policy.Aborted})
		p.wantActions(HangUp, hangUps)
		p.wantActive(1 - hangUps)
	}
}

func TestBYEAfterARestartEndsOnlyItsOwnDialogsSession(t *testing.T) {
	for _, terminating := range []bool{false, true} {
		p := newNetwork(t, clientMode).phone(1, 1)
		p.terminating, p.access = terminating, radio.NonCellular
		token := p.invite().Token
		session := p.take(p.id, Authorize)[0].Session
		withToken := func(m *Message) { m.Token = token }

		p.network, p.id = newNetwork(t, clientMode, func(r *Rules) { r.Boot++ }), 0
		thief := p.phone(2, 1)
		thief.terminating, thief.edit = terminating, withToken
		thief.caller(BYE, 0)
		thief.callee(BYE, 0)
		p.wantActions(TerminateOrphan, 0)

		p.edit = withToken
		p.callee(BYE, 0)
		p.callee(BYE, 0)
		p.caller(BYE, 0)
		if got := p.take(0, TerminateOrphan); len(got) != 1 || got[0].Session != session {
			t.Errorf("got %+v, want one STR for %s", got, session)
		}
		p.wait(time.Minute)
		p.wantNothingLeft()
	}
}
