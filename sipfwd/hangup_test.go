package sipfwd

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// callRig follows one call the way a Handler does, and forgets it once it has been hung up.
type callRig struct {
	*rig
	dialog atomic.Pointer[Dialog]
}

func newCallRig(t *testing.T, s setup) *callRig {
	c := new(callRig)
	var begun atomic.Bool
	s.handle = func(m *Message) {
		if d := c.dialog.Load(); d != nil {
			d.Observe(m)
		} else if !begun.Swap(true) {
			c.dialog.Store(m.Dialog())
		}
	}
	c.rig = newRig(t, s)
	return c
}

func (c *callRig) hangUp() {
	d := c.dialog.Load()
	c.HangUp(d)
	c.HangUp(d) // a second call must add nothing
	c.dialog.Store(nil)
}

func (c *callRig) finished() {
	c.t.Helper()
	c.quiet()
	c.stateIsFreed()
	eventually(c.t, "no call is being ended", func() bool { return c.endings.size.Load() == 0 })
}

func summary(r received) string {
	line, _, _ := strings.Cut(r.text, " SIP/2.0")
	return strings.Join([]string{line, r.value("Route"), r.value("From"), r.value("To"), r.value("Call-ID"), r.value("CSeq")}, " | ")
}

func TestHangUpSendsByeToBothEndsOfAnAnsweredCall(t *testing.T) {
	eachTransport(t, func(t *testing.T, in, out string) {
		c := newCallRig(t, setup{in: in, out: out})
		pcscf := fmt.Sprintf("<sip:%s;lr;transport=%s>", c.caller.addr, in)
		scscf := fmt.Sprintf("<sip:%s;lr;transport=%s>", c.core.addr, out)
		c.send("INVITE", "1", "Record-Route: "+pcscf+", <sip:sbc.test;lr>", "Contact: <sip:a@ue.test>")
		invite := c.core.expect("INVITE")
		invite.back().send(strings.Replace(invite.response(200, "Contact: <sip:b@old.test>"),
			"Record-Route: ", "Record-Route: <sip:far.test;lr>, "+scscf+"\r\nRecord-Route: ", 1))
		c.caller.expect("200")
		invite.back().send(strings.Replace(invite.response(200, "Contact: <sip:b@fork.test>"), "tag=b1", "tag=b2", 1))
		c.caller.expect("200")
		c.send("ACK", "2", tagged)
		c.core.expect("ACK")
		c.send("UPDATE", "3", tagged, "CSeq: 7 UPDATE", "Contact: <sip:a@moved.test>")
		c.core.expect("UPDATE").reply(200, "Contact: <sip:b@new.test>")
		c.caller.expect("200")
		core := c.core.link(out, c.Addr(Core))
		core.send(core.request("INFO", "sip:a@moved.test", "4", "CSeq: 40 INFO",
			"From: <sip:b@ims.test>;tag=b1", "To: <sip:a@ims.test>;tag=a1", "Route: "+invite.value("Record-Route")))
		c.caller.expect("INFO").reply(200)
		c.core.expect("200")

		c.hangUp()
		down, up := c.core.expect("BYE"), c.caller.expect("BYE")
		equal(t, "BYE to the callee", summary(down), "BYE sip:b@new.test | "+scscf+
			", <sip:far.test;lr> | <sip:a@ims.test>;tag=a1 | <sip:b@ims.test>;tag=b1 | call-1 | 8 BYE")
		equal(t, "BYE to the caller", summary(up), "BYE sip:a@moved.test | "+pcscf+
			", <sip:sbc.test;lr> | <sip:b@ims.test>;tag=b1 | <sip:a@ims.test>;tag=a1 | call-1 | 41 BYE")
		equal(t, "transports", up.parsed().Via().Transport+down.parsed().Via().Transport, in+out)
		down.reply(200)
		up.reply(200)
		c.finished()
	})
}

func TestHangUpCancelsAnEarlyCallOnceTheNextHopHasResponded(t *testing.T) {
	for _, hold := range []string{"", "INVITE"} {
		for _, respondedFirst := range []bool{false, true} {
			c := newCallRig(t, setup{hold: hold})
			c.send("INVITE", "1", "Route: <sip:s.test;lr>")
			if hold != "" {
				c.caller.expect("100")
				await(t, c.held).Release(nil)
			}
			invite := c.core.expect("INVITE")
			trying := func() {
				if invite.reply(100); hold == "" {
					c.caller.expect("100")
				}
			}
			if respondedFirst {
				trying()
				c.quiet()
				c.hangUp()
			} else {
				c.hangUp()
				c.quiet()
				trying()
			}
			cancel := c.core.expect("CANCEL")
			equal(t, "CANCEL", summary(cancel), strings.ReplaceAll(summary(invite), "INVITE", "CANCEL"))
			equal(t, "Via", cancel.value("Via"), invite.values("Via")[0])
			cancel.reply(200)
			invite.reply(487)
			c.caller.expect("487")
			c.finished()
		}
	}
}

func TestHangUpEndsAHeldInviteWithoutSendingIt(t *testing.T) {
	c := newCallRig(t, setup{hold: "INVITE"})
	c.send("INVITE", "1")
	c.caller.expect("100")
	c.hangUp()
	c.caller.expect("487")
	await(t, c.held).Release(nil)
	c.quiet()
	equal(t, "calls being ended", c.endings.size.Load(), 0)
}

func TestAnAnswerThatCrossesTheHangUpIsFollowedByByes(t *testing.T) {
	for _, ack := range []bool{true, false} {
		c := newCallRig(t, setup{options: func(o *Options, _ *rig) {
			if !ack {
				o.T2 = 10 * time.Millisecond
			}
		}})
		c.send("INVITE", "1")
		invite := c.core.expect("INVITE")
		invite.reply(180)
		c.caller.expect("180")
		c.hangUp()
		c.core.expect("CANCEL").reply(200)
		invite.reply(200, fmt.Sprintf("Contact: <sip:%s>", c.core.addr))
		equal(t, "CSeq", c.caller.expect("200").value("CSeq"), "1 INVITE")
		if ack {
			c.quiet()
			c.send("ACK", "2", tagged)
			c.core.expect("ACK")
		}
		c.core.expect("BYE").reply(200)
		c.caller.expect("BYE").reply(200)
		c.finished()
	}
}

func TestOurByeIsRepeatedUntilItIsAnswered(t *testing.T) {
	c := newCallRig(t, setup{t1: 20 * time.Millisecond})
	c.send("INVITE", "1")
	c.core.expect("INVITE").reply(200, fmt.Sprintf("Contact: <sip:%s>", c.core.addr))
	c.caller.expect("200")
	c.send("ACK", "2", tagged)
	c.core.expect("ACK")
	c.hangUp()
	bye := c.core.expect("BYE")
	equal(t, "repeat", c.core.next().text, bye.text)
	bye.reply(200)
	c.caller.expect("BYE").reply(200)
	c.finished()
	c.sawOnly(sawInvite, "core INVITE 200 local=false", "access ACK 0 local=false")
}

func TestHangUpDoesNothingForACallThatIsOver(t *testing.T) {
	for _, status := range []int{200, 486} {
		c := newCallRig(t, setup{})
		c.send("INVITE", "1")
		c.core.expect("INVITE").reply(status, fmt.Sprintf("Contact: <sip:%s>", c.core.addr))
		c.caller.expect(fmt.Sprint(status))
		if status == 200 {
			c.send("BYE", "2", tagged, "CSeq: 2 BYE")
			c.core.expect("BYE")
		}
		c.hangUp()
		c.finished()
	}
}

func TestHangUpOnTheSecondPassOfASpiralUsesOnlyTheRouteBeyondThatPass(t *testing.T) {
	c := newCallRig(t, setup{})
	first := fmt.Sprintf("<sip:%s;lr>, <sip:%s;lr;epsfb>, <sip:%s;lr;epsfb>", c.caller.addr, c.Addr(Core), c.Addr(Access))
	c.send("INVITE", "1", "Record-Route: "+first)
	c.core.expect("INVITE").reply(200, fmt.Sprintf("Contact: <sip:%s>", c.core.addr))
	c.caller.expect("200")
	c.send("ACK", "2", tagged)
	c.core.expect("ACK")
	c.hangUp()
	equal(t, "Route to the callee", c.core.expect("BYE").value("Route"), "")
	equal(t, "Route to the caller", c.caller.expect("BYE").value("Route"), first)
}

func TestHangUpOfARingingCalleeGivesTheCallerInTheCore500AtOnce(t *testing.T) {
	for _, in := range []string{"UDP", "TCP"} {
		for _, outcome := range []int{487, 200} {
			c := newCallRig(t, setup{})
			scscf, pcscf := c.core.link(in, c.Addr(Core)), c.caller
			scscf.send(scscf.request("INVITE", fmt.Sprint("sip:b@", pcscf.addr), "1", "v: SIP/2.0/UDP far.test;branch=z9hG4bKfar"))
			invite := pcscf.expect("INVITE")
			invite.reply(180)
			scscf.expect("180")
			c.hangUp()
			cancel, failure := pcscf.expect("CANCEL"), scscf.expect("500")
			equal(t, "branch of CANCEL", cancel.branch(), invite.branch())
			equal(t, "Via", failure.value("Via"), invite.values("Via")[1]+", SIP/2.0/UDP far.test;branch=z9hG4bKfar")
			equal(t, "connection", failure.conn, scscf.conn)
			cancel.reply(200)
			scscf.send(scscf.request("ACK", fmt.Sprint("sip:b@", pcscf.addr), "1", "To: "+failure.value("To")))
			invite.reply(outcome, fmt.Sprintf("Contact: <sip:%s>", pcscf.addr))
			if outcome == 487 {
				equal(t, "branch of ACK", pcscf.expect("ACK").branch(), invite.branch())
				c.quiet()
				continue
			}
			scscf.expect("200")
			scscf.send(scscf.request("ACK", fmt.Sprint("sip:b@", pcscf.addr), "2", tagged))
			pcscf.expect("ACK")
			pcscf.expect("BYE")
			scscf.expect("BYE")
		}
	}
}
