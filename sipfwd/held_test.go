package sipfwd

import (
	"fmt"
	"sync"
	"testing"
	"time"
)

const sawInvite = "access INVITE 0 local=false"

func TestAHeldInviteGets100AndLeavesOnceWhenReleased(t *testing.T) {
	eachTransport(t, func(t *testing.T, in, out string) {
		r := newRig(t, setup{in: in, out: out, hold: "INVITE"})
		text := r.send("INVITE", "1")
		r.caller.expect("100")
		r.caller.send(text)
		r.caller.next().is("100")
		r.quiet()

		h := await(t, r.held)
		h.Release(func(m *Message) { m.ReplaceHeader("Subject", "released") })
		h.Release(nil)
		h.Reject(500, "Too Late")
		invite := r.core.next().is("INVITE")
		equal(t, "edit", invite.value("Subject"), "released")
		equal(t, "Max-Forwards", invite.value("Max-Forwards"), "69")
		equal(t, "Record-Route lines", len(invite.values("Record-Route")), 2)
		r.caller.send(text)
		r.caller.next().is("100")

		invite.reply(100)
		invite.reply(180)
		r.caller.next().is("180")
		r.stateIsFreed()
		r.quiet()
		r.sawOnly(sawInvite, "core INVITE 180 local=false")
	})
}

func TestThe100ComesFirstWhenTheHoldEndsInsideHandle(t *testing.T) {
	r := newRig(t, setup{handle: func(m *Message) {
		switch {
		case m.Status() != 0:
		case m.CallID() == "released":
			m.Hold().Release(nil)
		default:
			m.Hold().Reject(488, "No Bearer")
		}
	}})
	r.send("INVITE", "1", "Call-ID: released")
	r.core.expect("INVITE").reply(180)
	r.caller.next().is("100")
	r.caller.next().is("180")
	r.send("INVITE", "2")
	r.caller.next().is("100")
	r.caller.next().is("488 No Bearer")
}

func TestACancelledHeldInviteNeverLeaves(t *testing.T) {
	eachTransport(t, func(t *testing.T, in, out string) {
		r := newRig(t, setup{in: in, out: out, hold: "INVITE"})
		text := r.send("INVITE", "1")
		r.send("CANCEL", "1")
		r.caller.expect("100")
		ok, terminated := r.caller.expect("200"), r.caller.expect("487")
		equal(t, "CSeq", ok.value("CSeq")+", "+terminated.value("CSeq"), "1 CANCEL, 1 INVITE")
		equal(t, "To", ok.value("To"), terminated.value("To"))
		equal(t, "To has a tag", terminated.parsed().To().Params.Has("tag"), true)

		await(t, r.held).Release(nil)
		r.caller.send(text)
		r.caller.next().is("487")
		r.send("CANCEL", "1")
		r.caller.next().is("200")
		r.send("ACK", "1", "To: "+terminated.value("To"))
		r.caller.send(text) // a copy that the network delayed
		r.quiet()
		r.sawOnly(sawInvite, "core INVITE 487 local=true")
	})
}

func TestALocalFailureIsRepeatedUntilItsAck(t *testing.T) {
	r := newRig(t, setup{hold: "INVITE", t1: 20 * time.Millisecond})
	r.send("INVITE", "1")
	await(t, r.held).Reject(503, "No Bearer")
	r.caller.next().is("100")
	failure := r.caller.next().is("503")
	equal(t, "repeat", r.caller.next().text, failure.text)
	r.send("ACK", "1", "To: "+failure.value("To"))
	r.quiet()
	r.stateIsFreed()
	equal(t, "responses after the ACK", len(r.caller.inbox), 0)
}

func TestAReleasedInviteIsRepeatedUntilTheNextHopResponds(t *testing.T) {
	r := newRig(t, setup{hold: "INVITE", t1: 50 * time.Millisecond})
	r.send("INVITE", "1")
	await(t, r.held).Release(nil)
	invite := r.core.next()
	equal(t, "repeat", r.core.next().text, invite.text)
	invite.reply(183)
	r.caller.expect("100")
	r.caller.expect("183")
	equal(t, "transactions", len(r.txs.all()), 0)
}

func TestAReleasedInviteIsSentAgainIfItsConnectionCloses(t *testing.T) {
	r := newRig(t, setup{out: "TCP", hold: "INVITE", t1: 50 * time.Millisecond})
	r.send("INVITE", "1")
	await(t, r.held).Release(nil)
	lost := r.core.next()
	lost.conn.Close()
	equal(t, "repeat", r.core.next().text, lost.text)
}

func TestASilentNextHopGives408AndIsStillDealtWithIfItWakes(t *testing.T) {
	for _, out := range []string{"UDP", "TCP"} {
		for _, late := range []int{180, 200, 486} {
			r := newRig(t, setup{out: out, hold: "INVITE", silence: 20 * time.Millisecond})
			r.quiet() // opens the connection
			r.send("INVITE", "1")
			await(t, r.held).Release(nil)
			r.caller.expect("100")
			failure := r.caller.expect("408")
			equal(t, "Via lines", len(failure.values("Via")), 1)
			r.sawOnly(sawInvite, "core INVITE 408 local=true")
			r.send("ACK", "1", "To: "+failure.value("To"))
			invite := r.core.expect("INVITE")
			invite.reply(late)
			switch late {
			case 180:
				equal(t, "branch of CANCEL", r.core.expect("CANCEL").branch(), invite.branch())
			case 200:
				r.caller.expect("200")
			default:
				equal(t, "To of ACK", r.core.expect("ACK").value("To"), "<sip:b@ims.test>;tag=b1")
			}
			r.quiet()
		}
	}
}

func TestACancelAfterReleaseWaitsForTheNextHopsFirstResponse(t *testing.T) {
	eachTransport(t, func(t *testing.T, in, out string) {
		r := newRig(t, setup{in: in, out: out, hold: "INVITE"})
		const route = "Route: <sip:s.test;lr>"
		r.send("INVITE", "1", route)
		await(t, r.held).Release(func(m *Message) { m.SetRequestURI("tel:025110") })
		invite := r.core.expect("INVITE")
		r.send("CANCEL", "1", route, "Reason: SIP;cause=200")
		r.caller.expect("100")
		r.caller.expect("200")
		r.quiet()

		invite.reply(100)
		cancel := r.core.expect("CANCEL tel:025110 ")
		equal(t, "Via", cancel.value("Via"), invite.values("Via")[0])
		equal(t, "Route and Reason", cancel.value("Route")+cancel.value("Reason"), "<sip:s.test;lr>SIP;cause=200")
		cancel.reply(200)
		invite.reply(487)
		r.caller.expect("487")
		r.send("ACK", "1", route, tagged)
		equal(t, "branch of ACK", r.core.expect("ACK").branch(), invite.branch())
		r.stateIsFreed()
	})
}

func TestAReleaseThatRacesACancelHasExactlyOneOutcome(t *testing.T) {
	onTerminated, onTerminatedDone := make(chan func(), 1), make(chan bool, 1)
	r := newRig(t, setup{hold: "INVITE", handle: func(m *Message) {
		if m.Local() && len(onTerminated) > 0 {
			(<-onTerminated)()
			onTerminatedDone <- true
		}
	}})
	const rounds = 100
	departures := 0
	for i := range rounds {
		branch := fmt.Sprint(i)
		r.send("INVITE", branch)
		h := await(t, r.held)
		r.caller.expect("100")
		left := false
		release := func() { h.Release(func(*Message) { left = true }) }
		switch i {
		case 0: // the CANCEL comes while Release is under way
			h.Release(func(*Message) { left = true; r.send("CANCEL", branch); time.Sleep(time.Millisecond) })
		case 1: // Release comes while the CANCEL's 487 is under way
			onTerminated <- release
			r.send("CANCEL", branch)
			await(t, onTerminatedDone)
		default:
			r.send("CANCEL", branch)
			time.Sleep(time.Duration(i) * time.Microsecond) // only to vary who wins
			release()
		}
		r.caller.expect("200")
		if left {
			departures++
			invite := r.core.expect("INVITE")
			invite.reply(100)
			r.core.expect("CANCEL").reply(200)
			invite.reply(487)
		}
		r.caller.expect("487")
		r.quiet()
	}
	if departures == 0 || departures == rounds {
		t.Errorf("the INVITE left in %d rounds of %d, so one outcome was never tested", departures, rounds)
	}
}

func TestAHeldPrackGetsNo100AndAbsorbsItsCopies(t *testing.T) {
	r := newRig(t, setup{hold: "PRACK"})
	route := fmt.Sprintf("Route: <sip:%s;lr;epsfb=t>, <sip:%s;lr>", r.Addr(Access), r.core.addr)
	r.caller.send(r.send("PRACK", "1", tagged, route))
	r.quiet()
	await(t, r.held).Release(func(m *Message) { m.ReplaceHeader("Subject", m.Token()) })
	r.send("UPDATE", "2", tagged, route)
	prack := r.core.next().is("PRACK")
	equal(t, "token", prack.value("Subject"), "t")
	r.core.next().is("UPDATE")
	prack.reply(200)
	r.caller.next().is("200")
	r.sawOnly("access PRACK 0 local=false", "access UPDATE 0 local=false", "core PRACK 200 local=false")
	r.stateIsFreed()
}

func TestWhatCannotBeHeldIsForwarded(t *testing.T) {
	r := newRig(t, setup{hold: "INVITE", options: func(o *Options, _ *rig) { o.MaxTransactions = 1 }})
	r.send("INVITE", "1")
	r.send("INVITE", "2", "Call-ID: over")
	equal(t, "first is held", await(t, r.held) != nil, true)
	equal(t, "second", await(t, r.held), nil)
	equal(t, "Call-ID", r.core.expect("INVITE").value("Call-ID"), "over")

	r = newRig(t, setup{hold: "BYE"})
	r.send("BYE", "1")
	equal(t, "BYE", await(t, r.held), nil)
	r.core.expect("BYE")
}

func TestAnInviteThatIsNeverReleasedStillLeaves(t *testing.T) {
	r := newRig(t, setup{hold: "INVITE", options: func(o *Options, _ *rig) { o.MaxHold = 10 * time.Millisecond }})
	r.send("INVITE", "1")
	r.core.expect("INVITE")
	r.counted(faultHoldExpired, 1)
}

func TestHoldKeepsTheEditsBeforeItAndNoneAfterIt(t *testing.T) {
	for _, before := range []string{"", "early"} {
		held := make(chan *Held, 1)
		r := newRig(t, setup{handle: func(m *Message) {
			if before != "" {
				m.ReplaceHeader("Subject", before)
			}
			held <- m.Hold()
			for range 1000 { // Release may be copying meanwhile
				m.ReplaceHeader("Subject", "late")
			}
		}})
		r.send("INVITE", "1")
		await(t, held).Release(nil)
		equal(t, "Subject", r.core.expect("INVITE").value("Subject"), before)
	}
}

func TestTheHandlersLockMayBeHeldAroundHoldAndTakenInRelease(t *testing.T) {
	var mu sync.Mutex
	held := make(chan *Held, 1)
	r := newRig(t, setup{handle: func(m *Message) {
		mu.Lock()
		defer mu.Unlock()
		if h := m.Hold(); h != nil {
			equal(t, "bytes copied under the lock", len(h.request), 0)
			held <- h
			time.Sleep(time.Millisecond) // lets Release begin
			m.Dialog().Observe(m)
		}
	}})
	r.send("INVITE", "1")
	await(t, held).Release(func(m *Message) {
		mu.Lock()
		defer mu.Unlock()
		m.ReplaceHeader("Subject", "edited")
	})
	r.caller.expect("100")
	equal(t, "Subject", r.core.expect("INVITE").value("Subject"), "edited")
}

func TestWithout100OfOursTheNextHops100IsPassedOn(t *testing.T) {
	r := newRig(t, setup{hold: "INVITE", options: func(o *Options, _ *rig) { o.WithholdTrying = true }})
	r.caller.send(r.send("INVITE", "1"))
	r.quiet()
	await(t, r.held).Release(nil)
	r.core.expect("INVITE").reply(100)
	r.caller.next().is("100 Reason")

	overTCP := r.caller.link("TCP", r.Addr(Access)) // whose sender would not repeat it anyway
	overTCP.send(overTCP.request("INVITE", callee, "2"))
	r.caller.expect("100 Trying")
}

func TestALastCopyLeavesInTimeToBeAnswered(t *testing.T) {
	r := newRig(t, setup{hold: "INVITE", silence: 7 * time.Minute})
	r.send("INVITE", "1")
	h := await(t, r.held)
	h.Release(nil)
	tx := (*transaction)(h)
	var copies []time.Duration
	for first := tx.way.Load().since; r.Stats().Undelivered > 0; {
		tx.step(func() followUp {
			now, before := tx.due, tx.repeatAt
			then := tx.repeatOrGiveUp(now)
			if tx.state == sent && tx.repeatAt != before {
				copies = append(copies, now.Sub(first).Round(time.Minute)/time.Minute)
			}
			return then
		})
	}
	equal(t, "copies, in T1", fmt.Sprintf("%d", copies), "[1 3 6]")
	r.caller.expect("100")
	r.caller.expect("408")
}
