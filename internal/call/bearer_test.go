package call

import (
	"testing"
	"time"

	"epsfb/internal/media"
	"epsfb/internal/policy"
)

const (
	audioComponent policy.Components = 1 << 1
	videoComponent policy.Components = 1 << 2
)

var (
	accepted = policy.Report{Kind: policy.Accepted}
	lost     = policy.Report{Kind: policy.Lost}
)

// withVideo gives p's messages an SDP with audio and then video.
func (p *phone) withVideo() *phone {
	sdp, err := media.Parse("application/sdp", []byte("v=0\nc=IN IP4 192.0.2.1\nm=audio 4000 RTP/AVP 0\nm=video 4002 RTP/AVP 99\n"))
	if err != nil {
		p.t.Fatal(err)
	}
	p.edit = func(m *Message) { m.SDP = sdp }
	return p
}

// nextAAR returns the one AAR that has left on the own session.
func (p *phone) nextAAR() *policy.Request {
	p.t.Helper()
	got := p.take(p.id, Authorize)
	if len(got) != 1 {
		p.t.Fatalf("got %d AARs, want 1", len(got))
	}
	p.session = got[0].Session
	return got[0].Request
}

// ring takes a call in client mode to where the AAR for its answer has left.
func (p *phone) ring() *phone {
	p.t.Helper()
	p.invite()
	if !p.nextAAR().WatchBearer {
		p.t.Fatal("the first AAR does not subscribe to the bearer")
	}
	p.report(policy.Report{Kind: policy.Accepted, First: true})
	p.locate(nrCell)
	p.respond(183)
	p.nextAAR()
	return p
}

func TestAudioAloneIsAskedForOnceBeforeARefusalCounts(t *testing.T) {
	refused := policy.Report{Kind: policy.Refused, First: true}
	for _, audioRefused := range []bool{false, true} {
		p := newNetwork(t, rejecting).phone(1, 1).withVideo()
		p.invite()
		p.nextAAR()
		p.report(refused)
		p.wantStillHeld()
		if r := p.wantOwnAAR(askAll); len(r.Service.Media) != 1 || !r.Service.Preliminary {
			t.Fatalf("got %+v", r.Service)
		}
		if audioRefused {
			p.report(refused)
			p.wantActions(Authorize, 0)
			p.wantActions(Reject, 1)
			continue
		}
		p.locate(nrCell)
		p.respond(183)
		if r := p.nextAAR(); len(r.Service.Media) != 2 {
			t.Fatalf("the answer is not tried whole: %+v", r.Service)
		}
		p.report(policy.Report{Kind: policy.Refused})
		p.nextAAR()
		p.report(lost)
		p.wait(firstResend)
		if r := p.nextAAR(); len(r.Service.Media) != 1 || r.Service.Preliminary {
			t.Fatalf("got %+v", r.Service)
		}
		p.wantActive(1)
	}
}

func TestRefusalOfAnotherForksWholeAARIsNotTheAudios(t *testing.T) {
	p := newNetwork(t, rejecting).phone(1, 1).withVideo().ring()
	whole := policy.Report{Kind: policy.Refused, OtherMedia: true}
	p.report(whole)
	p.nextAAR()
	p.report(whole)
	p.wantActions(Authorize, 0)
	p.wantActions(HangUp, 0)
	p.report(policy.Report{Kind: policy.Refused})
	p.wantActions(HangUp, 1)
}

func TestLostAARIsSentAgainWithLongerWaitsUntilItIsAnswered(t *testing.T) {
	p := newNetwork(t, clientMode).phone(1, 1).withSDP().ring()
	for losses := range maxDoublings + 3 {
		p.report(lost)
		p.wait(firstResend<<min(losses, maxDoublings) - 1)
		p.wantActions(Authorize, 0)
		p.wait(1)
		if r := p.nextAAR(); r.Service == nil || r.Service.Preliminary {
			t.Fatalf("got %+v", r)
		}
	}
	p.report(accepted)
	p.wait(time.Minute)
	p.wantActions(Authorize, 0)
}

func TestLostAARWaitsForTheLinkAndThenHasTheLatestMedia(t *testing.T) {
	p := newNetwork(t, clientMode).phone(1, 1).withSDP()
	p.m.SetLinked(p.now, false)
	p.invite()
	for _, next := range []func(){func() { p.respond(200) }, func() { p.wait(time.Minute) }} {
		p.nextAAR()
		p.report(policy.Report{Kind: policy.Lost, First: true})
		next()
	}
	p.wantActions(Authorize, 0)
	p.m.SetLinked(p.now, true)
	p.wait(time.Millisecond)
	if r := p.wantOwnAAR(askAll); r.Service.Preliminary {
		t.Errorf("got %+v", r.Service)
	}
}

func TestLostAARIsNotSentAfterANewerOneOrTheEnd(t *testing.T) {
	p := newNetwork(t, clientMode).phone(1, 1).withSDP().ring()
	p.report(lost)
	p.caller(UPDATE, 0)
	p.caller(UPDATE, 200)
	p.wait(time.Second)
	p.nextAAR()
	p.report(lost)
	p.respond(486)
	p.wait(time.Minute)
	p.wantActions(Authorize, 0)
	p.wantNothingLeft()
}

func TestSessionIsRefreshedWithinItsLifetime(t *testing.T) {
	for _, rules := range []func(*Rules){clientMode, func(*Rules) {}} {
		p := newNetwork(t, rules).phone(1, 1).withSDP()
		p.invite()
		p.wait(time.Second)
		p.nextAAR()
		p.locate(nrCell)
		p.respond(200)
		p.take(p.id, Authorize)
		p.report(policy.Report{Kind: policy.Accepted, First: true, Lifetime: time.Minute})
		for range 3 {
			p.wait(29 * time.Second)
			p.wantActions(Authorize, 0)
			p.wait(time.Second)
			p.nextAAR()
			p.report(lost)
			p.wait(firstResend)
			if r := p.nextAAR(); (r.Service != nil) != p.m.rules.Client {
				t.Fatalf("got %+v", r)
			}
			p.report(accepted)
		}
	}
}

func TestCallEndsOnlyWhenTheBearerOfItsVoiceIsGone(t *testing.T) {
	event := func(e policy.BearerEvent, affected policy.Components) func(*phone) {
		return func(p *phone) { p.report(policy.Report{Kind: policy.ReAuth, Bearer: e, Affected: affected}) }
	}
	ofRTCP := func(p *phone) {
		p.report(policy.Report{Kind: policy.ReAuth, Bearer: policy.BearerReleased, Affected: audioComponent, Spared: [2]policy.Components{audioComponent}})
	}
	answer := func(p *phone) { p.respond(200) }
	modify := func(p *phone) { p.caller(UPDATE, 0); p.caller(UPDATE, 200) }
	emergency := func(p *phone) { p.m.calls[p.id].emergency = true }
	for name, tc := range map[string]struct {
		steps []func(*phone)
		ends  bool
	}{
		"released":            {[]func(*phone){event(policy.BearerReleased, 0)}, true},
		"audio released":      {[]func(*phone){answer, event(policy.BearerReleased, audioComponent)}, true},
		"video released":      {[]func(*phone){event(policy.BearerReleased, videoComponent)}, false},
		"RTCP released":       {[]func(*phone){answer, ofRTCP}, false},
		"never allocated":     {[]func(*phone){answer, event(policy.BearerFailed, 0)}, true},
		"a change has failed": {[]func(*phone){answer, modify, event(policy.BearerFailed, 0)}, false},
		"lost":                {[]func(*phone){event(policy.BearerLost, 0)}, true},
		"lost and back":       {[]func(*phone){event(policy.BearerLost, 0), event(policy.BearerRecovered, audioComponent)}, false},
		"only video is back":  {[]func(*phone){event(policy.BearerLost, 0), event(policy.BearerRecovered, videoComponent)}, true},
		"an emergency call":   {[]func(*phone){emergency, event(policy.BearerReleased, 0)}, false},
	} {
		for _, terminating := range []bool{false, true} {
			p := newNetwork(t, clientMode).phone(1, 1).withVideo()
			p.terminating = terminating
			p.ring()
			for _, step := range tc.steps {
				step(p)
			}
			p.wait(bearerGrace)
			hangUps, strs := len(p.take(p.id, HangUp)), len(p.take(p.id, Terminate))
			if hangUps != strs || hangUps+p.m.Active() != 1 || tc.ends != (hangUps == 1) {
				t.Errorf("%s, terminating %v: %d hang-ups and %d STRs", name, terminating, hangUps, strs)
			}
		}
	}
}

func TestResourcePriorityGivesTheReservationPriority(t *testing.T) {
	for line, want := range map[string]policy.Priority{
		"ets.0, wps.1": 14, "WPS.4,ets.0": 11, "ets.2": 13, "wps.0": 15, "esnet.1": 0, "dsn.flash": 0, "wps.5": 0, "wps.-": 0, "": 0,
	} {
		var msg Message
		if msg.ReadPriority(line); msg.Priority != want {
			t.Errorf("%q: got %d", line, msg.Priority)
		}
	}
}

func TestPriorityThatTheCoreGrantsInAResponseMarksTheNextAAR(t *testing.T) {
	p := newNetwork(t, clientMode).phone(1, 1).withSDP()
	p.invite()
	p.nextAAR()
	p.locate(nrCell)
	withSDP := p.edit
	p.edit = func(m *Message) { withSDP(m); m.ReadPriority("wps.2") }
	if p.respond(183); p.nextAAR().Priority != 13 {
		t.Error("the AAR is not marked")
	}
}
