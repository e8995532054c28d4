package rx

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
)

const ownID = selfHost + ";7;1"

var (
	ue = Binding{IPv4: netip.MustParseAddr("192.0.2.7")}

	ueAddress    = unhex("00000008 40 00000c c0000207")
	initial      = unhex("00000215 80 000010 000028af 00000000")
	update       = unhex("00000215 80 000010 000028af 00000001")
	final        = unhex("0000020f c0 000010 000028af 00000000")
	preliminary  = unhex("0000020f c0 000010 000028af 00000001")
	forked       = unhex("0000020b c0 000010 000028af 00000001")
	toRealm      = textAVP(283, "ims.test")
	list1Release = slices.Concat(list1NetLoc[:len(list1NetLoc)-1], []byte{0x13})
)

func asClient(o *Options) { o.Listen = netip.AddrPort{} }

// wantOwnRequest checks a request of epsfb's own: header, Session-Id and origin, and then exactly these AVPs.
func wantOwnRequest(t testing.TB, got frame, id string, avps ...[]byte) {
	t.Helper()
	wantFrame(t, got, newFrame(0xC0, got.command(), 16777236, got[12:20], textAVP(263, id), origin(selfHost), rxApp, slices.Concat(avps...)))
	decode(t, got)
}

// numbered is a service that a test can tell from others by its one component's number.
func numbered(n uint32) *Service { return &Service{Media: []Media{{Number: n}}} }

func mediaNumber(n uint32) []byte { return vendorAVP(518, u32(n)) }

// openOwn sets up a session of epsfb's own on a PCF.
func (r *rig) openOwn(pcf *remote, id SessionID) {
	r.t.Helper()
	r.agent.Authorize(id, Request{Binding: ue, Subscribe: both})
	pcf.reply(pcf.read(cmdAA), success, list(1, 0x33), list(2, 0x100))
	r.wantReport(Report{Session: id, Kind: Accepted, First: true, Result: 2001})
	// The report comes first. Until the session is free, updates wait and are merged.
	eventually(r.t, "the session is free", func() (free bool) {
		r.agent.locked(func() { free = r.agent.sessions[id] == nil || !r.agent.sessions[id].own.busy })
		return free
	})
}

func TestOwnAARWithoutMediaAsksOnlyForTheLocation(t *testing.T) {
	r := newRig(t)
	r.agent.Authorize(ownID, Request{Subscribe: both, Binding: Binding{
		IPv6: netip.MustParsePrefix("2001:db8::1/128"), Subscribers: []string{"+8613800000001", "sip:alice@ims.test"},
	}})
	wantOwnRequest(t, r.pcf.read(cmdAA), ownID,
		baseAVP(443, baseAVP(450, u32(0)), textAVP(444, "8613800000001")),
		baseAVP(443, baseAVP(450, u32(2)), textAVP(444, "sip:alice@ims.test")),
		unhex("00000061 40 00001a 00 80 20010db8000000000000000000000001 0000"),
		initial, list1NetLoc, toRealm, action12, action17, list2Fallback, wantLocation)
	r.pcscf.quiet()
}

func TestOwnAARLaysOutMediaAsTheSpecificationDoes(t *testing.T) {
	r := newRig(t, asClient, func(o *Options) { o.DestinationRealm = "pcc.test" })
	const (
		down, up         = "permit out 17 from 198.51.100.1 to 192.0.2.7 4000", "permit in 17 from 192.0.2.7 to 198.51.100.1 6000"
		rtcpDown, rtcpUp = "permit out 17 from 198.51.100.1 to 192.0.2.7 4001", "permit in 17 from 192.0.2.7 to 198.51.100.1 6001"
		offer, answer    = "uplink\noffer\nm=audio 4000 RTP/AVP 96\n", "downlink\nanswer\nm=audio 6000 RTP/AVP 96\n"
		icsi             = "urn:urn-7:3gpp-service.ims.icsi.mmtel"
	)
	r.agent.Authorize(ownID, Request{
		Binding: Binding{ICID: "icid-1", IPv4: ue.IPv4}, ServiceURN: "sos.fire",
		Service: &Service{Application: icsi, Media: []Media{{
			Number: 1, Status: 2, Uplink: new(uint32(41000)), Downlink: new(uint32(49000)), RR: new(uint32(1837)), RS: new(uint32(0)),
			CodecData: []string{offer, answer},
			Flows:     []Flow{{Number: 1, Filters: []string{down, up}}, {Number: 2, RTCP: true, Filters: []string{rtcpDown, rtcpUp}}},
		}, {Number: 2, Type: 1, Status: 4}}},
	})
	text := func(code uint32, s string) []byte { return vendorAVP(code, []byte(s)) }
	wantOwnRequest(t, r.pcf.read(cmdAA), ownID,
		text(504, icsi),
		vendorAVP(517, mediaNumber(1),
			vendorAVP(519, vendorAVP(509, u32(1)), text(507, down), text(507, up)),
			vendorAVP(519, vendorAVP(509, u32(2)), text(507, rtcpDown), text(507, rtcpUp), vendorAVP(512, u32(1))),
			vendorAVP(520, u32(0)), vendorAVP(516, u32(41000)), vendorAVP(515, u32(49000)), vendorAVP(511, u32(2)),
			vendorAVP(522, u32(0)), vendorAVP(521, u32(1837)), text(524, offer), text(524, answer)),
		vendorAVP(517, mediaNumber(2), vendorAVP(520, u32(1)), vendorAVP(511, u32(4))),
		final, text(505, "icid-1"), ueAddress, text(525, "sos.fire"), initial, list1Release, textAVP(283, "pcc.test"))
}

func TestAskingAgainKeepsTheStageAndRepeatsNoFeatures(t *testing.T) {
	r := newRig(t, asClient)
	r.openOwn(r.pcf, ownID)
	for _, c := range []struct {
		service *Service
		want    []byte
	}{
		{nil, nil},
		{&Service{Preliminary: true}, preliminary},
		{nil, preliminary},
		{&Service{SeveralDialogs: true}, slices.Concat(final, forked)},
		{nil, forked},
		{&Service{}, final},
	} {
		r.agent.Authorize(ownID, Request{Binding: ue, Subscribe: both, Service: c.service})
		got := r.pcf.read(cmdAA)
		wantOwnRequest(t, got, ownID, c.want, ueAddress, update, toRealm, action12, wantLocation)
		r.pcf.reply(got, success)
		r.wantReport(Report{Session: ownID, Kind: Accepted, Result: 2001})
	}
}

func TestUpdatesLeaveOneAtATimeAndInOrder(t *testing.T) {
	r := newRig(t, asClient)
	for n := range uint32(4) {
		service := numbered(n)
		service.SeveralDialogs = true
		r.agent.Authorize(ownID, Request{Binding: ue, Service: service})
	}
	for n := range uint32(4) {
		got := r.pcf.read(cmdAA)
		if !got.has(mediaNumber(n)) || got.has(initial) != (n == 0) {
			t.Fatalf("AAR %d is %x", n, got)
		}
		r.pcf.quiet()
		r.pcf.reply(got, success)
	}
	r.pcf.quiet()
}

func TestWaitingUpdatesMergeAndKeepTheLocationRequest(t *testing.T) {
	r := newRig(t, asClient)
	r.agent.Authorize(ownID, Request{Binding: ue, Subscribe: both})
	r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(1), Subscribe: Subscription{Location: true}})
	r.agent.Authorize(ownID, Request{Service: numbered(2)})
	offer := numbered(3)
	offer.Preliminary = true
	r.agent.Authorize(ownID, Request{Service: offer})

	r.pcf.reply(r.pcf.read(cmdAA), success, list(1, 0x33))
	got := r.pcf.read(cmdAA)
	if !got.has(mediaNumber(2)) || !got.has(action12) || !got.has(ueAddress) {
		t.Fatalf("the merged answer is %x", got)
	}
	r.pcf.reply(got, success)
	if got = r.pcf.read(cmdAA); !got.has(mediaNumber(3)) || got.has(action12) {
		t.Fatalf("the later offer is %x", got)
	}
}

func TestFloodOfUpdatesIsBoundedAndEndsOnTheLast(t *testing.T) {
	r := newRig(t, asClient)
	for n := range uint32(100) {
		service := numbered(n)
		service.SeveralDialogs = true
		r.agent.Authorize(ownID, Request{Binding: ue, Service: service})
	}
	var got frame
	for range 1 + 8 {
		got = r.pcf.read(cmdAA)
		r.pcf.reply(got, success)
	}
	r.pcf.quiet()
	if !got.has(mediaNumber(99)) {
		t.Fatalf("the last AAR is %x", got)
	}
}

func TestRefusedFirstAARDropsItsUpdatesAndFreesTheID(t *testing.T) {
	r := newRig(t, asClient)
	r.agent.Authorize(ownID, Request{Binding: ue})
	r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(1)})
	r.pcf.reply(r.pcf.read(cmdAA), experimental(5065))
	r.wantReport(Report{Session: ownID, Kind: Refused, First: true, Result: 5065})
	r.agent.Terminate(ownID)
	r.pcf.quiet()
	r.wantEmpty()
	r.openOwn(r.pcf, ownID)
	none(t, r.ended)
}

func TestOwnAARWithNoLinkIsLostAtOnce(t *testing.T) {
	r := startAgent(t, asClient)
	r.agent.Authorize(ownID, Request{Binding: ue})
	if len(r.reports) != 1 {
		t.Fatal("Authorize returned before the report")
	}
	r.wantReport(Report{Session: ownID, Kind: Lost, First: true, Result: 3002})
	r.wantEmpty()
}

func TestOwnAARRefusedForItsSubscriptionIsSentAgainWithout(t *testing.T) {
	r := newRig(t, asClient)
	r.agent.Authorize(ownID, Request{Binding: ue, Subscribe: both})
	refused := r.pcf.read(cmdAA)
	r.pcf.reply(refused, result(5004), baseAVP(279, action12))
	got := r.pcf.read(cmdAA)
	wantOwnRequest(t, got, ownID, ueAddress, initial, list1Release, toRealm)
	if got.word(4) == refused.word(4) {
		t.Error("the new request would be taken for a duplicate")
	}
	r.pcf.reply(got, success)
	r.wantReport(Report{Session: ownID, Kind: Accepted, First: true, Result: 2001, NoLocation: NetLocNotAgreed})
}

func TestHugeSDPNeverMakesAnAAROverWhichThePCFWouldClose(t *testing.T) {
	r := newRig(t, asClient)
	huge := strings.Repeat("a=x\n", 16<<10)
	service := &Service{Media: []Media{{Number: 1, CodecData: []string{huge}}}}
	r.agent.Authorize(ownID, Request{Binding: ue, Service: service})
	if got := r.pcf.read(cmdAA); len(got) > 1000 || !got.has(mediaNumber(1)) || service.Media[0].CodecData == nil {
		t.Fatalf("AAR of %d bytes", len(got))
	}
	r.agent.Authorize(ownID+"0", Request{Binding: Binding{ICID: huge}})
	r.wantReport(Report{Session: ownID + "0", Kind: Lost, First: true, Result: 3002})
	r.pcf.quiet()
}

func TestOwnRARIsReportedAndAnsweredAndNeverReachesThePCSCF(t *testing.T) {
	r := newRig(t)
	r.openOwn(r.pcf, ownID)
	everyday := slices.Concat(baseAVP(278, u32(1)), baseAVP(285, u32(0)), textAVP(25, "class"), viaPCF, ueAddress,
		baseAVP(284, textAVP(280, "dra.ims.test"), textAVP(33, "state")), baseAVP(443, baseAVP(450, u32(1)), textAVP(444, "1")),
		rawAVP(99999, 0, u32(1)), vendorAVP(99999, u32(1)))
	report := rar(ownID, action17, action12, lteCell, everyday)
	r.pcf.send(report)
	wantOwnAnswer(t, r.pcf.read(cmdRA), report, 2001)
	r.wantReport(Report{Session: ownID, Kind: ReAuth, Location: cell(t, lteCellID), Fallback: true})
	r.pcscf.quiet()
}

func TestOwnSessionBehindARelayNamesItsPCF(t *testing.T) {
	r := newRig(t, asClient)
	r.agent.Authorize(ownID, Request{Binding: ue})
	r.pcf.send(r.pcf.read(cmdAA).answer("far.ims.test", success))
	next(t, r.reports)
	r.agent.Authorize(ownID, Request{Binding: ue})
	wantOwnRequest(t, r.pcf.read(cmdAA), ownID, ueAddress, update, toRealm, textAVP(293, "far.ims.test"))
	r.agent.Terminate(ownID)
	wantOwnRequest(t, r.pcf.read(cmdST), ownID, logout, toRealm, textAVP(293, "far.ims.test"))
}
