package sipfwd

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"
)

func TestACallPassesOnEveryTransportAndIPVersion(t *testing.T) {
	for _, hosts := range [][2]string{{"127.0.0.1", "127.0.0.1"}, {"::1", "::1"}, {"::1", "127.0.0.1"}} {
		eachTransport(t, func(t *testing.T, in, out string) {
			tokens := make(chan string, 8)
			r := newRig(t, setup{in: in, out: out, accessHost: hosts[0], coreHost: hosts[1], handle: func(m *Message) {
				if m.Method() == "INVITE" {
					m.SetToken("t-1.x")
				} else if m.Status() == 0 {
					tokens <- strings.Clone(m.Token())
				}
			}})
			r.send("INVITE", "1")
			invite := r.core.expect("INVITE")
			equal(t, "transport", invite.back().transport, out)
			equal(t, "Via transport", invite.parsed().Via().Transport, out)
			param := map[string]string{"TCP": ";transport=tcp"}
			equal(t, "Record-Route", invite.value("Record-Route"), fmt.Sprintf(
				"<sip:%s;lr%s;epsfb=t-1.x>, <sip:%s;lr%s;epsfb=t-1.x>", r.Addr(Core), param[out], r.Addr(Access), param[in]))
			invite.reply(180)
			invite.reply(200)
			r.caller.expect("180")
			ok := r.caller.expect("200")
			equal(t, "connection", ok.conn, r.caller.conn)
			equal(t, "Via", ok.value("Via"), invite.values("Via")[1])

			r.caller.send(r.caller.request("ACK", fmt.Sprintf("sip:%s;transport=%s", r.core.addr, out), "2", tagged, callerRoute(ok)))
			equal(t, "Route", r.core.expect("ACK").value("Route"), "")
			core := r.core.link(out, r.Addr(Core))
			core.send(core.request("BYE", strings.Trim(invite.value("Contact"), "<>"), "3",
				"From: <sip:b@ims.test>;tag=b1", "To: <sip:a@ims.test>;tag=a1", "Route: "+invite.value("Record-Route")))
			bye := r.caller.expect("BYE")
			equal(t, "transport", bye.back().transport, in)
			bye.reply(200)
			r.core.expect("200")
			equal(t, "tokens", await(t, tokens)+" "+await(t, tokens), "t-1.x t-1.x")
			r.stateIsFreed()
		})
	}
}

func TestHeadersThatAreNotOursKeepTheirBytes(t *testing.T) {
	r := newRig(t, setup{})
	tail := "f: \"A \\\"x\\\"\" <sip:a@ims.test> ; tag = a1\r\nt:<urn:service:sos>\r\ni: c\r\ncseq:  007\r\n\tMESSAGE\r\n" +
		"m: <sip:u@h.test;gr=1>;pub-gruu=\"sip:u@h.test;gr=urn:x\";x=\"a b\", <sip:h2.test;maddr=[2001:db8::1]>\r\n" +
		"Route: \"S\" <sip:s.test;lr?X=1>;p=1\r\nx-EMPTY:\r\nl: 5\r\n\r\n\x00\xff\r\n\x01"
	via := fmt.Sprintf("v: SIP/2.0/UDP %s ;branch=z9hG4bK1;oc-algo=\"loss,rate\" , SIP/2.0/UDP ue.test\r\n", r.caller.addr)
	r.caller.send("MESSAGE urn:service:counseling SIP/2.0\r\n" + via + "max-forwards:  9\r\n" + tail)
	got := r.core.expect("MESSAGE")
	ours := "Via: " + got.value("Via") + "\r\n"
	equal(t, "request", got.text, "MESSAGE urn:service:counseling SIP/2.0\r\n"+ours+via+"max-forwards:  8\r\n"+tail)

	got.back().send("SIP/2.0 200\r\nv: " + got.value("Via") + " , " + via[3:] + tail)
	equal(t, "response", r.caller.next().text, "SIP/2.0 200\r\n"+via+tail)
}

func TestMessagesKeepTheirOrder(t *testing.T) {
	eachTransport(t, func(t *testing.T, in, out string) {
		r := newRig(t, setup{in: in, out: out})
		const n = 50
		for i := range n {
			r.send("INFO", fmt.Sprint(i), fmt.Sprintf("CSeq: %d INFO", i))
		}
		for i := range n {
			got := r.core.expect("INFO")
			equal(t, "request", got.value("CSeq"), fmt.Sprintf("%d INFO", i))
			got.reply(200)
		}
		for i := range n {
			equal(t, "response", r.caller.expect("200").value("CSeq"), fmt.Sprintf("%d INFO", i))
		}
	})
}

func TestCancelAndAckFollowTheirInviteAcrossARestart(t *testing.T) {
	r := newRig(t, setup{})
	const route = "Route: <sip:elsewhere.test;lr>"
	r.send("INVITE", "1", route)
	invite := r.core.expect("INVITE")

	opts := r.opts
	opts.Access.Listen, opts.Core.Listen = r.Addr(Access), r.Addr(Core)
	check(t, r.Close())
	r.start(opts, nil)

	r.send("CANCEL", "1", route)
	equal(t, "branch of CANCEL", r.core.expect("CANCEL").branch(), invite.branch())
	invite.reply(487)
	r.caller.expect("487")
	r.send("ACK", "1", route, tagged)
	equal(t, "branch of ACK", r.core.expect("ACK").branch(), invite.branch())
	r.send("INVITE", "2", route)
	if r.core.expect("INVITE").branch() == invite.branch() {
		t.Error("two transactions share a branch")
	}
}

func TestAResponseGoesByViaWhenItsConnectionHasClosed(t *testing.T) {
	r := newRig(t, setup{in: "TCP"})
	r.send("INVITE", "1")
	invite := r.core.expect("INVITE")
	equal(t, "transport towards a next hop that names none", invite.back().transport, "TCP")
	key := streamKey{transport: tcp, remote: addrPortOf(r.caller.conn.LocalAddr())}
	r.caller.conn.Close()
	eventually(t, "the proxy has seen the close", func() bool { return r.sides[Access].streams.find(key) == nil })
	invite.reply(200)
	equal(t, "transport", r.caller.expect("200").back().transport, "TCP")
}

func TestTheHandlerReadsAndEditsAMessage(t *testing.T) {
	views := make(chan string, 2)
	r := newRig(t, setup{handle: func(m *Message) {
		var pani []string
		for value := range m.Headers("P-Access-Network-Info") {
			pani = append(pani, value)
		}
		views <- fmt.Sprintln(m.Side(), m.Status(), m.Method(), m.CSeq(), m.CallID(), m.FromTag(), m.ToTag(), m.RequestURI(),
			m.Branch(), m.OriginAddr(), m.ContactAddr(), m.Header("Supported"), pani, len(m.Body()))
		m.ReplaceHeader("P-Access-Network-Info", "new")
		if m.Status() == 0 {
			m.SetRequestURI("tel:025110")
		}
	}})
	r.send("INVITE", "1", "v: SIP/2.0/UDP ue.test;received=2001:db8::7", "Contact: <sip:[2001:db8::8]:9>", "k: timer",
		"p-access-network-info: a,\r\n b", "P-ACCESS-NETWORK-INFO: c")
	invite := r.core.expect("INVITE tel:025110 SIP/2.0")
	equal(t, "request", await(t, views), "access 0 INVITE 1 call-1 a1  sip:b@ims.test z9hG4bK1 2001:db8::7 2001:db8::8 timer [a, b c] 0\n")
	equal(t, "PANI lines", len(invite.parsed().GetHeaders("P-Access-Network-Info")), 1)
	equal(t, "PANI", invite.value("P-Access-Network-Info"), "new")
	invite.reply(183, "p-access-network-info: old")
	equal(t, "PANI", r.caller.expect("183").value("P-Access-Network-Info"), "new")
	equal(t, "response", await(t, views), "core 183 INVITE 1 call-1 a1 b1  z9hG4bK1 127.0.0.1 invalid IP  [old] 0\n")
}

func TestAnEditCannotInjectALineOrBreakTheTransaction(t *testing.T) {
	r := newRig(t, setup{handle: func(m *Message) {
		for _, value := range []string{"a\r\nEvil: 1", "a\nEvil: 1", "Evil\x00"} {
			m.ReplaceHeader("Subject", value)
		}
		m.ReplaceHeader("Evil: 1\r\nX", "a")
		m.ReplaceHeader("v", "Evil")
		m.SetRequestURI("sip:h SIP/2.0\r\nEvil: 1")
		m.SetToken("a>,<sip:Evil")
	}})
	r.send("INVITE", "1", "Subject: kept")
	if got := r.core.expect("INVITE " + callee); strings.Contains(got.text, "Evil") || got.value("Subject") != "kept" {
		t.Errorf("got\n%s", got.text)
	}
	r.counted(faultBadEdit, 7)
}

func TestAnUnreachableNextHopGives500(t *testing.T) {
	for _, hold := range []string{"", "INVITE"} {
		r := newRig(t, setup{out: "TCP", hold: hold})
		r.core.tcp.Close()
		r.send("INVITE", "1")
		if hold != "" {
			await(t, r.held).Release(nil)
			r.caller.expect("100")
		}
		failure := r.caller.expect("500")
		equal(t, "Via lines", len(failure.values("Via")), 1)
		r.send("ACK", "1", "To: "+failure.value("To"))
		r.send("INFO", "2")
		r.caller.expect("500")
		r.sawOnly("access INVITE 0 local=false", "core INVITE 500 local=true", "access INFO 0 local=false", "core INFO 500 local=true")
	}
}

func TestListenSaysWhatIsWrongWithASide(t *testing.T) {
	good := netip.MustParseAddrPort("127.0.0.1:0")
	for want, l := range map[string]Listener{
		"no listen address":        {},
		"add an advertise address": {Listen: netip.MustParseAddrPort("0.0.0.0:0")},
		"is not a host":            {Listen: good, Advertise: "a b"},
		"want host, host:port":     {Listen: good, NextHop: "127.0.0.1:99999"},
		"address in brackets":      {Listen: good, NextHop: "::1"},
		"the transport is not":     {Listen: good, NextHop: "sip:127.0.0.1;transport=sctp"},
		"IP versions differ":       {Listen: good, NextHop: "[::1]:5060"},
		"one address for both":     {Sockets: Sockets{UDP: newPeer(t, "127.0.0.1").udp, TCP: newPeer(t, "127.0.0.1").tcp.(*net.TCPListener)}},
		"address already in use":   {Listen: newPeer(t, "127.0.0.1").addr},
	} {
		_, err := Listen(Options{Access: Listener{Listen: good}, Core: l})
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "core side") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestStatelessForwardingDoesNotAllocate(t *testing.T) {
	r := newRig(t, setup{})
	invite := []byte(r.send("INVITE", "1", "Via: SIP/2.0/UDP p.test;rport;branch=z9hG4bK1", "Route: <sip:s.test;lr>"))
	ringing := []byte(r.core.expect("INVITE").response(180))
	bye := []byte(r.caller.request("BYE", "sip:"+r.core.addr.String(), "2", tagged, fmt.Sprintf("Route: <sip:%s;lr;epsfb=t>", r.Addr(Access))))
	// The peers' sockets stay bound but unread, since reading them would allocate.
	check(t, r.caller.udp.SetReadDeadline(longAgo))
	check(t, r.core.udp.SetReadDeadline(longAgo))
	opts := r.opts
	opts.Access.Listen, opts.Core.Listen = r.Addr(Access), r.Addr(Core)
	check(t, r.Close())
	edits := 0
	r.start(opts, handlerFunc(func(m *Message) {
		for range m.Headers("Via") {
			m.ReplaceHeader("P-Access-Network-Info", m.Header("Call-ID"))
		}
		edits++
	}))
	m := new(Message)
	equal(t, "allocations", testing.AllocsPerRun(99, func() {
		r.receive(m, source{Access, udp, r.caller.addr}, invite, nil)
		r.receive(m, source{Core, udp, r.core.addr}, ringing, nil)
		r.receive(m, source{Access, udp, r.caller.addr}, bye, nil)
	}), 0)
	equal(t, "messages handled", edits, 300)
}

func TestSocketsThatAreAlreadyOpenServeWithWhatWaitsInThem(t *testing.T) {
	r := newRig(t, setup{})
	opts, addr := r.opts, r.Addr(Access)
	check(t, r.Close())
	datagrams, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	check(t, err)
	streams, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	check(t, err)
	r.send("MESSAGE", "1")
	overTCP := r.caller.link("TCP", addr)
	opts.Access = Listener{Sockets: Sockets{UDP: datagrams, TCP: streams}}
	r.start(opts, nil)
	equal(t, "address", r.Addr(Access), addr)
	r.core.expect("MESSAGE")
	overTCP.send(overTCP.request("INFO", callee, "2"))
	r.core.expect("INFO")
}

func TestTheTimeInsideIncludesWhatTheHandlerTook(t *testing.T) {
	const delay = 5 * time.Millisecond
	for _, in := range []string{"UDP", "TCP"} {
		inside, arrived := make(chan time.Duration, 1), make(chan time.Time, 1)
		r := newRig(t, setup{
			in:      in,
			handle:  func(m *Message) { arrived <- m.Arrived(); time.Sleep(delay) },
			options: func(o *Options, _ *rig) { o.OnHandled = func(d time.Duration) { inside <- d } },
		})
		before := time.Now()
		r.send("MESSAGE", "1")
		if at, d := await(t, arrived), await(t, inside); at.Before(before) || d < delay || d > time.Since(before) {
			t.Errorf("over %s it arrived %v after it was sent, and was inside for %v", in, at.Sub(before), d)
		}
	}
}

func TestOurPathEntryKeepsTheEdgeProxysOutboundMark(t *testing.T) {
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.Path = true }})
	for i, mark := range []string{"", ";ob"} {
		r.send("REGISTER", fmt.Sprint(i), "Path: <sip:flow@p.test;lr"+mark+">")
		equal(t, "Path", r.core.expect("REGISTER").values("Path")[0], fmt.Sprintf("<sip:%s;lr%s>", r.Addr(Core), mark))
	}
}
