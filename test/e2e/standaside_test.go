package e2e

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

func TestWithNoLinkNothingIsHeldAndThePCSCFGets3002(t *testing.T) {
	b := newBench(t, setup{})
	b.unlink()

	c := b.call()
	b.af.Request(rxwire.AA, c.session(), rxwire.Identity{Realm: sim.Realm}, c.address(), c.icid(), rxwire.Voice())
	equal(t, "result of the AAR", b.af.expect("AAA").Result(), 3002)
	wantPANI(t, c.invitePasses(), ownNR, pcscfNR)
	b.at.mustFetch(t, http.MethodGet, "/readyz")
	c.answer()
	c.request("BYE")
	b.at.waitForZero(t)
}

func TestWithNoLinkNothingIsHeldForASessionOfTheSidecarsOwn(t *testing.T) {
	for mode, s := range sidecarsOwnSessions {
		t.Run(mode, func(t *testing.T) {
			b := newBench(t, s)
			held := b.callFrom(sim.NewPhone(1, sim.Fallback), mobile)
			held.inviteIsHeld()
			held.ownAAR()
			b.unlink()
			held.inviteArrives()
			held.fail(486)

			c := b.call()
			equal(t, "the phone's own value leads", strings.HasPrefix(c.invitePasses().Get(sipwire.PANI), ownNR), true)
			c.prack(c.progress())
			c.answer()
			c.request("BYE")
			b.at.waitForZero(t)
		})
	}
}

func TestHoldingResumesWhenThePCFIsBack(t *testing.T) {
	b := newBench(t, setup{})
	b.relink()
	b.call().releasedOnNR()
}

func TestAfter20HoldsTimeOutNoneIsHeldUntilALocationComes(t *testing.T) {
	const timeout = time.Second
	b := newBench(t, setup{hold: "timeout: 1s, aar_wait: 900ms"})
	serial := 0
	next := func() (*call, *rxwire.Message) {
		serial++
		c := b.callFrom(sim.NewPhone(serial, sim.Fallback), mobile)
		return c, c.authorize()
	}
	timeOut := func(calls int) {
		began := time.Now()
		for range calls {
			c, _ := next()
			c.sendInvite()
		}
		for range calls {
			b.core.send(b.core.expect("INVITE").Reply(100, ""))
			if held := time.Since(began); held < timeout {
				t.Fatalf("an INVITE left after %v", held)
			}
		}
	}
	timeOut(19)
	timeOut(1)

	c, aar := next()
	b.wantSubscription(aar, true) // or no location would ever come
	c.sendInvite()
	b.pcscf.send(c.caller.Request("OPTIONS"))
	c.inviteArrives() // a held one would have been overtaken
	b.core.expect("OPTIONS")
	b.pcf.report(aar, c.phone.NR, located)
	timeOut(1)
}

// untouched shows that a call passes as if through a plain forwarder.
func (c *call) untouched() {
	c.t.Helper()
	c.pani = []string{sim.OwnPANI(c.phone.NR) + ";sbc-domain=own.example.org"}
	aar := c.authorize()
	equalList(c.t, "actions", aar.Actions())
	equal(c.t, "Supported-Features", len(aar.All(rxwire.SupportedFeatures)), 0)
	wantPANI(c.t, c.invitePasses(), c.pani...)
	wantPANI(c.t, c.prack(c.progress()), c.pani...)
	c.answer()
	c.request("BYE")
	c.str()
}

func TestSettingsThatMakeAPlainForwarder(t *testing.T) {
	for _, setting := range []string{"bypass: true", "rollout_percent: 0"} {
		t.Run(setting, func(t *testing.T) {
			b := newBench(t, setup{more: setting})
			b.call().untouched()
			b.atRest()
		})
	}
}

func TestBypassAtRunTimeReleasesWhatIsHeldAndCanBeUndone(t *testing.T) {
	b := newBench(t, setup{})
	held := b.callFrom(sim.NewPhone(1, sim.Fallback), mobile)
	held.authorize()
	held.inviteIsHeld()

	b.at.mustFetch(t, http.MethodPost, "/-/bypass?on=true")
	wantPANI(t, held.inviteArrives(), held.pani...)
	b.callFrom(sim.NewPhone(2, sim.Fallback), mobile).untouched()

	b.at.mustFetch(t, http.MethodPost, "/-/bypass?on=false")
	b.call().releasedOnNR()
	held.fail(486)
}

func TestBypassStillEndsTheSessionsThatTheSidecarOpened(t *testing.T) {
	c := newBench(t, client).call()
	own := c.talking()
	c.at.mustFetch(t, http.MethodPost, "/-/bypass?on=true")
	c.request("BYE")
	c.pcf.ends(own)
	c.atRest()
}

func TestClientStillAuthorizesTheMediaOfACallOutsideTheRollout(t *testing.T) {
	c := newBench(t, setup{client: true, more: "rollout_percent: 0"}).call()
	wantPANI(t, c.invitePasses(), ownNR)
	first := c.ownAAR()
	equal(t, "the AAR asks for the location", first.AsksLocation(), false)
	equalList(t, "streams", streams(first), stream{1, 0, enabled})
	c.pcf.accept(first)
	c.fail(486)
	c.pcf.ends(first)
	c.atRest()
}

func TestRolloutTreatsAShareOfCallsAndEachCallOneWayThroughout(t *testing.T) {
	b := newBench(t, setup{more: "rollout_percent: 30"})
	const calls = 200
	treated := 0
	for i := range calls {
		c := b.callFrom(sim.NewPhone(i, sim.Fallback), mobile)
		aar := c.authorize()
		if !aar.AsksLocation() {
			wantPANI(t, c.invitePasses(), c.pani...)
			continue
		}
		treated++
		c.inviteIsHeld()
		b.pcf.report(aar, c.phone.NR, located)
		wantPANI(t, c.inviteArrives(), written(i, true))
	}
	// 60 is expected, with a standard deviation of 6.5.
	if treated < 28 || treated > 92 {
		t.Errorf("%d of %d calls were treated", treated, calls)
	}
}

func TestOverTheBoundOnCallsOnlyAnEmergencyCallIsStillHeld(t *testing.T) {
	b := newBench(t, setup{more: "limits: {calls: 1}"})
	b.call().releasedOnNR()

	over := b.callFrom(sim.NewPhone(1, sim.Fallback), mobile)
	over.authorize()
	wantPANI(t, over.invitePasses(), over.pani...)
	over.answer()

	sos := b.callFrom(sim.NewPhone(2, sim.Fallback), "urn:service:sos")
	aar := sos.authorize(rxwire.ServiceURN.Text("sos"))
	sos.inviteIsHeld()
	b.pcf.report(aar, sos.phone.NR, located)
	wantPANI(t, sos.inviteArrives(), written(2, true))
}
