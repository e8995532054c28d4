package call

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

var (
	nrCell   = mustCell("46001DE0400DE0575000")
	lteCell  = mustCell("46001D80A599A41F")
	nextCell = mustCell("46001D80A599A420")

	unlocated = Stamp{Kind: Unlocated}
	onNR      = Stamp{Kind: Network, Location: nrCell}
	onLTE     = Stamp{Kind: Network, Location: lteCell}
	fellBack  = Stamp{Kind: Network, Location: lteCell, FellBack: true}
	moving    = Stamp{Kind: Moving, Location: nrCell, FellBack: true}

	askAll      = policy.Subscription{Location: true, Fallback: true}
	askLocation = policy.Subscription{Location: true}
)

func mustCell(text string) radio.Location {
	l, err := radio.ParseCellID(text)
	if err != nil {
		panic(err)
	}
	return l
}

func testRules() Rules {
	return Rules{
		OriginHost: "epsfb", Boot: 1, AARWait: 10 * time.Millisecond,
		Timeout: 1500 * time.Millisecond, EmergencyTimeout: 500 * time.Millisecond, MaxCalls: 1000, Idle: 24 * time.Hour,
	}
}

// network drives a Machine and keeps all that it produced.
type network struct {
	t   testing.TB
	m   *Machine
	now Instant
	out Output
}

func newNetwork(t testing.TB, edits ...func(*Rules)) *network {
	rules := testRules()
	for _, edit := range edits {
		edit(&rules)
	}
	n := &network{t: t, m: New(rules), now: Instant(time.Second)}
	n.m.SetLinked(n.now, true)
	return n
}

func (n *network) wait(d time.Duration) {
	end := n.now.add(d)
	for next := n.m.Next(); next != 0 && next <= end; next = n.m.Next() {
		n.now = max(n.now, next)
		n.m.Tick(n.now)
	}
	n.now = end
}

// take removes and returns the actions of one kind for one call.
func (n *network) take(id ID, kind ActionKind) (taken []Action) {
	n.m.Take(&n.out)
	n.out.Actions = slices.DeleteFunc(n.out.Actions, func(a Action) bool {
		if a.Call == id && a.Kind == kind {
			taken = append(taken, a)
			return true
		}
		return false
	})
	return taken
}

func (n *network) wantNothingLeft() {
	n.t.Helper()
	m := n.m
	if len(m.calls)+len(m.owing)+m.active+len(m.dialogs)+len(m.sessions)+len(m.closing)+len(m.seeking)+len(m.waiting)+len(m.timers) != 0 {
		n.t.Fatalf("left: %d calls, %d active, %d dialogs, %d sessions, %d clues, %d waiting, %d timers",
			len(m.calls), m.active, len(m.dialogs), len(m.sessions), len(m.seeking), len(m.waiting), len(m.timers))
	}
}

// phone is one UE's leg of one call, seen on SIP and on Rx.
type phone struct {
	*network
	id          ID
	terminating bool
	callID      string
	branch      string
	cseq        uint32
	calleeTag   string
	access      radio.RAT
	ueCell      radio.Location
	pcscfCell   radio.Location
	ue          UE
	session     policy.SessionID
	binding     policy.Binding
	edit        func(*Message)
}

// phone returns subscriber sub on NR, about to make its call number nth, with ICID, address and number on both interfaces.
func (n *network) phone(sub, nth int) *phone {
	addr := netip.AddrFrom4([4]byte{10, byte(sub >> 16), byte(sub >> 8), byte(sub)})
	name, number := fmt.Sprintf("%d-%d", sub, nth), fmt.Sprintf("86139%08d", sub)
	return &phone{
		network: n, callID: "call-" + name, branch: "z9hG4bK" + name, cseq: 1, calleeTag: "b", access: radio.NR,
		ue:      UE{ICID: "icid-" + name, Via: addr, Identities: []string{"tel:+" + number}},
		session: policy.SessionID("pcscf;" + name),
		binding: policy.Binding{ICID: "icid-" + name, IPv4: addr, Subscribers: []string{number}},
	}
}

func (p *phone) send(msg Message) Decision {
	msg.CallID = p.callID
	if msg.FromUE {
		msg.Access, msg.UECell, msg.PCSCFCell = p.access, p.ueCell, p.pcscfCell
	}
	if p.edit != nil {
		p.edit(&msg)
	}
	return p.m.SIP(p.now, &msg)
}

func (p *phone) invite() Decision {
	d := p.send(Message{FromUE: !p.terminating, Method: INVITE, CSeq: p.cseq, FromTag: "a", Branch: p.branch, UE: p.ue})
	p.id = d.Call
	return d
}

// respond sends the callee's response to the initial INVITE.
func (p *phone) respond(status int) Decision {
	return p.send(Message{
		FromUE: p.terminating, Method: INVITE, Status: status, CSeq: p.cseq, FromTag: "a", ToTag: p.calleeTag, Branch: p.branch,
	})
}

func (p *phone) cancel() Decision {
	return p.send(Message{FromUE: !p.terminating, Method: CANCEL, CSeq: p.cseq, FromTag: "a", Branch: p.branch})
}

// caller sends a request of the caller within the dialog, or with a status the response to it.
func (p *phone) caller(method Method, status int) Decision {
	cseq := p.cseq + 1
	if method == ACK {
		cseq = p.cseq
	}
	return p.send(Message{
		FromUE: p.terminating == (status != 0), Method: method, Status: status, CSeq: cseq, FromTag: "a", ToTag: p.calleeTag, Branch: "x",
	})
}

// callee is caller for the callee's requests.
func (p *phone) callee(method Method, status int) Decision {
	return p.send(Message{
		FromUE: p.terminating == (status == 0), Method: method, Status: status, CSeq: 1, FromTag: p.calleeTag, ToTag: "a", Branch: "y",
	})
}

func (p *phone) aar() policy.Subscription {
	return p.m.Authorizing(p.now, &policy.Authorization{Session: p.session, First: true, Audio: true, Binding: p.binding})
}

func (p *phone) update() policy.Subscription {
	return p.m.Authorizing(p.now, &policy.Authorization{Session: p.session})
}

func (p *phone) report(r policy.Report) {
	r.Session = p.session
	p.m.Reported(p.now, &r)
}

func (p *phone) locate(l radio.Location) { p.report(policy.Report{Kind: policy.ReAuth, Location: l}) }

func (p *phone) fallbackReport() { p.report(policy.Report{Kind: policy.ReAuth, Fallback: true}) }

func (p *phone) str() { p.m.SessionEnded(p.now, p.session) }

// start takes the call to where its INVITE has left on the NR cell and a 183 has come back.
func (p *phone) start() *phone {
	p.t.Helper()
	p.aar()
	p.wantHeld(p.invite())
	p.locate(nrCell)
	p.wantReleased(onNR)
	p.respond(183)
	return p
}

func (p *phone) wantHeld(d Decision) {
	p.t.Helper()
	if !d.Hold {
		p.t.Fatalf("not held: %+v", d)
	}
}

func (p *phone) wantStillHeld() {
	p.t.Helper()
	if got := p.take(p.id, Release); len(got) != 0 {
		p.t.Fatalf("released: %+v", got)
	}
}

func (p *phone) wantReleased(want Stamp) {
	p.t.Helper()
	if got := p.take(p.id, Release); len(got) != 1 || got[0].Stamp != want {
		p.t.Fatalf("got releases %+v, want one with %+v", got, want)
	}
}

func (p *phone) wantStamp(d Decision, want Stamp) {
	p.t.Helper()
	if d.Hold || d.Stamp != want {
		p.t.Fatalf("got %+v, want stamp %+v", d, want)
	}
}

func (p *phone) wantAsk(got, want policy.Subscription) {
	p.t.Helper()
	if got != want {
		p.t.Fatalf("the AAR asks for %+v, want %+v", got, want)
	}
}

// lastNote returns the call's last note of a kind.
func (p *phone) lastNote(kind NoteKind) Note {
	p.t.Helper()
	p.m.Take(&p.out)
	for _, n := range slices.Backward(p.out.Notes) {
		if n.Call == p.id && n.Kind == kind {
			return n
		}
	}
	p.t.Fatalf("no note of kind %d", kind)
	return Note{}
}

func (p *phone) wantReason(want Reason) {
	p.t.Helper()
	if got := p.lastNote(Released).Reason; got != want {
		p.t.Fatalf("released for %v, want %v", got, want)
	}
}

func (n *network) wantActive(want int) {
	n.t.Helper()
	if got := n.m.Active(); got != want {
		n.t.Fatalf("%d calls are active, want %d", got, want)
	}
}
