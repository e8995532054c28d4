package e2e

import (
	"slices"
	"testing"

	"epsfb/internal/sim/rxwire"
)

// lateAAR is a bench for a P-CSCF that sends its AAR on the SDP answer.
var lateAAR = setup{hold: longHold + ", aar_wait: 10ms"}

// ownAAR expects an AAR that the sidecar itself made for this call.
func (c *call) ownAAR() *rxwire.Message {
	c.t.Helper()
	aar := c.pcf.expect("AAR")
	equal(c.t, "origin of the AAR", aar.Origin(), identity("epsfb"))
	return aar
}

// releasedByOwnSession takes a call as far as the INVITE at the core, and returns the sidecar's first AAR.
func (c *call) releasedByOwnSession() *rxwire.Message {
	c.t.Helper()
	c.inviteIsHeld()
	own := c.ownAAR()
	equal(c.t, "address in the AAR", own.UE(), c.phone.Addr.Addr())
	c.pcf.accept(own)
	c.pcf.report(own, c.phone.NR, located)
	c.inviteArrives()
	return own
}

// kamailioAAR has no ICID, lists action 12 without asking for a location, and has a tel URI where digits belong.
func (c *call) kamailioAAR() *rxwire.Message {
	c.t.Helper()
	aar := c.aarWith(c.address(), rxwire.Subscriber("tel:"+c.phone.Number), rxwire.Voice(), rxwire.SpecificAction.Number(located))
	c.aaa(aar)
	return aar
}

func TestPCSCFThatAuthorizesOnTheAnswerGetsBothCellsAndOnlyOneBearer(t *testing.T) {
	c := newBench(t, lateAAR).call()
	own := c.releasedByOwnSession()
	equal(t, "media in the sidecar's AAR", len(own.All(rxwire.MediaComponent)), 0)
	equal(t, "the sidecar's AAR asks for the location", own.AsksLocation(), true)
	wantPANI(t, c.arrived, onNR)

	progress := c.progress()
	theirs := c.kamailioAAR()
	c.wantSubscription(theirs, true)
	c.pcf.report(theirs, lteCell, located, fellBack)
	c.campOn(lteCell)
	wantPANI(t, c.prack(progress), onLTE+marker)
	wantPANI(t, c.answer(), onLTE+marker)
	equal(t, "active calls", c.at.metric(t, "epsfb_calls_active"), 1)

	c.request("BYE")
	c.pcf.ends(own)
	c.str()
	c.atRest()
}

func TestOwnSessionAsksAgainAtOnceWhen17ComesWithNoCell(t *testing.T) {
	c := newBench(t, lateAAR).call()
	own := c.releasedByOwnSession()
	progress := c.progress()
	theirs := c.kamailioAAR()
	c.pcf.report(theirs, nrCell, located)
	c.pcf.report(theirs, noCell, fellBack)

	again := c.ownAAR()
	equal(t, "session of the second AAR", again.Session(), own.Session())
	equal(t, "it asks for the location", again.AsksLocation(), true)
	equal(t, "it asks for action 17", slices.Contains(again.Actions(), fellBack), false)
	equal(t, "media in it", len(again.All(rxwire.MediaComponent)), 0)
	c.pcf.accept(again)
	c.pcf.report(own, lteCell, located)
	c.campOn(lteCell)
	wantPANI(t, c.prack(progress), onLTE+marker)
}

func TestPCSCFHearsNothingOfTheSidecarsOwnSession(t *testing.T) {
	c := newBench(t, lateAAR).call()
	own := c.releasedByOwnSession()
	c.pcscf.send(c.invite.AckFailure(c.respond(486, "")))
	c.pcf.ends(own)
	c.af.expectNothing()
}

func TestAARThatCameInTimeMeansNoSessionOfTheSidecarsOwn(t *testing.T) {
	c := newBench(t, setup{hold: "timeout: 200ms, emergency_timeout: 100ms, aar_wait: 10ms"}).call()
	c.authorize()
	c.invitePasses() // long after aar_wait
	c.pcf.expectNothing()
}

var sidecarsOwnSessions = map[string]setup{"proxy": lateAAR, "client": {client: true}}

func TestCANCELThatBeatsTheAAAGivesAnSTROnlyOnceTheSessionIsAccepted(t *testing.T) {
	for mode, s := range sidecarsOwnSessions {
		for name, result := range map[string]uint32{"accepted": rxwire.Success, "refused": rxwire.NoIPCANSession} {
			t.Run(mode+"/"+name, func(t *testing.T) {
				c := newBench(t, s).call()
				c.inviteIsHeld()
				own := c.ownAAR()
				c.cancelHeld()
				c.pcf.expectNothing()
				if c.pcf.Answer(own, result); result == rxwire.Success {
					c.pcf.ends(own)
				}
				c.atRest()
				c.coreGetsNothing()
			})
		}
	}
}

func TestASROnASessionWithoutMediaEndsTheSessionAndNotTheCall(t *testing.T) {
	c := newBench(t, lateAAR).call()
	own := c.releasedByOwnSession()
	c.answer()
	c.abort(own)
	c.pcf.ends(own)
	c.request("UPDATE")
	c.request("BYE")
	c.atRest()
}

func (c *call) abort(aar *rxwire.Message) {
	c.t.Helper()
	c.pcf.Request(rxwire.AbortSession, aar.Session(), aar.Origin(), rxwire.AbortCause.Number(0))
	equal(c.t, "result of the ASR", c.pcf.expect("ASA").Result(), rxwire.Success)
}
