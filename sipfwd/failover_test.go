package sipfwd

import (
	"fmt"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"epsfb/internal/wire/quickio"
)

const sos = "urn:service:sos"

// newPool returns a rig whose next hop is a name, with first as its best SRV target and r.core as the other.
func newPool(t *testing.T, s setup) (r *rig, first *peer) {
	first = newPeer(t, "127.0.0.1")
	s.options = func(o *Options, r *rig) {
		o.Resolver = &zone{services: []*net.SRV{
			{Target: "b.test", Port: r.core.addr.Port(), Priority: 2}, {Target: "a.test", Port: first.addr.Port(), Priority: 1},
		}}
		o.Core.NextHop = "scscf.test;transport=" + s.out
	}
	return newRig(t, s), first
}

func needICMP(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux reports ICMP errors")
	}
}

func TestEveryMethodMovesToTheNextTargetOnEveryKindOfFailure(t *testing.T) {
	for _, method := range []string{"INVITE", "REGISTER", "MESSAGE", "BYE"} {
		for _, failure := range []string{"closed", "silent", "503", "100 and 503"} {
			t.Run(method+" "+failure, func(t *testing.T) {
				eachTransport(t, func(t *testing.T, in, out string) { failOver(t, method, failure, setup{in: in, out: out}) })
			})
		}
	}
}

func failOver(t *testing.T, method, failure string, s setup) {
	if failure == "silent" {
		t.Parallel()
		s.t1, s.silence = 60*time.Millisecond, 400*time.Millisecond
	}
	r, first := newPool(t, s)
	if failure == "closed" {
		needICMP(t)
		first.udp.Close()
		first.tcp.Close()
	}
	r.send(method, "1")
	firstBranch := ""
	if failure != "closed" {
		got := first.expect(method)
		firstBranch = got.branch()
		if strings.HasPrefix(failure, "100") {
			got.reply(100)
			r.caller.expect("100")
		}
		if strings.HasSuffix(failure, "503") {
			got.reply(503)
		}
		if strings.HasSuffix(failure, "503") && method == "INVITE" {
			equal(t, "branch of ACK", first.expect("ACK").branch(), firstBranch)
		}
	}
	got := r.core.expect(method)
	got.reply(200)
	answer := r.caller.expect("")
	if method == "INVITE" && failure == "silent" && strings.HasPrefix(answer.text, "SIP/2.0 100") {
		answer = r.caller.expect("")
	}
	answer.is("200")
	if got.branch() == firstBranch {
		t.Error("both attempts have one branch")
	}
}

func TestCancelAndAckFollowAnInviteToItsSecondTarget(t *testing.T) {
	r, first := newPool(t, setup{out: "UDP", hold: "INVITE"})
	r.send("INVITE", "1")
	await(t, r.held).Release(nil)
	refused := first.expect("INVITE")
	refused.reply(503)
	first.expect("ACK")
	invite := r.core.expect("INVITE")
	invite.reply(180)
	refused.reply(503) // as if the ACK were lost
	first.next().is("ACK")
	r.caller.expect("100")
	r.caller.expect("180")
	r.send("CANCEL", "1")
	equal(t, "branch of CANCEL", r.core.expect("CANCEL").branch(), invite.branch())
	invite.reply(487)
	r.caller.expect("487")
	r.send("ACK", "1", tagged)
	equal(t, "branch of ACK", r.core.expect("ACK").branch(), invite.branch())
	r.stateIsFreed()
}

func TestASilentTargetThatWakesIsCancelledOrWins(t *testing.T) {
	for _, late := range []int{180, 200} {
		r, first := newPool(t, setup{out: "UDP", silence: 400 * time.Millisecond})
		r.send("INVITE", "1")
		slow, second := first.expect("INVITE"), r.core.expect("INVITE")
		second.reply(183)
		r.caller.expect("183")
		slow.reply(late)
		if late == 180 {
			equal(t, "branch of CANCEL", first.expect("CANCEL").branch(), slow.branch())
			second.reply(200)
		} else {
			equal(t, "branch of CANCEL", r.core.expect("CANCEL").branch(), second.branch())
		}
		r.caller.expect("200")
	}
}

func TestACancelledInviteTriesNoOtherTarget(t *testing.T) {
	r, first := newPool(t, setup{out: "UDP"})
	r.send("INVITE", "1")
	invite := first.expect("INVITE")
	invite.reply(100)
	r.caller.expect("100")
	r.send("CANCEL", "1")
	first.expect("CANCEL")
	invite.reply(503)
	r.caller.expect("500")
	equal(t, "requests at the other target", len(r.core.inbox), 0)
}

func TestOnlyA503WithRetryAfterKeepsLaterRequestsAway(t *testing.T) {
	r, first := newPool(t, setup{out: "UDP"})
	for i, headers := range [][]string{nil, {"Retry-After: 60 (upgrade)"}} {
		r.send("MESSAGE", fmt.Sprint(i))
		first.expect("MESSAGE").reply(503, headers...)
		r.core.expect("MESSAGE").reply(200)
		r.caller.expect("200")
	}
	r.quiet()
}

func TestA503NeverGoesUpstream(t *testing.T) {
	eachTransport(t, func(t *testing.T, in, out string) {
		r := newRig(t, setup{in: in, out: out, handle: func(m *Message) {
			if m.RequestURI() == "tel:110" {
				m.MarkEmergency()
			}
		}})
		for i, c := range []struct{ method, uri, want string }{
			{"INVITE", callee, "500"}, {"REGISTER", callee, "500"}, {"MESSAGE", sos, "500"},
			{"INVITE", sos, "480"}, {"INVITE", "URN:Services:SOS.fire", "480"}, {"INVITE", "tel:110", "480"},
		} {
			r.caller.send(r.caller.request(c.method, c.uri, fmt.Sprint(i)))
			r.core.expect(c.method).reply(503, "Retry-After: 30")
			equal(t, "Retry-After", r.caller.expect(c.want).value("Retry-After"), "")
		}
	})
}

func TestWhenEveryTargetRefusesTheSenderGetsOne500(t *testing.T) {
	r, first := newPool(t, setup{out: "UDP"})
	r.send("INVITE", "1")
	first.expect("INVITE").reply(503)
	invite := r.core.expect("INVITE")
	invite.reply(503)
	r.caller.expect("500")
	r.send("ACK", "1", tagged)
	equal(t, "branch of ACK", r.core.expect("ACK").branch(), invite.branch())
	r.sawOnly(sawInvite, "core INVITE 500 local=false", "access ACK 0 local=false")
}

func TestADeadNextHopFailsAnEmergencyCallWith480(t *testing.T) {
	for _, hold := range []string{"", "INVITE"} {
		for _, failure := range []string{"closed", "silent"} {
			t.Run(hold+" "+failure, func(t *testing.T) {
				eachTransport(t, func(t *testing.T, in, out string) {
					s := setup{in: in, out: out, hold: hold}
					if failure == "silent" {
						s.silence = 10 * time.Millisecond
					}
					r := newRig(t, s)
					if failure == "closed" {
						needICMP(t)
						r.core.udp.Close()
						r.core.tcp.Close()
					}
					r.caller.send(r.caller.request("INVITE", sos, "1"))
					if hold != "" {
						await(t, r.held).Release(nil)
						r.caller.expect("100")
					}
					r.caller.expect("480")
				})
			})
		}
	}
}

func TestARequestWithoutStateThatBouncesFailsOnItsNextCopy(t *testing.T) {
	needICMP(t)
	for _, host := range []string{"127.0.0.1", "::1"} {
		r := newRig(t, setup{coreHost: host})
		r.core.udp.Close()
		text := r.send("REGISTER", "1")
		eventually(t, "the ICMP error has come", func() bool { return r.sides[Core].bouncing.has(r.core.addr) })
		r.caller.send(text)
		r.caller.expect("500")
	}
}

func TestABounceThatQuotesNothingFailsOnlyTheRequestsForItsAddress(t *testing.T) {
	r := newRig(t, setup{hold: "INVITE"})
	r.send("INVITE", "1")
	await(t, r.held).Release(nil)
	r.caller.expect("100")
	r.core.expect("INVITE")
	r.sides[Core].bounced(quickio.Bounce{To: r.caller.addr, Err: net.ErrClosed})
	r.quiet()
	r.sides[Core].bounced(quickio.Bounce{To: r.core.addr, Err: net.ErrClosed})
	r.caller.expect("500")
}

func TestANameIsReachedByTheOnlyTransportThatItHasRecordsFor(t *testing.T) {
	eachTransport(t, func(t *testing.T, in, out string) {
		r := newRig(t, setup{in: in, options: func(o *Options, r *rig) {
			o.Resolver = &zone{only: strings.ToLower(out), services: []*net.SRV{{Target: "a.test", Port: r.core.addr.Port()}}}
			o.Core.NextHop = "scscf.test"
		}})
		r.send("INVITE", "1")
		wantTransport(t, r.core.expect("INVITE"), out, out)
	})
}

// wantTransport checks how a request came, and what our Record-Route asks for the rest of the dialog.
func wantTransport(t *testing.T, got received, request, dialog string) {
	t.Helper()
	equal(t, "transport", got.back().transport, request)
	equal(t, "Via", got.parsed().Via().Transport, request)
	equal(t, "Record-Route lines", len(got.values("Record-Route")), 2)
	param := map[string]string{"TCP": ";transport=tcp"}[dialog]
	_, params, _ := strings.Cut(got.values("Record-Route")[0], ";")
	equal(t, "Record-Route", params, "lr"+param+";epsfb>")
}

func TestTCPThatNobodyAskedForIsTriedFirstAndFallsBackToUDP(t *testing.T) {
	for _, c := range []struct {
		name, nextHop, route string
		body                 int
		dialogOverTCP        string
	}{
		{"large, by Route", "", "127.0.0.1", 2000, "UDP"},
		{"large, by a name in Route", "", "scscf.test", 2000, "UDP"},
		{"small, to the next hop", "127.0.0.1", "", 1, "TCP"},
		{"large, to a named next hop", "scscf.test", "", 2000, "TCP"},
	} {
		for _, takes := range []string{"TCP", "UDP"} {
			t.Run(c.name+" "+takes, func(t *testing.T) {
				r := newRig(t, setup{in: "TCP", options: func(o *Options, r *rig) {
					if o.Resolver, o.Core.NextHop = new(zone), ""; c.nextHop != "" {
						o.Core.NextHop = fmt.Sprint(c.nextHop, ":", r.core.addr.Port())
					}
				}})
				dialog, route := c.dialogOverTCP, "Subject: no Route"
				if takes == "UDP" {
					r.core.tcp.Close()
					dialog = "UDP"
				}
				if c.route != "" {
					route = fmt.Sprintf("Route: <sip:%s:%d;lr>", c.route, r.core.addr.Port())
				}
				for _, branch := range []string{"first", "remembered"} {
					r.caller.send(withBody(r.caller.request("INVITE", callee, branch, route), strings.Repeat("x", c.body)))
					invite := r.core.expect("INVITE")
					wantTransport(t, invite, takes, dialog)
					invite.reply(180)
					r.caller.expect("180")
					r.send("CANCEL", branch, route)
					equal(t, "Via of CANCEL", r.core.expect("CANCEL").values("Via")[0], invite.values("Via")[0])
				}
			})
		}
	}
}

func TestAnInviteThatMayFailOverGets100WhileItsFirstTargetIsSilent(t *testing.T) {
	r, first := newPool(t, setup{out: "UDP", t1: 200 * time.Millisecond})
	r.send("INVITE", "1")
	invite := first.expect("INVITE")
	equal(t, "Via lines", len(r.caller.expect("100").values("Via")), 1)
	invite.reply(100)
	invite.reply(180)
	r.caller.next().is("180")
}

func TestASlowNextHopDoesNotEndACallInProgress(t *testing.T) {
	r := newRig(t, setup{in: "TCP", out: "UDP", t1: 200 * time.Millisecond, silence: time.Millisecond})
	r.send("INVITE", "1", tagged)
	r.core.expect("INVITE")
	r.core.next().is("INVITE").reply(200) // the copy comes long after a new call would have failed
	r.caller.expect("200")
}
