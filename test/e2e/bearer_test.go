package e2e

import "testing"

func TestCallerGets500WhenTheBearerOfARingingCalleeGoes(t *testing.T) {
	const releaseOfBearer = 4
	c := newBench(t, client).call()
	invite := c.incoming()
	first := c.ownAAR()
	c.pcf.accept(first)
	c.calleeResponds(invite, 183)
	c.nextAAR(first)
	c.pcf.report(first, noCell, releaseOfBearer)
	c.pcf.ends(first)
	c.pcscf.expect("CANCEL")
	c.core.expect("500 INVITE")
}

func TestAARThatABusyPCFRefusesIsSentAgain(t *testing.T) {
	const tooBusy = 3004
	c := newBench(t, client).call()
	first := c.releasedByOwnSession()
	c.progress()
	c.pcf.Answer(c.ownAAR(), tooBusy)
	equal(t, "flows in the second try", len(filters(c.settledAAR(first))), len(voiceFilters))
}

func TestUnreadableBodyIsForwardedAndCounted(t *testing.T) {
	c := newBench(t, client).call()
	c.invite.Body = "v=0\r\nm=audio none\r\n"
	c.releasedByOwnSession()
	equal(t, "faults", c.at.metric(t, "epsfb_sip_errors_total", `kind="bad_body"`), 1)
}
