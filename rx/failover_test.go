package rx

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// relay has a request of the P-CSCF reach one PCF, and its success come back.
func (r *rig) relay(pcf *remote, req frame) {
	r.t.Helper()
	r.pcscf.send(req)
	pcf.reply(pcf.read(req.command()), success)
	wantFrame(r.t, r.pcscf.read(req.command()), req.answer(pcf.host, success))
}

func TestNewSessionsGoToTheBestPeerAndOldOnesStayWhereTheyAre(t *testing.T) {
	p := newPair(t)
	p.relay(p.pcf, aar("first", audio))
	p.losePCF()
	p.relay(p.backup, aar("second", audio))
	p.openOwnAfter(p.backup, 2)

	p.pcf = p.server.accept()
	p.relay(p.pcf, aar("third"))
	p.relay(p.backup, aar("second"))
	p.relay(p.backup, str("second"))
	p.relay(p.pcf, str("first"))
	p.agent.Terminate(ownID)
	p.backup.wantOneSTR(ownID)
	none(t, p.reach)
}

// openOwnAfter passes over the reports of earlier sessions.
func (r *rig) openOwnAfter(pcf *remote, reports int) {
	r.t.Helper()
	for range reports {
		next(r.t, r.reports)
	}
	r.openOwn(pcf, ownID)
}

func TestPendingRequestsFailOverInOrderWithTheTFlag(t *testing.T) {
	p := newPair(t)
	reqs := []frame{aar("a", audio), aar("b"), str("b")}
	var pending []frame
	for _, req := range reqs {
		pending = append(pending, p.up(req))
	}
	p.agent.Authorize(ownID, Request{Binding: ue})
	own := p.pcf.read(cmdAA)
	p.losePCF()
	for i, req := range reqs {
		got := p.backup.read(req.command())
		wantRelayed(t, got, pending[i].withFlags(0xD0))
		p.backup.reply(got, success)
		wantFrame(t, p.pcscf.read(req.command()), req.answer(backupHost, success))
	}
	wantRelayed(t, p.backup.read(cmdAA), own.withFlags(0xD0))
	p.wantFaults("failover", 4)
}

func TestRequestThatNamesADeadPCFIsNotGivenToAnother(t *testing.T) {
	p := newPair(t)
	p.relay(p.backup, aar("a", textAVP(293, backupHost)))
	req := aar("b", textAVP(293, pcfHost))
	p.up(req)
	p.losePCF()
	wantOwnAnswer(t, p.pcscf.read(cmdAA), req, 3002)
	p.backup.quiet()
}

func TestNewSessionThatAPeerCannotTakeGoesToTheNext(t *testing.T) {
	p := newPair(t)
	for _, code := range []uint32{3002, 3004} {
		req := aar(fmt.Sprint(code))
		first := p.up(req)
		p.pcf.send(first.answer(pcfHost, result(code)).withFlags(0x60))
		got := p.backup.read(cmdAA)
		wantRelayed(t, got, first)
		p.backup.send(got.answer(backupHost, result(code)).withFlags(0x60))
		wantFrame(t, p.pcscf.read(cmdAA), req.answer(backupHost, result(code)).withFlags(0x60))
	}
	p.relay(p.pcf, aar("s"))
	p.pcf.reply(p.up(aar("s")), result(3004))
	if got := p.pcscf.read(cmdAA); !got.has(result(3004)) {
		t.Fatalf("the session's own PCF was overruled: %q", got)
	}
	p.backup.quiet()
}

func TestWatchdogMovesRequestsOffASilentPeerWhichMustThenProveItself(t *testing.T) {
	p := newPair(t, func(o *Options) { o.Watchdog = 500 * time.Millisecond })
	backup := p.backup.answerWatchdogs()
	p.pcscf.answerWatchdogs()
	p.pcscf.send(aar("s"))
	if got := next(t, backup); got.flags() != 0xD0 || string(got.value(263)) != "s" {
		t.Fatalf("the backup got %x", got)
	}
	p.pcf.wantClosed()

	p.pcf = p.server.take()
	p.pcf.reply(p.pcf.read(cmdCE), success, rxApp)
	for range 3 {
		dwr := p.pcf.read(cmdDW)
		wantFrame(t, dwr, newFrame(0x80, cmdDW, 0, dwr[12:20], origin(selfHost)))
		if p.agent.Stats().Peers[0].Up {
			t.Fatal("the peer is used before its third DWA")
		}
		p.pcf.reply(dwr, success)
	}
	p.wantBestPeer("up")
}

// answerWatchdogs takes over the reading of a link until it closes, and passes on all that is not a DWR.
func (r *remote) answerWatchdogs() <-chan frame {
	others := make(chan frame, 64)
	go func() {
		for f, err := r.tryRead(); err == nil; f, err = r.tryRead() {
			if f.command() != cmdDW {
				others <- f
			} else if _, err := r.conn.Write(f.answer(r.host, success)); err != nil {
				return
			}
		}
	}()
	return others
}

func TestHungPCFLosesItsRequestsBeforeTheyTimeOutAndIsUsedAgainWhenItWakes(t *testing.T) {
	p := newPair(t, func(o *Options) { o.RequestTimeout = 4 * time.Second }, asClient)
	p.agent.Authorize(ownID, Request{Binding: ue})
	stuck, dwr := p.pcf.read(cmdAA), p.pcf.read(cmdDW)
	got := p.backup.read(cmdAA)
	p.backup.reply(got, success, list(1, 0x33))
	wantRelayed(t, got, stuck.withFlags(0xD0))
	p.wantReport(Report{Session: ownID, Kind: Accepted, First: true, Result: 2001})
	p.wantBestPeer("suspect")

	p.pcf.reply(stuck, success)
	p.pcf.reply(dwr, success)
	p.pcf.quiet()
	p.wantBestPeer("up")
	p.agent.Terminate(ownID)
	p.backup.wantOneSTR(ownID)
	p.pcf.wantOneSTR(ownID)
	p.wantEmpty()
}

var ballast = textAVP(25, strings.Repeat("x", 60_000))

func TestPCFThatStopsReadingStallsNothingElseAndLeavesRoomForEmergencies(t *testing.T) {
	p := newPair(t)
	p.relay(p.backup, aar("well", textAVP(293, backupHost)))
	p.relay(p.pcf, aar("stuck"))
	const requests = 16<<20/60_000 + 1
	for range requests {
		p.pcscf.send(aar("stuck", ballast))
	}
	p.pcscf.send(str("well"))
	p.backup.read(cmdST)
	refused := p.agent.Stats().Errors["undeliverable"]
	if refused == 0 {
		t.Fatal("the queue has no bound")
	}
	for range refused {
		if got := p.pcscf.read(cmdAA); !got.has(result(3002)) {
			t.Fatalf("got %q", got)
		}
	}

	urgent := vendorAVP(525, []byte("sos"))
	p.pcscf.send(aar("urgent", urgent, ballast))
	p.pcscf.quiet()
	for range requests - refused {
		p.pcf.read(cmdAA)
	}
	if got := p.pcf.read(cmdAA); !got.has(urgent) {
		t.Fatal("the emergency call was shed")
	}
	p.backup.quiet()
}

func TestPCSCFThatStopsReadingIsCutOffAlone(t *testing.T) {
	r := newRig(t)
	deaf := r.connect("deaf.ims.test")
	eventually(t, "the link is closed", func() bool {
		if _, err := deaf.conn.Write(aar("s")); err != nil || r.agent.Stats().Clients == 1 {
			return true
		}
		// The AAR may be lost with its link, so the PCF reads what there is up to its own marker.
		r.pcscf.send(str("marker"))
		for req, err := r.pcf.tryRead(); err == nil; req, err = r.pcf.tryRead() {
			if req.command() == cmdST {
				r.pcf.reply(req, success)
				break
			}
			r.pcf.reply(req, success, ballast)
		}
		r.pcscf.read(cmdST)
		return false
	})
	r.wantFaults("link_down", 1)
	r.pcscf.quiet()
}

func TestSessionsFromBeforeARestartRelayInBothDirections(t *testing.T) {
	p := newPair(t)
	for i, req := range []frame{aar("a", update), aar("b"), str("c")} {
		p.pcf.reply(p.up(req), result(5002))
		got := p.backup.read(req.command())
		wantRelayed(t, got, req.plus(viaPCSCF))
		p.backup.reply(got, success)
		wantFrame(t, p.pcscf.read(req.command()), req.answer(backupHost, success))
		if i < 2 {
			p.relay(p.backup, str(string(req.value(263))))
		}
	}
	other := p.connect("other.ims.test")
	for _, req := range []frame{rar("d", specificAction(4)), rar("d", action12, lteCell), asr("d")} {
		got := p.down(req)
		wantRelayed(t, got, req.plus(viaPCF))
		p.pcscf.reply(got, success)
		wantFrame(t, p.pcf.read(req.command()), req.answer(pcscfHost, success))
	}
	other.quiet()
	p.wantEmpty()
}

func TestRARFollowsAPCSCFThatReconnects(t *testing.T) {
	r := newRig(t)
	r.open("s", specificAction(4))
	old := r.pcscf
	req := rar("s", specificAction(4))
	first := r.down(req)
	r.pcscf = r.connect(pcscfHost)
	_ = old.conn.Close()
	got := r.pcscf.read(cmdRA)
	wantRelayed(t, got, first.withFlags(0xD0))

	_ = r.pcscf.conn.Close()
	wantOwnAnswer(t, r.pcf.read(cmdRA), req, 3002)
}

func TestRefusalOfAnAARThatWeDidNotEditIsPassedOn(t *testing.T) {
	r := newRig(t)
	req := aar("s")
	r.pcf.reply(r.up(req), result(5001))
	wantFrame(t, r.pcscf.read(cmdAA), req.answer(pcfHost, result(5001)))
	r.pcf.quiet()
}
