package e2e

import (
	"bytes"
	"slices"
	"testing"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

// withEachProbeForm runs a test once for each rx.probe_form.
func withEachProbeForm(t *testing.T, s setup, test func(t *testing.T, c *call, form string)) {
	t.Parallel()
	for _, form := range []string{"bare", "signalling"} {
		t.Run(form, func(t *testing.T) {
			s := s
			s.rx = "probe: true, probe_lead: 1s, probe_form: " + form
			test(t, newBench(t, s).call(), form)
		})
	}
}

// probeArrives expects a probe for this call, and checks its form.
func (c *call) probeArrives(form string) *rxwire.Message {
	c.t.Helper()
	probe := c.ownAAR()
	equal(c.t, "address in the probe", probe.UE(), c.phone.Addr.Addr())
	equal(c.t, "the probe asks for the location", probe.AsksLocation(), true)
	equal(c.t, "the probe has audio", probe.HasVoice(), false)
	equal(c.t, "the probe has a signalling flow", probe.HasSignallingFlow(), form == "signalling")
	equal(c.t, "ICID of the probe", probe.Text(rxwire.AFChargingIdentifier), "")
	return probe
}

// askWithAudio sends the P-CSCF's first AAR, and returns the probe that goes ahead of it.
func (c *call) askWithAudio(form string, more ...*rxwire.AVP) *rxwire.Message {
	c.t.Helper()
	binding := rxwire.AVPs{c.address(), c.subscriber(), rxwire.CalledStationID.Text("ims"), rxwire.IPDomainID.Text("pool-7")}
	c.af.Request(rxwire.AA, c.session(), identity("pcf"), slices.Concat(binding, rxwire.AVPs{c.icid(), rxwire.Voice()}, more)...)
	probe := c.probeArrives(form)
	for _, field := range binding {
		encoded, err := field.Serialize()
		if err != nil || !bytes.Contains(probe.Raw, encoded) {
			c.t.Fatalf("the probe lacks %v (%v)", field, err)
		}
	}
	return probe
}

// audioFollows expects the AAR that starts the fallback.
func (c *call) audioFollows() *rxwire.Message {
	c.t.Helper()
	aar := c.pcf.expect("AAR")
	equal(c.t, "the next AAR has audio", aar.HasVoice(), true)
	equal(c.t, "it subscribes to the fallback", slices.Contains(aar.Actions(), fellBack), true)
	return aar
}

// fallsBack plays the rest of a standard core's reports on the session with audio, and returns the PRACK at the core.
func (c *call) fallsBack(aar *rxwire.Message, progress *sipwire.Message) *sipwire.Message {
	c.t.Helper()
	c.pcf.report(aar, noCell, fellBack)
	c.pcf.report(aar, lteCell, located)
	c.campOn(lteCell)
	return c.prack(progress)
}

func (c *call) endsCleanly() {
	c.t.Helper()
	c.answer()
	c.request("BYE")
	c.str()
	c.atRest()
}

func TestProbeReleasesTheINVITEOfAPCSCFThatPassesItOn(t *testing.T) {
	withEachProbeForm(t, setup{}, func(t *testing.T, c *call, form string) {
		probe := c.askWithAudio(form)
		c.pcf.accept(probe)
		aar := c.audioFollows()
		c.aaa(aar)
		c.inviteIsHeld()
		c.pcf.report(probe, nrCell, located)
		wantPANI(t, c.inviteArrives(), onNR)
		c.pcf.ends(probe)
		wantPANI(t, c.fallsBack(aar, c.progress()), onLTE+marker)
		c.af.expectNothing() // it asked for no location
		c.endsCleanly()
	})
}

func TestPCSCFThatHoldsTheINVITEGetsTheProbesReportAfterItsAAAAndThenThe4GCell(t *testing.T) {
	withEachProbeForm(t, setup{}, func(t *testing.T, c *call, form string) {
		probe := c.askWithAudio(form, rxwire.AskLocation()...)
		c.pcf.accept(probe)
		aar := c.audioFollows()
		c.pcf.report(probe, nrCell, located)
		c.pcf.ends(probe)
		c.af.expectNothing()

		c.pcf.accept(aar)
		equal(t, "first message to the P-CSCF", receive(t, c.af.inbox, "AAA").Name(), "AAA")
		rar := c.af.expect("RAR")
		equal(t, "session of the RAR", rar.Session(), c.session())
		equal(t, "location in it", rar.Text(rxwire.UserLocationInfo), string(nrCell.ULI()))
		equalList(t, "its actions", rar.Actions(), located)
		c.af.expectNothing()
		c.pcf.expectNothing() // the RAA ends at the sidecar

		c.pani[1] = c.phone.NetworkPANI(nrCell.Class(), nrCell)
		wantPANI(t, c.invitePasses(), onNR)
		wantPANI(t, c.fallsBack(aar, c.progress()), onLTE+marker)
		equal(t, "cell in the next RAR", c.af.expect("RAR").Cell(), lteCell)
		c.endsCleanly()
	})
}

// releasedByLoneProbe takes the call of a P-CSCF that authorizes on the answer as far as its AAR.
func (c *call) releasedByLoneProbe(form string) (aar *rxwire.Message, progress *sipwire.Message) {
	c.t.Helper()
	c.inviteIsHeld()
	probe := c.probeArrives(form)
	c.pcf.accept(probe)
	c.pcf.report(probe, nrCell, located)
	wantPANI(c.t, c.inviteArrives(), onNR)
	c.pcf.ends(probe)
	progress = c.progress()
	return c.kamailioAAR(), progress
}

func TestPCSCFThatAuthorizesOnTheAnswerNeedsOneProbeOnAStandardCore(t *testing.T) {
	withEachProbeForm(t, lateAAR, func(t *testing.T, c *call, form string) {
		wantPANI(t, c.fallsBack(c.releasedByLoneProbe(form)), onLTE+marker)
		c.pcf.expectNothing()
		c.endsCleanly()
	})
}

func TestFurtherProbeBringsThe4GCellWhenAnUpgradedCoreHasUsedUpTheRequest(t *testing.T) {
	withEachProbeForm(t, lateAAR, func(t *testing.T, c *call, form string) {
		aar, progress := c.releasedByLoneProbe(form)
		c.pcf.report(aar, nrCell, located)
		c.pcf.report(aar, noCell, fellBack)
		again := c.probeArrives(form)
		c.pcf.accept(again)
		c.pcf.report(again, lteCell, located)
		c.pcf.ends(again)
		c.campOn(lteCell)
		wantPANI(t, c.prack(progress), onLTE+marker)
		c.endsCleanly()
	})
}

func TestInClientModeTheProbeGoesFirstAndTheMediaFollow(t *testing.T) {
	withEachProbeForm(t, client, func(t *testing.T, c *call, form string) {
		c.sendInvite()
		probe := c.probeArrives(form)
		c.pcf.accept(probe)
		aar := c.audioFollows()
		c.pcf.accept(aar)
		c.coreGetsNothing()
		c.pcf.report(probe, nrCell, located)
		wantPANI(t, c.inviteArrives(), clientNR)
		c.pcf.ends(probe)

		c.pcf.report(aar, lteCell, located, fellBack)
		progress := c.progress()
		c.nextAAR(aar)
		c.campOn(lteCell)
		wantPANI(t, c.prack(progress), clientLTE+marker)
		c.answer()
		c.request("BYE")
		c.pcf.ends(aar)
		c.atRest()
	})
}

func TestRefusedProbeNeitherReleasesTheINVITENorReachesThePCSCF(t *testing.T) {
	withEachProbeForm(t, setup{}, func(t *testing.T, c *call, form string) {
		probe := c.askWithAudio(form)
		c.inviteIsHeld()
		c.pcf.Answer(probe, rxwire.InvalidServiceInfo)
		aar := c.audioFollows()
		c.aaa(aar)
		c.coreGetsNothing()
		c.af.expectNothing()
		c.pcf.report(aar, lteCell, located)
		wantPANI(t, c.inviteArrives(), onLTE+marker)
		c.endsCleanly()
	})
}

func TestAAROfAnINVITEWithPriorityDoesNotWaitForTheProbe(t *testing.T) {
	withEachProbeForm(t, setup{}, func(_ *testing.T, c *call, form string) {
		c.invite.Add("Resource-Priority", "wps.1")
		c.inviteIsHeld()
		c.af.Request(rxwire.AA, c.session(), identity("pcf"), c.address(), c.icid(), rxwire.Voice())
		c.af.Request(rxwire.AA, c.session()+";other", identity("pcf")) // it would overtake an AAR that waits
		c.probeArrives(form)
		c.audioFollows()
	})
}

func TestProbesThatWereLostWithALinkDoNotPauseProbesOnTheNext(t *testing.T) {
	const enoughToPause = 25
	b := newBench(t, setup{rx: "probe: true, probe_lead: 1s"})
	for serial := range enoughToPause {
		c := b.callFrom(sim.NewPhone(serial, sim.Fallback), mobile)
		b.af.Request(rxwire.AA, c.session(), rxwire.Identity{Realm: sim.Realm}, c.address(), c.icid(), rxwire.Voice())
	}
	b.af.expectNothing() // the sidecar has read them all
	b.pcfServer.DropLinks()
	for range enoughToPause {
		equal(t, "result of an AAR", b.af.expect("AAA").Result(), rxwire.UnableToDeliver)
	}
	receive(t, b.pcfLinks, "new link")
	eventually(t, "the link is up", b.sidecar.Linked)
	equal(t, "paused", b.at.metric(t, "epsfb_rx_probes_paused"), 0)
}
