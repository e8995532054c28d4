package sipmsg

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
)

// volteInvite is an INVITE of about 2 kB as a P-CSCF sends it.
func volteInvite() []byte {
	body := strings.Repeat("a=fmtp:104 mode-change-capability=2;max-red=0\r\n", 18)
	return fmt.Appendf(nil, wire(`INVITE tel:110;phone-context=ims.example.org SIP/2.0
Via: SIP/2.0/UDP 192.0.2.10:5060;branch=z9hG4bK5f1c.77ab03e1.0
Via: SIP/2.0/UDP [2001:db8::1]:44726;branch=z9hG4bK2207719;rport=44726
Max-Forwards: 69
Route: <sip:orig@scscf.ims.example.org;lr>
Record-Route: <sip:mo@192.0.2.10;lr;ftag=81c2>
From: <sip:+8613000000001@ims.example.org>;tag=81c2
To: <tel:110;phone-context=ims.example.org>
Call-ID: 6d0a51c94be2@2001:db8::1
CSeq: 1 INVITE
Contact: <sip:[2001:db8::1]:44726>;+g.3gpp.icsi-ref="urn%%3Aurn-7%%3A3gpp-service.ims.icsi.mmtel";audio
Accept-Contact: *;+g.3gpp.icsi-ref="urn%%3Aurn-7%%3A3gpp-service.ims.icsi.mmtel"
P-Asserted-Identity: <sip:+8613000000001@ims.example.org>
P-Access-Network-Info: 3GPP-NR;utran-cell-id-3gpp=46001DE0400DE0575000
P-Charging-Vector: icid-value=7be40c11a9;orig-ioi=ims.example.org
P-Early-Media: supported
Allow: INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, MESSAGE, REFER, NOTIFY, INFO
Supported: 100rel, precondition, timer
Session-Expires: 1800
Content-Type: application/sdp
Content-Length: %d

%s`), len(body), body)
}

// Both benchmarks read the INVITE, replace one header, add a Via and write it out.

const (
	benchPANI = "3GPP-NR;utran-cell-id-3gpp=46001DE0400DE0575000;network-provided"
	benchVia  = "SIP/2.0/UDP 192.0.2.20:5072;branch=z9hG4bK0123456789abcdef"
)

func BenchmarkIndex(b *testing.B) {
	raw := volteInvite()
	var m Message
	var out []byte
	b.ReportAllocs()
	for b.Loop() {
		if err := m.Parse(raw); err != nil {
			b.Fatal(err)
		}
		m.Replace("P-Access-Network-Info", benchPANI)
		m.Prepend("Via", benchVia)
		out = m.Append(out[:0])
	}
}

// BenchmarkSipgo parses only the headers that sipgo can write back unchanged.
func BenchmarkSipgo(b *testing.B) {
	reduced := make(map[string]sip.HeaderParser)
	for _, name := range []string{"cseq", "call-id", "i", "content-length", "l"} {
		reduced[name] = sip.DefaultHeadersParser()[name]
	}
	parser := sip.NewParser(sip.WithHeadersParsers(reduced))
	raw := volteInvite()
	var out bytes.Buffer
	b.ReportAllocs()
	for b.Loop() {
		msg, err := parser.ParseSIP(raw)
		if err != nil {
			b.Fatal(err)
		}
		req := msg.(*sip.Request)
		req.ReplaceHeader(sip.NewHeader("P-Access-Network-Info", benchPANI))
		req.PrependHeader(sip.NewHeader("Via", benchVia))
		out.Reset()
		req.StringWrite(&out)
	}
}
