package sipfwd

import (
	"slices"
	"strings"
	"sync"
	"time"

	"epsfb/internal/wire/sipmsg"
)

// dialogState is stored, and its order matters.
type dialogState uint8

const (
	calling dialogState = iota // the next hop has not responded
	early
	answered
	acknowledged
	terminated
)

// spareCSeqs is how many requests a caller can send in an early dialog before that counts as a revision.
const spareCSeqs = 16

// Dialog is what Proxy.HangUp needs to know about one call. It follows the first fork that answers.
type Dialog struct {
	// These do not change.
	callID     string
	id         transactionID
	inviteCSeq uint32
	side       Side // of the caller
	// maybeUsedCSeq is set in a Dialog that was stored while early: the caller may have used any CSeq up to it since.
	maybeUsedCSeq uint32

	mu sync.Mutex // taken last
	course
	revision uint32
}

// course is all that changes in a Dialog.
type course struct {
	state          dialogState
	cancelled      bool
	refused        bool // the proxy has given the caller a failure, and still awaits the callee's response
	caller, callee party
	answeredAt     time.Time
	invite         *sentInvite // from when it leaves until its final response
}

// party is one end of a dialog, as the proxy reaches it.
type party struct {
	address string // its From or To value
	target  string
	route   string
	cseq    uint32 // the highest that it has used
}

// sentInvite is what a CANCEL must repeat.
type sentInvite struct {
	uri, via, route string
	to              hop
	upstreamVias    string // kept if the caller may have to be refused
}

// Dialog begins to follow the call that this initial INVITE opens. It returns nil for any other message. It does no
// I/O, and may be called in Handle, before or after Hold, or in the edit of Release.
func (m *Message) Dialog() *Dialog {
	if m.dialog != nil || m.sip.Method != "INVITE" || m.toTag != "" {
		return m.dialog
	}
	m.dialog = &Dialog{
		callID: strings.Clone(m.callID), id: m.id, inviteCSeq: m.cseq, side: m.from.side,
		course: course{
			caller: party{address: strings.Clone(m.Header("From")), route: joinElements(m.elements("Record-Route")), cseq: m.cseq},
			callee: party{address: strings.Clone(m.Header("To"))},
		},
	}
	m.dialog.caller.retarget(m)
	if m.held != nil {
		m.held.dialog.Store(m.dialog)
	}
	return m.dialog
}

// Revision changes whenever a stored copy of the Dialog would no longer do, so that a Handler knows when to store it again.
// It is not stored itself.
func (d *Dialog) Revision() uint32 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.revision
}

// change runs f under the lock. Nothing else may change the course of a Dialog that is in use.
func (d *Dialog) change(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	before := d.essence()
	if f(); d.essence() != before {
		d.revision++
	}
}

// essence leaves out what HangUp can do without. It waits only so long for an ACK, and a CSeq may skip numbers (RFC 3261
// section 12.2.2).
func (d *Dialog) essence() course {
	c := d.course
	switch c.state {
	case early:
		c.caller.cseq = max(c.caller.cseq, d.inviteCSeq+spareCSeqs)
	case acknowledged:
		c.state = answered
	default:
	}
	return c
}

// Observe shows the Dialog a later message of its call. Call it for each one until HangUp has returned. It does no
// I/O, and ignores repeats, other calls and the other pass of a call that spirals through the proxy.
func (d *Dialog) Observe(m *Message) { d.change(func() { d.observe(m) }) }

func (d *Dialog) observe(m *Message) {
	request := m.isRequest()
	asker, asked, callerTag, calleeTag := &d.caller, &d.callee, m.fromTag, m.toTag
	callerAsks := (m.from.side == d.side) == request
	if !callerAsks {
		asker, asked, callerTag, calleeTag = asked, asker, calleeTag, callerTag
	}
	switch {
	case m.callID != d.callID || callerTag != sipmsg.Tag(d.caller.address) || d.state == terminated:
	case d.state >= answered && calleeTag != sipmsg.Tag(d.callee.address):
	case request:
		d.observeRequest(m, asker)
	case m.id == d.id && m.method == "INVITE":
		d.observeOutcome(m)
	case m.isSuccess() && refreshesTarget(m.method):
		asked.retarget(m)
	}
}

func refreshesTarget(method string) bool { return method == "INVITE" || method == "UPDATE" }

func (d *Dialog) observeRequest(m *Message, asker *party) {
	if m.cseq > asker.cseq && refreshesTarget(m.method) {
		asker.retarget(m)
	}
	asker.cseq = max(asker.cseq, m.cseq)
	switch {
	case m.method == "CANCEL" && m.id == d.id:
		d.cancelled = true
	case m.method == "ACK" && d.state == answered:
		d.state = acknowledged
	case m.method == "BYE" && d.state >= answered:
		d.state = terminated
	}
}

func (d *Dialog) observeOutcome(m *Message) {
	switch {
	case d.state >= answered, d.refused && m.local:
	case m.isProvisional():
		d.state = early
	case m.isFailure():
		d.state, d.invite = terminated, nil
	default:
		d.state, d.invite, d.answeredAt = answered, nil, time.Now()
		d.callee.address = strings.Clone(m.Header("To"))
		d.callee.route = joinElements(d.routeToCallee(m))
		d.callee.retarget(m)
	}
}

// routeToCallee is the part of the answer's Record-Route above our own pair, nearest first. A spiral has several
// pairs of ours, so those that the INVITE already had are passed over.
func (d *Dialog) routeToCallee(m *Message) []string {
	ours := func(entry string) bool {
		uri, ok := addressURI(entry)
		return ok && m.proxy.owns(uri)
	}
	skip := len(m.proxy.sides)
	for entry := range sipmsg.Elements(d.caller.route) {
		if ours(entry) {
			skip++
		}
	}
	route := m.elements("Record-Route")
	slices.Reverse(route)
	for ; skip > 0 && len(route) > 0; route = route[1:] {
		if ours(route[0]) {
			skip--
		}
	}
	return route
}

func (p *party) retarget(m *Message) {
	if uri, _ := sipmsg.SplitAddress(m.sip.First("Contact")); sipmsg.IsURI(uri) && uri != p.target {
		p.target = strings.Clone(uri)
	}
}

// noteSent records the INVITE as it leaves.
func (d *Dialog) noteSent(m *Message, to hop) {
	invite := &sentInvite{
		uri: strings.Clone(m.sip.RequestURI), via: strings.Clone(m.sip.First("Via")), route: joinElements(m.elements("Route")), to: to.clone(),
	}
	if d.side == Core {
		invite.upstreamVias = joinElements(m.elements("Via")[1:])
	}
	d.change(func() {
		if d.state < answered {
			d.invite = invite
		}
	})
}

func (m *Message) elements(name string) (all []string) {
	for value := range m.Headers(name) {
		all = slices.AppendSeq(all, sipmsg.Elements(value))
	}
	return all
}

// joinElements returns a list that outlives the message, which Join alone does not for a single element.
func joinElements(elements []string) string { return strings.Clone(strings.Join(elements, ", ")) }
