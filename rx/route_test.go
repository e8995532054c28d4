package rx

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func toHost(host string) []byte { return textAVP(293, host) }

// inRealm returns a request for another realm.
func (f frame) inRealm(realm string) frame { return f.without(toRealm).plus(textAVP(283, realm)) }

// acceptIn is accept for a peer of another realm, with more in its CEA.
func (s *server) acceptIn(realm string, avps ...[]byte) *remote {
	s.t.Helper()
	r := s.take()
	cea := r.read(cmdCE).answer(s.host, success, rxApp).without(textAVP(296, "ims.test"))
	r.send(cea.plus(textAVP(296, realm)).plus(avps...))
	r.quiet()
	return r
}

func TestRequestForAnotherHostGets3002AndIsNotHeard(t *testing.T) {
	for name, tune := range map[string]func(*Options){"proxy": func(*Options) {}, "client": asClient} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tune)
			r.openOwn(r.pcf, ownID)
			if r.pcscf != nil {
				r.open("known")
			}
			for _, session := range []string{"unknown", "known", ownID} {
				for _, command := range []uint32{cmdRA, cmdAS} {
					req := request(command, pcfHost, session, toHost("other.ims.test"), action12, lteCell)
					r.pcf.send(req)
					wantOwnAnswer(t, r.pcf.read(command), req, 3002)
				}
			}
			foreign := request(cmdRA, pcfHost, "unknown", action12).inRealm("other.test")
			r.pcf.send(foreign)
			wantOwnAnswer(t, r.pcf.read(cmdRA), foreign, 3002)
			r.wantFaults("misrouted", 7)
			none(t, r.reports)
			if r.pcscf != nil {
				r.pcscf.quiet()
			}
		})
	}
}

func TestReportThatNobodyHasHeardIsNotAcknowledged(t *testing.T) {
	r := startAgent(t)
	r.pcf = r.server.accept()
	for _, host := range []string{pcscfHost, selfHost} {
		req := request(cmdRA, pcfHost, "s", toHost(host), action12, lteCell)
		r.pcf.send(req)
		wantOwnAnswer(t, r.pcf.read(cmdRA), req, 3002)
	}
}

func TestPCSCFBehindAnAgentGetsItsRequests(t *testing.T) {
	r := newRig(t)
	r.connect("second.ims.test")
	const far = "far.access.test"
	first := request(cmdAA, far, "s", audio).without(textAVP(296, "ims.test")).plus(textAVP(296, "access.test"))
	r.pcf.reply(r.up(first), success)
	r.pcscf.read(cmdAA)
	r.down(request(cmdAS, pcfHost, "s", toHost(far)))
	r.down(request(cmdAS, pcfHost, "from before a restart", toHost(far)))
	got := r.down(request(cmdAS, pcfHost, "s", toHost(selfHost)))
	if string(got.value(293)) != far || string(got.value(283)) != "access.test" {
		t.Errorf("sent to %s in %s", got.value(293), got.value(283))
	}
}

func TestOnlyARARWithNothingButALocationIsAnsweredForThePCSCF(t *testing.T) {
	for _, c := range []struct {
		avps []byte
		want uint32
	}{
		{slices.Concat(action12, action17), 2001},
		{slices.Concat(action12, specificAction(4)), 3002},
		{slices.Concat(action17, specificAction(9)), 3002},
		{slices.Concat(action12, specificAction(40)), 3002},
	} {
		r := newRig(t)
		r.open("s", action12, specificAction(4))
		req := rar("s", c.avps, lteCell)
		r.down(req)
		_ = r.pcscf.conn.Close()
		wantOwnAnswer(t, r.pcf.read(cmdRA), req, c.want)
	}
}

// twoRealms has its preferred PCF in east.test and the other in west.test.
func twoRealms(t *testing.T, tune func(*Options), westCEA ...[]byte) (r *rig, west *remote) {
	t.Helper()
	spare := newServer(t, backupHost)
	r = startAgent(t, func(o *Options) { o.Peers = append(o.Peers, spare.peer()) }, tune)
	r.pcf, west = r.server.acceptIn("east.test"), spare.acceptIn("west.test", westCEA...)
	r.pcscf = r.connect(pcscfHost)
	return r, west
}

func TestRequestGoesToAPeerOfItsRealm(t *testing.T) {
	r, west := twoRealms(t, func(*Options) {})
	r.relay(west, aar("w").inRealm("WEST.test"))
	r.relay(r.pcf, aar("e").inRealm("east.test"))
	r.relay(r.pcf, aar("x").inRealm("unheard-of.test"))
}

func TestBackupInAnotherRealmTakesOverWithoutBeingMarkedAsADRA(t *testing.T) {
	for name, fail := range map[string]func(*rig, frame){
		"down": func(r *rig, req frame) { r.losePCF(); r.pcscf.send(req) },
		"busy": func(r *rig, req frame) { r.pcf.reply(r.up(req), result(3004)) },
	} {
		t.Run(name, func(t *testing.T) {
			r, west := twoRealms(t, func(*Options) {})
			fail(r, aar("e").inRealm("east.test"))
			if realm := west.read(cmdAA).value(283); string(realm) != "east.test" {
				t.Errorf("the AAR is for %s", realm)
			}
		})
	}
}

func TestOwnSessionKeepsTheConfiguredRealmOnItsWayThroughABackup(t *testing.T) {
	r, west := twoRealms(t, func(o *Options) { o.DestinationRealm = "east.test" })
	r.losePCF()
	r.agent.Authorize(ownID, Request{Binding: ue})
	if realm := west.read(cmdAA).value(283); string(realm) != "east.test" {
		t.Errorf("the AAR is for %s", realm)
	}
}

func TestDRATakesTheRealmsThatNoOtherPeerCan(t *testing.T) {
	marked := func(o *Options) { o.Peers[1].DRA = true }
	for _, c := range []struct {
		tune func(*Options)
		cea  []byte
	}{{marked, nil}, {func(*Options) {}, baseAVP(258, u32(0xFFFFFFFF))}} {
		r, dra := twoRealms(t, c.tune, c.cea)
		r.relay(dra, aar("x").inRealm("far.test"))
		r.relay(r.pcf, aar("e").inRealm("east.test"))
		r.losePCF()
		r.relay(dra, aar("e2").inRealm("east.test"))
	}
}

func TestRealmIsReplacedWithTheHost(t *testing.T) {
	r, west := twoRealms(t, func(o *Options) { o.DestinationRealm = "west.test" })
	wantDestination := func(got frame, host, realm string) {
		t.Helper()
		if string(got.value(293)) != host || string(got.value(283)) != realm || got.has(toRealm) {
			t.Fatalf("sent to %q in %q, want %q in %q", got.value(293), got.value(283), host, realm)
		}
	}
	r.pcscf.send(aar("s", audio, toHost(selfHost)))
	got := west.read(cmdAA)
	wantDestination(got, "", "west.test")
	west.send(got.answer("pcf.deep.test", success).without(textAVP(296, "ims.test")).plus(textAVP(296, "deep.test")))
	r.pcscf.read(cmdAA)
	r.pcscf.send(str("s").plus(toHost(selfHost)))
	wantDestination(west.read(cmdST), "pcf.deep.test", "deep.test")

	wantDestination(r.up(aar("t", toHost(selfHost)).inRealm("east.test")), "", "east.test")
	r.agent.Authorize(ownID, Request{Binding: ue})
	wantDestination(west.read(cmdAA), "", "west.test")
}

func TestRedirectToAConfiguredPeerIsFollowedAndTheSessionStaysThere(t *testing.T) {
	p := newPair(t)
	for _, uri := range []string{"aaa://" + backupHost, "aaas://BACKUP.ims.test:5658;transport=tcp", "aaa://" + p.spare.peer().Address} {
		req := aar(uri, audio)
		p.pcf.reply(p.up(req), result(3006), textAVP(292, "aaa://stranger.ims.test"), textAVP(292, uri))
		got := p.backup.read(cmdAA)
		if !got.has(action17) || !got.has(toHost(backupHost)) {
			t.Fatalf("redirected as %q", got)
		}
		p.backup.reply(got, success)
		wantFrame(t, p.pcscf.read(cmdAA), req.answer(backupHost, success))
		p.relay(p.backup, str(uri))
	}
	p.wantFaults("redirect", 0)
}

func TestOwnSessionKeepsTheRealmThatARedirectLedItTo(t *testing.T) {
	far := newServer(t, "pcf.west.test")
	r := newRig(t, asClient, func(o *Options) {
		o.DestinationRealm, o.Peers = "epc.test", append(o.Peers, Peer{Address: far.peer().Address, Priority: 1})
	})
	west := far.acceptIn("west.test")
	r.agent.Authorize(ownID, Request{Binding: ue})
	r.pcf.reply(r.pcf.read(cmdAA), result(3006), textAVP(292, "aaa://pcf.west.test"))
	for range 2 {
		aar := west.read(cmdAA)
		if realm := string(aar.value(283)); realm != "west.test" {
			t.Fatalf("Destination-Realm %q", realm)
		}
		west.reply(aar, success)
		r.agent.Authorize(ownID, Request{Binding: ue})
	}
}

func TestRedirectToAStrangerOrInACircleIsCountedAndPassedOn(t *testing.T) {
	p := newPair(t)
	req, away := aar("s", audio), textAVP(292, "aaa://stranger.ims.test")
	p.pcf.reply(p.up(req), result(3006), away)
	wantFrame(t, p.pcscf.read(cmdAA), req.answer(pcfHost, result(3006), away))

	back := textAVP(292, "aaa://"+pcfHost)
	p.pcf.reply(p.up(req), result(3006), textAVP(292, "aaa://"+backupHost))
	p.backup.reply(p.backup.read(cmdAA), result(3006), back)
	wantFrame(t, p.pcscf.read(cmdAA), req.answer(backupHost, result(3006), back))
	p.wantFaults("redirect", 2)
	p.wantEmpty()
}

// sayGoodbye ends the link as a peer does that sees no need for it.
func (r *rig) sayGoodbye() {
	r.t.Helper()
	r.pcf.send(baseRequest(cmdDP, origin(pcfHost), baseAVP(273, u32(2))))
	r.pcf.read(cmdDP)
	r.losePCF()
}

func TestRequestsOpenTheLinkThatAnIdlePeerClosedAndKeepTheirOrder(t *testing.T) {
	r := newRig(t)
	r.sayGoodbye()
	select {
	case <-r.server.conns:
		t.Fatal("dialled with nothing to send")
	case <-time.After(50 * time.Millisecond):
	}
	r.pcscf.send(slices.Concat(aar("s", audio), aar("s", audio), str("s")))
	r.pcscf.quiet()
	r.pcf = r.server.take()
	r.pcf.reply(r.pcf.read(cmdCE), success, rxApp)
	if !r.pcf.read(cmdAA).has(action17) || r.pcf.read(cmdAA).has(action17) {
		t.Error("the update overtook the first AAR")
	}
	r.pcf.read(cmdST)
	none(t, r.reach)
}

func TestRequestFailsSoonIfTheIdlePeerHasGone(t *testing.T) {
	r := newRig(t, asClient)
	r.sayGoodbye()
	_ = r.server.listener.Close()
	r.agent.Authorize(ownID, Request{Binding: ue})
	r.wantReport(Report{Session: ownID, Kind: Lost, First: true, Result: 3002})
	r.wantReach(false)
	r.wantEmpty()
}

func TestLinkLeavesFromItsSourceAddress(t *testing.T) {
	const source = "127.0.0.9"
	spare, err := net.Listen("tcp", source+":0")
	if err != nil {
		t.Skipf("this host has only one loopback address: %v", err)
	}
	_ = spare.Close()
	r := newRig(t, func(o *Options) { o.Peers[0].Source = netip.MustParseAddr(source) })
	if from := r.pcf.conn.RemoteAddr().String(); !strings.HasPrefix(from, source+":") {
		t.Errorf("the link came from %s", from)
	}
}

func TestPCFThatDialsInServesSessionsAndReplacesItsOldLink(t *testing.T) {
	r := startAgent(t, func(o *Options) { o.Peers = []Peer{{DialsInAs: "PCF.ims.test"}} })
	old := r.connect(pcfHost)
	r.wantReach(true)
	r.pcf, r.pcscf = r.connect(pcfHost), r.connect(pcscfHost)
	old.wantClosed()
	r.open("s", action12)
	r.down(rar("s", action12, nrCell))
	if stats := r.agent.Stats(); stats.Clients != 1 || !stats.Peers[0].Up || stats.Peers[0].Address != "PCF.ims.test" {
		t.Errorf("%+v", stats)
	}
}

func TestListenerForPeersRefusesAnyOtherHost(t *testing.T) {
	open, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := startAgent(t, asClient, func(o *Options) { o.Listener, o.PeersOnly, o.Peers = open, true, []Peer{{DialsInAs: pcfHost}} })
	if r.agent.Addr().String() != open.Addr().String() {
		t.Fatalf("listening on %s, and was given %s", r.agent.Addr(), open.Addr())
	}
	stranger, cer := r.dial(pcscfHost), baseRequest(cmdCE, origin(pcscfHost), rxApp)
	stranger.send(cer)
	wantOwnAnswer(t, stranger.read(cmdCE), cer, 3010)
	stranger.wantClosed()
	r.openOwn(r.connect(pcfHost), ownID)
}

func TestOwnSessionsNameTheirDataNetworkAndAddressDomain(t *testing.T) {
	r := newRig(t, asClient, func(o *Options) { o.CalledStationID, o.EmergencyCalledStationID, o.IPDomainID = "ims", "sos", "north" })
	domain := rawAVP(537, 0x80, u32(10415), []byte("north"))
	r.agent.Authorize(ownID, Request{Binding: ue, Subscribe: Subscription{Probe: Probe{Session: ownID + "p"}}})
	r.agent.Authorize(ownID+"e", Request{Binding: Binding{IPv6: netip.MustParsePrefix("2001:db8::/64")}, ServiceURN: "sos"})
	for _, want := range []string{"ims", "ims", "sos"} {
		if got := r.pcf.read(cmdAA); string(got.value(30)) != want || got.has(domain) != (want == "ims") {
			t.Errorf("want Called-Station-Id %s, and IP-Domain-Id only beside IPv4: %q", want, got)
		}
	}
}

func TestProbeFollowsItsAARsRealmAndSoDoesItsSTR(t *testing.T) {
	r, west := twoRealms(t, func(o *Options) { o.DestinationRealm, o.ProbeLead = "east.test", time.Hour })
	r.always(Subscription{Location: true, Probe: Probe{Session: probeOf("s")}})
	r.pcscf.send(aar("s", audio).inRealm("west.test"))
	r.pcf = west
	west.reply(r.wantAAR(probeOf("s")), agreed)
	r.wantAAR("s")
	r.agent.Terminate(probeOf("s"))
	if realm := west.read(cmdST).value(283); string(realm) != "west.test" {
		t.Errorf("the STR is for %s", realm)
	}
}

func TestProbeIsRedirectedLikeItsAAR(t *testing.T) {
	p := newPair(t, func(o *Options) { o.ProbeLead = time.Hour })
	p.always(Subscription{Location: true, Probe: Probe{Session: probeOf("s")}})
	p.pcscf.send(aar("s", audio))
	for _, session := range []SessionID{probeOf("s"), "s"} {
		p.pcf.reply(p.wantAAR(session), result(3006), textAVP(292, "aaa://"+backupHost))
		p.backup.reply(p.backup.read(cmdAA), agreed)
	}
	p.pcscf.read(cmdAA)
	p.agent.Terminate(probeOf("s"))
	p.backup.wantOneSTR(string(probeOf("s")))
}

func TestProbeStaysAheadOfItsAARWhileBothWaitForTheLink(t *testing.T) {
	r := newProbeRig(t, func(o *Options) { o.ProbeLead = 0 })
	r.sayGoodbye()
	r.pcscf.send(aar("s", audio))
	r.pcscf.quiet()
	r.pcf = r.server.take()
	r.pcf.reply(r.pcf.read(cmdCE), success, rxApp)
	r.wantAAR(probeOf("s"))
	r.wantAAR("s")
}
