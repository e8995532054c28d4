package sim

import (
	"fmt"
	"net/netip"

	"epsfb/internal/sim/sipwire"
)

// farMedia is the address in every answer.
var farMedia = netip.AddrFrom4([4]byte{203, 0, 113, 20})

// callee is a call at the IMS core, together with the phone that is called. It answers with a reliable 183, rings once
// that is acknowledged, and picks up.
type callee struct {
	invite   *sipwire.Message
	upstream netip.AddrPort
	last     *sipwire.Message // response to the INVITE
	response repeater
	pracked  bool
}

func (n *Network) atCore(c *call, m *sipwire.Message, from netip.AddrPort) {
	if m.Method == "" {
		return
	}
	if c.WentAround && from != n.pcscf.Addr() {
		if m.Method == "INVITE" {
			c.BothWays = true
			n.send(c, NodeCore, m.Reply(482, "b"), from)
		}
		return
	}
	if _, seen := c.PANI[m.Method]; !seen {
		c.PANI[m.Method] = m.Values(sipwire.PANI)
	}
	callee, delays := &c.callee, &n.opts.Delays
	switch {
	case m.Method == "INVITE" && callee.invite == nil:
		callee.invite, callee.upstream = m, from
		c.atCore.Store(true)
		n.send(c, NodeCore, n.respond(c, 100), from)
		n.after(c, delays.Progress, func() {
			n.insist(c, n.respond(c, 183).Add("Require", "100rel").Add("RSeq", "1").SDP(sipwire.Voice(farMedia, 30000)))
		})
	case callee.invite == nil:
		n.send(c, NodeCore, m.Reply(481, "b"), from)
	case m.Method == "INVITE":
		n.send(c, NodeCore, callee.last, from)
	case m.Method == "PRACK" && !callee.pracked:
		callee.pracked = true
		callee.response.stop()
		n.send(c, NodeCore, m.Reply(200, ""), from)
		n.after(c, delays.Alert, func() {
			n.send(c, NodeCore, n.respond(c, 180), callee.upstream)
			n.after(c, delays.Ring, func() { n.insist(c, n.respond(c, 200)) })
		})
	case m.Method == "ACK":
		callee.response.stop()
	default:
		n.send(c, NodeCore, m.Reply(200, ""), from)
	}
}

func (n *Network) respond(c *call, status int) *sipwire.Message {
	c.callee.last = c.callee.invite.Reply(status, "b"+c.id)
	if status > 100 {
		c.callee.last.Add("Contact", n.core.Contact())
	}
	return c.callee.last
}

// insist repeats a response until it is acknowledged (RFC 3262 section 3, RFC 3261 section 13.3.1.4).
func (n *Network) insist(c *call, response *sipwire.Message) {
	ceiling := t2
	if response.Status < 200 {
		ceiling = transactionLimit
	}
	c.callee.response.start(&n.clock, ceiling, func() { n.send(c, NodeCore, response, c.callee.upstream) },
		func() { n.finish(c, fmt.Errorf("the %d was never acknowledged", response.Status)) })
}
