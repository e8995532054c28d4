package rx

import (
	"fmt"
	"net/netip"
	"reflect"
	"testing"

	"epsfb/internal/state"
	"epsfb/internal/state/record"
	"epsfb/internal/state/statetest"
)

// crash is kill -9 and a new start. The PCF has taken the new link, but has not yet been waited for.
func (r *rig) crash() {
	r.t.Helper()
	next := r.journal.Next(r.t)
	r.part.Pause()
	lost := new(state.Parcel)
	r.part.Detach(lost)
	lost.Close()
	r.journal = next
	r.start(nil)
	r.pcf = r.server.take()
	r.pcf.reply(r.pcf.read(cmdCE), success, rxApp)
	if r.agent.Addr().IsValid() {
		r.pcscf = r.connect(pcscfHost)
	}
}

func TestCallsReportsAreHeardAndFilteredAfterACrash(t *testing.T) {
	r := newRig(t)
	r.keepJournal()
	r.open("s", specificAction(4))
	r.relay(r.pcf, aar("registration", signalling))
	r.crash()
	report := rar("s", action12, action17, specificAction(4), lteCell)
	wantRelayed(t, r.down(report), report.without(action12).without(action17).plus(viaPCF))
	if got := next(t, r.reports); got.Session != "s" || !got.Fallback || got.Location.String() != lteCellID {
		t.Errorf("%+v", got)
	}
	r.down(rar("registration", action12, lteCell))
	none(t, r.reports)
}

func TestCopyOfAReportIsNotHeardAfterACrash(t *testing.T) {
	for later := range len(session{}.seen) {
		r := newRig(t)
		r.keepJournal()
		r.open("s", specificAction(4))
		earlier := rar("s", action12, specificAction(4), lteCell)
		r.down(earlier)
		next(t, r.reports)
		for range later {
			r.down(rar("s", action12, action17, specificAction(4), lteCell))
			next(t, r.reports)
		}
		r.crash()
		r.down(earlier.again())
		none(t, r.reports)
	}
}

func TestCopyOfTheLatestReportIsNotHeardAfterACrashHoweverManyCameBefore(t *testing.T) {
	for earlier := range 2 * len(session{}.seen) {
		r := newRig(t)
		r.keepJournal()
		r.open("s", specificAction(4))
		var latest frame
		for range earlier + 1 {
			latest = rar("s", action12, specificAction(4), lteCell)
			r.down(latest)
			next(t, r.reports)
		}
		r.crash()
		r.down(latest.again())
		none(t, r.reports)
	}
}

func TestClassThatCameInAReportIsKeptOverACrash(t *testing.T) {
	r := newRig(t, asClient)
	r.keepJournal()
	r.openOwn(r.pcf, ownID)
	class := textAVP(25, "blade-7")
	r.pcf.send(rar(ownID, action12, lteCell, class))
	r.pcf.read(cmdRA)
	r.crash()
	r.agent.Terminate(ownID)
	if str := r.pcf.read(cmdST); !str.has(class) {
		t.Errorf("the STR lacks the Class: %x", str)
	}
}

func TestWhatAnUpdateSubscribedToIsStillRelayedAfterACrash(t *testing.T) {
	r := newRig(t)
	r.keepJournal()
	r.open("s", specificAction(4))
	r.relay(r.pcf, aar("s", audio))
	r.relay(r.pcf, aar("s", audio, action12))
	r.crash()
	report := rar("s", action12, lteCell)
	wantRelayed(t, r.down(report), report.plus(viaPCF))
}

func TestFirstAARThatIsRepeatedAfterACrashIsEditedAlike(t *testing.T) {
	r := newRig(t)
	r.keepJournal()
	req := aar("s", audio)
	sent := r.up(req)
	r.up(aar("abandoned", audio))
	r.crash()
	again := r.up(req.again())
	wantRelayed(t, again, sent.withFlags(0xD0))
	r.agent.forgetUnsettled()
	r.wantEnded("abandoned")
	r.pcf.reply(again, agreed)
	r.wantReport(Report{Session: "s", Kind: Accepted, First: true, Result: 2001})
}

func TestOwnSessionGoesOnWithItsUpdatesAfterACrash(t *testing.T) {
	r := newRig(t, asClient)
	r.keepJournal()
	r.openOwn(r.pcf, ownID)
	r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(1)})
	r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(2)})
	sent := r.pcf.read(cmdAA)
	r.crash()
	again := r.pcf.read(cmdAA)
	wantRelayed(t, again, sent.withFlags(0xD0))
	r.pcf.reply(again, success)
	waited := r.pcf.read(cmdAA)
	r.pcf.reply(waited, success)
	r.pcf.quiet()

	r.crash()
	r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(3)})
	later := r.pcf.read(cmdAA)
	if !waited.has(mediaNumber(2)) || !later.has(update) {
		t.Errorf("the updates left as %q and %q", waited, later)
	}
	r.pcf.reply(later, success)
	r.agent.Terminate(ownID)
	r.pcf.wantOneSTR(ownID)
	r.wantNothingKept()
}

func TestEachSessionGetsItsSTRWhereverTheCrashFalls(t *testing.T) {
	probe := probeOf("s")
	for name, c := range map[string]struct {
		session SessionID
		before  func(*rig)
	}{
		"STR unanswered when its link is lost": {ownID, func(r *rig) {
			r.openOwn(r.pcf, ownID)
			r.agent.Terminate(ownID)
			r.pcf.read(cmdST)
			r.losePCF()
			r.server.take()
		}},
		"STR unanswered after an ASR": {ownID, func(r *rig) {
			r.openOwn(r.pcf, ownID)
			r.pcf.send(asr(ownID))
			r.pcf.read(cmdAS)
			r.pcf.read(cmdST)
		}},
		"STR parked": {ownID, func(r *rig) {
			r.openOwn(r.pcf, ownID)
			r.losePCF()
			r.server.take()
			r.agent.Terminate(ownID)
		}},
		"ended before its AAA": {ownID, func(r *rig) {
			r.agent.Authorize(ownID, Request{Binding: ue})
			r.agent.Terminate(ownID)
		}},
		"orphan": {orphanID, func(r *rig) { r.agent.TerminateOrphan(orphanID) }},
		"probe unanswered": {probe, func(r *rig) {
			r.pcscf.send(aar("s", audio))
			r.wantAAR(probe)
		}},
		"probe accepted": {probe, func(r *rig) { r.probed("s") }},
		"the P-CSCF's STR unanswered": {"s", func(r *rig) {
			r.relay(r.pcf, aar("s", signalling))
			r.up(str("s"))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newProbeRig(t)
			r.keepJournal()
			c.before(r)
			r.crash()
			r.part.WakeSome(100)
			eventually(t, "the link is up", func() bool { return r.agent.Stats().Peers[0].Up })
			r.agent.resendParked()
			r.wantSTRFor(c.session)
			r.pcf.quiet()
			r.pcscf.quiet()
			r.agent.forgetUnsettled()
			r.wantNothingKept()
		})
	}
}

func TestUpdateThatLeftAtOnceIsRepeatedAfterACrash(t *testing.T) {
	r := newRig(t, asClient)
	r.keepJournal()
	r.openOwn(r.pcf, ownID)
	r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(1)})
	sent := r.pcf.read(cmdAA)
	r.crash()
	wantRelayed(t, r.pcf.read(cmdAA), sent.withFlags(0xD0))
}

func TestSTRThatACrashInterruptedIsLeftToTheHandler(t *testing.T) {
	r := newRig(t, asClient)
	r.keepJournal()
	r.openOwn(r.pcf, ownID)
	r.agent.Terminate(ownID)
	r.pcf.read(cmdST)
	r.crash()
	r.part.WakeSome(100)
	if got := r.part.Inherited(); len(got) != 1 || got[0] != ownID {
		t.Fatalf("the Handler is told of %q", got)
	}
	r.agent.Terminate(ownID)
	r.pcf.wantOneSTR(ownID)
	r.wantNothingKept()
}

func TestFirstAARThatACrashInterruptedGetsAnSTRIfItsRepeatIsRefused(t *testing.T) {
	r := newRig(t, asClient)
	r.keepJournal()
	r.agent.Authorize(ownID, Request{Binding: ue})
	r.crash()
	r.pcf.reply(r.pcf.read(cmdAA), experimental(5064))
	r.pcf.wantOneSTR(ownID)
	r.wantNothingKept()
}

func TestPCSCFThatRestartedWhileWeWereDownLosesItsSessions(t *testing.T) {
	r := newRig(t)
	r.keepJournal()
	r.connectWithState(1)
	r.open("s")
	r.crash()
	r.connectWithState(2)
	r.wantEnded("s")
	r.wantNothingKept()
}

// fill gives every field below v a value that is not zero.
func fill(v reflect.Value) {
	switch p := v.Addr().Interface().(type) {
	case *netip.Addr:
		*p = netip.MustParseAddr("192.0.2.1")
		return
	case *netip.Prefix:
		*p = netip.MustParsePrefix("2001:db8::/64")
		return
	}
	switch kind := v.Kind(); {
	case kind == reflect.Struct:
		for i := range v.NumField() {
			fill(v.Field(i))
		}
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem())
	case kind == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0))
	case kind == reflect.String:
		v.SetString("x")
	case kind == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(1)
	default:
		v.SetUint(1)
	}
}

func TestEveryFieldOfAWaitingRequestIsStored(t *testing.T) {
	var want, got Request
	fill(reflect.ValueOf(&want).Elem())
	stored := record.Append(nil, func(c *record.Codec) { requestFields(&want, c) })
	if err := record.Read(stored, func(c *record.Codec) { requestFields(&got, c) }); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("name the new field in stored.go: %v\n got %+v\nwant %+v", err, got, want)
	}
}

func TestSessionRecordThatMakesNoSenseIsDropped(t *testing.T) {
	r := newRig(t)
	r.keepJournal()
	for _, s := range []*session{{}, {id: "no P-CSCF"}, {id: ownID, own: &ownSession{}, unanswered: &unanswered{request: []byte("half a header")}}} {
		r.agent.locked(func() { r.agent.save(s) })
	}
	r.crash()
	r.pcf.quiet()
	r.wantNothingKept()
}

// BenchmarkHandover times what messages wait for with 100,000 sessions, apart from opening the journal, and then the
// waking in the background.
func BenchmarkHandover(b *testing.B) {
	r := newRig(b)
	r.open("model")
	r.agent.locked(func() {
		model := r.agent.sessions["model"]
		for i := range 100_000 {
			id := SessionID(fmt.Sprintf("pcscf.ims.mnc001.mcc460.3gppnetwork.org;1700000000;%d", i))
			r.agent.remember(&session{id: id, holder: model.holder, af: model.af, first: model.first, established: true, edited: true})
		}
	})
	r.keepJournal()
	contents := r.journal.Contents(b)
	for _, name := range []string{"pause", "pause and wake"} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				b.StopTimer()
				r.journal = statetest.Open(b, contents, state.Options{})
				b.StartTimer()
				parcel := new(state.Parcel)
				r.part.Pause()
				r.part.Detach(parcel)
				r.start(parcel)
				for more := name != "pause"; more; {
					more = r.part.WakeSome(256)
				}
			}
		})
	}
}
