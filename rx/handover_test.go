package rx

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"epsfb/internal/policy"
	"epsfb/internal/state"
	"epsfb/test/testcert"
)

// keepJournal turns the journal on, as a handover does where there is no state directory.
func (r *rig) keepJournal() {
	r.t.Helper()
	if r.journal.On() {
		return
	}
	r.journal.Path = filepath.Join(r.t.TempDir(), "journal")
	file, err := os.Create(r.journal.Path)
	if err == nil {
		err = r.journal.Open(file)
	}
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(r.journal.Close)
	r.part.SaveAll()
}

// handOver replaces the Agent, with changes to its options.
func (r *rig) handOver(tune ...func(*Options)) {
	r.t.Helper()
	r.keepJournal()
	r.part.Pause()
	r.succeed(tune...)
}

// succeed is the rest of a handover, after Pause.
func (r *rig) succeed(tune ...func(*Options)) {
	r.t.Helper()
	parcel := new(state.Parcel)
	r.part.Detach(parcel)
	r.journal, r.opts.Peers = r.journal.Next(r.t), slices.Clone(r.opts.Peers)
	for _, f := range tune {
		f(&r.opts)
	}
	r.start(parcel)
}

// wantNothingKept is wantEmpty for the next process too.
func (r *rig) wantNothingKept() {
	r.t.Helper()
	r.wantEmpty()
	next := r.journal.Next(r.t)
	if next.Sleeping(state.RxSession) || next.Urgent(state.RxSession) != nil {
		r.t.Error("the journal still has a session")
	}
}

func TestHandoverKeepsLinksSessionsAndPendingRequests(t *testing.T) {
	r := newRig(t)
	address := r.agent.Addr()
	r.open("call", action12)
	r.openOwn(r.pcf, ownID)
	report, first := rar("call", action12, action17, lteCell), aar("new", audio)
	reportDown, firstUp := r.down(report), r.up(first)
	next(t, r.reports)
	r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(1)})
	r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(2)})
	ownUp := r.pcf.read(cmdAA)

	r.handOver()
	r.wantReach(true)
	r.handOver()
	if got := r.part.Inherited(); !slices.Equal(got, []SessionID{ownID}) || r.agent.Addr() != address {
		t.Fatalf("inherited %v on %s", got, r.agent.Addr())
	}
	r.pcf.quiet()
	r.pcscf.reply(reportDown, success)
	wantFrame(t, r.pcf.read(cmdRA), report.answer(pcscfHost, success))
	r.pcf.reply(firstUp, agreed)
	wantFrame(t, r.pcscf.read(cmdAA), first.answer(pcfHost, success))
	r.wantReport(Report{Session: "new", Kind: Accepted, First: true, Result: 2001})

	wantRelayed(t, r.down(report.again()), report.withFlags(0xD0).without(action17).plus(viaPCF))
	none(t, r.reports)
	r.pcf.reply(ownUp, success)
	waited := r.pcf.read(cmdAA)
	if !waited.has(mediaNumber(2)) || !waited.has(update) || waited.word(4) <= ownUp.word(4) {
		t.Errorf("the update that waited left as %q", waited)
	}
	r.connect("second.ims.test")
	none(t, r.server.conns)
}

func TestHandoverInTheMiddleOfAMessageLosesNoByte(t *testing.T) {
	r := newRig(t)
	req := aar("s")
	r.pcscf.send(slices.Concat(aar("before"), req[:30]))
	r.pcf.read(cmdAA)
	r.handOver()
	r.pcscf.send(req[30:41])
	r.handOver()
	r.pcscf.send(req[41:])
	wantRelayed(t, r.pcf.read(cmdAA), req.plus(viaPCSCF))
}

func TestHandoverKeepsWhatASlowPeerHasNotRead(t *testing.T) {
	const requests = 200 // 12 MB, which is more than the kernel's buffers take
	r := newRig(t)
	bulk := rawAVP(9999, 0, []byte(strings.Repeat("x", 60_000)))
	for i := range requests {
		r.pcscf.send(aar(fmt.Sprint(i), bulk))
	}
	r.pcscf.quiet()
	r.handOver()
	for i := range requests {
		if got := r.pcf.read(cmdAA); string(got.value(263)) != fmt.Sprint(i) || !got.has(bulk) {
			t.Fatalf("request %d came as one of session %q", i, got.value(263))
		}
	}
	r.pcf.quiet()
}

func TestNoRequestIsLostOrRepeatedInHandoversUnderLoad(t *testing.T) {
	const calls = 2000
	r := newRig(t)
	var peers sync.WaitGroup
	peers.Go(func() {
		for i := range calls {
			_, _ = r.pcscf.conn.Write(slices.Concat(aar(fmt.Sprint(i), audio), str(fmt.Sprint(i))))
		}
	})
	peers.Go(func() {
		for i := range 2 * calls {
			req, err := r.pcf.tryRead()
			if err != nil || string(req.value(263)) != fmt.Sprint(i/2) {
				t.Errorf("request %d at the PCF: %q, %v", i, req, err)
				return
			}
			_, _ = r.pcf.conn.Write(req.answer(pcfHost, success))
		}
	})
	for i := range 2 * calls {
		if i%500 == 0 {
			r.handOver()
		}
		if answer, err := r.pcscf.tryRead(); err != nil || !answer.has(success) || string(answer.value(263)) != fmt.Sprint(i/2) {
			t.Fatalf("answer %d at the P-CSCF: %q, %v", i, answer, err)
		}
	}
	peers.Wait()
	r.wantNothingKept()
}

func TestUpdateAndSTRThatArePendingInAHandoverStayPending(t *testing.T) {
	r := newRig(t, asClient)
	r.keepJournal()
	r.openOwn(r.pcf, ownID)
	r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(1)})
	first := r.pcf.read(cmdAA)
	r.handOver()
	r.agent.Authorize(ownID, Request{Binding: ue, Service: numbered(2)})
	r.pcf.quiet()
	r.pcf.reply(first, success)
	r.pcf.reply(r.pcf.read(cmdAA), success)

	r.agent.Terminate(ownID)
	str := r.pcf.read(cmdST)
	r.handOver()
	r.part.WakeSome(100)
	if got := r.part.Inherited(); len(got) > 0 {
		t.Errorf("%q would get a second STR", got)
	}
	r.pcf.reply(str, success)
	r.wantNothingKept()
}

func TestRequestsMadeAfterThePauseAreAnsweredToTheSuccessor(t *testing.T) {
	r := newRig(t, asClient)
	r.openOwn(r.pcf, ownID)
	r.keepJournal()
	r.part.Pause()
	r.agent.Terminate(ownID)
	r.agent.Authorize(ownID+"b", Request{Binding: ue})
	r.agent.Terminate(ownID + "b")
	r.succeed()
	r.pcf.reply(r.pcf.read(cmdST), success)
	r.pcf.reply(r.pcf.read(cmdAA), success)
	r.pcf.wantOneSTR(ownID + "b")
	r.wantNothingKept()
}

func TestProbeGoesOnThroughAHandoverAtEachStep(t *testing.T) {
	r := newProbeRig(t)
	r.pcscf.send(aar("s", audio, action12, wantLocation))
	probe := r.wantAAR(probeOf("s"))
	r.handOver()
	r.pcf.quiet()
	r.pcf.reply(probe, agreed)
	ordinary := r.wantAAR("s")
	r.handOver()
	r.reportOnProbe("s", nrCell)
	r.pcf.quiet()
	r.handOver()
	r.pcf.reply(ordinary, agreed)
	r.pcscf.read(cmdAA)
	early := r.pcscf.read(cmdRA)
	if !ordinary.has(action17) || !early.has(nrCell) {
		t.Fatalf("the AAR was %q and the early report %q", ordinary, early)
	}
	r.handOver()
	r.pcscf.reply(early, success)
	r.relay(r.pcf, str("s"))
	r.wantOutcome("s", policy.ProbeLocated)
	r.wantNothingKept()
}

func TestTLSLinkIsDialledAtOnceAndGetsItsRequestsAgain(t *testing.T) {
	own, others := testcert.New("127.0.0.1"), testcert.New("127.0.0.1")
	pcf := tlsServer(t, others.Trusting(own))
	r := startAgent(t, func(o *Options) { o.Peers = []Peer{{Address: pcf.peer().Address, TLS: own.Trusting(others)}} })
	r.pcf, r.pcscf = pcf.accept(), r.connect(pcscfHost)
	r.wantReach(true)
	req := aar("s", audio)
	sent := r.up(req)
	r.handOver()
	r.wantReach(true)
	r.pcf.wantClosed()
	r.pcscf.send(str("s"))
	r.pcf = pcf.take()
	r.pcf.reply(r.pcf.read(cmdCE), success, rxApp)
	again := r.pcf.read(cmdAA)
	wantRelayed(t, again, sent.withFlags(0xD0))
	r.pcf.read(cmdST)
	r.pcf.reply(again, success)
	wantFrame(t, r.pcscf.read(cmdAA), req.answer(pcfHost, success))
	none(t, r.reach)
}

func TestHandoverFollowsTheNewListOfPeers(t *testing.T) {
	r := newRig(t)
	req := aar("s", audio)
	r.up(req)
	added := newServer(t, backupHost)
	r.handOver(func(o *Options) { o.Peers = []Peer{added.peer()} })
	r.pcf.reply(r.pcf.read(cmdDP), success)
	r.pcf.wantClosed()
	r.pcf = added.take()
	r.pcf.reply(r.pcf.read(cmdCE), success, rxApp)
	r.pcf.reply(r.pcf.read(cmdAA), success)
	wantFrame(t, r.pcscf.read(cmdAA), req.answer(backupHost, success))

	r.handOver(func(o *Options) { o.Peers = []Peer{r.server.peer(), added.peer()} })
	r.relay(r.server.accept(), aar("new", audio))
	r.relay(r.pcf, str("s"))
}

func TestHandoverClosesALinkThatTheNewOptionsForbid(t *testing.T) {
	for name, tune := range map[string]func(*Options){
		"allow-list":  func(o *Options) { o.Allow = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")} },
		"client mode": asClient,
		"origin host": func(o *Options) { o.OriginHost = "renamed.ims.test" },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.open("s")
			r.handOver(tune)
			r.pcscf.wantClosed()
		})
	}
}
