package sim

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

const (
	pcscfHost     = "pcscf." + Realm
	sessionPrefix = pcscfHost + ";1;"
	// holdMargin is how much longer than it should take the P-CSCF waits for a report, so that it never cuts one short.
	holdMargin = 3 * time.Second
)

// mediaRelay is the address in every offer: a P-CSCF puts its relay there, not the phone.
var mediaRelay = netip.AddrFrom4([4]byte{198, 51, 100, 10})

// caller is a call at the P-CSCF, together with the phone behind it.
type caller struct {
	dialog       sipwire.Dialog
	nextHop      netip.AddrPort
	refused      *sipwire.Message // the INVITE that got 503
	invite, ack  *sipwire.Message
	requests     map[string]*repeater // by method
	limit        *timer               // of the hold, then of the whole call
	progressed   bool
	moved        bool      // the phone is on LTE
	voiceAskedAt time.Time // of the first AAR, or of the INVITE if the P-CSCF has no Rx
	session      bool      // an AAR has been sent
	reported     rxwire.Cell
}

func (c *caller) stop() {
	for _, r := range c.requests {
		r.stop()
	}
	c.limit.stop()
}

// Dialog is the phone's end of a call before any response, as its P-CSCF sends it.
func (p Phone) Dialog(callID, dial string, pcscf *sipwire.Socket, routes ...string) sipwire.Dialog {
	return sipwire.Dialog{
		CallID: callID, Local: "<sip:" + p.Number + "@" + Realm + ">;tag=a" + callID, Remote: "<" + dial + ">", Target: dial,
		Routes: routes, Vias: []string{pcscf.Via(), sipwire.Via("udp", p.Addr)},
	}
}

// Invite is the phone's INVITE as its P-CSCF sends it, without P-Access-Network-Info. The Call-ID serves as the ICID.
func (p Phone) Invite(d *sipwire.Dialog, pcscf *sipwire.Socket) *sipwire.Message {
	return d.Request("INVITE").Add("Record-Route", pcscf.Route()).Add("Contact", "<sip:"+p.Addr.String()+">").
		Add("P-Asserted-Identity", "<tel:"+p.Number+">").Add("P-Charging-Vector", "icid-value="+d.CallID).
		Add("Supported", "100rel").SDP(sipwire.Voice(mediaRelay, 20000))
}

func (n *Network) originate(c *call) {
	routes := []string{n.core.Route()}
	if n.nextHop != n.core.Addr() {
		routes = []string{sipwire.Route("udp", n.nextHop), n.core.Route()}
	}
	c.caller.dialog = c.Phone.Dialog(c.id, c.Dial, n.pcscf, routes...)
	c.caller.nextHop = n.nextHop
	c.caller.requests = map[string]*repeater{}
	c.caller.voiceAskedAt = c.began
	switch {
	case c.Hold:
		n.authorize(c)
		c.caller.limit = n.after(c, c.Phone.Move+n.opts.Delays.Report+n.opts.Lockstep+holdMargin, func() { n.invite(c) })
	case c.Authorize == BeforeInvite:
		n.authorize(c)
		n.invite(c)
	case c.Authorize == AfterInvite:
		n.invite(c)
		n.authorize(c)
	default:
		n.invite(c)
	}
}

func (n *Network) invite(c *call) {
	if c.caller.invite != nil {
		return
	}
	c.caller.stop()
	c.caller.limit = n.after(c, 3*transactionLimit+c.Talk, func() { n.finish(c, errors.New("the call did not end")) })
	c.caller.invite = c.Phone.Invite(&c.caller.dialog, n.pcscf)
	n.request(c, c.caller.invite)
}

// locate adds the phone's P-Access-Network-Info and the P-CSCF's, which has a cell only if the P-CSCF asked for one.
// A P-CSCF without Rx writes none.
func (c *call) locate(m *sipwire.Message) *sipwire.Message {
	cell := c.Phone.Idle()
	if c.caller.moved {
		cell = c.Phone.LTE
	}
	m.Add(sipwire.PANI, OwnPANI(cell))
	switch reported := c.caller.reported; {
	case reported != rxwire.Cell{}:
		m.Add(sipwire.PANI, c.Phone.NetworkPANI(reported.Class(), reported))
	case c.Authorize != Never:
		m.Add(sipwire.PANI, c.Phone.NetworkPANI(cell.Class(), rxwire.Cell{}))
	}
	return m
}

// request runs a client transaction (RFC 3261 section 17.1).
func (n *Network) request(c *call, m *sipwire.Message) {
	ceiling := t2
	if m.Method == "INVITE" {
		ceiling = transactionLimit
	}
	c.locate(m)
	r := &repeater{}
	c.caller.requests[m.Method] = r
	r.start(&n.clock, ceiling, func() { n.send(c, NodePCSCF, m, c.caller.nextHop) },
		func() { n.finish(c, fmt.Errorf("no response to the %s", m.Method)) })
}

func (n *Network) atPCSCF(c *call, m *sipwire.Message, from netip.AddrPort) {
	if m.Method != "" {
		n.atPhone(c, m, from)
		return
	}
	if n.goAround(c, m) {
		return
	}
	_, method := m.CSeq()
	transaction := c.caller.requests[method]
	if transaction == nil {
		return
	}
	if method == "INVITE" || m.Status >= 200 {
		transaction.stop()
	}
	switch {
	case m.Status >= 300:
		if method == "INVITE" {
			n.send(c, NodePCSCF, c.caller.invite.AckFailure(m), c.caller.nextHop)
		}
		n.finish(c, fmt.Errorf("the %s got %d", method, m.Status))
	case method == "BYE" && m.Status >= 200:
		n.finish(c, nil)
	case method != "INVITE":
	case m.Status == 183 && !c.caller.progressed:
		c.caller.progressed = true
		c.caller.dialog.Establish(m, n.pcscf.Route())
		if c.Authorize != Never {
			n.authorize(c)
		}
		n.after(c, n.opts.Delays.Acknowledge, func() {
			n.clock.when(func() bool { return n.inStep(c) }, n.opts.Lockstep, func() { n.acknowledge(c, m) })
		})
	case m.Status == 180 && c.Setup == 0:
		c.Setup = time.Since(c.began)
	case m.Status == 200:
		if c.caller.ack == nil {
			c.caller.ack = c.locate(c.caller.dialog.Request("ACK"))
			n.after(c, cmp.Or(c.Talk, n.opts.Delays.Talk), func() { n.request(c, c.caller.dialog.Request("BYE")) })
		}
		n.send(c, NodePCSCF, c.caller.ack, c.caller.nextHop)
	}
}

// goAround sends an INVITE that the sidecar is too busy for straight to the core (RFC 3263 section 4.3). It reports whether
// it has dealt with the response.
func (n *Network) goAround(c *call, response *sipwire.Message) bool {
	if response.Name() == "503 INVITE" && !c.WentAround {
		if c.callee.invite != nil {
			c.BothWays = true
			return true
		}
		c.WentAround, c.caller.refused, c.caller.invite = true, c.caller.invite, nil
		c.caller.nextHop, c.caller.dialog.Routes = n.core.Addr(), []string{n.core.Route()}
		n.invite(c)
	}
	if !c.WentAround || response.Get("CSeq") != c.caller.refused.Get("CSeq") {
		return false
	}
	if response.Status >= 300 {
		n.send(c, NodePCSCF, c.caller.refused.AckFailure(response), n.nextHop)
	}
	return true
}

// atPhone answers a request to the caller. The callee sends none, so it is the sidecar's.
func (n *Network) atPhone(c *call, m *sipwire.Message, from netip.AddrPort) {
	if m.Method == "ACK" {
		return
	}
	n.send(c, NodePCSCF, m.Reply(200, ""), from)
	if m.Method == "BYE" {
		n.finish(c, errors.New("the network hung up"))
	}
}

// inStep reports whether Options.Lockstep lets the PRACK go.
func (n *Network) inStep(c *call) bool {
	return c.over || c.WentAround || c.Phone.Voice != Fallback || n.moveOf(c).lteDelivered
}

func (n *Network) moveOf(c *call) move {
	switch {
	case n.pcf != nil:
		return n.pcf.moveOf(c.Phone.Addr.Addr())
	case c.Phone.Voice == Fallback:
		return move{moveEnds: c.caller.voiceAskedAt.Add(c.Phone.Move)}
	default:
		return move{}
	}
}

// acknowledge sends the PRACK. A phone that is falling back cannot hear the 183 before it is on LTE.
func (n *Network) acknowledge(c *call, progress *sipwire.Message) {
	if c.over {
		return
	}
	if m := n.moveOf(c); m.fellBack() {
		if left := time.Until(m.moveEnds.Add(n.opts.Delays.Acknowledge)); left > 0 {
			n.after(c, left, func() { n.acknowledge(c, progress) })
			return
		}
		c.caller.moved = true
	}
	n.request(c, c.caller.dialog.Prack(progress))
}

func (n *Network) authorize(c *call) {
	avps := rxwire.AVPs{
		rxwire.Bind(c.Phone.Addr.Addr()), rxwire.Subscriber(strings.TrimPrefix(c.Phone.Number, "+")), rxwire.Voice(),
		rxwire.CalledStationID.Text("ims"),
	}
	if c.Authorize != OnAnswer {
		avps = append(avps, rxwire.AFChargingIdentifier.Text(c.id))
	}
	if !c.caller.progressed {
		avps = append(avps, rxwire.ServiceInfoStatus.Number(rxwire.Preliminary))
	}
	if c.caller.session {
		avps = append(avps, rxwire.RxRequestType.Number(rxwire.UpdateRequest))
	} else {
		c.caller.voiceAskedAt = time.Now()
		avps = append(avps, rxwire.SpecificAction.Number(rxwire.ReleaseOfBearer))
		if c.Hold {
			avps = append(avps, rxwire.AskLocation()...)
		}
	}
	c.caller.session = true
	c.trace.add(Event{From: NodePCSCF, Name: "AAR"})
	n.rx.request(rxwire.AA, sessionPrefix+c.id, avps...)
}

func (n *Network) terminate(c *call) {
	if c.caller.session {
		n.rx.request(rxwire.SessionTermination, sessionPrefix+c.id, rxwire.TerminationCause.Number(rxwire.Logout))
	}
}

func (n *Network) fromPCF(m *rxwire.Message) {
	c := n.calls[strings.TrimPrefix(m.Session(), sessionPrefix)]
	if c == nil {
		return
	}
	cell, failed := m.Cell(), !m.IsRequest() && m.Result() != rxwire.Success
	if c.trace != nil {
		c.trace.add(Event{To: NodePCSCF, Name: m.Name(), Detail: describeAtPCSCF(m)})
	}
	if c.Hold && cell != (rxwire.Cell{}) {
		c.caller.reported = cell
		n.invite(c)
	} else if failed {
		n.invite(c) // no location will come
	}
}
