package sipfwd

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"epsfb/internal/state"
)

// crash replaces the proxy with one that has only its journal. down runs while there is none.
func (r *rig) crash(h Handler, down func()) {
	r.t.Helper()
	opts := r.opts
	opts.Access.Listen, opts.Core.Listen = r.Addr(Access), r.Addr(Core)
	r.journal = r.journal.Next(r.t)
	check(r.t, r.Close())
	down()
	r.start(opts, h)
}

// handOver replaces the proxy as a handover does. paused runs between Pause and Detach, and may change the options.
func (r *rig) handOver(paused func(*Options)) {
	r.t.Helper()
	opts := r.opts
	r.part.Pause()
	paused(&opts)
	r.parcel = new(state.Parcel)
	r.part.Detach(r.parcel)
	r.journal = r.journal.Next(r.t)
	r.start(opts, r.handler)
	r.parcel.Close()
	r.parcel = nil
}

func nothing() {}

func unchanged(*Options) {}

func TestAHeldInviteReachesTheCoreAfterACrash(t *testing.T) {
	eachTransport(t, func(t *testing.T, in, out string) {
		for _, holdAgain := range []bool{false, true} {
			r := newRig(t, setup{in: in, out: out, hold: "INVITE", journal: true})
			r.caller.send(withBody(r.caller.request("INVITE", callee, "1"), "v=0"))
			r.caller.expect("100")
			await(t, r.held)
			if holdAgain {
				r.crash(r.handler, nothing)
				await(t, r.held).Release(func(m *Message) { m.ReplaceHeader("Subject", "edited") })
			} else {
				r.crash(handlerFunc(func(m *Message) { m.ReplaceHeader("Subject", "edited") }), nothing)
			}
			invite := r.core.expect("INVITE")
			equal(t, "the INVITE", invite.value("Subject")+" "+invite.value("Max-Forwards")+" "+string(invite.parsed().Body()), "edited 69 v=0")
			invite.reply(180)
			r.caller.expect("180")
			r.stateIsFreed()
			equal(t, "records left", r.journal.Next(t).Urgent(state.SIPTransaction), nil)
		}
	})
}

func TestAnUnansweredInviteIsSentAgainAfterACrash(t *testing.T) {
	for _, s := range []setup{{hold: "INVITE"}, {hold: "INVITE", out: "TCP"}, {in: "TCP", out: "UDP"}, {in: "TCP", out: "TCP"}} {
		s.journal = true
		r := newRig(t, s)
		r.send("INVITE", "1")
		if s.hold != "" {
			await(t, r.held).Release(func(m *Message) { m.ReplaceHeader("Subject", "edited") })
			r.caller.expect("100")
		}
		first := r.core.expect("INVITE")
		r.part.SaveAll() // waits for the send to finish
		r.crash(nil, nothing)
		again := r.core.next()
		equal(t, "the INVITE", again.text, first.text)
		again.reply(183)
		r.caller.expect("183")
	}
}

func TestAReleasedInviteLeavesAlikeAfterACrashWhateverTheHandlerWouldDoNow(t *testing.T) {
	edit := func(m *Message) { m.ReplaceHeader("Subject", "edited") }
	r := newRig(t, setup{hold: "INVITE", journal: true})
	r.send("INVITE", "1")
	r.caller.expect("100")
	await(t, r.held).Release(edit)
	first := r.core.expect("INVITE")
	r.crash(handlerFunc(func(m *Message) { m.ReplaceHeader("Subject", "another") }), nothing)
	again := r.core.next()
	equal(t, "the INVITE", again.text, first.text)
	again.reply(183)
	r.caller.expect("183")
}

func TestACancelledInviteDoesNotComeBackAfterACrash(t *testing.T) {
	r := newRig(t, setup{hold: "INVITE", journal: true})
	text := r.send("INVITE", "1")
	r.send("CANCEL", "1")
	for _, response := range []string{"100", "200", "487"} {
		r.caller.expect(response)
	}
	r.crash(nil, nothing)
	r.caller.send(text)
	r.caller.next().is("487")
	r.quiet()
}

func TestAnInviteThatIsTooOldIsAnsweredInsteadOfSent(t *testing.T) {
	const maxHold = 500 * time.Millisecond
	r := newRig(t, setup{hold: "INVITE", journal: true, options: func(o *Options, _ *rig) { o.MaxHold = maxHold }})
	r.send("INVITE", "1")
	r.caller.expect("100")
	r.crash(nil, func() { time.Sleep(maxHold) })
	r.caller.expect("408")
	r.quiet()
}

func TestAHandoverKeepsConnectionsAndWhatIsHalfReadOrUnread(t *testing.T) {
	eachTransport(t, func(t *testing.T, in, out string) {
		r := newRig(t, setup{in: in, out: out, hold: "INVITE", journal: true})
		r.send("INVITE", "sent")
		await(t, r.held).Release(nil)
		sent := r.core.expect("INVITE")
		r.send("INVITE", "held")
		await(t, r.held)
		r.caller.expect("100")
		r.caller.expect("100")
		head, tail := "", r.caller.request("MESSAGE", callee, "split")
		if in == "TCP" {
			head, tail = tail[:50], tail[50:]
			r.caller.send(r.caller.request("INFO", callee, "whole") + head)
			r.core.expect("INFO")
		}
		r.handOver(unchanged)
		await(t, r.held)
		r.handOver(func(*Options) {
			r.caller.send(tail)
			sent.reply(180)
		})
		equal(t, "connection to the core", r.core.expect("MESSAGE").conn, sent.conn)
		equal(t, "connection to the caller", r.caller.expect("180").conn, r.caller.conn)
		await(t, r.held).Release(nil)
		equal(t, "the next request is the held INVITE", strings.Contains(r.core.next().text, "z9hG4bKheld"), true)
	})
}

func TestWhatIsReleasedDuringAPauseLeavesOnceThereIsAWay(t *testing.T) {
	for _, nextHop := range []string{"127.0.0.1:%d", "127.0.0.1:%d;transport=tcp", "scscf.test:%d"} {
		r := newRig(t, setup{hold: "INVITE", journal: true, options: func(o *Options, r *rig) {
			o.Resolver, o.Core.NextHop = new(zone), fmt.Sprintf(nextHop, r.core.addr.Port())
		}})
		r.send("INVITE", "1")
		h := await(t, r.held)
		r.handOver(func(*Options) { h.Release(nil) })
		r.core.expect("INVITE").reply(180)
		r.caller.expect("100")
		r.caller.expect("180")
		equal(t, "requests held again", len(r.held), 0)
	}
}

func TestAPauseDoesNotWaitForDNSAndKeepsWhatDid(t *testing.T) {
	stuck := new(zone)
	r := newRig(t, setup{journal: true, options: func(o *Options, r *rig) {
		o.Resolver, o.Core.NextHop, o.ConnectTimeout = stuck, fmt.Sprint("stuck.test:", r.core.addr.Port()), time.Hour
	}})
	r.send("MESSAGE", "1")
	r.send("ACK", "2", tagged)
	eventually(t, "both wait", func() bool { return r.Stats().Undelivered == 3 })
	r.handOver(func(o *Options) { o.Resolver = anyName{} })
	r.core.expect("MESSAGE")
	r.core.expect("ACK")
}

func TestAfterAHandoverACancelStillFindsTheTargetOfItsInvite(t *testing.T) {
	r, first := newPool(t, setup{out: "UDP", journal: true})
	r.send("INVITE", "1")
	first.expect("INVITE").reply(503)
	invite := r.core.expect("INVITE")
	invite.reply(180)
	r.caller.expect("180")
	r.handOver(func(o *Options) { o.Resolver = noDNS{} })
	r.send("CANCEL", "1")
	equal(t, "branch of CANCEL", r.core.expect("CANCEL").branch(), invite.branch())
}

func TestAHandoverAppliesANewAllowListAndListenAddress(t *testing.T) {
	r := newRig(t, setup{in: "TCP", journal: true})
	r.quiet()
	conn := r.caller.dial(r.Addr(Access))
	eventually(t, "it is accepted", func() bool { return r.Stats().Connections == 3 })
	core := r.Addr(Core)
	r.handOver(func(o *Options) {
		o.Access.Allow = []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")}
		o.Core.Listen = core // the same port under another name, so the old socket must be closed first
	})
	wantClosed(t, conn)
	equal(t, "core address", r.Addr(Core), core)
}

func TestNoMessageIsLostOrReorderedByHandoversUnderTraffic(t *testing.T) {
	eachTransport(t, func(t *testing.T, in, out string) {
		r := newRig(t, setup{in: in, out: out, journal: true})
		r.quiet()
		const rounds, each = 10, 20
		for round := range rounds {
			done := make(chan bool)
			go func() {
				for i := range each {
					r.send("INFO", fmt.Sprint(round, "-", i), fmt.Sprintf("CSeq: %d INFO", i))
				}
				close(done)
			}()
			r.handOver(unchanged)
			<-done
			for i := range each {
				got := r.core.expect("INFO")
				equal(t, "CSeq", got.value("CSeq"), fmt.Sprintf("%d INFO", i))
				got.reply(200)
			}
			r.handOver(unchanged)
			for range each {
				r.caller.expect("200")
			}
		}
	})
}

func TestAStoredDialogCanBeAskedAboutAndHungUp(t *testing.T) {
	c := newCallRig(t, setup{journal: true})
	c.send("INVITE", "1")
	c.core.expect("INVITE").reply(200, fmt.Sprintf("Contact: <sip:%s>", c.core.addr))
	c.caller.expect("200")
	d := c.storedCopy()
	equal(t, "an empty record is refused", new(Dialog).UnmarshalBinary(nil) != nil, true)

	var gone atomic.Int32
	for _, status := range []int{200, 500, 481} {
		c.Ask(d, Access, func() { gone.Add(int32(status)) })
		question := c.caller.expect("OPTIONS")
		equal(t, "the question", summary(question), fmt.Sprintf(
			"OPTIONS sip:%s;transport=udp |  | <sip:b@ims.test>;tag=b1 | <sip:a@ims.test>;tag=a1 | call-1 | 0 OPTIONS", c.caller.addr))
		question.reply(status)
		c.quiet()
	}
	equal(t, "the response that said gone", gone.Load(), 481)

	c.HangUp(d) // which waits for the ACK, and does so across a handover
	c.handOver(unchanged)
	c.send("ACK", "2", tagged)
	c.core.expect("ACK")
	c.core.expect("BYE")
	c.caller.expect("BYE")
}

func TestAConnectionThatComesDuringAHandoverIsServed(t *testing.T) {
	r := newRig(t, setup{journal: true})
	var conn net.Conn
	r.handOver(func(*Options) { conn = r.caller.dial(r.Addr(Access)) })
	_, err := conn.Write([]byte(r.caller.request("MESSAGE", callee, "1")))
	check(t, err)
	r.core.expect("MESSAGE")
}
