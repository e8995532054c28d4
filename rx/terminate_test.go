package rx

import (
	"context"
	"fmt"
	"sync"
	"testing"
)

// orphanID is from another process than ownID.
const orphanID = selfHost + ";6;1"

var logout = unhex("00000127 40 00000c 00000001")

// wantOneSTR reads and answers the STR for a session, and proves that no other follows.
func (r *remote) wantOneSTR(id string) {
	r.t.Helper()
	got := r.read(cmdST)
	wantOwnRequest(r.t, got, id, logout, toRealm)
	r.reply(got, success)
	r.quiet()
}

func TestAcceptedSessionGetsOneSTRHoweverOftenItIsTerminated(t *testing.T) {
	r := newRig(t, asClient)
	r.openOwn(r.pcf, ownID)
	r.agent.Terminate(ownID)
	r.agent.Terminate(ownID)
	r.agent.TerminateOrphan(ownID)
	r.pcf.wantOneSTR(ownID)
	r.agent.Terminate(ownID)
	r.pcf.quiet()
	r.wantEmpty()
	none(t, r.ended)
}

func TestTerminateThatBeatsTheAAAWaitsForIt(t *testing.T) {
	for _, accepted := range []bool{true, false} {
		r := newRig(t, asClient)
		r.agent.Authorize(ownID, Request{Binding: ue})
		r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(1)})
		r.agent.Terminate(ownID)
		pending := r.pcf.read(cmdAA)
		r.pcf.quiet()
		if accepted {
			r.pcf.reply(pending, success)
			r.pcf.wantOneSTR(ownID)
		} else {
			r.pcf.reply(pending, experimental(5065))
			r.pcf.quiet()
		}
		none(t, r.reports)
		r.wantEmpty()
	}
}

func TestNoUpdateFollowsTheSTR(t *testing.T) {
	r := newRig(t, asClient)
	r.openOwn(r.pcf, ownID)
	r.pcf.quiet() // the AAA has been served in full, so the next update leaves at once
	r.agent.Authorize(ownID, Request{Binding: ue, Subscribe: both})
	r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(1)})
	r.agent.Terminate(ownID)
	r.pcf.reply(r.pcf.read(cmdAA), result(5001)) // which would otherwise be tried again
	r.pcf.wantOneSTR(ownID)
	r.wantEmpty()
	r.wantFaults("undeliverable", 0)
}

// abandon has a first AAR time out, and returns it.
func (r *rig) abandon() frame {
	r.t.Helper()
	r.agent.Authorize(ownID, Request{Binding: ue})
	req := r.pcf.read(cmdAA)
	r.expire()
	r.wantReport(Report{Session: ownID, Kind: Lost, First: true, Result: 3002})
	return req
}

func TestSessionThatIsAcceptedVeryLateGetsOneSTR(t *testing.T) {
	r := newRig(t, asClient)
	req := r.abandon()
	r.agent.Terminate(ownID)
	r.pcf.quiet()
	r.pcf.reply(req, success)
	r.pcf.reply(req, success)
	r.pcf.wantOneSTR(ownID)
	none(t, r.reports)
	r.wantEmpty()
}

func TestSessionThatIsRefusedVeryLateGetsNoSTR(t *testing.T) {
	r := newRig(t, asClient)
	r.pcf.reply(r.abandon(), experimental(5065))
	r.pcf.quiet()
	r.wantEmpty()
}

func TestVeryLateAAADoesNotEndTheSessionThatTookItsID(t *testing.T) {
	r := newRig(t, asClient)
	req := r.abandon()
	r.openOwn(r.pcf, ownID)
	r.pcf.reply(req, success)
	r.pcf.quiet()
	r.agent.Terminate(ownID)
	r.pcf.wantOneSTR(ownID)
	r.wantEmpty()
}

func TestVeryLateAAAGetsItsSTRWhenTheSecondTryIsRefusedAsADuplicate(t *testing.T) {
	r := newRig(t, asClient)
	req := r.abandon()
	r.agent.Authorize(ownID, Request{Binding: ue})
	second := r.pcf.read(cmdAA)
	r.pcf.reply(req, success)
	r.pcf.reply(second, experimental(5064))
	r.pcf.wantOneSTR(ownID)
	r.wantEmpty()
}

func TestASRGetsItsASAAndThenOneSTR(t *testing.T) {
	r := newRig(t, asClient)
	r.openOwn(r.pcf, ownID)
	r.agent.handler.inner.Store(new(Handler(terminator{r.recorder, r.agent})))
	abort := asr(ownID)
	r.pcf.send(append(abort, abort.withFlags(0xD0)...))
	wantOwnAnswer(t, r.pcf.read(cmdAS), abort, 2001)
	end := r.pcf.read(cmdST)
	wantOwnAnswer(t, r.pcf.read(cmdAS), abort, 2001)
	r.pcf.reply(end, success)
	r.wantReport(Report{Session: ownID, Kind: Aborted})

	for _, late := range []frame{asr(ownID), rar(ownID, action12, nrCell)} {
		r.pcf.send(late)
		wantOwnAnswer(t, r.pcf.read(late.command()), late, 5002)
	}
	r.pcf.quiet()
	none(t, r.reports)
	r.wantEmpty()
}

// terminator ends a session from inside Reported, as the call rules do on an ASR.
type terminator struct {
	*recorder
	agent *Agent
}

func (h terminator) Reported(r Report) {
	h.agent.Terminate(r.Session)
	h.recorder.Reported(r)
}

func TestSTRWaitsForTheLinkToComeBack(t *testing.T) {
	r := newRig(t, asClient)
	r.openOwn(r.pcf, ownID)
	r.losePCF()
	r.agent.Terminate(ownID)
	if s := r.agent.Stats(); s.Sessions != 0 || s.Pending != 1 {
		t.Fatalf("stats: %+v", s)
	}
	r.pcf = r.server.take()
	r.pcf.reply(r.pcf.read(cmdCE), success, rxApp)
	first := r.pcf.read(cmdST)

	_ = r.pcf.conn.Close() // before the STA
	r.pcf = r.server.take()
	r.pcf.reply(r.pcf.read(cmdCE), success, rxApp)
	again := r.pcf.read(cmdST)
	wantRelayed(t, again, first.withFlags(0xD0))
	r.pcf.reply(again, success)
	r.wantEmpty()
	r.wantFaults("str_lost", 0)
}

func TestSTRThatCouldNotLeaveIsCountedAtShutdown(t *testing.T) {
	r := newRig(t, asClient)
	r.openOwn(r.pcf, ownID)
	r.losePCF()
	r.agent.Terminate(ownID)
	if err := r.agent.Shutdown(t.Context()); err != nil {
		t.Fatal(err)
	}
	r.wantFaults("str_lost", 1)
}

func TestShutdownSendsTheSTRThatAPendingAAAMakesDue(t *testing.T) {
	r := newRig(t, asClient)
	r.openOwn(r.pcf, ownID+"0") // a call in progress, which keeps its bearer
	r.agent.Authorize(ownID, Request{Binding: ue})
	r.agent.Terminate(ownID)
	done := make(chan error)
	go func() { done <- r.agent.Shutdown(context.WithoutCancel(t.Context())) }()
	<-r.agent.connecting.Done()
	r.pcf.reply(r.pcf.read(cmdAA), success)
	end := r.pcf.read(cmdST)
	wantOwnRequest(t, end, ownID, logout, toRealm)
	r.pcf.reply(end, success)
	r.pcf.reply(r.pcf.read(cmdDP), success)
	if err := next(t, done); err != nil {
		t.Fatal(err)
	}
}

func TestEachPCFThatAcceptedASessionGetsOneSTR(t *testing.T) {
	p := newPair(t, asClient)
	p.openOwn(p.pcf, ownID)
	p.losePCF()
	p.agent.Authorize(ownID, Request{Binding: ue})
	p.backup.reply(p.backup.read(cmdAA), success)
	next(t, p.reports)
	p.agent.Terminate(ownID)
	p.backup.wantOneSTR(ownID)

	p.pcf = p.server.take()
	p.pcf.reply(p.pcf.read(cmdCE), success, rxApp)
	p.pcf.wantOneSTR(ownID)
	p.wantEmpty()
	p.backup.quiet()
}

func TestSTRForASessionFromBeforeARestartFindsItsPCF(t *testing.T) {
	p := newPair(t, asClient)
	p.agent.TerminateOrphan("pcscf.ims.test;1;1")
	p.agent.TerminateOrphan(orphanID)
	p.agent.TerminateOrphan(orphanID)
	p.pcf.reply(p.pcf.read(cmdST), result(5002))
	p.backup.wantOneSTR(orphanID)
	p.pcf.quiet()
	p.wantEmpty()
}

func TestSTRThatNoPCFKnowsIsTriedOnceOnEach(t *testing.T) {
	p := newPair(t, asClient)
	p.agent.TerminateOrphan(orphanID)
	for _, pcf := range []*remote{p.pcf, p.backup} {
		pcf.reply(pcf.read(cmdST), result(5002))
	}
	p.backup.quiet()
	p.pcf.quiet()
	p.wantEmpty()
}

func TestSessionFromBeforeARestartKeepsItsBearerUntilItIsAborted(t *testing.T) {
	r := newRig(t, asClient)
	r.openOwn(r.pcf, ownID)
	for _, req := range []frame{rar(orphanID, action12, lteCell), asr(orphanID)} {
		r.pcf.send(req)
		wantOwnAnswer(t, r.pcf.read(req.command()), req, 2001)
	}
	r.pcf.wantOneSTR(orphanID)
	r.agent.TerminateOrphan(orphanID) // the BYE that follows
	r.pcf.quiet()
	none(t, r.reports)
}

func TestRacingCallersCauseOneSTRForEachSession(t *testing.T) {
	const sessions = 300
	r := newRig(t, asClient)
	var callers sync.WaitGroup
	for i := range sessions {
		callers.Go(func() {
			id := SessionID(fmt.Sprintf("%s;7;%d", selfHost, i))
			for n := range i%4 + 1 {
				r.agent.Authorize(id, Request{Binding: ue, Service: numbered(uint32(n))})
			}
			r.agent.Terminate(id)
		})
	}
	ended := map[string]bool{}
	for strs := 0; strs < sessions; {
		req, err := r.pcf.tryRead()
		if err != nil {
			t.Fatal(err)
		}
		id := string(req.value(263))
		if done, known := ended[id]; done || known == req.has(initial) {
			t.Fatalf("command %d for %s is out of order", req.command(), id)
		}
		if ended[id] = req.command() == cmdST; ended[id] {
			strs++
		}
		r.pcf.reply(req, success)
	}
	callers.Wait()
	r.wantEmpty()
	r.pcf.quiet()
}
