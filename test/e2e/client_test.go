package e2e

import (
	"slices"
	"testing"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

var client = setup{client: true}

// With no value of the P-CSCF's to take them from, there is no ue-ip or ue-port.
const (
	clientNR  = "3GPP-NR;utran-cell-id-3gpp=46001DE0400DE0575000;network-provided" + nrDomain
	clientLTE = "3GPP-E-UTRAN;utran-cell-id-3gpp=46001D80A599A41F;network-provided" + lteDomain
)

// Values of Flow-Status (TS 29.214 clause 5.3.11).
const (
	uplinkOnly = 0
	enabled    = 2
	disabled   = 3
	removed    = 4
)

const (
	nearIP = "198.51.100.10"
	farIP  = "203.0.113.20"
)

// voiceFilters are for RTP and RTCP between the phone's side at nearIP and the other at farIP.
var voiceFilters = []string{
	"permit in 17 from " + nearIP + " to " + farIP + " 30000", "permit in 17 from " + nearIP + " to " + farIP + " 30001",
	"permit out 17 from " + farIP + " to " + nearIP + " 20000", "permit out 17 from " + farIP + " to " + nearIP + " 20001",
}

// nextAAR expects and accepts a further AAR on the sidecar's session.
func (c *call) nextAAR(first *rxwire.Message) *rxwire.Message {
	c.t.Helper()
	aar := c.ownAAR()
	equal(c.t, "session of the AAR", aar.Session(), first.Session())
	equal(c.t, "Supported-Features in a later AAR", len(aar.All(rxwire.SupportedFeatures)), 0)
	c.pcf.accept(aar)
	return aar
}

// settledAAR passes over the preliminary AAR that an offer may give (TS 29.214 clause A.1), and returns that of the answer.
func (c *call) settledAAR(first *rxwire.Message) *rxwire.Message {
	c.t.Helper()
	aar := c.nextAAR(first)
	if preliminary(aar) {
		aar = c.nextAAR(first)
	}
	equal(c.t, "the answer's AAR is preliminary", preliminary(aar), false)
	return aar
}

func preliminary(aar *rxwire.Message) bool { return aar.Number(rxwire.ServiceInfoStatus) == 1 }

// stream is what a test checks of a Media-Component-Description.
type stream struct{ number, kind, status uint32 }

func streams(aar *rxwire.Message) []stream {
	var all []stream
	for _, g := range aar.Groups(rxwire.MediaComponent) {
		all = append(all, stream{g.Number(rxwire.MediaComponentNumber), g.Number(rxwire.MediaType), g.Number(rxwire.FlowStatus)})
	}
	return all
}

// filters are the Flow-Descriptions of the first component, sorted.
func filters(aar *rxwire.Message) []string {
	var all []string
	for _, flow := range aar.Groups(rxwire.MediaComponent)[0].Groups(rxwire.MediaSubComponent) {
		for _, description := range flow.All(rxwire.FlowDescription) {
			all = append(all, rxwire.AVPs{description}.Text(rxwire.FlowDescription))
		}
	}
	slices.Sort(all)
	return all
}

// talking takes a call in client mode as far as its ACK, and returns the first AAR.
func (c *call) talking() *rxwire.Message {
	c.t.Helper()
	first := c.releasedByOwnSession()
	c.prack(c.progress())
	c.nextAAR(first)
	c.answer()
	return first
}

func TestClientAuthorizesTheOfferAndTheAnswerAndCorrectsThePRACK(t *testing.T) {
	c := newBench(t, client).call()
	offer := c.releasedByOwnSession()
	c.wantSubscription(offer, true)
	equal(t, "the offer's AAR is preliminary", preliminary(offer), true)
	equal(t, "AF-Charging-Identifier", offer.Text(rxwire.AFChargingIdentifier), c.caller.CallID)
	equalList(t, "streams of the offer", streams(offer), stream{1, 0, enabled})
	wantPANI(t, c.arrived, clientNR)

	progress := c.progress() // it waits for no AAA
	answer := c.nextAAR(offer)
	equal(t, "the answer's AAR is preliminary", preliminary(answer), false)
	equal(t, "it asks for the location again", answer.AsksLocation(), true)
	equal(t, "uplink bandwidth", answer.Groups(rxwire.MediaComponent)[0].Number(rxwire.MaxBandwidthUL), 49000)
	equalList(t, "filters", filters(answer), voiceFilters...)

	c.pcf.report(offer, lteCell, located, fellBack)
	c.campOn(lteCell)
	wantPANI(t, c.prack(progress), clientLTE+marker)
	c.answer()
	c.request("BYE")
	c.pcf.ends(offer)
	c.atRest()
}

func TestClientFollowsHoldAndResumeAndVideo(t *testing.T) {
	c := newBench(t, client).call()
	first := c.talking()
	video := func(port string) []string {
		return []string{"m=video " + port + " RTP/AVP 99", "b=AS:900", "a=rtpmap:99 H264/90000"}
	}
	voice := stream{1, 0, enabled}
	for _, step := range []struct {
		name, method  string
		offer, answer []string
		want          []stream
	}{
		{"hold", "INVITE", []string{"a=sendonly"}, []string{"a=recvonly"}, []stream{{1, 0, uplinkOnly}}},
		{"hold by both", "UPDATE", []string{"a=inactive"}, []string{"a=inactive"}, []stream{{1, 0, disabled}}},
		{"resume", "INVITE", nil, nil, []stream{voice}},
		{"add video", "INVITE", video("20002"), video("30002"), []stream{voice, {2, 1, enabled}}},
		{"remove video", "UPDATE", video("0"), video("0"), []stream{voice, {2, 1, removed}}},
	} {
		c.exchange(c.caller.Request(step.method).SDP(voiceAt(nearIP, step.offer...)), sipwire.Voice(farMedia, 30000, step.answer...))
		if step.method == "INVITE" {
			c.request("ACK")
		}
		equalList(t, "streams after "+step.name, streams(c.settledAAR(first)), step.want...)
	}
	c.request("BYE")
	c.pcf.ends(first)
	c.atRest()
}

func TestClientMarksForkedDialogsAndSettlesOnTheOneThatAnswers(t *testing.T) {
	c := newBench(t, client).call()
	first := c.releasedByOwnSession()
	forking := func(aar *rxwire.Message) uint32 { return aar.Number(rxwire.SIPForkingIndication) }

	c.progress()
	equal(t, "SIP-Forking-Indication for the first dialog", forking(c.nextAAR(first)), 0)
	c.tag = "second"
	c.respond(183, voiceAt("203.0.113.77"))
	equal(t, "SIP-Forking-Indication for the second dialog", forking(c.nextAAR(first)), 1)

	c.tag = "b"
	c.respond(200, "")
	final := c.nextAAR(first)
	equal(t, "SIP-Forking-Indication at the 200", forking(final), 0)
	equal(t, "first filter at the 200", filters(final)[0], "permit in 17 from "+nearIP+" to "+farIP+" 30000")
	c.request("BYE")
	c.pcf.ends(first)
	c.atRest()
}

func TestClientLocatesAnINVITEWithNoOfferAndAuthorizesTheAnswerInThePRACK(t *testing.T) {
	c := newBench(t, client).call()
	c.invite.Set("Content-Type").Body = ""
	first := c.releasedByOwnSession()
	equalList(t, "streams before any offer", streams(first))
	wantPANI(t, c.arrived, clientNR)

	c.exchange(c.caller.Prack(c.progress()).SDP(voiceAt(nearIP)), "")
	answer := c.settledAAR(first)
	equalList(t, "streams", streams(answer), stream{1, 0, enabled})
	equal(t, "first filter", filters(answer)[0], "permit in 17 from "+nearIP+" to "+farIP+" 30000")
}

func TestClientNamesTheEmergencyServiceAndReadsAMultipartOffer(t *testing.T) {
	c := newBench(t, client).callFrom(sim.PaperPhone(sim.Fallback), "urn:service:sos.fire")
	c.invite.Set("Content-Type", `multipart/mixed;boundary="part"`).Body =
		"--part\r\nContent-Type: application/pidf+xml\r\n\r\n<presence/>\r\n" +
			"--part\r\nContent-Type: application/sdp\r\n\r\n" + voiceAt(nearIP) + "\r\n--part--\r\n"
	first := c.releasedByOwnSession()
	equal(t, "Service-URN", first.Text(rxwire.ServiceURN), "sos.fire")
	equalList(t, "streams", streams(first), stream{1, 0, enabled})
	equal(t, "body", c.arrived.Body, c.invite.Body)
}

func TestRefusedAARLetsTheCallGoOnWithOnlyThePhonesOwnWord(t *testing.T) {
	c := newBench(t, client).call()
	c.pani = []string{ownNR, onLTE + marker} // forged: this P-CSCF has no Rx
	c.inviteIsHeld()
	c.pcf.Answer(c.ownAAR(), rxwire.NoIPCANSession)
	wantPANI(t, c.inviteArrives(), ownNR+nrDomain)
	c.answer()
	c.request("BYE")
	c.atRest()
}

func TestRefusedAARRejectsTheCallIfSoConfiguredButNeverAnEmergencyCall(t *testing.T) {
	b := newBench(t, setup{client: true, rx: "on_refusal: reject"})
	c := b.call()
	c.inviteIsHeld()
	b.pcf.Answer(c.ownAAR(), rxwire.NoIPCANSession)
	b.pcscf.send(c.invite.AckFailure(b.pcscf.expect("500 INVITE")))
	b.coreGetsNothing()
	b.atRest()

	sos := b.callFrom(sim.PaperPhone(sim.Fallback), "urn:service:sos")
	sos.inviteIsHeld()
	b.pcf.Answer(sos.ownAAR(), rxwire.NoIPCANSession)
	sos.inviteArrives()
}

func TestASRGetsAnASAAndAnSTRAndEndsTheCallOnBothSides(t *testing.T) {
	c := newBench(t, client).call()
	first := c.talking()
	c.abort(first)
	c.pcf.ends(first)
	for peer, from := range map[*sipPeer]*sipwire.Dialog{c.core: c.caller, c.pcscf: c.callee} {
		bye := peer.expect("BYE")
		equalList(t, "dialog of the BYE to the "+peer.name, []string{bye.Get("Call-ID"), bye.Get("From"), bye.Get("To")},
			from.CallID, from.Local, from.Remote)
		equal(t, "its Request-URI", bye.URI, from.Target)
		peer.send(bye.Reply(200, ""))
	}
	c.atRest()
	c.coreGetsNothing()
}

func TestASRBeforeTheAnswerEndsTheINVITE(t *testing.T) {
	t.Run("held", func(t *testing.T) {
		c := newBench(t, client).call()
		c.inviteIsHeld()
		first := c.ownAAR()
		c.pcf.accept(first)
		c.abort(first)
		c.pcf.ends(first)
		c.pcscf.send(c.invite.AckFailure(c.pcscf.expect("500 INVITE")))
		c.coreGetsNothing()
		c.atRest()
	})
	t.Run("ringing", func(t *testing.T) {
		c := newBench(t, client).call()
		first := c.releasedByOwnSession()
		c.respond(180, "")
		c.abort(first)
		c.pcf.ends(first)
		c.cancelArrives()
		c.fail(487)
		c.atRest()
	})
}

func TestClientAuthorizesAnAnswerInThe200OrInTheACK(t *testing.T) {
	for name, negotiate := range map[string]func(*call) *rxwire.Message{
		"200": func(c *call) *rxwire.Message {
			first := c.releasedByOwnSession()
			c.respond(200, sipwire.Voice(farMedia, 30000))
			return first
		},
		"ACK": func(c *call) *rxwire.Message {
			c.invite.Set("Content-Type").Body = ""
			first := c.releasedByOwnSession()
			c.respond(200, sipwire.Voice(farMedia, 30000))
			c.exchange(c.caller.Request("ACK").SDP(voiceAt(nearIP)), "")
			return first
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newBench(t, client).call()
			equalList(t, "filters", filters(c.settledAAR(negotiate(c))), voiceFilters...)
		})
	}
}

func TestClientFollowsAHoldByTheFarEnd(t *testing.T) {
	const downlinkOnly = 1
	c := newBench(t, client).call()
	first := c.talking()
	c.core.send(c.callee.Request("INVITE").SDP(sipwire.Voice(farMedia, 30000, "a=sendonly")))
	c.pcscf.send(c.pcscf.expect("INVITE").Reply(200, "").SDP(voiceAt(nearIP, "a=recvonly")).Set(sipwire.PANI, c.pani...))
	wantPANI(t, c.core.expect("200 INVITE"), clientNR)
	equalList(t, "streams", streams(c.settledAAR(first)), stream{1, 0, downlinkOnly})
}

func TestOnlyTheFirstINVITEWaitsForAPCFThatStopsAnswering(t *testing.T) {
	c := newBench(t, client).call()
	c.releasedByOwnSession()
	c.prack(c.progress())
	c.exchange(c.caller.Request("UPDATE").SDP(voiceAt(nearIP, "a=sendonly")), sipwire.Voice(farMedia, 30000, "a=recvonly"))
	c.answer()
	c.exchange(c.caller.Request("INVITE").SDP(voiceAt(nearIP)), sipwire.Voice(farMedia, 30000))
	c.request("ACK")
	wantPANI(t, c.request("BYE"), clientNR)
}

func TestClientCallOutlivesAPCFThatHasForgottenIt(t *testing.T) {
	c := newBench(t, client).call()
	first := c.talking()
	c.pcf.expectNothing() // or the link may drop before the last AAA has left, and its AAR is rightly sent again
	c.relink()
	c.exchange(c.caller.Request("UPDATE").SDP(voiceAt(nearIP, "a=sendonly")), sipwire.Voice(farMedia, 30000, "a=recvonly"))
	update := c.ownAAR()
	equal(t, "session of the AAR", update.Session(), first.Session())
	c.pcf.Answer(update, rxwire.UnknownSession)
	wantPANI(t, c.request("BYE"), clientNR) // and no BYE of the sidecar's came before it
}
