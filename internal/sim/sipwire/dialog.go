package sipwire

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// Dialog is one end of a call, as the node next to the sidecar sends it.
type Dialog struct {
	CallID        string
	Local, Remote string   // From and To of this end's requests
	Target        string   // Request-URI
	Routes        []string // Route
	// Vias are the Via values without their branch, top first: the node's own and, at a P-CSCF, the phone's.
	Vias []string

	cseq, invite, branches int
}

// Via is the Via value of a node, without a branch.
func Via(transport string, addr netip.AddrPort) string {
	return "SIP/2.0/" + strings.ToUpper(transport) + " " + addr.String()
}

// Route is the loose route to a node.
func Route(transport string, addr netip.AddrPort) string {
	if transport == "udp" {
		return "<sip:" + addr.String() + ";lr>"
	}
	return "<sip:" + addr.String() + ";transport=" + transport + ";lr>"
}

// Request builds this end's next request. An ACK is for the 2xx of its last INVITE.
func (d *Dialog) Request(method string) *Message {
	n := d.invite
	if method != "ACK" {
		d.cseq++
		n = d.cseq
	}
	if method == "INVITE" {
		d.invite = n
	}
	d.branches++
	id, _, _ := strings.Cut(d.CallID, "@")
	m := &Message{Method: method, URI: d.Target, Headers: make([]Header, 0, 20)}
	for hop, via := range d.Vias {
		m.Add("Via", via+";branch=z9hG4bK"+id+"."+strconv.Itoa(d.branches)+"."+strconv.Itoa(hop))
	}
	return m.Set("Route", d.Routes...).Add("Max-Forwards", "69").Add("From", d.Local).Add("To", d.Remote).
		Add("Call-ID", d.CallID).Add("CSeq", strconv.Itoa(n)+" "+method)
}

// Prack builds the PRACK of a reliable provisional response (RFC 3262 section 7.2).
func (d *Dialog) Prack(response *Message) *Message {
	return d.Request("PRACK").Add("RAck", response.Get("RSeq")+" "+response.Get("CSeq"))
}

// Establish takes the peer's tag, target and route set from a response to the caller's INVITE (RFC 3261 section 12.1.2).
// The route own is the sending node's, which it would have removed before the request reached the wire.
func (d *Dialog) Establish(response *Message, own string) {
	d.Remote, d.Target = response.Get("To"), uriOf(response.Get("Contact"))
	d.Routes = slices.DeleteFunc(response.Values("Record-Route"), func(r string) bool { return r == own })
	slices.Reverse(d.Routes)
}

// Accept returns the callee's end of the dialog that invite begins (RFC 3261 section 12.1.1).
func Accept(invite *Message, tag string, vias ...string) *Dialog {
	return &Dialog{
		CallID: invite.Get("Call-ID"), Local: invite.Get("To") + ";tag=" + tag, Remote: invite.Get("From"),
		Target: uriOf(invite.Get("Contact")), Routes: invite.Values("Record-Route"), Vias: vias,
	}
}

func uriOf(address string) string {
	_, rest, _ := strings.Cut(address, "<")
	uri, _, _ := strings.Cut(rest, ">")
	return uri
}

// Voice is a session description with one AMR-WB stream. Further lines, such as a direction or a second stream, follow it.
func Voice(addr netip.Addr, port int, more ...string) string {
	where := "IN IP6 " + addr.String()
	if addr.Is4() {
		where = "IN IP4 " + addr.String()
	}
	lines := append([]string{
		"v=0", "o=- 1 1 " + where, "s=-", "c=" + where, "t=0 0", "m=audio " + strconv.Itoa(port) + " RTP/AVP 104",
		"b=AS:49", "b=RS:600", "b=RR:2000", "a=rtpmap:104 AMR-WB/16000",
	}, more...)
	return strings.Join(lines, "\r\n") + "\r\n"
}
