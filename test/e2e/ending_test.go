package e2e

import (
	"testing"

	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

// mode is one of the three kinds of P-CSCF.
type mode struct {
	setup        setup
	own, ofPCSCF bool // which sessions a call has
}

var modes = map[string]mode{
	"AAR on the INVITE": {ofPCSCF: true},
	"AAR on the answer": {setup: lateAAR, own: true, ofPCSCF: true},
	"client":            {setup: client, own: true},
}

// sessions are the Rx sessions of a call in some mode.
type sessions struct {
	*call
	mode
	first *rxwire.Message // the AAR that asked for the location
}

// open accepts the session of a call whose INVITE has been sent, and reports the 5G cell on it.
func (m mode) open(c *call) sessions {
	c.t.Helper()
	s := sessions{call: c, mode: m}
	if m.own {
		s.first = c.ownAAR()
		c.pcf.accept(s.first)
	} else {
		s.first = c.authorize()
	}
	c.pcf.report(s.first, nrCell, located)
	return s
}

// update plays the Rx that follows the SDP answer.
func (s sessions) update() {
	s.t.Helper()
	switch {
	case !s.ofPCSCF:
		s.nextAAR(s.first)
	case s.own:
		s.kamailioAAR()
	default:
		s.authorize()
	}
}

// close expects exactly one STR for the sidecar's session, ends the P-CSCF's, and finds nothing left.
func (s sessions) close() {
	s.t.Helper()
	if s.own {
		s.pcf.ends(s.first)
	}
	if s.ofPCSCF {
		s.str()
	}
	s.atRest()
}

func TestEveryEndOfAnOriginatingCallLeavesNoCallAndNoSession(t *testing.T) {
	endings := map[string]func(*call){
		"caller's BYE": func(c *call) { c.answer(); c.request("BYE") },
		"callee's BYE": func(c *call) { c.answer(); c.hangUpFromCore() },
		"BYEs that cross": func(c *call) {
			c.answer()
			c.pcscf.send(c.caller.Request("BYE"))
			bye := c.core.expect("BYE")
			c.hangUpFromCore()
			c.core.send(bye.Reply(200, ""))
		},
		"repeated BYE with no response": func(c *call) {
			c.answer()
			bye := c.caller.Request("BYE")
			for range 2 {
				c.pcscf.send(bye)
				equal(c.t, "method", receive(c.t, c.core.inbox, "BYE").Method, "BYE")
			}
		},
		"BYE before the answer": func(c *call) { c.request("BYE"); c.fail(487) },
		"CANCEL":                func(c *call) { c.respond(180, ""); c.cancel(); c.fail(487) },
		"redirection":           func(c *call) { c.fail(302) },
		"busy":                  func(c *call) { c.fail(486) },
		"time-out further on":   func(c *call) { c.fail(408) },
		"CANCEL that crosses the 200": func(c *call) {
			c.cancel()
			c.answer()
			c.pcf.expectNothing()
			c.request("BYE")
		},
		"BYE after a refused re-INVITE": func(c *call) {
			c.answer()
			c.invite = c.caller.Request("INVITE")
			c.invitePasses()
			c.fail(488)
			c.pcf.expectNothing()
			c.request("BYE")
		},
		"481 to a session refresh": func(c *call) {
			c.answer()
			c.pcscf.send(c.caller.Request("UPDATE"))
			c.core.send(c.core.expect("UPDATE").Reply(481, ""))
		},
	}
	for modeName, m := range modes {
		for name, end := range endings {
			t.Run(modeName+"/"+name, func(t *testing.T) {
				c := newBench(t, m.setup).call()
				c.inviteIsHeld()
				s := m.open(c)
				c.inviteArrives()
				c.prack(c.progress())
				s.update()
				equal(t, "active calls", c.at.metric(t, "epsfb_calls_active"), 1)
				end(c)
				s.close()
			})
		}
	}
}

func TestEveryEndOfATerminatingCallLeavesNoCallAndNoSession(t *testing.T) {
	pickUp := func(c *call) { c.calleeResponds(c.arrived, 200); c.callerSends("ACK") }
	endings := map[string]func(*call){
		"caller's BYE": func(c *call) { pickUp(c); c.calleeResponds(c.callerSends("BYE"), 200) },
		"callee's BYE": func(c *call) {
			pickUp(c)
			c.pcscf.send(c.callee.Request("BYE"))
			c.core.send(c.core.expect("BYE").Reply(200, ""))
		},
		"CANCEL": func(c *call) {
			c.core.send(c.invite.Cancel())
			c.calleeResponds(c.pcscf.expect("CANCEL"), 200)
			c.calleeResponds(c.arrived, 487)
		},
		"busy": func(c *call) { c.calleeResponds(c.arrived, 486) },
	}
	for modeName, m := range modes {
		for name, end := range endings {
			t.Run(modeName+"/"+name, func(t *testing.T) {
				c := newBench(t, m.setup).call()
				invite := c.incoming()
				s := m.open(c)
				c.calleeResponds(invite, 183)
				s.update()
				equal(t, "active calls", c.at.metric(t, "epsfb_calls_active"), 1)
				end(c)
				s.close()
			})
		}
	}
}

// unanswered runs a call in each mode whose INVITE gets no response from the core, and so no SDP answer.
func unanswered(t *testing.T, core string, before func(*call), failure func(*call) *sipwire.Message) {
	for name, m := range modes {
		t.Run(name, func(t *testing.T) {
			m.setup.core, m.ofPCSCF = core, !m.own
			c := newBench(t, m.setup).call()
			c.inviteIsHeld()
			before(c)
			s := m.open(c)
			c.pcscf.send(c.invite.AckFailure(failure(c)))
			s.close()
		})
	}
}

func TestCoreThatRefusesTheConnectionEndsTheCall(t *testing.T) {
	unanswered(t, "tcp", func(c *call) { c.core.Close() }, func(c *call) *sipwire.Message { return c.pcscf.expect("500 INVITE") })
}

func TestCoreThatNeverRespondsEndsTheCallWith408(t *testing.T) {
	unanswered(t, "udp", func(*call) {}, func(c *call) *sipwire.Message { return c.pcscf.expect("408 INVITE") })
}
