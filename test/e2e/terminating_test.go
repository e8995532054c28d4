package e2e

import (
	"testing"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

// terminate sends an INVITE from the core to a phone behind the P-CSCF, and returns it as it reached the P-CSCF.
func (b *bench) terminate(invite *sipwire.Message, to sim.Phone) *sipwire.Message {
	b.t.Helper()
	invite.URI = "sip:" + to.Addr.String()
	b.core.send(invite.Set("Route", sipwire.Route(b.setup.core, b.at.core), b.pcscf.Route()).Add("P-Called-Party-ID", "<tel:"+to.Number+">"))
	return b.pcscf.expect("INVITE")
}

// incoming makes c a call to its phone, with the offer at farIP. It returns the INVITE as it reached the P-CSCF.
func (c *call) incoming() *sipwire.Message {
	c.t.Helper()
	far := sim.NewPhone(5, sim.VoLTE)
	*c.caller = far.Dialog(c.caller.CallID, "tel:"+c.phone.Number, c.core.Socket)
	c.invite = far.Invite(c.caller, c.core.Socket).Add(sipwire.PANI, written(5, false)).SDP(sipwire.Voice(farMedia, 30000))
	c.arrived = c.terminate(c.invite, c.phone)
	// Each end's node records its route, so that nothing is routed to a phone's address.
	c.arrived.Set("Record-Route", append([]string{c.pcscf.Route()}, c.arrived.Values("Record-Route")...)...)
	c.callee = sipwire.Accept(c.arrived, "called", c.pcscf.Via())
	c.callee.Routes = c.callee.Routes[1:]
	return c.arrived
}

// calleeResponds sends the called phone's response through the P-CSCF, and returns it as it reached the core. A 183 has
// the answer.
func (c *call) calleeResponds(request *sipwire.Message, status int) *sipwire.Message {
	c.t.Helper()
	r := request.Reply(status, "called").Add("Contact", "<sip:"+c.phone.Addr.String()+">").
		Add("P-Asserted-Identity", "<tel:"+c.phone.Number+">").Set(sipwire.PANI, c.pani...)
	if status == 183 {
		r.Add("Require", "100rel").Add("RSeq", "1").SDP(voiceAt(nearIP))
	}
	c.pcscf.send(r)
	got := c.core.expect(r.Name())
	if request == c.arrived && status < 300 {
		c.caller.Establish(got, c.core.Route())
	}
	return got
}

// callerSends sends the far end's next request in an incoming call, and returns it as it reached the P-CSCF.
func (c *call) callerSends(method string) *sipwire.Message {
	c.t.Helper()
	c.core.send(c.caller.Request(method))
	return c.pcscf.expect(method)
}

func TestTerminatingCallIsNeverHeldAndItsResponsesCarryTheLocation(t *testing.T) {
	c := newBench(t, setup{}).call()
	invite := c.incoming()
	wantPANI(t, invite, written(5, false))

	aar := c.authorize()
	c.wantSubscription(aar, true)
	c.pcf.report(aar, nrCell, located)
	wantPANI(t, c.calleeResponds(invite, 183), onNR)

	c.pcf.report(aar, lteCell, fellBack)
	c.campOn(lteCell)
	wantPANI(t, c.calleeResponds(invite, 180), onLTE+marker)
	wantPANI(t, c.calleeResponds(invite, 200), onLTE+marker)

	bye := c.callerSends("BYE")
	wantPANI(t, bye)
	wantPANI(t, c.calleeResponds(bye, 200), onLTE+marker)
	c.str()
	c.atRest()
}

func TestBothLegsOfOneCallKeepTheirOwnLocations(t *testing.T) {
	b := newBench(t, setup{})
	a, z := b.call(), b.callFrom(sim.NewPhone(7, sim.VoLTE), mobile)
	theirs := a.releasedOnNR()

	// The core proxies the same INVITE back, with the same Call-ID, tags and ICID.
	back := *a.arrived
	back.Headers = append([]sipwire.Header{{Name: "Via", Value: b.core.Via() + ";branch=z9hG4bKback"}}, back.Headers...)
	invite := b.terminate(&back, z.phone)
	wantPANI(t, invite, onNR)
	aar := z.aarWith(z.address(), a.icid(), rxwire.Voice())
	z.aaa(aar)
	b.pcf.report(aar, z.phone.LTE, located)
	wantPANI(t, a.prack(a.progress()), onNR)

	b.pcf.report(theirs, lteCell, fellBack)
	wantPANI(t, z.calleeResponds(invite, 183), written(7, false))
	a.campOn(lteCell)
	wantPANI(t, a.prack(a.progress()), onLTE+marker)

	z.calleeResponds(invite, 486)
	a.fail(486)
	a.str()
	z.str()
	b.atRest()
}

func TestTerminatingCallIsLocatedThoughThePCSCFAuthorizesOnTheAnswer(t *testing.T) {
	c := newBench(t, lateAAR).call()
	invite := c.incoming()
	own := c.ownAAR()
	equal(t, "address in the AAR", own.UE(), c.phone.Addr.Addr())
	equal(t, "media in the sidecar's AAR", len(own.All(rxwire.MediaComponent)), 0)
	c.pcf.accept(own)
	c.pcf.report(own, nrCell, located)
	wantPANI(t, c.calleeResponds(invite, 183), onNR)

	theirs := c.kamailioAAR()
	c.wantSubscription(theirs, true)
	c.pcf.report(theirs, lteCell, located, fellBack)
	c.campOn(lteCell)
	wantPANI(t, c.calleeResponds(c.callerSends("PRACK"), 200), onLTE+marker)
}

func TestClientAuthorizesATerminatingCallWithoutHoldingIt(t *testing.T) {
	c := newBench(t, client).call()
	invite := c.incoming()
	wantPANI(t, invite, written(5, false)) // the caller's, which is not ours to judge
	first := c.ownAAR()
	equal(t, "address in the AAR", first.UE(), c.phone.Addr.Addr())
	equal(t, "the offer's AAR is preliminary", preliminary(first), true)
	c.wantSubscription(first, true)
	c.pcf.accept(first)
	c.pcf.report(first, nrCell, located)

	wantPANI(t, c.calleeResponds(invite, 183), clientNR)
	equalList(t, "filters", filters(c.nextAAR(first)), voiceFilters...)
	c.pcf.report(first, lteCell, located, fellBack)
	c.campOn(lteCell)
	wantPANI(t, c.calleeResponds(invite, 180), clientLTE+marker)
}
