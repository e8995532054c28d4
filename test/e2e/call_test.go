package e2e

import (
	"net/netip"
	"strconv"
	"strings"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

// The paper's cells.
var (
	nrCell  = sim.PaperPhone(sim.Fallback).NR
	lteCell = sim.PaperPhone(sim.Fallback).LTE
	noCell  rxwire.Cell
)

const (
	located  = rxwire.AccessInfoReport
	fellBack = rxwire.EPSFallback
)

// The values of P-Access-Network-Info for the paper's phone.
const (
	nrDomain  = ";sbc-domain=psbc15.025.250.js.ims.example.org"
	lteDomain = ";sbc-domain=psbc15.025.251.js.ims.example.org"
	ueAddress = ";ue-ip=[2001:db8::1];ue-port=44726"
	marker    = ";eps-fallback=1"

	// What the phone writes.
	ownNR  = "3GPP-NR-TDD;utran-cell-id-3gpp=46001DE0400DE0575000"
	ownLTE = "3GPP-E-UTRAN-TDD;utran-cell-id-3gpp=46001D80A599A41F"
	// What a P-CSCF that knows no cell writes.
	pcscfNR  = "3GPP-NR;network-provided" + ueAddress
	pcscfLTE = "3GPP-E-UTRAN;network-provided" + ueAddress
	// What the sidecar writes.
	onNR  = "3GPP-NR;utran-cell-id-3gpp=46001DE0400DE0575000;network-provided" + nrDomain + ueAddress
	onLTE = "3GPP-E-UTRAN;utran-cell-id-3gpp=46001D80A599A41F;network-provided" + lteDomain + ueAddress
)

const mobile = "tel:+8613900001111"

var farMedia = netip.MustParseAddr("203.0.113.20")

// call scripts an originating call. Its methods send a message and return it as it left the sidecar.
type call struct {
	*bench
	phone          sim.Phone
	caller, callee *sipwire.Dialog
	invite         *sipwire.Message // as the P-CSCF sends it; a test may edit it first
	arrived        *sipwire.Message // the INVITE at the core
	pani           []string         // what the P-CSCF sends on each request
	tag            string           // of the callee that responds next
	rseq           int
}

// call prepares a call from the paper's phone on NR.
func (b *bench) call() *call { return b.callFrom(sim.PaperPhone(sim.Fallback), mobile) }

func (b *bench) callFrom(phone sim.Phone, dial string) *call {
	d := phone.Dialog(b.newCallID(), dial, b.pcscf.Socket, b.outbound()...)
	c := &call{bench: b, phone: phone, caller: &d, invite: phone.Invite(&d, b.pcscf.Socket), tag: "b"}
	c.campOn(phone.Idle())
	return c
}

// campOn makes the phone, and a P-CSCF that has Rx, say that it is in that cell from now on.
func (c *call) campOn(cell rxwire.Cell) {
	c.pani = []string{sim.OwnPANI(cell)}
	if !c.setup.client {
		c.pani = append(c.pani, c.phone.NetworkPANI(cell.Class(), noCell))
	}
}

func (c *call) sendInvite() {
	c.t.Helper()
	c.pcscf.send(c.invite.Set(sipwire.PANI, c.pani...))
}

// inviteIsHeld sends the INVITE, which must be answered with 100 and go no further.
func (c *call) inviteIsHeld() {
	c.t.Helper()
	c.sendInvite()
	c.pcscf.expect("100 INVITE")
	c.coreGetsNothing()
}

// invitePasses sends the INVITE, which must reach the core with no further event.
func (c *call) invitePasses() *sipwire.Message {
	c.t.Helper()
	c.sendInvite()
	return c.inviteArrives()
}

func (c *call) inviteArrives() *sipwire.Message {
	c.t.Helper()
	c.arrived = c.core.expect("INVITE")
	equal(c.t, "Call-ID of the INVITE", c.arrived.Get("Call-ID"), c.caller.CallID)
	c.callee = sipwire.Accept(c.arrived, c.tag, c.core.Via())
	c.core.send(c.arrived.Reply(100, ""))
	return c.arrived
}

// respond sends a response to the INVITE, with a session description if sdp is not empty.
func (c *call) respond(status int, sdp string) *sipwire.Message {
	c.t.Helper()
	r := c.arrived.Reply(status, c.tag).Add("Contact", c.core.Contact())
	if status == 183 {
		c.rseq++
		r.Add("Require", "100rel").Add("RSeq", strconv.Itoa(c.rseq))
	}
	if sdp != "" {
		r.SDP(sdp)
	}
	c.core.send(r)
	got := c.pcscf.expect(r.Name())
	if status < 300 {
		c.caller.Establish(got, c.pcscf.Route())
	}
	return got
}

// progress sends a reliable 183 with the answer.
func (c *call) progress() *sipwire.Message {
	c.t.Helper()
	return c.respond(183, sipwire.Voice(farMedia, 30000))
}

// exchange sends a request of the caller's, and brings back a 200 with a session description if sdp is not empty.
func (c *call) exchange(request *sipwire.Message, sdp string) *sipwire.Message {
	c.t.Helper()
	c.pcscf.send(request.Set(sipwire.PANI, c.pani...))
	got := c.core.expect(request.Method)
	if request.Method != "ACK" {
		ok := got.Reply(200, c.tag)
		if sdp != "" {
			ok.SDP(sdp)
		}
		c.core.send(ok)
		c.pcscf.expect(ok.Name())
	}
	return got
}

func (c *call) request(method string) *sipwire.Message {
	c.t.Helper()
	return c.exchange(c.caller.Request(method), "")
}

func (c *call) prack(progress *sipwire.Message) *sipwire.Message {
	c.t.Helper()
	return c.exchange(c.caller.Prack(progress), "")
}

// answer rings and picks up. It returns the ACK.
func (c *call) answer() *sipwire.Message {
	c.t.Helper()
	c.respond(180, "")
	c.respond(200, "")
	return c.request("ACK")
}

// hangUpFromCore sends the callee's BYE, and returns the caller's 200 as it reached the core.
func (c *call) hangUpFromCore() *sipwire.Message {
	c.t.Helper()
	c.core.send(c.callee.Request("BYE"))
	c.pcscf.send(c.pcscf.expect("BYE").Reply(200, "").Set(sipwire.PANI, c.pani...))
	return c.core.expect("200 BYE")
}

// cancel cancels an INVITE that is at the core.
func (c *call) cancel() {
	c.t.Helper()
	c.pcscf.send(c.invite.Cancel())
	c.cancelArrives()
	c.pcscf.expect("200 CANCEL")
}

func (c *call) cancelArrives() {
	c.t.Helper()
	cancel := c.core.expect("CANCEL")
	c.wantINVITETransaction(cancel)
	c.core.send(cancel.Reply(200, c.tag))
}

// wantINVITETransaction checks what makes a CANCEL or an ACK match the INVITE (RFC 3261 sections 9.1 and 17.1.1.3).
func (c *call) wantINVITETransaction(m *sipwire.Message) {
	c.t.Helper()
	equal(c.t, "Request-URI of the "+m.Method, m.URI, c.arrived.URI)
	equal(c.t, "top Via of the "+m.Method, m.Values("Via")[0], c.arrived.Values("Via")[0])
	wantPANI(c.t, m)
}

// fail ends the INVITE with a failure response and its ACK.
func (c *call) fail(status int) {
	c.t.Helper()
	c.pcscf.send(c.invite.AckFailure(c.respond(status, "")))
	c.wantINVITETransaction(c.core.expect("ACK"))
}

// cancelHeld cancels an INVITE that has not left, so the sidecar must give both responses.
func (c *call) cancelHeld() {
	c.t.Helper()
	c.pcscf.send(c.invite.Cancel())
	c.pcscf.expect("200 CANCEL")
	c.pcscf.send(c.invite.AckFailure(c.pcscf.expect("487 INVITE")))
}

func (c *call) session() string { return "pcscf." + sim.Realm + ";1;" + c.caller.CallID }

// aar sends an AAR of the P-CSCF with voice, the phone's address and the ICID.
func (c *call) aar(more ...*rxwire.AVP) *rxwire.Message {
	c.t.Helper()
	return c.aarWith(append(rxwire.AVPs{c.address(), c.icid(), rxwire.Voice()}, more...)...)
}

func (c *call) address() *rxwire.AVP { return rxwire.Bind(c.phone.Addr.Addr()) }
func (c *call) icid() *rxwire.AVP    { return rxwire.AFChargingIdentifier.Text(c.caller.CallID) }
func (c *call) subscriber() *rxwire.AVP {
	return rxwire.Subscriber(strings.TrimPrefix(c.phone.Number, "+"))
}

func (c *call) aarWith(avps ...*rxwire.AVP) *rxwire.Message {
	c.t.Helper()
	c.af.Request(rxwire.AA, c.session(), rxwire.Identity{Realm: sim.Realm}, avps...)
	aar := c.pcf.expect("AAR")
	equal(c.t, "session of the AAR", aar.Session(), c.session())
	return aar
}

// aaa accepts an AAR of the P-CSCF.
func (c *call) aaa(aar *rxwire.Message) *rxwire.Message {
	c.t.Helper()
	c.pcf.accept(aar)
	aaa := c.af.expect("AAA")
	equal(c.t, "result of the AAR", aaa.Result(), rxwire.Success)
	return aaa
}

// authorize is aar and aaa. It returns the AAR.
func (c *call) authorize(more ...*rxwire.AVP) *rxwire.Message {
	c.t.Helper()
	aar := c.aar(more...)
	c.aaa(aar)
	return aar
}

// releasedOnNR takes a call as far as the INVITE at the core, and returns the P-CSCF's AAR.
func (c *call) releasedOnNR() *rxwire.Message {
	c.t.Helper()
	aar := c.authorize()
	c.inviteIsHeld()
	c.pcf.report(aar, nrCell, located)
	wantPANI(c.t, c.inviteArrives(), onNR)
	return aar
}

// str ends the P-CSCF's session.
func (c *call) str() {
	c.t.Helper()
	c.af.Request(rxwire.SessionTermination, c.session(), rxwire.Identity{Realm: sim.Realm}, rxwire.TerminationCause.Number(1))
	str := c.pcf.expect("STR")
	equal(c.t, "session of the STR", str.Session(), c.session())
	c.pcf.Answer(str, rxwire.Success)
	c.af.expect("STA")
}

// wantSubscription checks what a first AAR asks for: the location, and the fallback report or not.
func (b *bench) wantSubscription(aar *rxwire.Message, fallback bool) {
	b.t.Helper()
	actions, list2 := []uint32{12}, uint32(0)
	if fallback {
		actions, list2 = []uint32{12, 17}, 0x100
	}
	if b.setup.client { // it is the AF, and watches the bearer
		actions = append([]uint32{2, 3, 4, 9}, actions...)
	}
	equalList(b.t, "Specific-Action", aar.Actions(), actions...)
	equalList(b.t, "Required-Access-Info", aar.Numbers(rxwire.RequiredAccessInfo), 0)
	equal(b.t, "feature list 1", aar.Features(1), 0x33)
	equal(b.t, "feature list 2", aar.Features(2), list2)
}

func voiceAt(ip string, more ...string) string {
	return sipwire.Voice(netip.MustParseAddr(ip), 20000, more...)
}
