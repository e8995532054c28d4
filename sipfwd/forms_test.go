package sipfwd

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

func withBody(text, body string) string {
	return strings.Replace(text, "Content-Length: 0", fmt.Sprint("Content-Length: ", len(body)), 1) + body
}

func TestEveryMethodPassesAndThoseThatMakeADialogAreRecordRouted(t *testing.T) {
	r := newRig(t, setup{})
	for method, routed := range map[string]bool{
		"REGISTER": false, "SUBSCRIBE": true, "NOTIFY": true, "MESSAGE": false, "REFER": true, "INFO": false,
		"OPTIONS": false, "PUBLISH": false, "X-NEW.method!": false,
	} {
		r.send(method, "b", "Session-Expires: 1800;refresher=uac")
		got := r.core.expect(method)
		equal(t, method+" is record-routed", len(got.values("Record-Route")) == 2, routed)
		equal(t, "Session-Expires", got.value("Session-Expires"), "1800;refresher=uac")
		got.reply(200)
		r.caller.expect("200")
	}
}

func TestEveryKindOfRequestURIReachesTheNextHopUnchanged(t *testing.T) {
	r := newRig(t, setup{})
	for i, uri := range []string{
		"tel:+8613900001111", "tel:12315;phone-context=ims.test", "urn:service:sos.police", "sip:110;phone-context=ims.test@ims.test;user=phone",
		"sip:b@ims.test;gr=urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6", "sip:a%00b;x=y%40z@ims.test", "sip:1_a.b~(c!)&d+$/e?,/;;*:&f=1,g@ims.test",
	} {
		contact := `<sip:a@ims.test;gr=urn:uuid:1>;+sip.instance="<urn:gsma:imei:1,2>"`
		r.caller.send(r.caller.request("INVITE", uri, fmt.Sprint(i), "Contact: "+contact))
		equal(t, "Contact", r.core.expect("INVITE "+uri+" SIP/2.0").value("Contact"), contact)
	}
}

func TestCompactFoldedAndOddlySpacedHeadersAreRouted(t *testing.T) {
	r := newRig(t, setup{})
	rest := "f: \"A \\\"B\\\" ;tag=no\"<sip:a@ims.test> ;\r\n tag = a1\r\nTO :\r\n sip:b@ims.test\r\ni: odd\r\ncseq: 009\r\n  MESSAGE\r\nl: 4\r\n\r\n\x00\xff\r\n"
	r.caller.send(fmt.Sprintf("MESSAGE %s SIP/2.0\r\nv:  SIP / 2.0\r\n /UDP %s ; branch = z9hG4bK1 ,\r\n SIP/2.0/UNKNOWN ue.test\r\nMaX-fOrWaRdS: 0068\r\n%sjunk after the body", callee, r.caller.addr, rest))
	got := r.core.expect("MESSAGE")
	if !strings.HasSuffix(got.text, rest) || !strings.Contains(got.text, ": 67\r\n") {
		t.Fatalf("it arrived as\n%s", got.text)
	}
	_, lines, _ := strings.Cut(got.text, "\r\n")
	got.back().send("SIP/2.0 200 \r\n" + lines)
	if back := r.caller.expect("200"); strings.Contains(back.text, branchPrefix) {
		t.Errorf("our Via stayed in\n%s", back.text)
	}
}

func TestResponsesGoToWhereTheRequestCameFrom(t *testing.T) {
	for host, vias := range map[string][]string{
		"127.0.0.1": {"ue.test:9;rport", "127.0.0.9:9;rport=1;received=127.0.0.8"},
		"::1":       {"ue.test:9;rport", "ue.test:9;rport;received=[::1]"},
	} {
		t.Run(host, func(t *testing.T) {
			r := newRig(t, setup{accessHost: host})
			for i, via := range vias {
				r.send("MESSAGE", "", fmt.Sprintf("Via: SIP/2.0/UDP %s;branch=z9hG4bK%d", via, i))
				got := r.core.expect("MESSAGE")
				response := got.response(200)
				if i == 1 { // some cores add brackets
					response = strings.Replace(response, "received=::1", "received=[::1]", 1)
				}
				got.back().send(response)
				r.caller.expect("200")
			}
		})
	}
}

func TestALargeInvitePassesWholeOnEveryTransport(t *testing.T) {
	eachTransport(t, func(t *testing.T, in, out string) {
		r, body := newRig(t, setup{in: in, out: out}), strings.Repeat("a=x\r\n", 900)
		r.caller.send(withBody(r.caller.request("INVITE", callee, "1"), body))
		equal(t, "the body is whole", strings.HasSuffix(r.core.expect("INVITE").text, "\r\n\r\n"+body), true)
	})
}

func TestALargeRequestMovesToTCPWithItsCancelOrStaysOnUDPIfTCPIsRefused(t *testing.T) {
	for _, transport := range []string{"TCP", "UDP"} {
		r := newRig(t, setup{options: func(o *Options, _ *rig) { o.Core.TCPAbove = 1300 }})
		if transport == "UDP" {
			r.core.tcp.Close()
		}
		r.caller.send(withBody(r.caller.request("INVITE", callee, "1"), strings.Repeat("x", 1300)))
		invite := r.core.expect("INVITE")
		invite.reply(180)
		r.caller.expect("180")
		r.send("CANCEL", "1")
		for _, got := range []received{invite, r.core.expect("CANCEL")} {
			equal(t, "transport", got.back().transport, transport)
			equal(t, "Via", got.parsed().Via().Transport, transport)
		}
		r.send("MESSAGE", "2")
		equal(t, "transport of a small request", r.core.expect("MESSAGE").back().transport, "UDP")
	}
}

func TestACancelThatCrossesThe200PassesAndSoDoesThe200(t *testing.T) {
	r := newRig(t, setup{hold: "INVITE"})
	r.send("INVITE", "1")
	r.caller.expect("100")
	await(t, r.held).Release(nil)
	invite := r.core.expect("INVITE")
	invite.reply(180)
	r.caller.expect("180")
	r.send("CANCEL", "1")
	cancel := r.core.expect("CANCEL")
	invite.reply(200)
	cancel.reply(481)
	equal(t, "CSeq", r.caller.expect("200").value("CSeq"), "1 INVITE")
	r.caller.expect("481")
	r.stateIsFreed()
}

func TestOptionsForTheProxyIsAnsweredAndARequestOutOfHopsGets483(t *testing.T) {
	r := newRig(t, setup{})
	r.caller.send(r.caller.request("OPTIONS", "sip:"+r.Addr(Access).String(), "1", "Max-Forwards: 0"))
	r.caller.expect("200")
	r.send("INVITE", "2", "Max-Forwards: 0")
	r.caller.expect("483")
	r.quiet()
	r.sawOnly()
}

func TestPathIsAddedOnlyWhenItIsSetAndSupported(t *testing.T) {
	for _, tc := range []struct {
		set    bool
		header string
		want   bool
	}{{true, "Supported: gruu, path", true}, {true, "Path: <sip:pcscf.test;lr>", true}, {true, "Supported: gruu", false}, {false, "Supported: path", false}} {
		r := newRig(t, setup{options: func(o *Options, _ *rig) { o.Path = tc.set }})
		r.send("REGISTER", "1", tc.header)
		got := r.core.expect("REGISTER").value("Path")
		equal(t, fmt.Sprintf("%+v gives %q", tc, got), strings.HasPrefix(got, fmt.Sprintf("<sip:%s;lr>", r.Addr(Core))), tc.want)
	}
}

func TestAdvertisedAddressesAreWrittenAndRecognised(t *testing.T) {
	r := newRig(t, setup{options: func(o *Options, _ *rig) { o.Access.Advertise, o.Core.Advertise = "access.test:7000", "core.test:7002" }})
	r.send("INVITE", "1")
	invite := r.core.expect("INVITE")
	equal(t, "Record-Route", invite.value("Record-Route"), "<sip:core.test:7002;lr;epsfb>, <sip:access.test:7000;lr;epsfb>")
	equal(t, "Via", invite.parsed().Via().SentBy(), "core.test:7002")
	invite.reply(200)
	r.caller.send(r.caller.request("BYE", "sip:"+r.core.addr.String(), "2", tagged, callerRoute(r.caller.expect("200"))))
	equal(t, "Route", r.core.expect("BYE").value("Route"), "")
}

func TestARequestFromTheCoreFollowsItsRouteToTheAccessSide(t *testing.T) {
	r := newRig(t, setup{hold: "none"})
	core := r.core.link("UDP", netip.AddrPortFrom(r.core.addr.Addr(), r.Addr(Core).Port()))
	core.send(core.request("INVITE", "sip:ue.test", "1", fmt.Sprintf("Route: <sip:%s;lr>,<sip:%s;lr>", r.Addr(Core), r.caller.addr)))
	got := r.caller.expect("INVITE sip:ue.test")
	equal(t, "Route", got.value("Route"), fmt.Sprintf("<sip:%s;lr>", r.caller.addr))
	got.reply(180)
	r.core.expect("180")
}
