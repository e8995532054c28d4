package rx

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"
)

func TestFirstAARGainsOnlyWhatItLacks(t *testing.T) {
	join := slices.Concat[[]byte]
	odd := join(rawAVP(9999, 0xE0, u32(4242), []byte("odd")), baseAVP(513, u32(17))) // 513 without a vendor is no action
	otherVendor := vendorAVP(628, baseAVP(266, u32(193)), vendorAVP(629, u32(2)), vendorAVP(630, u32(1)))
	timeZone := vendorAVP(536, u32(1))
	for _, c := range []struct {
		name     string
		want     Subscription
		has, out []byte
	}{
		{"bare", both, odd, join(odd, action12, action17, list1NetLoc, list2Fallback, wantLocation)},
		{"location only", Subscription{Location: true}, nil, join(action12, list1NetLoc, wantLocation)},
		{"fallback only", Subscription{Fallback: true}, nil, join(action17, list2Fallback)},
		{"nothing wanted", Subscription{}, odd, odd},
		{"12 without access info", both, action12, join(action12, action17, list1NetLoc, list2Fallback, wantLocation)},
		{"time zone only", Subscription{Location: true}, timeZone, join(timeZone, action12, list1NetLoc, wantLocation)},
		{
			"bits join existing lists", both, join(list(2, 0x2), odd, list(1, 0x203), action12, wantLocation),
			join(list(2, 0x102), odd, list(1, 0x233), action12, wantLocation, action17),
		},
		{"another vendor's list", Subscription{Fallback: true}, otherVendor, join(otherVendor, action17, list2Fallback)},
		{
			"everything there", both, join(action17, action12, list(1, 0x33), list(2, 0x100), wantLocation),
			join(action17, action12, list(1, 0x33), list(2, 0x100), wantLocation),
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t)
			r.always(c.want)
			base := aar("s", audio)
			got := r.up(base.plus(c.has))
			wantRelayed(t, got, base.plus(c.out, viaPCSCF))
			decode(t, got)
		})
	}
}

func TestLastAVPWithoutPaddingIsPaddedBeforeAppending(t *testing.T) {
	r := newRig(t)
	base, last := aar("s"), textAVP(30, "ims")
	wantRelayed(t, r.up(base.plus(last[:len(last)-1])), base.plus(last, viaPCSCF))
}

func TestHandlerLearnsTheBinding(t *testing.T) {
	r := newRig(t)
	subscriber := func(kind uint32, id string) []byte { return baseAVP(443, baseAVP(450, u32(kind)), textAVP(444, id)) }
	r.up(aar("s", audio, action12, wantLocation, vendorAVP(505, []byte("icid-1")), vendorAVP(525, []byte("sos.fire")),
		baseAVP(8, unhex("c0000207")), baseAVP(97, unhex("00 40 20010db800010002")),
		subscriber(0, "8613800000000"), subscriber(1, "460010000000001"), subscriber(2, "sip:a@ims.test")))
	want := Authorization{Session: "s", First: true, Audio: true, AsksLocation: true, Emergency: true, Binding: Binding{
		ICID: "icid-1", IPv4: netip.MustParseAddr("192.0.2.7"), IPv6: netip.MustParsePrefix("2001:db8:1:2::/64"),
		Subscribers: []string{"8613800000000", "sip:a@ims.test"},
	}}
	if got := next(t, r.auths); !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v\nwant %+v", got, want)
	}

	video := vendorAVP(517, vendorAVP(518, u32(1)), vendorAVP(520, u32(1)))
	r.up(aar("v", video, action12, vendorAVP(525, []byte("counseling")), baseAVP(97, unhex("00 00")), baseAVP(8, unhex("c0"))))
	if got, want := next(t, r.auths), (Authorization{Session: "v", First: true, OtherMedia: true}); !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v\nwant %+v", got, want)
	}
}

func TestLaterAARAsksAgainWithoutFeaturesOrFallback(t *testing.T) {
	r := newRig(t)
	r.open("s")
	r.always(both)
	update := aar("s", audio)
	wantRelayed(t, r.up(update), update.plus(action12, wantLocation, viaPCSCF))
	if got := next(t, r.auths); !reflect.DeepEqual(got, Authorization{Session: "s"}) {
		t.Fatalf("got %+v", got)
	}
}

func TestUpdateOfUnknownSessionIsNotFirst(t *testing.T) {
	r := newRig(t)
	r.always(both)
	update := aar("s", audio, vendorAVP(533, u32(1)))
	wantRelayed(t, r.up(update), update.plus(viaPCSCF))
	if next(t, r.auths).First {
		t.Fatal("an update was taken for a first AAR")
	}
}

func TestNetLocThatWasNotAgreedIsUnusedUntilThePeerReportsALocation(t *testing.T) {
	r := newRig(t)
	r.always(both)
	r.pcf.reply(r.up(aar("s", audio)), success)
	r.pcscf.read(cmdAA)
	r.wantReport(Report{Session: "s", Kind: Accepted, First: true, Result: 2001, NoLocation: NetLocNotAgreed})
	update := aar("s", audio)
	wantRelayed(t, r.up(update), update.plus(viaPCSCF))

	r.pcf.send(rar("s", action12, nrCell))
	r.pcf.read(cmdRA)
	next(t, r.reports)
	wantRelayed(t, r.up(update), update.plus(action12, wantLocation, viaPCSCF))
	r.pcf.reply(r.up(aar("s2", audio)), success)
	r.wantReport(Report{Session: "s2", Kind: Accepted, First: true, Result: 2001})
}

func TestAAAKeepsOnlyTheFeaturesThatThePCSCFOffered(t *testing.T) {
	join := slices.Concat[[]byte]
	agreed := join(list(1, 0x33), list(2, 0x102))
	for _, c := range []struct {
		name         string
		want         Subscription
		offered, out []byte
	}{
		{"no list", both, nil, nil},
		{"list 1", both, list(1, 0x13), list(1, 0x13)},
		{"both lists", both, join(list(1, 0x33), list(2, 0x2)), join(list(1, 0x33), list(2, 0x2))},
		{"nothing was added", Subscription{}, nil, agreed},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t)
			r.always(c.want)
			req, class := aar("s", audio, c.offered), textAVP(25, "class")
			r.pcf.reply(r.up(req), success, agreed, class)
			wantFrame(t, r.pcscf.read(cmdAA), req.answer(pcfHost, success, c.out, class))
		})
	}
}

func TestRegistrationSessionPassesUnchangedAndUnheard(t *testing.T) {
	r := newRig(t)
	r.always(both)
	for _, req := range []frame{aar("reg", signalling), aar("reg")} {
		got := r.up(req)
		wantRelayed(t, got, req.plus(viaPCSCF))
		r.pcf.reply(got, success, list(1, 0x33))
		wantFrame(t, r.pcscf.read(cmdAA), req.answer(pcfHost, success, list(1, 0x33)))
	}
	report := rar("reg", action12, nrCell)
	got := r.down(report)
	wantRelayed(t, got, report.plus(viaPCF))
	r.pcscf.reply(got, success)
	r.pcf.read(cmdRA)
	if n := r.agent.Stats().Sessions; n != 0 {
		t.Fatalf("%d sessions are counted", n)
	}
	r.pcf.reply(r.up(str("reg")), success)
	r.pcscf.read(cmdST)
	none(t, r.auths)
	none(t, r.reports)
	none(t, r.ended)
	r.wantEmpty()
}

func TestDestinationHostThatNamesUsIsRemovedOrReplaced(t *testing.T) {
	r := newRig(t)
	r.always(Subscription{})
	us := textAVP(293, "EPSFB.ims.test")
	req := aar("s", us, audio)
	got := r.up(req)
	wantRelayed(t, got, req.without(us).plus(viaPCSCF))

	r.pcf.send(got.answer("behind-relay.ims.test", success))
	r.pcscf.read(cmdAA)
	wantRelayed(t, r.up(req), req.without(us).plus(textAVP(293, "behind-relay.ims.test"), viaPCSCF))

	other := aar("s", textAVP(293, "elsewhere.ims.test"))
	wantRelayed(t, r.up(other), other.plus(viaPCSCF))

	toUs := request(cmdRA, pcfHost, "s", us, specificAction(4))
	wantRelayed(t, r.down(toUs), toUs.without(us).plus(textAVP(293, pcscfHost), viaPCF))
}

func TestAnswersReturnToThePCSCFThatAskedWhenHopByHopIDsClash(t *testing.T) {
	r := newRig(t)
	second := r.connect("pcscf2.ims.test")
	one, two := aar("one"), aar("two")
	copy(two[12:16], one[12:16])
	gotOne := r.up(one)
	second.send(two)
	r.pcf.reply(r.pcf.read(cmdAA), success)
	r.pcf.reply(gotOne, success)
	wantFrame(t, second.read(cmdAA), two.answer(pcfHost, success))
	wantFrame(t, r.pcscf.read(cmdAA), one.answer(pcfHost, success))

	r.pcf.send(asr("two"))
	second.read(cmdAS)
}
