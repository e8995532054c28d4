package sipfwd

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"
)

func wantClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	check(t, conn.SetReadDeadline(time.Now().Add(patience)))
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the connection stayed open")
	}
}

func TestASenderThatIsNotAllowedGetsNothingThrough(t *testing.T) {
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.Access.Allow = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")} }})
	stranger := newPeer(t, "127.0.0.2")
	l := stranger.link("UDP", r.Addr(Access))
	l.send(l.request("INVITE", callee, "1"))
	wantClosed(t, stranger.dial(r.Addr(Access)))
	r.counted(faultNotAllowed, 2)
	r.quiet()
	equal(t, "answers to the stranger", len(stranger.inbox), 0)
}

func TestAResponseIsForwardedOnlyUnderOurViaAndToAnAllowedSender(t *testing.T) {
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.Access.Allow = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")} }})
	r.send("MESSAGE", "1")
	got := r.core.expect("MESSAGE")
	for _, edit := range [][2]string{
		{branchPrefix, "z9hG4bK-xyz-"}, {r.Addr(Core).String(), "127.0.0.1:9"}, {r.caller.addr.String(), "127.0.0.2:9"},
	} {
		got.back().send(strings.Replace(got.response(200), edit[0], edit[1], 1))
	}
	r.counted(faultForeignResponse, 3)
	r.quiet()
}

func TestAMalformedRequestGets400AndJunkGetsNothing(t *testing.T) {
	r := newRig(t, setup{})
	r.caller.send("\x16\x03\x01 junk")
	r.send("INVITE", "1", "CSeq: 1 BYE")
	r.caller.expect("400")
	r.counted(faultMalformed, 2)
	r.quiet()
}

func TestAMessageOverTheLimitGets513(t *testing.T) {
	for _, in := range []string{"UDP", "TCP"} {
		r := newRig(t, setup{in: in, options: func(o *Options, _ *rig) { o.MaxMessageSize = 4096 }})
		text := r.caller.request("INVITE", callee, "1")
		if in == "TCP" { // refused on its word, before any body
			r.caller.send(strings.Replace(text, "Content-Length: 0", "Content-Length: 200000000", 1))
		} else {
			r.caller.send(withBody(text, strings.Repeat("x", 4096)))
		}
		r.caller.expect("513")
		r.counted(faultTooLarge, 1)
	}
}

func TestSlowAndIdleConnectionsAreClosed(t *testing.T) {
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.MessageTimeout = 20 * time.Millisecond }})
	slow := r.caller.dial(r.Addr(Access))
	_, err := io.WriteString(slow, "INVITE sip:")
	check(t, err)
	wantClosed(t, slow)
	r.counted(faultSlowPeer, 1)

	r = newRig(t, setup{options: func(o *Options, _ *rig) { o.IdleTimeout = 20 * time.Millisecond }})
	wantClosed(t, r.caller.dial(r.Addr(Access)))
	eventually(t, "the connection is forgotten", func() bool { return r.Stats().Connections == 0 })
}

func TestAConnectionPastTheLimitIsClosedAndTheOthersWork(t *testing.T) {
	r := newRig(t, setup{in: "TCP", options: func(o *Options, _ *rig) { o.MaxConnections = 1 }})
	r.quiet()
	wantClosed(t, r.caller.dial(r.Addr(Access)))
	r.counted(faultConnectionLimit, 1)
	r.quiet()
}

func TestAPanicInTheHandlerUndoesItsEditsAndTheMessageGoesOn(t *testing.T) {
	for _, hold := range []string{"", "INVITE"} {
		r := newRig(t, setup{hold: hold, handle: func(m *Message) {
			if m.Method() == "INVITE" {
				m.ReplaceHeader("Subject", "half done")
				panic("a fault")
			}
		}})
		r.send("INVITE", "1", "Subject: as it came")
		equal(t, "Subject", r.core.expect("INVITE").value("Subject"), "as it came")
		r.counted(faultPanic, 1)
	}
}

func TestWithAFullTableOnlyAnEmergencyInviteIsStillHeld(t *testing.T) {
	r := newRig(t, setup{hold: "INVITE", options: func(o *Options, _ *rig) { o.MaxTransactions = 1 }})
	r.send("INVITE", "1")
	r.send("INVITE", "2")
	r.caller.send(r.caller.request("INVITE", "urn:service:sos", "3"))
	for i, want := range []bool{true, false, true} {
		equal(t, "INVITE "+string(rune('1'+i))+" is held", await(t, r.held) != nil, want)
	}
	equal(t, "Via of the one that left", strings.Contains(r.core.expect("INVITE").value("Via"), "z9hG4bK2"), true)
}

func TestDrainWaitsUntilAReleasedInviteHasBeenAnswered(t *testing.T) {
	r := newRig(t, setup{hold: "INVITE"})
	r.send("INVITE", "1")
	await(t, r.held).Release(nil)
	invite := r.core.expect("INVITE")
	brief, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if err := r.Drain(brief); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Drain returned %v", err)
	}
	invite.reply(100)
	check(t, r.Drain(t.Context()))
}
