package sipfwd

import (
	"bytes"
	"net/netip"
	"testing"
)

// Whatever a request holds, what leaves is well formed, and its response finds the way back to the sender and to
// nobody else. The proxy is closed, so nothing is sent.
func FuzzRouting(f *testing.F) {
	loopback := netip.MustParseAddrPort("127.0.0.1:0")
	p, err := Listen(Options{
		Access: Listener{Listen: loopback, Advertise: "a.test:1"}, Core: Listener{Listen: loopback, Advertise: "c.test:2", TCPAbove: 400},
		Path: true, Resolver: noDNS{},
	})
	if err != nil || p.Close() != nil {
		f.Fatal(err)
	}
	const rest = "From: <sip:a@h>;tag=1\r\nCall-ID: c\r\n"
	for _, seed := range []string{
		"INVITE tel:110 SIP/2.0\r\nVia: SIP/2.0/UDP h;rport;received=::2;branch=z9hG4bK1, SIP/2.0/UDP u\r\n" + rest +
			"To: <tel:110>\r\nCSeq: 1 INVITE\r\nRoute: <sip:a.test:1;lr>, <sip:strict.test>\r\nl: 1\r\n\r\nx",
		"BYE sip:a.test:1;epsfb=t SIP/2.0\r\nv: SIP/2.0/TCP 127.0.0.9:7\r\n" + rest +
			"t: sip:b@h;tag=2\r\nCSeq: 2 BYE\r\nRoute: <sip:c.test:2;lr;epsfb=t>\r\nRoute: <sip:[::1];transport=tcp>\r\n\r\n",
		"REGISTER sip:h;maddr=m SIP/2.0\r\nVia: SIP/2.0/UDP h;x=\"a;b\"\r\n" + rest + "To: <sip:a@h>\r\nCSeq: 3 REGISTER\r\nk: path\r\n\r\n",
	} {
		f.Add([]byte(seed), false)
	}
	sender := netip.MustParseAddrPort("127.0.0.9:7")
	f.Fuzz(func(t *testing.T, raw []byte, stream bool) {
		from := source{Access, udp, sender}
		if stream {
			from.transport = tcp
		}
		var m, next, response Message
		if m.load(p, from, raw) != nil || m.Status() != 0 || len(m.sip.Fields) > 1000 {
			return
		}
		m.id = m.deriveID()
		m.stampVia()
		p.popRoutes(&m)
		pkt, err := p.prepare(&m)
		if err != nil {
			return
		}
		if err := next.load(p, from, pkt.wire); err != nil || !bytes.Equal(next.Body(), m.Body()) || next.CallID() != m.CallID() {
			t.Fatalf("forwarded as %q: %v", pkt.wire, err)
		}
		answer := next.sip.AppendResponse(nil, 200, "OK", "t", "")
		if err := response.load(p, source{side: Core}, answer); err != nil {
			t.Fatalf("answered with %q: %v", answer, err)
		}
		back, ours := response.popVia(p.sides[Core])
		if want := m.back(); !ours || response.id != m.id || back != want {
			t.Fatalf("%q goes to %+v, want %+v", answer, back, want)
		}
	})
}
