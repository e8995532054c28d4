package rx

import (
	"context"
	"net/netip"
	"slices"
	"testing"
	"time"

	"epsfb/internal/policy"
)

var (
	ueBinding = [][]byte{
		baseAVP(8, []byte{10, 0, 0, 7}), baseAVP(443, baseAVP(450, u32(1)), textAVP(444, "460011234567890")),
		textAVP(30, "ims"), vendorAVP(537, []byte("domain-a")),
	}
	chargingID = vendorAVP(505, []byte("icid-1"))
	agreed     = slices.Concat(success, list(1, 0x33), list(2, 0x100))
)

func probeOf(session string) SessionID { return SessionID(selfHost + ";1;" + session + ";probe") }

// newProbeRig probes for every first AAR with audio. The lead never runs out unless the test shortens it.
func newProbeRig(t *testing.T, tune ...func(*Options)) *rig {
	t.Helper()
	r := newRig(t, append([]func(*Options){func(o *Options) { o.ProbeLead = time.Hour }}, tune...)...)
	r.decide(func(a Authorization) Subscription {
		if !a.Audio {
			return Subscription{}
		}
		return Subscription{Location: true, Fallback: true, Probe: Probe{Session: probeOf(string(a.Session))}}
	})
	return r
}

// wantAAR reads the next message at the PCF, which must be an AAR of that session.
func (r *rig) wantAAR(session SessionID) frame {
	r.t.Helper()
	f := r.pcf.read(cmdAA)
	if got := SessionID(f.value(263)); got != session {
		r.t.Fatalf("the PCF got an AAR of %s, want %s", got, session)
	}
	return f
}

func (r *rig) wantSTRFor(session SessionID) {
	r.t.Helper()
	f := r.pcf.read(cmdST)
	if got := SessionID(f.value(263)); got != session {
		r.t.Fatalf("the PCF got an STR of %s, want %s", got, session)
	}
	r.pcf.reply(f, success)
}

// probed takes a call to where its probe is accepted and its AAR has reached the PCF.
func (r *rig) probed(session string, avps ...[]byte) (ordinary frame) {
	r.t.Helper()
	r.pcscf.send(aar(session, audio).plus(avps...))
	r.pcf.reply(r.wantAAR(probeOf(session)), agreed)
	return r.wantAAR(SessionID(session))
}

// reportOnProbe has the PCF report on the probe, which must then be ended.
func (r *rig) reportOnProbe(session string, avps ...[]byte) {
	r.t.Helper()
	report := request(cmdRA, pcfHost, string(probeOf(session)), textAVP(293, selfHost), action12).plus(avps...)
	r.pcf.send(report)
	wantOwnAnswer(r.t, r.pcf.read(cmdRA), report, 2001)
	r.wantSTRFor(probeOf(session))
}

func (r *rig) wantOutcome(session string, want ProbeEvent) Report {
	r.t.Helper()
	for {
		if got := next(r.t, r.reports); got.Session == probeOf(session) && got.Probe.IsOutcome() {
			if got.Probe != want {
				r.t.Fatalf("the probe ended as %v, want %v", got.Probe, want)
			}
			return got
		}
	}
}

// ageProbe moves all that has happened to a probe into the past.
func (r *rig) ageProbe(session string, by time.Duration) {
	var p *probe
	r.agent.locked(func() {
		p = r.agent.probing.live[probeOf(session)]
		p.sentAt, p.ordinarySentAt = p.sentAt-by, p.ordinarySentAt-by
		if p.locatedAt != 0 {
			p.locatedAt -= by
		}
	})
	r.agent.advanceProbe(p)
}

func TestProbeHasTheBindingDataAndAsksOnlyForTheLocation(t *testing.T) {
	for form, component := range map[ProbeForm]bool{BareProbe: false, SignallingProbe: true} {
		r := newProbeRig(t, func(o *Options) { o.ProbeForm = form })
		r.pcscf.send(aar("s", audio, chargingID, textAVP(293, pcfHost)).plus(ueBinding...))
		probe := r.wantAAR(probeOf("s"))
		decode(t, probe)
		for _, want := range append([][]byte{action12, wantLocation, list1NetLoc, origin(selfHost), textAVP(293, pcfHost)}, ueBinding...) {
			if !probe.has(want) {
				t.Errorf("form %d lacks %x", form, want)
			}
		}
		for _, unwanted := range [][]byte{audio, chargingID, action17} {
			if probe.has(unwanted) {
				t.Errorf("form %d has %x", form, unwanted)
			}
		}
		if probe.has(signalling) != component || probe.without(textAVP(283, "ims.test")).value(283) != nil {
			t.Errorf("form %d has the wrong component or two realms: %q", form, probe)
		}
		r.pcf.quiet() // the AAR with audio waits
		r.pcf.reply(probe, agreed)
		if ordinary := r.wantAAR("s"); !ordinary.has(audio) || !ordinary.has(action12) || !ordinary.has(action17) {
			t.Errorf("the AAR lacks its audio or its subscription: %q", ordinary)
		}
	}
}

func TestPCSCFThatAskedGetsTheProbesReportAfterItsAAAAndThenThe4GCell(t *testing.T) {
	for _, reportFirst := range []bool{true, false} {
		r := newProbeRig(t)
		zone, wantZone := vendorAVP(23, []byte{0x23, 0}), vendorAVP(536, u32(1))
		ordinary := r.probed("s", action12, wantLocation, wantZone)
		if reportFirst {
			r.reportOnProbe("s", nrCell, zone)
			r.pcscf.quiet()
		}
		r.pcf.reply(ordinary, agreed)
		r.pcscf.read(cmdAA)
		if !reportFirst {
			r.reportOnProbe("s", nrCell, zone)
		}
		early := r.pcscf.read(cmdRA)
		decode(t, early)
		if string(early.value(263)) != "s" || string(early.value(293)) != pcscfHost || !early.has(action12) || !early.has(slices.Concat(nrCell, zone)) {
			t.Fatalf("the P-CSCF got %q", early)
		}
		r.pcscf.reply(early, success)
		r.pcscf.quiet()
		r.pcf.quiet() // the RAA ends at epsfb

		r.ageProbe("s", time.Minute)
		if late := r.down(rar("s", action12, lteCell)); !late.has(lteCell) {
			t.Fatalf("the P-CSCF got %q", late)
		}
		if won := r.wantOutcome("s", policy.ProbeEarlier).Won; won < 40*time.Second {
			t.Errorf("won %v", won)
		}
		r.wantFaults("stray_answer", 0)
	}
}

func TestPCSCFGetsNoProbeReportUnlessItAskedAndHasHadNone(t *testing.T) {
	t.Run("it did not ask", func(t *testing.T) {
		r := newProbeRig(t)
		r.pcf.reply(r.probed("s", action12), agreed)
		r.pcscf.read(cmdAA)
		r.reportOnProbe("s", nrCell)
		r.pcf.quiet()
		r.pcscf.quiet()
	})
	t.Run("its AAA has the location", func(t *testing.T) {
		r := newProbeRig(t)
		ordinary := r.probed("s", action12, wantLocation)
		r.reportOnProbe("s", nrCell)
		r.pcf.reply(ordinary, agreed, lteCell)
		r.pcscf.read(cmdAA)
		r.pcf.quiet()
		r.pcscf.quiet()
	})
	t.Run("its AAR is refused", func(t *testing.T) {
		r := newProbeRig(t)
		ordinary := r.probed("s", action12, wantLocation)
		r.reportOnProbe("s", nrCell)
		r.pcf.reply(ordinary, experimental(5063))
		r.pcscf.read(cmdAA)
		r.pcf.quiet()
		r.pcscf.quiet()
		r.wantEmpty()
	})
}

func TestRefusedProbeNeverReachesThePCSCF(t *testing.T) {
	r := newProbeRig(t)
	r.pcscf.send(aar("s", audio, action12, wantLocation))
	r.pcf.reply(r.wantAAR(probeOf("s")), result(5012))
	r.pcf.reply(r.wantAAR("s"), agreed)
	if aaa := r.pcscf.read(cmdAA); !aaa.has(success) {
		t.Fatalf("the P-CSCF got %q", aaa)
	}
	r.wantOutcome("s", policy.ProbeRefused)
	r.pcf.quiet() // a refused session gets no STR
	r.pcscf.quiet()
}

func TestUnansweredProbeCostsOnlyTheLeadAndIsEndedIfItIsAcceptedLate(t *testing.T) {
	for _, lead := range []time.Duration{0, 5 * time.Millisecond} {
		r := newProbeRig(t, func(o *Options) { o.ProbeLead = lead })
		r.pcscf.send(aar("s", audio, action12, wantLocation))
		probe := r.wantAAR(probeOf("s"))
		r.pcf.reply(r.wantAAR("s"), agreed)
		r.pcscf.read(cmdAA)
		r.pcscf.reply(r.down(rar("s", action12, lteCell)), success)
		r.pcf.read(cmdRA)
		r.wantOutcome("s", policy.ProbeUnanswered)
		r.pcf.reply(probe, agreed)
		r.wantSTRFor(probeOf("s"))
	}
}

func TestProbeOnALinkThatFailsGoesToTheNextPCFAheadOfItsAAR(t *testing.T) {
	r := newPair(t, func(o *Options) { o.ProbeLead = time.Hour })
	r.always(Subscription{Location: true, Probe: Probe{Session: probeOf("s")}})
	r.pcscf.send(aar("s", audio))
	r.wantAAR(probeOf("s"))
	r.losePCF()
	r.pcf = r.backup
	r.pcf.reply(r.wantAAR(probeOf("s")), agreed)
	r.wantAAR("s")
}

func TestSilentProbeIsEndedWhenItIsOfNoMoreUse(t *testing.T) {
	for name, end := range map[string]func(*rig){
		"the ordinary report comes": func(r *rig) { r.pcf.send(rar("s", action12, lteCell)); r.pcf.read(cmdRA) },
		"the session ends":          func(r *rig) { r.pcscf.send(str("s")); r.wantSTRFor("s") },
		"the rules give it up":      func(r *rig) { r.agent.Terminate(probeOf("s")) },
		"it grows old":              func(r *rig) { r.ageProbe("s", 4*time.Hour) },
		"epsfb stops":               func(r *rig) { go r.agent.Shutdown(context.Background()) }, //nolint:errcheck // Only the STR counts.
	} {
		t.Run(name, func(t *testing.T) {
			r := newProbeRig(t)
			r.pcf.reply(r.probed("s"), agreed)
			r.pcscf.read(cmdAA)
			r.ageProbe("s", promptReport)
			end(r)
			r.wantSTRFor(probeOf("s"))
			r.wantOutcome("s", policy.ProbeSilent)
		})
	}
}

func TestEmergencyAndPriorityAARsDoNotWaitForTheProbe(t *testing.T) {
	priority := rawAVP(458, 0x80, u32(13019), u32(3))
	for name, mark := range map[string][]byte{
		"Service-URN":          vendorAVP(525, []byte("sos.police")),
		"MPS-Identifier":       vendorAVP(528, []byte("NGN GETS")),
		"Reservation-Priority": priority,
		"priority of a medium": vendorAVP(517, vendorAVP(518, u32(2)), priority),
	} {
		t.Run(name, func(t *testing.T) {
			r := newProbeRig(t)
			r.pcscf.send(aar("s", audio, mark))
			r.wantAAR(probeOf("s"))
			r.wantAAR("s")
		})
	}
	t.Run("the dial plan", func(t *testing.T) {
		r := newProbeRig(t)
		r.always(Subscription{Location: true, Probe: Probe{Session: probeOf("s"), Urgent: true}})
		r.pcscf.send(aar("s", audio))
		r.wantAAR(probeOf("s"))
		r.wantAAR("s")
	})
}

func TestRequestsDuringTheLeadKeepTheirOrder(t *testing.T) {
	r := newProbeRig(t)
	first, update, end := aar("s", audio), aar("s", audio, vendorAVP(533, u32(1))), str("s")
	sent := []frame{first, first.withFlags(0xD0), update, end}
	r.pcscf.send(slices.Concat(sent[:3]...))
	r.pcscf.quiet()
	r.wantAAR(probeOf("s"))
	r.pcf.quiet()
	r.pcscf.send(end) // which ends the lead
	for i, want := range sent {
		if got := r.pcf.read(want.command()); got.word(4) != want.word(4) || got.flags() != want.flags() {
			t.Fatalf("request %d is %q, want %q", i, got, want)
		}
	}
	r.wantOutcome("s", policy.ProbeAbandoned)
}

func TestOwnSessionAsksForTheLocationFirstAndItsMediaFollow(t *testing.T) {
	r := newProbeRig(t)
	const own = selfHost + ";1;1"
	r.agent.Authorize(own, Request{
		Binding:   Binding{ICID: "icid-1", IPv4: netip.MustParseAddr("10.0.0.7")},
		Subscribe: Subscription{Location: true, Fallback: true, Probe: Probe{Session: probeOf("s")}},
		Service:   &Service{Media: []Media{{Number: 1}}},
	})
	probe := r.wantAAR(probeOf("s"))
	if !probe.has(ueBinding[0]) || probe.has(chargingID) || probe.value(283) == nil {
		t.Fatalf("the probe is %q", probe)
	}
	r.pcf.quiet()
	r.pcf.reply(probe, agreed)
	r.pcf.reply(r.wantAAR(own), agreed)
	r.reportOnProbe("s", nrCell)
	r.agent.Terminate(own)
	r.wantSTRFor(own)
	r.wantEmpty()
}

func TestAARWaitsForTheProbeThatLeftWithoutIt(t *testing.T) {
	r := newProbeRig(t)
	alone := Request{Binding: Binding{IPv4: netip.MustParseAddr("10.0.0.7")}, Subscribe: Subscription{Location: true, Probe: Probe{Session: probeOf("s")}}}
	r.agent.Authorize(probeOf("s"), alone)
	probe := r.wantAAR(probeOf("s"))
	r.pcscf.send(aar("s", audio))
	r.pcscf.quiet()
	r.pcf.quiet()
	r.pcf.reply(probe, agreed)
	r.wantAAR("s")
	r.reportOnProbe("s", nrCell)
}

func TestLoneProbeThatItsAAROvertookIsNeitherSentAgainNorCalledLost(t *testing.T) {
	r := newProbeRig(t)
	ordinary := r.probed("s")
	r.agent.Authorize(probeOf("s"), Request{Subscribe: Subscription{Location: true, Probe: Probe{Session: probeOf("s")}}})
	r.pcf.quiet()
	r.pcf.reply(ordinary, agreed)
	r.reportOnProbe("s", nrCell)
	r.agent.Terminate(probeOf("s"))
	r.wantOutcome("s", policy.ProbeLocated)
}

func TestCodecDataTellsTheCalleesAAR(t *testing.T) {
	for codec, want := range map[string]bool{
		"uplink\noffer\nm=audio": false, "downlink\nanswer\nm=audio": false, "": false,
		"downlink\noffer\nm=audio": true, "uplink\r\nanswer\r\nm=audio": true,
	} {
		if got := servesCallee([]byte(aar("s", vendorAVP(517, vendorAVP(524, []byte(codec)))))); got != want {
			t.Errorf("%q: got %v", codec, got)
		}
	}
}
