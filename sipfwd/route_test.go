package sipfwd

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"testing"
	"time"
)

func TestAnEmergencyCallWithItsCancelAndAckFollowsItsRoutePastTheNextHop(t *testing.T) {
	for _, uri := range []string{sos, "urn:services:sos.police", "tel:110"} {
		r := newRig(t, setup{handle: func(m *Message) {
			if m.Method() == "INVITE" && m.RequestURI() == "tel:110" {
				m.MarkEmergency()
			}
		}})
		ecscf := newPeer(t, "127.0.0.1")
		route := fmt.Sprintf("Route: <sip:%s;lr>, <sip:%s;lr>", r.Addr(Access), ecscf.addr)
		r.caller.send(r.caller.request("INVITE", uri, "1", route))
		invite := ecscf.expect("INVITE")
		invite.reply(180)
		r.caller.expect("180")
		r.caller.send(r.caller.request("CANCEL", uri, "1", route))
		ecscf.expect("CANCEL")
		invite.reply(487)
		r.caller.expect("487")
		r.caller.send(r.caller.request("ACK", uri, "1", route, tagged))
		ecscf.expect("ACK")

		r.caller.send(r.caller.request("INVITE", uri, "without-route"))
		r.core.expect("INVITE")
	}
}

func TestARequestOfADialogThatWeAreNotInFollowsItsRoutePastTheNextHop(t *testing.T) {
	r, other := newRig(t, setup{}), newPeer(t, "127.0.0.1")
	route := fmt.Sprintf("Route: <sip:%s;lr>", other.addr)
	for _, method := range []string{"ACK", "UPDATE", "BYE"} {
		r.send(method, method, tagged, route)
		other.expect(method)
	}
	r.send("INVITE", "again", tagged, route)
	other.expect("INVITE").reply(488)
	r.caller.expect("488")
	r.send("ACK", "again", tagged, route)
	other.expect("ACK")

	r.send("INVITE", "initial", route)
	r.core.expect("INVITE").reply(486)
	r.caller.expect("486")
	r.send("ACK", "initial", tagged, route)
	r.core.expect("ACK")
}

// socketsOnOnePort tries again when the port that is free for TCP is in use for UDP.
func socketsOnOnePort(t *testing.T, anyPort netip.AddrPort) Sockets {
	t.Helper()
	for range 20 {
		tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(anyPort))
		check(t, err)
		if udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addrPortOf(tcp.Addr()))); err == nil {
			return Sockets{UDP: udp, TCP: tcp}
		}
		check(t, tcp.Close())
	}
	t.Fatal("no port is free for both TCP and UDP")
	return Sockets{}
}

func TestARouteThatNamesUsByAnotherNameIsRemoved(t *testing.T) {
	for name, entry := range map[string]func(*rig) string{
		"access side": func(r *rig) string { return fmt.Sprintf("<sip:other.test:%d;lr>", r.Addr(Access).Port()) },
		"core side":   func(r *rig) string { return fmt.Sprintf("<sip:Other.test.:%d;lr;transport=tcp>", r.Addr(Core).Port()) },
		"by SRV":      func(*rig) string { return "<sip:pool.test;lr>" },
		"strict":      func(r *rig) string { return fmt.Sprintf("<sip:other.test:%d>", r.Addr(Access).Port()) },
		"maddr":       func(r *rig) string { return fmt.Sprintf("<sip:x.test:%d;lr;maddr=127.0.0.1>", r.Addr(Access).Port()) },
		"twice": func(r *rig) string {
			return fmt.Sprintf("<sip:one.test:%d;lr>, <sip:two.test:%d;lr>", r.Addr(Access).Port(), r.Addr(Core).Port())
		},
	} {
		t.Run(name, func(t *testing.T) {
			z := new(zone)
			r := newRig(t, setup{options: func(o *Options, _ *rig) {
				sockets := socketsOnOnePort(t, o.Access.Listen)
				z.services = []*net.SRV{{Target: "a.test", Port: addrPortOf(sockets.UDP.LocalAddr()).Port()}}
				o.Resolver, o.Core.NextHop, o.Access.Sockets = z, "", sockets
			}})
			onward := fmt.Sprintf("<sip:%s;lr>", r.core.addr)
			for _, branch := range []string{"first", "remembered"} {
				r.send("INVITE", branch, "Route: "+entry(r)+", "+onward)
				invite := r.core.expect("INVITE " + callee + " ")
				equal(t, "Route", invite.value("Route"), onward)
				equal(t, "Via lines", len(invite.values("Via")), 2)
				wantTransport(t, invite, "UDP", "UDP")
				r.sawOnly(sawInvite)
			}
		})
	}
}

func TestARequestThatCouldOnlyComeBackToUsIsAnswered(t *testing.T) {
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.Resolver, o.Core.NextHop = new(zone), "" }})
	alias := fmt.Sprint("other.test:", r.Addr(Access).Port())
	r.caller.send(r.caller.request("OPTIONS", "sip:"+alias, "1"))
	r.caller.expect("200")
	r.caller.send(r.caller.request("INVITE", "sip:b@"+alias, "2"))
	r.caller.expect("404")

	for _, nextHop := range []string{alias, r.Addr(Access).String()} {
		opts := r.opts
		opts.Access.Listen, opts.Core.NextHop = r.Addr(Access), nextHop
		check(t, r.Close())
		r.start(opts, nil)
		r.send("MESSAGE", fmt.Sprint(len(nextHop)))
		r.caller.expect("482")
	}
}

func TestANextHopThatIsOurOwnSocketIsKnownWithoutDNS(t *testing.T) {
	listen := netip.MustParseAddrPort
	opts := Options{
		Access: Listener{Listen: listen("127.0.0.1:5060"), TLSListen: listen("127.0.0.1:5061")},
		Core:   Listener{Listen: listen("0.0.0.0:5080"), Advertise: "epsfb.test:6080"},
	}
	for nextHop, want := range map[string]bool{
		"127.0.0.1": true, "sip:127.0.0.1:5060;transport=tcp": true, "sips:127.0.0.1": true, "localhost:5060": true, "0.0.0.0:5060": true,
		"127.0.0.9:5080": true, "EPSFB.test.:6080": true,
		"": false, "127.0.0.1:5062": false, "127.0.0.2:5060": false, "192.0.2.1:5080": false, "scscf.test:5080": false, "127.0.0.1:6080": false,
	} {
		opts.Core.NextHop = nextHop
		equal(t, nextHop, opts.LoopsBack(Core), want)
	}
}

func TestTheCancelOfAnEmergencyNumberFollowsItsRouteThoughItsInviteIsForgotten(t *testing.T) {
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.IsEmergency = func(uri string) bool { return uri == "tel:110" } }})
	ecscf := newPeer(t, "127.0.0.1")
	route := fmt.Sprintf("Route: <sip:%s;lr>", ecscf.addr)
	r.caller.send(r.caller.request("CANCEL", "tel:110", "1", route))
	ecscf.expect("CANCEL")
	r.caller.send(r.caller.request("CANCEL", "tel:10010", "2", route))
	r.core.expect("CANCEL")
}

func TestAnotherNameOfOursIsKnownAlsoWithAFixedNextHop(t *testing.T) {
	z := new(zone)
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.Resolver = z }})
	alias, onward := fmt.Sprint("other.test:", r.Addr(Access).Port()), fmt.Sprintf("<sip:scscf.test:%d;lr>", r.core.addr.Port())
	sends := 0
	isRemoved := func() bool {
		sends++
		r.send("MESSAGE", fmt.Sprint(sends), "Route: <sip:"+alias+";lr>, "+onward)
		return r.core.expect("MESSAGE").value("Route") == onward
	}
	eventually(t, "the entry is removed", isRemoved) // at once, unless the machine is very busy
	equal(t, "lookups", z.lookups.Load(), 1)         // the other name has a port that is not ours
	r.caller.send(r.caller.request("OPTIONS", "sip:"+alias, "ping"))
	r.caller.expect("200")

	z.down.Store(true)
	r.routeNames.mu.Lock()
	names := maps.Clone(r.routeNames.byHop)
	r.routeNames.mu.Unlock()
	for to, e := range names {
		equal(t, "the name is ours while DNS is down", r.sides[Access].refreshAlias(to, e), true)
	}
}

func TestAFixedNextHopIsReachedThoughDNSSaysNothingOfTheRoute(t *testing.T) {
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.Resolver, o.ConnectTimeout = new(zone), time.Hour }})
	route := fmt.Sprintf("<sip:stuck.test:%d;lr>", r.Addr(Access).Port())
	r.send("INVITE", "1", "Route: "+route)
	equal(t, "Route", r.core.expect("INVITE").value("Route"), route)
}

func TestAnyRequestToAnEmergencyNumberFollowsItsRoute(t *testing.T) {
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.IsEmergency = func(uri string) bool { return uri == "tel:110" } }})
	ecscf := newPeer(t, "127.0.0.1")
	r.caller.send(r.caller.request("MESSAGE", "tel:110", "1", fmt.Sprintf("Route: <sip:%s;lr>", ecscf.addr)))
	ecscf.expect("MESSAGE")
}
