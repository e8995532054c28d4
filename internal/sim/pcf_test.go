package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/sim/rxwire"
)

// af is a scripted application function.
type af struct {
	t     *testing.T
	pcf   *PCF
	link  *rxwire.Link
	inbox chan *rxwire.Message
}

func newAF(t *testing.T, core Core, opts PCFOptions) *af {
	t.Helper()
	phone := PaperPhone(Fallback)
	phone.Core = core
	return newAFFor(t, phone, opts)
}

func newAFFor(t *testing.T, phone Phone, opts PCFOptions) *af {
	t.Helper()
	t.Parallel()
	phone.Move = 400 * ms
	opts.Listen, opts.Delays, opts.Log = netip.MustParseAddrPort("127.0.0.1:0"), quick(), zap.NewNop()
	opts.Identity = rxwire.Identity{Host: "pcf", Realm: Realm}
	opts.Phone = func(ue netip.Addr) (Phone, bool) { return phone, ue == phone.Addr.Addr() }
	a := &af{t: t, inbox: make(chan *rxwire.Message, 16)}
	var err error
	if a.pcf, err = StartPCF(opts); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(a.pcf.Close)
	a.link, err = rxwire.Dial(a.pcf.Addr(), rxwire.Identity{Host: "af", Realm: Realm}, func(_ *rxwire.Link, m *rxwire.Message) { a.inbox <- m })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(a.link.Close)
	return a
}

func (a *af) aar(session string, avps ...*rxwire.AVP) {
	a.link.Request(rxwire.AA, session, rxwire.Identity{Realm: Realm}, append(slices.Clip(avps), rxwire.Bind(PaperPhone(Fallback).Addr.Addr()))...)
}

func (a *af) next() *rxwire.Message {
	a.t.Helper()
	select {
	case m := <-a.inbox:
		return m
	case <-time.After(10 * time.Second):
		a.t.Fatal("the PCF sent nothing")
		return nil
	}
}

// reports returns every RAR up to the end of the fallback. A second session, whose report comes last, marks that end.
func (a *af) reports() []string {
	a.t.Helper()
	a.aar("last", rxwire.AskLocation()...)
	var reports []string
	for m := a.next(); m.Session() != "last" || !m.IsRequest(); m = a.next() {
		if m.IsRequest() {
			reports = append(reports, describeRAR(m.Cell(), m.Actions()))
		}
	}
	return reports
}

func TestPCFReportsEarlyOnlyToASubscriberAndOncePerRequest(t *testing.T) {
	const (
		early   = "actions [12], 5G cell 46001DE0400DE0575000"
		started = "actions [17], EPS fallback has started"
		late    = "actions [12], 4G cell 46001D80A599A41F"
	)
	ask, action, bit := rxwire.AskLocation(), rxwire.SpecificAction.Number(17), rxwire.Features(2, 0x100)
	with := func(more ...*rxwire.AVP) rxwire.AVPs { return slices.Concat(ask, more) }
	for name, test := range map[string]struct {
		core Core
		opts PCFOptions
		avps rxwire.AVPs
		want []string
	}{
		"17 and bit 8":         {avps: with(action, bit), want: []string{early, started}},
		"17 alone":             {avps: with(action), want: []string{late}},
		"bit 8 alone":          {avps: with(bit), want: []string{late}},
		"legacy core":          {core: Legacy, avps: with(action, bit), want: []string{late}},
		"standard core":        {core: Standard, avps: with(action, bit), want: []string{started, late}},
		"no location request":  {avps: rxwire.AVPs{action, bit}, want: []string{started}},
		"action 12 alone":      {avps: rxwire.AVPs{ask[0], ask[2]}},
		"NetLoc not offered":   {avps: ask[:2:2]},
		"the paper's two RARs": {Upgraded, PCFOptions{CellWithFallback: true}, with(action, bit), []string{early, "actions [17], 4G cell 46001D80A599A41F"}},
	} {
		t.Run(name, func(t *testing.T) {
			a := newAF(t, test.core, test.opts)
			a.aar("call", append(test.avps, rxwire.Voice())...)
			if got := a.reports(); !slices.Equal(got, test.want) {
				t.Errorf("reported %q, want %q", got, test.want)
			}
		})
	}
}

func TestCoreWithoutTheUpgradeDelaysOnlyARequestThatComesDuringTheFallback(t *testing.T) {
	const (
		atOnce  = "actions [12], 5G cell 46001DE0400DE0575000"
		started = "actions [17], EPS fallback has started"
		atEnd   = "actions [12], 4G cell 46001D80A599A41F"
	)
	fallback := rxwire.AVPs{rxwire.SpecificAction.Number(rxwire.EPSFallback), rxwire.Features(2, rxwire.EPSFallbackReport)}
	location, voice := slices.Concat(rxwire.AskLocation(), fallback), rxwire.AVPs{rxwire.Voice()}
	for name, test := range map[string]struct {
		core          Core
		first, second rxwire.AVPs
		want          []string
	}{
		"asked first":                           {Standard, location, voice, []string{atOnce}},
		"asked first, on a legacy core":         {Legacy, location, voice, []string{atOnce}},
		"asked after the voice":                 {Standard, voice, location, []string{atEnd}},
		"asked first, and again with the voice": {Standard, location, slices.Concat(voice, location), []string{atOnce, started, atEnd}},
	} {
		t.Run(name, func(t *testing.T) {
			a := newAF(t, test.core, PCFOptions{})
			a.aar("first", test.first...)
			a.aar("second", test.second...)
			if got := a.reports(); !slices.Equal(got, test.want) {
				t.Errorf("reported %q, want %q", got, test.want)
			}
		})
	}
}

func TestSessionWithoutMediaMeetsWhatThePCFIsSetToDo(t *testing.T) {
	signalling := rxwire.MediaComponent.Group(rxwire.MediaComponentNumber.Number(0),
		rxwire.MediaSubComponent.Group(rxwire.FlowNumber.Number(0), rxwire.FlowUsage.Number(rxwire.AFSignalling)))
	for name, test := range map[string]struct {
		pcf  WithoutMedia
		more rxwire.AVPs
		want []string
	}{
		"accepted":                 {Accept, nil, []string{"AAA 2001", "RAR 0"}},
		"the wrong form":           {AcceptSignalling, nil, []string{"AAA 5061"}},
		"the form that it takes":   {AcceptSignalling, rxwire.AVPs{signalling}, []string{"AAA 2001", "RAR 0"}},
		"refused in any form":      {Refuse, rxwire.AVPs{signalling}, []string{"AAA 5061"}},
		"accepted, with no report": {AcceptAndNeverReport, nil, []string{"AAA 2001"}},
		"ignored":                  {Ignore, nil, nil},
	} {
		t.Run(name, func(t *testing.T) {
			phone := PaperPhone(Fallback)
			phone.Core, phone.WithoutMedia = Standard, test.pcf
			a := newAFFor(t, phone, PCFOptions{})
			a.aar("location", append(rxwire.AskLocation(), test.more...)...)
			a.aar("call", append(rxwire.AskLocation(), rxwire.Voice())...)
			var got []string
			for m := a.next(); m.Session() != "call" || !m.IsRequest(); m = a.next() {
				if m.Session() == "location" {
					got = append(got, fmt.Sprint(m.Name(), " ", m.Result()))
				}
			}
			if !slices.Equal(got, test.want) {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}

func TestEverySessionOfAPhoneSeesItOnLTEUntilItsCallEnds(t *testing.T) {
	a := newAF(t, Upgraded, PCFOptions{})
	onNR := func(session string) bool {
		a.aar(session, rxwire.AskLocation()...)
		for {
			if m := a.next(); m.IsRequest() {
				return m.Cell().NR()
			}
		}
	}
	got := []bool{onNR("location")}
	a.aar("voice", rxwire.Voice())
	got = append(got, onNR("location"))
	a.link.Request(rxwire.SessionTermination, "voice", rxwire.Identity{Realm: Realm})
	got = append(got, onNR("location"))
	a.aar("next call", rxwire.Voice())
	got = append(got, onNR("location"))
	if want := []bool{true, false, true, false}; !slices.Equal(got, want) {
		t.Errorf("on NR: %v, want %v", got, want)
	}
}

func TestPCFRefusesWhatItDoesNotKnow(t *testing.T) {
	a := newAF(t, Upgraded, PCFOptions{})
	to := rxwire.Identity{Realm: Realm}
	a.link.Request(rxwire.AA, "no address", to, rxwire.Voice())
	a.link.Request(rxwire.AA, "another phone", to, rxwire.Bind(netip.MustParseAddr("192.0.2.1")))
	a.aar("update of nothing", rxwire.RxRequestType.Number(1))
	a.link.Request(rxwire.SessionTermination, "end of nothing", to)
	a.link.Request(rxwire.ReAuth, "wrong direction", to)
	for _, want := range []uint32{5065, 5065, 5002, 5002, 3001} {
		if m := a.next(); m.Result() != want {
			t.Errorf("%s: result %d, want %d", m.Session(), m.Result(), want)
		}
	}
	if n := a.pcf.Sessions(); n != 0 {
		t.Errorf("%d sessions are open", n)
	}
}
