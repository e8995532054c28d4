package rx

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"
)

func TestCERAdvertisesRxAndARelayIsAccepted(t *testing.T) {
	r := startAgent(t)
	dra := r.server.take()
	cer := dra.read(cmdCE)
	decode(t, cer)
	wantFrame(t, cer, newFrame(0x80, cmdCE, 0, cer[12:20], origin(selfHost), unhex(`
		00000101 40 00000e 0001 7f000001 0000
		0000010a 40 00000c 00000000
		0000010d 00 00000d 6570736662 000000
		00000109 40 00000c 000028af
		00000109 40 00000c 000032db
		00000102 40 00000c 01000014
		00000104 40 000020 0000010a 40 00000c 000028af 00000102 40 00000c 01000014`)))
	dra.reply(cer, success, baseAVP(258, u32(0xFFFFFFFF)))
	r.wantReach(true)
}

func TestBadCEAClosesTheLinkAndItIsDialledAgain(t *testing.T) {
	r := startAgent(t)
	for _, avps := range [][]byte{slices.Concat(result(3010), rxApp), slices.Concat(success, baseAVP(258, u32(16777251)))} {
		pcf := r.server.take()
		pcf.reply(pcf.read(cmdCE), avps)
		pcf.wantClosed()
		none(t, r.reach)
	}
	r.server.accept()
	r.wantReach(true)
}

func TestBadCERIsRefusedWithItsReason(t *testing.T) {
	r := startAgent(t)
	for code, cer := range map[uint32]frame{
		5010: baseRequest(cmdCE, origin(pcscfHost), baseAVP(258, u32(16777251))),
		5005: baseRequest(cmdCE, rxApp),
	} {
		c := r.dial(pcscfHost)
		c.send(cer)
		wantOwnAnswer(t, c.read(cmdCE), cer, code)
		c.wantClosed()
	}
	c := r.dial(pcscfHost)
	c.send(aar("s", audio))
	c.wantClosed()
	none(t, r.auths)
}

func TestLostLinkFailsPendingAndNewRequestsUntilItIsBack(t *testing.T) {
	r := newRig(t)
	pending := aar("pending", audio)
	r.up(pending)
	_ = r.pcf.conn.Close()
	r.wantReach(false)
	wantOwnAnswer(t, r.pcscf.read(cmdAA), pending, 3002)
	r.wantReport(Report{Session: "pending", Kind: Lost, First: true, Result: 3002})
	r.wantEnded("pending")

	for _, req := range []frame{aar("new", audio), str("old")} {
		r.pcscf.send(req)
		wantOwnAnswer(t, r.pcscf.read(req.command()), req, 3002)
	}
	r.wantReport(Report{Session: "new", Kind: Lost, First: true, Result: 3002})
	r.wantEmpty()

	r.pcf = r.server.accept()
	r.wantReach(true)
	r.up(aar("later", audio))
}

func TestUnansweredAARIsLostAndItsLateAnswerDropped(t *testing.T) {
	r := newRig(t, func(o *Options) { o.RequestTimeout = 30 * time.Millisecond })
	req := aar("s", audio)
	got := r.up(req)
	wantOwnAnswer(t, r.pcscf.read(cmdAA), req, 3002)
	r.wantReport(Report{Session: "s", Kind: Lost, First: true, Result: 3002})
	r.pcf.reply(got, success)
	r.pcf.quiet()
	r.pcscf.quiet()
	none(t, r.reports)
	r.wantEmpty()
}

func TestPeerThatSaysGoodbyeStillAnswersWhatIsPending(t *testing.T) {
	r := newRig(t)
	req := aar("s")
	got := r.up(req)
	dpr := baseRequest(cmdDP, origin(pcfHost), baseAVP(273, u32(0)))
	r.pcf.send(slices.Concat(dpr, got.answer(pcfHost, success)))
	wantOwnAnswer(t, r.pcf.read(cmdDP), dpr, 2001)
	r.wantReach(false)
	wantFrame(t, r.pcscf.read(cmdAA), req.answer(pcfHost, success))
	_ = r.pcf.conn.Close()
	r.server.accept()
	r.wantReach(true)
}

func TestShutdownWaitsForAnswersAndThenDisconnects(t *testing.T) {
	r := newRig(t)
	req := aar("s")
	got := r.up(req)
	done := make(chan error)
	go func() { done <- r.agent.Shutdown(t.Context()) }()
	<-r.agent.connecting.Done()
	r.pcf.quiet()
	r.pcf.reply(got, success)
	wantFrame(t, r.pcscf.read(cmdAA), req.answer(pcfHost, success))
	for _, end := range []*remote{r.pcf, r.pcscf} {
		dpr := end.read(cmdDP)
		wantFrame(t, dpr, newFrame(0x80, cmdDP, 0, dpr[12:20], origin(selfHost), unhex("00000111 40 00000c 00000000")))
		end.reply(dpr, success)
		end.wantClosed()
	}
	if err := next(t, done); err != nil {
		t.Fatal(err)
	}
}

func TestShutdownGivesUpWhenItsContextEnds(t *testing.T) {
	r := newRig(t)
	r.up(aar("s"))
	mute := r.dial("mute")
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := r.agent.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("got %v", err)
	}
	r.pcf.wantClosed()
	mute.wantClosed()
}

func TestReconnectingIsQuickForAMinuteAndThenBacksOff(t *testing.T) {
	b := backoff{first: 100 * time.Millisecond}
	if wait := b.next(); wait < 80*time.Millisecond || wait > 100*time.Millisecond {
		t.Fatalf("first wait is %s", wait)
	}
	var outage, wait time.Duration
	for range 60 {
		wait = b.next()
		slowTooSoon := outage < 45*time.Second && wait > 2*time.Second
		if slowTooSoon || wait > 30*time.Second {
			t.Fatalf("waits %s after %s", wait, outage)
		}
		outage += wait
	}
	b.linkLasted(time.Millisecond)
	if wait = b.next(); wait < 24*time.Second {
		t.Fatalf("waits only %s for a peer that flaps after a long outage", wait)
	}
	b.linkLasted(time.Minute)
	if wait = b.next(); wait > 100*time.Millisecond {
		t.Fatalf("waits %s after a steady link", wait)
	}
}
