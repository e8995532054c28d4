package e2e

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// An AVP is code, flags, length, vendor and data (RFC 6733 section 4.1). The codes, flags and values are those of
// TS 29.214 tables 5.3.0.1, 5.4.0.1 and 5.4.1.2.
var subscriptionBytes = map[string]string{
	"Specific-Action 12":     "00000201 c0 000010 000028af 0000000c",
	"Specific-Action 17":     "00000201 c0 000010 000028af 00000011",
	"Required-Access-Info 0": "00000218 80 000010 000028af 00000000",
	"Supported-Features list 1": "00000274 80 000038 000028af" + "0000010a 40 00000c 000028af" +
		"00000275 80 000010 000028af 00000001" + "00000276 80 000010 000028af 00000033",
	"Supported-Features list 2": "00000274 80 000038 000028af" + "0000010a 40 00000c 000028af" +
		"00000275 80 000010 000028af 00000002" + "00000276 80 000010 000028af 00000100",
}

func TestThePapersCallLeavesOnThe5GCellAndIsCorrectedOnPRACK(t *testing.T) {
	c := newBench(t, setup{}).call()
	// Type, PLMN, TAC, PLMN, four spare bits and the cell (TS 29.061 clause 16.4.7.2).
	nr := rxwire.UserLocationInfo.Text(string(unhex(t, "89 64f010 de0400 64f010 0de0575000")))
	lte := rxwire.UserLocationInfo.Text(string(unhex(t, "82 64f010 d80a 64f010 0599a41f")))

	aar := c.aar()
	for name, avp := range subscriptionBytes {
		equal(t, "copies of "+name+" in the AAR", bytes.Count(aar.Raw, unhex(t, avp)), 1)
	}
	c.inviteIsHeld()
	equal(t, "features in the AAA, of which the P-CSCF offered none", len(c.aaa(aar).All(rxwire.SupportedFeatures)), 0)
	c.coreGetsNothing()

	c.pcf.reauth(aar, rxwire.AVPs{rxwire.SpecificAction.Number(12), nr})
	wantPANI(t, c.inviteArrives(), "3GPP-NR;utran-cell-id-3gpp=46001DE0400DE0575000;network-provided;"+
		"sbc-domain=psbc15.025.250.js.ims.example.org;ue-ip=[2001:db8::1];ue-port=44726")

	c.pcf.reauth(aar, rxwire.AVPs{rxwire.SpecificAction.Number(17), lte})
	c.campOn(lteCell)
	wantPANI(t, c.prack(c.progress()), "3GPP-E-UTRAN;utran-cell-id-3gpp=46001D80A599A41F;network-provided;"+
		"sbc-domain=psbc15.025.251.js.ims.example.org;ue-ip=[2001:db8::1];ue-port=44726;eps-fallback=1")

	wantPANI(t, c.answer(), onLTE+marker)
	equal(t, "active calls", c.at.metric(t, "epsfb_calls_active"), 1)
	equal(t, "active sessions", c.at.metric(t, "epsfb_rx_sessions_active"), 1)
	wantPANI(t, c.request("BYE"), onLTE+marker)
	c.af.expectNothing() // it asked for neither report
	c.str()
	c.atRest()
	c.wantCallType("eps_fallback")
}

func (b *bench) wantCallType(callType string) {
	b.t.Helper()
	equal(b.t, "set-up times of type "+callType, b.at.metric(b.t, "epsfb_call_setup_seconds_count", `call_type="`+callType+`"`), 1)
}

func TestEveryOrderOfAARAndAAAAndRARAndINVITEGivesTheSameINVITE(t *testing.T) {
	for _, order := range []string{
		"INVITE AAR AAA RAR", "INVITE AAR RAR AAA", "AAR INVITE AAA RAR", "AAR INVITE RAR AAA",
		"AAR AAA INVITE RAR", "AAR RAR INVITE AAA", "AAR AAA RAR INVITE", "AAR RAR AAA INVITE",
	} {
		t.Run(order, func(t *testing.T) {
			c := newBench(t, setup{}).call()
			var aar *rxwire.Message
			var invited, reported bool
			for step := range strings.FieldsSeq(order) {
				switch step {
				case "AAR":
					aar = c.aar()
					c.wantSubscription(aar, true)
				case "AAA":
					c.aaa(aar)
				case "RAR":
					c.pcf.report(aar, nrCell, located)
					reported = true
				case "INVITE":
					c.sendInvite()
					invited = true
				}
				if invited && reported && c.arrived == nil {
					wantPANI(t, c.inviteArrives(), onNR)
				}
				c.coreGetsNothing()
			}
		})
	}
}

func TestPCSCFThatHoldsTheINVITEItselfGetsThe5GCellAndNoAction17(t *testing.T) {
	c := newBench(t, setup{}).call()
	aar := c.aar(rxwire.AskLocation()...)
	c.wantSubscription(aar, true)
	aaa := c.aaa(aar)
	equalList(t, "features in the AAA", []uint32{aaa.Features(1), aaa.Features(2)}, 0x33, 0)

	c.pcf.report(aar, nrCell, located, fellBack)
	rar := c.af.expect("RAR")
	equalList(t, "actions at the P-CSCF", rar.Actions(), located)
	equal(t, "cell at the P-CSCF", rar.Cell(), nrCell)

	c.pani = []string{ownNR, c.phone.NetworkPANI("3GPP-NR", nrCell)}
	wantPANI(t, c.invitePasses(), onNR)

	c.pcf.report(aar, lteCell, fellBack)
	c.af.expectNothing()
	c.pani[0] = ownLTE // the P-CSCF still writes the 5G cell
	wantPANI(t, c.prack(c.progress()), onLTE+marker)
}

func TestVoNRCallKeepsIts5GCellAndHasNoMarker(t *testing.T) {
	c := newBench(t, setup{}).call()
	c.releasedOnNR()
	wantPANI(t, c.prack(c.progress()), onNR)
	wantPANI(t, c.answer(), onNR)
	wantPANI(t, c.request("BYE"), onNR)
	c.str()
	c.atRest()
	c.wantCallType("vonr")
}

func TestMoveToLTEAfterTheAnswerIsAHandoverAndHasNoMarker(t *testing.T) {
	c := newBench(t, setup{}).call()
	aar := c.releasedOnNR()
	c.prack(c.progress())
	c.answer()
	c.pcf.report(aar, lteCell, located)
	c.campOn(lteCell)
	wantPANI(t, c.request("BYE"), onLTE)
}

func TestLTECallerIsNotSubscribedToFallbackAndHasNoMarker(t *testing.T) {
	c := newBench(t, setup{}).callFrom(sim.PaperPhone(sim.VoLTE), mobile)
	c.inviteIsHeld()
	aar := c.authorize()
	c.wantSubscription(aar, false)
	c.pcf.report(aar, lteCell, located)
	wantPANI(t, c.inviteArrives(), onLTE)
	progress := c.progress()
	equal(t, "the answer's AAR asks again", c.authorize().AsksLocation(), false)
	wantPANI(t, c.prack(progress), onLTE)
	c.answer()
	c.request("BYE")
	c.str()
	c.atRest()
	c.wantCallType("volte")
}

func TestCoreWithOnlyTheLate4GReportReleasesOnItWithTheMarker(t *testing.T) {
	c := newBench(t, setup{}).call()
	aar := c.aar()
	c.inviteIsHeld()
	c.pcf.Answer(aar, rxwire.Success, rxwire.Features(1, 0x33))
	c.af.expect("AAA")
	c.coreGetsNothing()

	c.pcf.report(aar, lteCell, located)
	wantPANI(t, c.inviteArrives(), onLTE+marker)
	c.campOn(lteCell)
	wantPANI(t, c.prack(c.progress()), onLTE+marker)
}

func TestAction17WithNoCellMarksThePRACKAndTheNextAARAsksAgain(t *testing.T) {
	c := newBench(t, setup{}).call()
	aar := c.releasedOnNR()
	c.pcf.report(aar, noCell, fellBack)
	c.campOn(lteCell)
	progress := c.progress()
	again := c.authorize()
	equalList(t, "actions of the second AAR", again.Actions(), located)
	equal(t, "the second AAR asks for the location", again.AsksLocation(), true)
	equal(t, "features in the second AAR", len(again.All(rxwire.SupportedFeatures)), 0)
	wantPANI(t, c.prack(progress), "3GPP-E-UTRAN;network-provided"+nrDomain+ueAddress+marker, ownLTE)

	c.pcf.report(aar, lteCell, located)
	wantPANI(t, c.request("UPDATE"), onLTE+marker)
	equal(t, "the third AAR asks for the location", c.authorize().AsksLocation(), false)
}

func TestPRACKThatBeatsTheSecondRARIsMadeUpForByTheUPDATE(t *testing.T) {
	c := newBench(t, setup{}).call()
	aar := c.releasedOnNR()
	c.campOn(lteCell)
	wantPANI(t, c.prack(c.progress()), ownLTE, pcscfLTE) // the 5G cell is stale, and nothing is invented
	c.pcf.report(aar, lteCell, fellBack)
	wantPANI(t, c.request("UPDATE"), onLTE+marker)
}

func TestINVITEWithNoRARLeavesAsItCameWhenTheHoldTimesOut(t *testing.T) {
	c := newBench(t, setup{hold: "timeout: 200ms, emergency_timeout: 100ms"}).call()
	aar := c.authorize()
	began := time.Now()
	wantPANI(t, c.invitePasses(), ownNR, pcscfNR)
	if held := time.Since(began); held < 200*time.Millisecond {
		t.Errorf("held for only %v", held)
	}
	c.pcf.report(aar, nrCell, located)
	wantPANI(t, c.prack(c.progress()), onNR)
}

func TestSignThatNoLocationWillComeReleasesTheINVITE(t *testing.T) {
	unsupported := rxwire.NetLocAccessSupport.Number(0)
	for name, sign := range map[string]func(*call, *rxwire.Message){
		"refused AAR":       func(c *call, aar *rxwire.Message) { c.pcf.Answer(aar, rxwire.NoIPCANSession) },
		"NetLoc not agreed": func(c *call, aar *rxwire.Message) { c.pcf.Answer(aar, rxwire.Success) },
		"NetLoc-Access-Support 0": func(c *call, aar *rxwire.Message) {
			c.pcf.Answer(aar, rxwire.Success, rxwire.Features(1, 0x33), unsupported)
		},
		"action 14":              func(c *call, aar *rxwire.Message) { c.aaa(aar); c.pcf.report(aar, noCell, rxwire.ReportingFailure) },
		"action 12 with no cell": func(c *call, aar *rxwire.Message) { c.aaa(aar); c.pcf.report(aar, noCell, located) },
		"link lost":              func(c *call, _ *rxwire.Message) { c.pcfServer.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			c := newBench(t, setup{}).call()
			aar := c.aar()
			c.inviteIsHeld()
			sign(c, aar)
			wantPANI(t, c.inviteArrives(), ownNR, pcscfNR)
		})
	}
}

func TestLocationInTheAAAReleasesTheINVITE(t *testing.T) {
	c := newBench(t, setup{}).call()
	aar := c.aar()
	c.inviteIsHeld()
	c.pcf.Answer(aar, rxwire.Success, append(rxwire.Located(nrCell), rxwire.Features(1, 0x33))...)
	wantPANI(t, c.inviteArrives(), onNR)
}

func TestUnmappedCellIsWrittenWithNoArea(t *testing.T) {
	c := newBench(t, setup{}).call()
	aar := c.authorize()
	c.inviteIsHeld()
	c.pcf.report(aar, rxwire.Cell{MCC: "460", MNC: "01", TAC: "00BEEF", ID: "123456789"}, located)
	wantPANI(t, c.inviteArrives(), "3GPP-NR;utran-cell-id-3gpp=4600100BEEF123456789;network-provided"+ueAddress)
}

func TestINVITECancelledWhileHeldNeverLeaves(t *testing.T) {
	c := newBench(t, setup{}).call()
	aar := c.authorize()
	c.inviteIsHeld()
	c.cancelHeld()
	c.pcf.report(aar, nrCell, located)
	c.coreGetsNothing()
	c.str()
	c.atRest()
}

func TestHeldINVITEAbsorbsRetransmissionsAndIsRepeatedUntilTheCoreResponds(t *testing.T) {
	c := newBench(t, setup{}).call()
	aar := c.authorize()
	c.inviteIsHeld()
	c.inviteIsHeld()
	c.pcf.report(aar, nrCell, located)
	first := receive(t, c.core.inbox, "INVITE")
	equal(t, "the repeated INVITE", string(c.inviteArrives().Bytes()), string(first.Bytes()))
}

func TestSidecarAnswersALocationRARThatThePCSCFIgnores(t *testing.T) {
	c := newBench(t, setup{}).call()
	c.deafToRARs.Store(true)
	aar := c.authorize(rxwire.SpecificAction.Number(located))
	c.inviteIsHeld()
	c.pcf.report(aar, nrCell, located)
	c.af.expect("RAR")
	wantPANI(t, c.inviteArrives(), onNR)
}

func TestHeadersThatTheSidecarDoesNotOwnKeepTheirText(t *testing.T) {
	c := newBench(t, setup{}).call()
	c.invite.Set("Contact", `<sip:[2001:db8::1]:44726>;+sip.instance="<urn:gsma:imei:1-2-0>";pub-gruu="sip:a@b;gr=x,y"`).
		Add("x-vendor", `a ; b="c  d"`)
	c.releasedOnNR()
	for _, name := range []string{"From", "To", "Contact", "x-vendor", "P-Asserted-Identity", "P-Charging-Vector"} {
		equal(t, name, c.arrived.Get(name), c.invite.Get(name))
	}
	equal(t, "body", c.arrived.Body, c.invite.Body)
	equalList(t, "Via below the sidecar's", c.arrived.Values("Via")[1:], c.invite.Values("Via")...)
	equalList(t, "Route", c.arrived.Values("Route"), c.core.Route())
	wantPANI(t, c.progress())
}

func TestWiFiCallIsNotHeld(t *testing.T) {
	c := newBench(t, setup{}).call()
	c.pani = []string{"IEEE-802.11;i-wlan-node-id=00005e005301"}
	equalList(t, "PANI", c.invitePasses().Values(sipwire.PANI), c.pani...)
}
