package report

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"epsfb/internal/analyze/calls"
	"epsfb/internal/analyze/event"
	"epsfb/internal/call"
	"epsfb/internal/radio"
	"epsfb/internal/wire/rxmsg"
)

// Ladder is the messages of one call at the P-CSCF.
type Ladder struct {
	Number  int    `json:"number"`
	CallID  string `json:"call_id"`
	Type    string `json:"type"`
	Caller  string `json:"caller"`
	Dialled string `json:"dialled"`
	Steps   []Step `json:"steps"`
}

// Node is a party to a ladder.
type Node string

// The nodes. OtherNode is the end of a hop that the P-CSCF has no part in.
const (
	NodeUE    Node = "UE"
	NodePCSCF Node = "P-CSCF"
	NodePCF   Node = "PCF"
	NodeCore  Node = "core"
	OtherNode Node = "other"
)

// Step is one message on one hop. Retransmissions are left out.
type Step struct {
	At      Millis `json:"at_ms"`
	From    Node   `json:"from"`
	To      Node   `json:"to"`
	Message string `json:"message"`
	Detail  string `json:"detail"`
}

var methodNames = map[call.Method]string{
	call.INVITE: "INVITE", call.ACK: "ACK", call.CANCEL: "CANCEL", call.PRACK: "PRACK", call.UPDATE: "UPDATE", call.BYE: "BYE",
}

func (b *Builder) draw(c *calls.Call) *Ladder {
	mask := b.opts.Masking
	l := &Ladder{
		Number: c.Number, CallID: mask.Text(c.CallIDs[0]), Type: c.Type.String(), Caller: mask.Text(c.Subscriber), Dialled: mask.Text(c.RequestURI),
	}
	for i := range c.Events {
		e := &c.Events[i]
		var step Step
		if e.SIP != nil {
			step = sipStep(c, e)
		} else {
			step = b.rxStep(e.Rx)
		}
		step.At = millis(e.At.Sub(c.Start))
		l.Steps = append(l.Steps, step)
	}
	return l
}

func sipStep(c *calls.Call, e *event.Event) Step {
	s := e.SIP
	step := Step{From: OtherNode, To: OtherNode, Message: methodNames[s.Method]}
	if s.Status != 0 {
		step.Message = strconv.Itoa(s.Status) + " " + step.Message
	}
	switch {
	case isNode(e.From, c.UE, e.To):
		step.From, step.To = NodeUE, NodePCSCF
	case isNode(e.To, c.UE, e.From):
		step.From, step.To = NodePCSCF, NodeUE
	case isNode(e.To, c.Core, e.From) && e.From.Addr() == c.PCSCF.Addr():
		step.From, step.To = NodePCSCF, NodeCore
	case isNode(e.From, c.Core, e.To) && e.To.Addr() == c.PCSCF.Addr():
		step.From, step.To = NodeCore, NodePCSCF
	}
	var cells []string
	if s.OwnCell.Known() {
		cells = append(cells, "UE: "+describe(s.OwnCell))
	}
	if s.NetworkCell.Known() {
		cells = append(cells, "network: "+describe(s.NetworkCell))
	}
	step.Detail = strings.Join(cells, ", ")
	return step
}

// isNode compares ports only where both ends of a hop share an address: a node may use several.
func isNode(end, node, otherEnd netip.AddrPort) bool {
	if end.Addr() == otherEnd.Addr() {
		return end == node
	}
	return end.Addr() == node.Addr()
}

func describe(l radio.Location) string { return l.RAT.String() + " " + l.String() }

func (b *Builder) rxStep(rx *event.Rx) Step {
	step := Step{From: NodePCF, To: NodePCSCF, Message: rx.Command.String()}
	if rx.Command == event.AAR || rx.Command == event.STR {
		step.From, step.To = step.To, step.From
	}
	var facts []string
	note := func(holds bool, fact string) {
		if holds {
			facts = append(facts, fact)
		}
	}
	if request := rx.Request; request != nil {
		note(request.Audio, "audio")
		note(request.Location, "asks for the location")
		note(request.Fallback, "asks for EPS_FALLBACK")
		note(request.Relayed, "relayed")
	}
	n := &rx.Notice
	location, _ := rxmsg.ReadULI(n.ULI, rxmsg.NCISpare(b.cells.spare.winner()), rxmsg.MNCOrder(b.cells.order.winner()))
	note(rx.Command == event.AAA && !rx.Accepted(), fmt.Sprintf("refused with %d", n.Report.Result))
	note(location.Known(), describe(location))
	note(n.Report.Fallback, "EPS_FALLBACK")
	note(n.Report.NoLocation != 0, "no location")
	step.Detail = strings.Join(facts, ", ")
	return step
}
