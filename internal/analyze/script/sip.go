package script

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"time"
)

const (
	domain = "ims.example.org"
	offer  = "v=0\r\no=- 1 1 IN IP4 203.0.113.1\r\ns=-\r\nc=IN IP4 203.0.113.1\r\nt=0 0\r\nm=audio 20000 RTP/AVP 104 102 105\r\n" +
		"b=AS:49\r\na=rtpmap:104 AMR-WB/16000/1\r\na=fmtp:104 mode-change-capability=2;max-red=0\r\na=rtpmap:102 AMR/8000/1\r\n" +
		"a=rtpmap:105 telephone-event/16000\r\na=curr:qos local none\r\na=des:qos mandatory local sendrecv\r\na=sendrecv\r\n"
)

func sipMessage(body string, lines ...string) []byte {
	if body != "" {
		lines = append(lines, "Content-Type: application/sdp")
	}
	return fmt.Appendf(nil, "%s\r\nContent-Length: %d\r\n\r\n%s", strings.Join(lines, "\r\n"), len(body), body)
}

func (p *player) via(node netip.AddrPort, method string) string {
	return fmt.Sprintf("Via: SIP/2.0/UDP %s;branch=z9hG4bK%x.%d.%s", node, p.Serial, node.Port(), method)
}

func (p *player) dial() string { return cmp.Or(p.Dial, "tel:+8613900001111") }

// dialog returns the lines that a request and its responses share.
func (p *player) dialog(onCore bool, method string, cseq int, established bool) []string {
	callID, vias := p.CallID(), []string{p.via(p.phone(), method)}
	switch {
	case onCore && p.BackToBack:
		callID, vias = "sbc-"+callID, []string{p.via(PCSCF, method)}
	case onCore:
		vias = []string{p.via(PCSCF, method), vias[0]}
	}
	to := "To: <" + p.dial() + ">"
	if established {
		to += ";tag=callee"
	}
	return append(vias, "From: <sip:+"+p.Number()+"@"+domain+">;tag=a"+callID, to, "Call-ID: "+callID, fmt.Sprintf("CSeq: %d %s", cseq, method))
}

// pani is the phone's own value.
func (p *player) pani(onLTE bool) string {
	plmn := "46001"
	if p.LongMNC {
		plmn = "310260"
	}
	if onLTE {
		return fmt.Sprintf("P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=%s%04X%07X", plmn, LTETAC, p.lteCell())
	}
	return fmt.Sprintf("P-Access-Network-Info: 3GPP-NR-TDD;utran-cell-id-3gpp=%s%06X%09X", plmn, NRTAC, p.nrCell())
}

func (p *player) icid() string { return "icid-" + p.CallID() }

// request writes a request of the caller as it arrives, and as it leaves.
func (p *player) request(method string, cseq int, arrives, leaves time.Duration, onLTE bool) {
	body, contact := "", p.phone()
	if method == "INVITE" {
		body = offer
	}
	lines := func(onCore bool, more ...string) []string {
		all := append([]string{method + " " + p.dial() + " SIP/2.0"}, p.dialog(onCore, method, cseq, method != "INVITE")...)
		return append(append(all, "Max-Forwards: 70", "Contact: <sip:"+contact.String()+">", p.pani(onLTE)), more...)
	}
	p.send(arrives, p.phone(), p.access(), p.SIPOverTCP, sipMessage(body, lines(false)...))
	if p.BackToBack {
		contact = PCSCF
	}
	p.send(leaves, PCSCF, Core, p.SIPOverTCP, sipMessage(body, lines(true,
		"P-Asserted-Identity: <tel:+"+p.Number()+">", "P-Charging-Vector: icid-value="+p.icid())...))
}

// respond writes a response as it comes from the core, and as it goes to the caller.
func (p *player) respond(status int, method string, cseq int, arrives, leaves time.Duration) {
	body, start := "", []string{fmt.Sprintf("SIP/2.0 %d Reason", status)}
	if status == 183 {
		body = offer
	}
	p.send(arrives, Core, PCSCF, p.SIPOverTCP, sipMessage(body, append(start, p.dialog(true, method, cseq, status > 100)...)...))
	p.send(leaves, p.access(), p.phone(), p.SIPOverTCP, sipMessage(body, append(start, p.dialog(false, method, cseq, status > 100)...)...))
}

// terminate writes a call to the phone, with as few signs of its direction as a network may give: one Via from the core,
// no P-Called-Party-ID, and the caller's P-Access-Network-Info still in it.
func (p *player) terminate() {
	const rings = 300 * time.Millisecond
	tag := "a" + p.CallID()
	outer := []string{p.via(Core, "INVITE"), "From: <tel:+8613900002222>;tag=" + tag, "Call-ID: " + p.CallID(), "CSeq: 1 INVITE"}
	inner := append([]string{p.via(p.access(), "INVITE")}, outer...)
	to := "To: <tel:+" + p.Number() + ">"
	invite := func(shared []string) []byte {
		lines := append([]string{"INVITE sip:" + p.phone().String() + " SIP/2.0", to}, shared...)
		return sipMessage(offer, append(lines, "P-Charging-Vector: icid-value="+p.icid(), p.pani(false))...)
	}
	p.send(0, Core, PCSCF, p.SIPOverTCP, invite(outer))
	p.send(Step, p.access(), p.phone(), p.SIPOverTCP, invite(inner))
	p.authorize(Step)
	for i, status := range []string{"SIP/2.0 180 Ringing", "SIP/2.0 200 OK"} {
		at, start := rings+time.Duration(i)*3*ringThenTalk, []string{status, to + ";tag=callee"}
		p.send(at, p.phone(), p.access(), p.SIPOverTCP, sipMessage("", append(start, inner...)...))
		p.send(at+Step, PCSCF, Core, p.SIPOverTCP, sipMessage("", append(start, outer...)...))
	}
	p.release(5 * ringThenTalk)
}
