package rx

import (
	"slices"
	"testing"
	"time"

	"epsfb/internal/radio"
)

func cell(t *testing.T, id string) radio.Location {
	t.Helper()
	loc, err := radio.ParseCellID(id)
	if err != nil {
		t.Fatal(err)
	}
	return loc
}

func TestFallbackCallIsReportedAndHiddenFromThePCSCF(t *testing.T) {
	r := newRig(t)
	r.open("s")
	if n := r.agent.Stats().Sessions; n != 1 {
		t.Fatalf("%d sessions", n)
	}
	proxyInfo := baseAVP(284, textAVP(280, "dra.ims.test"), textAVP(33, "state"))
	early := rar("s", action12, nrCell, vendorAVP(1032, u32(1006)), vendorAVP(2812, u32(3913056000)), proxyInfo)
	r.pcf.send(early)
	raa := r.pcf.read(cmdRA)
	wantOwnAnswer(t, raa, early, 2001)
	if !raa.has(proxyInfo) {
		t.Error("Proxy-Info was not echoed")
	}
	r.wantReport(Report{
		Session: "s", Kind: ReAuth, Location: cell(t, nrCellID), RAT: radio.NR,
		LocatedAt: time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC).Local(),
	})

	r.pcf.send(rar("s", action17, action12, lteCell))
	r.pcf.read(cmdRA)
	r.wantReport(Report{Session: "s", Kind: ReAuth, Location: cell(t, lteCellID), Fallback: true})
	r.pcscf.quiet()

	end := str("s")
	got := r.up(end)
	wantRelayed(t, got, end.plus(viaPCSCF))
	r.wantEnded("s")
	r.pcf.send(rar("s", action17)) // crosses the STR
	r.pcf.read(cmdRA)
	r.pcf.reply(got, success)
	wantFrame(t, r.pcscf.read(cmdST), end.answer(pcfHost, success))
	none(t, r.reports)
	none(t, r.ended)
	r.wantEmpty()
}

func TestRARKeepsOnlyTheActionsThatThePCSCFWouldHaveGot(t *testing.T) {
	join, act := slices.Concat[[]byte], specificAction
	for _, c := range []struct {
		name            string
		listed, in, out []byte
		absorbed        bool
	}{
		{name: "own 12 stays", listed: action12, in: join(action17, action12, nrCell), out: join(action12, nrCell)},
		{name: "bearer event stays", listed: act(4), in: join(action12, act(4), action17), out: act(4)},
		{name: "17 alone", listed: action12, in: action17, absorbed: true},
		{name: "14 for our request", listed: action12, in: act(14), absorbed: true},
		{name: "14 for its request", listed: join(action12, wantLocation), in: act(14), out: act(14)},
		{name: "15 needs no subscription", in: join(act(15), action17), out: act(15)},
		{name: "action of a later release", in: act(40), out: act(40)},
		{name: "bearer event that it did not list", in: join(act(4), action17), out: act(4)},
		{name: "no action", in: nrCell, out: nrCell},
		{
			name: "nothing was added", listed: join(action12, action17, wantLocation, list(1, 0x33), list(2, 0x100)),
			in: join(act(2), action17), out: join(act(2), action17),
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t)
			r.open("s", c.listed)
			base := rar("s")
			if c.absorbed {
				r.pcf.send(base.plus(c.in))
				wantOwnAnswer(t, r.pcf.read(cmdRA), base, 2001)
				r.pcscf.quiet()
				return
			}
			got := r.down(base.plus(c.in))
			wantRelayed(t, got, base.plus(c.out, viaPCF))
			r.pcscf.reply(got, result(5012))
			wantFrame(t, r.pcf.read(cmdRA), base.answer(pcscfHost, result(5012)))
		})
	}
}

func TestLocationListedInALaterAARReachesThePCSCF(t *testing.T) {
	r := newRig(t)
	r.open("s")
	r.up(aar("s", action12, wantLocation))
	report := rar("s", action12, lteCell)
	wantRelayed(t, r.down(report), report.plus(viaPCF))
}

func TestLocationRARIsReportedAtOnceAndAnsweredForASilentPCSCF(t *testing.T) {
	r := newRig(t, func(o *Options) { o.ReportTimeout = 30 * time.Millisecond })
	r.open("s", action12, specificAction(4))
	bearer := r.down(rar("s", specificAction(4)))
	next(t, r.reports)
	report := rar("s", action12, nrCell)
	got := r.down(report)
	if len(r.reports) != 1 {
		t.Fatal("the RAR was passed on before it was reported")
	}
	wantOwnAnswer(t, r.pcf.read(cmdRA), report, 2001)

	r.pcscf.reply(got, success) // too late: a second RAA must not follow
	r.pcscf.quiet()
	r.pcf.quiet()
	r.pcscf.reply(bearer, success) // other RARs are the P-CSCF's to answer
	if raa := r.pcf.read(cmdRA); !raa.has(origin(pcscfHost)) {
		t.Fatalf("got %q", raa)
	}
}

func TestRARMayOvertakeTheAAA(t *testing.T) {
	r := newRig(t)
	req := r.up(aar("s", audio))
	r.pcf.send(rar("s", action12, nrCell))
	r.pcf.read(cmdRA)
	r.pcf.reply(req, success)
	r.wantReport(Report{Session: "s", Kind: ReAuth, Location: cell(t, nrCellID)})
	r.wantReport(Report{Session: "s", Kind: Accepted, First: true, Result: 2001})
}

func TestFirstAAAIsReported(t *testing.T) {
	join := slices.Concat[[]byte]
	for name, c := range map[string]struct {
		avps []byte
		want Report
	}{
		"location":    {join(success, lteCell), Report{Kind: Accepted, Result: 2001, Location: cell(t, lteCellID)}},
		"unsupported": {join(success, vendorAVP(2824, u32(0))), Report{Kind: Accepted, Result: 2001, NoLocation: AccessUnsupported}},
		"no NetLoc":   {join(success, list(1, 0x13)), Report{Kind: Accepted, Result: 2001, NoLocation: NetLocNotAgreed}},
		"Wi-Fi":       {join(success, list(1, 0x33), vendorAVP(1032, u32(0))), Report{Kind: Accepted, Result: 2001, RAT: radio.NonCellular}},
		"refused":     {experimental(5065), Report{Kind: Refused, Result: 5065}},
		"no route":    {result(3002), Report{Kind: Lost, Result: 3002}},
		"no result":   {nil, Report{Kind: Refused}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.pcf.reply(r.up(aar("s", audio)), c.avps)
			r.pcscf.read(cmdAA)
			c.want.Session, c.want.First = "s", true
			r.wantReport(c.want)
			if c.want.Kind != Accepted {
				r.wantEnded("s")
				r.wantEmpty()
			}
			none(t, r.ended)
		})
	}
}

func TestRefusedUpdateKeepsTheSession(t *testing.T) {
	r := newRig(t)
	r.open("s")
	r.pcf.reply(r.up(aar("s", audio)), experimental(5063))
	r.pcscf.read(cmdAA)
	r.wantReport(Report{Session: "s", Kind: Refused, Result: 5063})
	none(t, r.ended)
}

func TestSignsThatNoLocationWillComeAreReported(t *testing.T) {
	r := newRig(t)
	r.open("s")
	for _, c := range []struct {
		rar  frame
		want NoLocation
	}{
		{rar("s", specificAction(14)), ReportingFailed},
		{rar("s", specificAction(14), vendorAVP(2824, u32(0))), AccessUnsupported},
		{rar("s", action12, vendorAVP(18, []byte("46001"))), EmptyReport},
		{rar("s", action12, vendorAVP(22, unhex("89 64f010 de0400 64f0"))), EmptyReport},
	} {
		r.pcf.send(c.rar)
		wantOwnAnswer(t, r.pcf.read(cmdRA), c.rar, 2001)
		r.wantReport(Report{Session: "s", Kind: ReAuth, NoLocation: c.want})
	}
}

func TestASRIsReportedAndRelayed(t *testing.T) {
	r := newRig(t)
	r.open("s")
	abort := asr("s")
	got := r.down(abort)
	wantRelayed(t, got, abort.plus(viaPCF))
	r.wantReport(Report{Session: "s", Kind: Aborted})
	r.pcscf.reply(got, success)
	wantFrame(t, r.pcf.read(cmdAS), abort.answer(pcscfHost, success))
}

func TestEachPeerHasItsOwnEncodingOf5GLocations(t *testing.T) {
	r := newRig(t, func(o *Options) { o.Peers[0].NCISpare, o.Peers[0].MNCOrder = SpareTrailing, OrderGTP })
	r.open("s")
	r.pcf.send(rar("s", action12, vendorAVP(22, unhex("89 130062 000001 130062 0123456780"))))
	r.wantReport(Report{Session: "s", Kind: ReAuth, Location: cell(t, "310260000001012345678")})
}
