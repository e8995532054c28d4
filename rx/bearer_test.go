package rx

import (
	"testing"
	"time"
)

func TestClassIsRepeatedInEveryLaterRequestAlsoAfterACrash(t *testing.T) {
	r := newRig(t, asClient)
	r.keepJournal()
	first, second, newer := textAVP(25, "blade-7"), textAVP(25, "x"), textAVP(25, "blade-9")
	r.agent.Authorize(ownID, Request{Binding: ue})
	r.pcf.reply(r.pcf.read(cmdAA), success, first, second)
	next(t, r.reports)
	for _, answer := range [][]byte{nil, newer} {
		r.agent.Authorize(ownID, Request{Binding: ue})
		update := r.pcf.read(cmdAA)
		if !update.has(first) || !update.has(second) {
			t.Fatalf("an update lacks a Class: %x", update)
		}
		r.pcf.reply(update, success, answer)
		next(t, r.reports)
	}
	r.crash()
	r.agent.Terminate(ownID)
	if str := r.pcf.read(cmdST); !str.has(newer) || str.has(first) {
		t.Errorf("the STR does not have the latest Class alone: %x", str)
	}
}

func TestOnlyTheFirstAARWatchesTheBearerAndEachIsMarkedWithItsPriority(t *testing.T) {
	r := newRig(t, asClient)
	service := &Service{Media: []Media{{Number: 1, Flows: []Flow{{Number: 2, Removed: true}}}}}
	for _, first := range []bool{true, false} {
		r.agent.Authorize(ownID, Request{Binding: ue, Service: service, WatchBearer: true, Priority: 14})
		aar := r.pcf.read(cmdAA)
		for _, action := range []uint32{2, 3, 4, 9} {
			if aar.has(specificAction(action)) != first {
				t.Errorf("first %v: action %d in %x", first, action, aar)
			}
		}
		for name, want := range map[string][]byte{
			"MPS-Identifier":       unhex("00000210 80 000014 000028af 4e474e2047455453"),
			"Reservation-Priority": unhex("000001ca 80 000010 000032db 0000000e"),
			"the removed flow":     vendorAVP(519, vendorAVP(509, u32(2)), vendorAVP(511, u32(4))),
		} {
			if !aar.has(want) {
				t.Errorf("no %s in %x", name, aar)
			}
		}
		r.pcf.reply(aar, success)
		next(t, r.reports)
	}
}

func TestLifetimeAndBearerEventsAreReported(t *testing.T) {
	r := newRig(t, asClient)
	for seconds, want := range map[uint32]time.Duration{60: time.Minute, 0: 0, 1<<32 - 1: 0} {
		r.agent.Authorize(ownID, Request{Binding: ue})
		r.pcf.reply(r.pcf.read(cmdAA), success, baseAVP(291, u32(seconds)))
		if got := next(t, r.reports).Lifetime; got != want {
			t.Errorf("%d seconds: got %v", seconds, got)
		}
	}
	for action, want := range map[uint32]BearerEvent{2: BearerLost, 3: BearerRecovered, 4: BearerReleased, 9: BearerFailed, 6: 0} {
		r.pcf.send(rar(ownID, specificAction(action), vendorAVP(510, mediaNumber(2)), vendorAVP(510, mediaNumber(200))))
		r.pcf.read(cmdRA)
		r.wantReport(Report{Session: ownID, Kind: ReAuth, Bearer: want, Affected: 1<<2 | 1<<63})
	}
}

func TestFlowsThatARARLeavesOutAreReportedAsSpared(t *testing.T) {
	r := newRig(t, asClient)
	r.agent.Authorize(ownID, Request{Binding: ue})
	r.pcf.reply(r.pcf.read(cmdAA), success)
	next(t, r.reports)
	flow := func(component, number uint32) []byte {
		return vendorAVP(510, mediaNumber(component), vendorAVP(509, u32(number)))
	}
	r.pcf.send(rar(ownID, specificAction(4), flow(1, 2), flow(2, 1), flow(3, 2), flow(3, 1), vendorAVP(510, mediaNumber(4)), flow(4, 1)))
	r.wantReport(Report{Session: ownID, Kind: ReAuth, Bearer: BearerReleased, Affected: 0b11110, Spared: [2]Components{1 << 1, 1 << 2}})
}

// endsOnBearerEvent is a Handler that ends a session while it hears of its bearer.
type endsOnBearerEvent struct {
	*recorder
	agent *Agent
}

func (h endsOnBearerEvent) Reported(r Report) {
	if r.Bearer != 0 {
		h.agent.Terminate(r.Session)
	}
}

func TestSTRForAReleasedBearerFollowsTheRAA(t *testing.T) {
	r := newRig(t, asClient)
	var h Handler = endsOnBearerEvent{r.recorder, r.agent}
	r.agent.handler.inner.Store(&h)
	r.agent.Authorize(ownID, Request{Binding: ue})
	r.pcf.reply(r.pcf.read(cmdAA), success)
	r.pcf.send(rar(ownID, specificAction(4)))
	r.pcf.read(cmdRA)
	r.pcf.reply(r.pcf.read(cmdST), success)
	r.wantEmpty()
}

func TestRefusalSaysWhetherItsAARHadOtherMediaThanAudio(t *testing.T) {
	r := newRig(t, asClient)
	for _, list := range [][]Media{{{Number: 1}}, {{Number: 1}, {Number: 2, Type: 5}}} {
		r.agent.Authorize(ownID, Request{Binding: ue, Service: &Service{Media: list}})
		r.pcf.reply(r.pcf.read(cmdAA), experimental(5063))
		r.wantReport(Report{Session: ownID, Kind: Refused, First: true, Result: 5063, OtherMedia: len(list) == 2})
		r.pcf.quiet()
	}
}

func TestSessionThatNoPCFKnowsBeginsAgainAndEachHolderGetsOneSTR(t *testing.T) {
	for _, failsOver := range []bool{false, true} {
		p := newPair(t, asClient)
		class, request := textAVP(25, "blade-7"), Request{Binding: ue, WatchBearer: true}
		p.agent.Authorize(ownID, request)
		p.pcf.reply(p.pcf.read(cmdAA), success, class)
		next(t, p.reports)
		pcf := p.pcf
		if failsOver {
			p.losePCF()
			pcf = p.backup
		}
		p.agent.Authorize(ownID, request)
		pcf.reply(pcf.read(cmdAA), result(5002))
		p.wantReport(Report{Session: ownID, Kind: Lost, First: true, Result: 5002})

		p.agent.Authorize(ownID, request)
		again := pcf.read(cmdAA)
		if !again.has(specificAction(9)) || again.has(class) {
			t.Fatalf("not a first AAR: %x", again)
		}
		pcf.reply(again, success)
		p.wantReport(Report{Session: ownID, Kind: Accepted, First: true, Result: 2001})
		p.agent.Terminate(ownID)
		pcf.reply(pcf.read(cmdST), success)
		if failsOver {
			back := p.server.take()
			back.reply(back.read(cmdCE), success, rxApp)
			back.reply(back.read(cmdST), success)
		}
		p.wantEmpty()
		pcf.quiet()
	}
}
