package e2e

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

// patience is how long a test waits for what must happen. It is shorter than the hold time-out of a default bench, so an
// INVITE that arrives was released by something else.
const patience = 8 * time.Second

func receive[T any](t *testing.T, from <-chan T, what string) T {
	t.Helper()
	select {
	case v := <-from:
		return v
	case <-time.After(patience):
		t.Fatalf("no %s came", what)
		panic("unreachable")
	}
}

// eventually waits for a state that no message announces.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// sipPeer is a scripted P-CSCF or core. It sends to the sidecar and nowhere else.
type sipPeer struct {
	*sipwire.Socket
	t       *testing.T
	name    string
	sidecar netip.AddrPort
	inbox   chan *sipwire.Message
	seen    map[string]bool
}

func newSIPPeer(t *testing.T, name, transport string, ip netip.Addr) *sipPeer {
	t.Helper()
	p := &sipPeer{t: t, name: name, inbox: make(chan *sipwire.Message, 1024), seen: map[string]bool{}}
	var err error
	if p.Socket, err = sipwire.Listen(transport, ip, func(m *sipwire.Message, _ netip.AddrPort) { p.inbox <- m }); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

func (p *sipPeer) send(m *sipwire.Message) {
	p.t.Helper()
	if err := p.Send(m.Bytes(), p.sidecar); err != nil {
		p.t.Fatal(err)
	}
}

// expect returns the next message, which must have that name. It passes over retransmissions and 100 Trying, unless that
// is what it expects.
func (p *sipPeer) expect(name string) *sipwire.Message {
	p.t.Helper()
	for {
		m := receive(p.t, p.inbox, name+" to the "+p.name)
		text := string(m.Bytes())
		switch {
		case m.Name() == name && (!p.seen[text] || m.Status == 100):
			p.seen[text] = true
			return m
		case !p.seen[text] && m.Status != 100:
			p.t.Fatalf("the %s expected %s and got:\n%s", p.name, name, text)
		}
	}
}

// rxPeer is a scripted end of an Rx link.
type rxPeer struct {
	*rxwire.Link
	t       *testing.T
	name    string
	inbox   chan *rxwire.Message
	backlog []*rxwire.Message
}

func newRxPeer(t *testing.T, name string) *rxPeer {
	return &rxPeer{t: t, name: name, inbox: make(chan *rxwire.Message, 1024)}
}

func identity(name string) rxwire.Identity {
	return rxwire.Identity{Host: name + "." + sim.Realm, Realm: sim.Realm}
}

// expect returns the oldest message with that name. Diameter keeps no order among commands, so others wait for their turn.
func (p *rxPeer) expect(name string) *rxwire.Message {
	p.t.Helper()
	for {
		if i := slices.IndexFunc(p.backlog, func(m *rxwire.Message) bool { return m.Name() == name }); i >= 0 {
			m := p.backlog[i]
			p.backlog = slices.Delete(p.backlog, i, i+1)
			return m
		}
		p.backlog = append(p.backlog, receive(p.t, p.inbox, name+" to the "+p.name))
	}
}

// expectNothing shows that the sidecar has queued nothing for this peer: the answer to a watchdog would come behind it.
func (p *rxPeer) expectNothing() {
	p.t.Helper()
	p.Watchdog()
	p.expect("DWA")
	for _, m := range p.backlog {
		p.t.Fatalf("the %s got an unexpected %s with actions %v on %s", p.name, m.Name(), m.Actions(), m.Session())
	}
}

// accept answers an AAR as an upgraded PCF does: it agrees to every feature that was offered.
func (p *rxPeer) accept(aar *rxwire.Message) {
	p.Answer(aar, rxwire.Success, aar.All(rxwire.SupportedFeatures)...)
}

// report sends a RAR on the session of an AAR, and waits for the RAA. The sidecar has acted on the RAR by then.
func (p *rxPeer) report(aar *rxwire.Message, cell rxwire.Cell, actions ...uint32) {
	p.t.Helper()
	var avps rxwire.AVPs
	for _, action := range actions {
		avps = append(avps, rxwire.SpecificAction.Number(action))
	}
	if cell != noCell {
		avps = append(avps, rxwire.Located(cell)...)
	}
	p.reauth(aar, avps)
}

func (p *rxPeer) reauth(aar *rxwire.Message, avps rxwire.AVPs) {
	p.t.Helper()
	p.Request(rxwire.ReAuth, aar.Session(), aar.Origin(), avps...)
	equal(p.t, "result of the RAR", p.expect("RAA").Result(), rxwire.Success)
}

// ends expects the STR for the session of an AAR, and answers it.
func (p *rxPeer) ends(aar *rxwire.Message) {
	p.t.Helper()
	str := p.expect("STR")
	equal(p.t, "session of the STR", str.Session(), aar.Session())
	p.Answer(str, rxwire.Success)
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func equalList[T comparable](t *testing.T, what string, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func wantPANI(t *testing.T, m *sipwire.Message, want ...string) {
	t.Helper()
	equalList(t, "P-Access-Network-Info of the "+m.Name(), m.Values(sipwire.PANI), want...)
}
