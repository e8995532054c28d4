package event

import (
	"bytes"
	"iter"
	"net/netip"
	"slices"
	"strings"

	"epsfb/internal/analyze/loss"
	"epsfb/internal/call"
	"epsfb/internal/radio"
	"epsfb/internal/served"
	"epsfb/internal/wire/sipmsg"
	"epsfb/pani"
)

const statusTrying = 100

// SIP is a message of a call, or a REGISTER.
type SIP struct {
	Method                  call.Method // of the transaction
	Status                  int         // zero in a request
	CSeq                    uint32
	CallID, FromTag, Branch string
	Vias                    int

	// Access is what P-Access-Network-Info claims. OwnCell is the UE's own value, which may hold only a RAT.
	Access               radio.RAT
	OwnCell, NetworkCell radio.Location
	// PassedPCSCF is set by what only a node of the network adds: Record-Route, Path or a network-provided value.
	PassedPCSCF bool

	// Invite is set in an initial INVITE.
	Invite *Invite
}

// Message returns what the call rules read of s.
func (s *SIP) Message() call.Message {
	return call.Message{
		Method: s.Method, Status: s.Status, CallID: s.CallID, FromTag: s.FromTag, Access: s.Access, UECell: s.OwnCell, PCSCFCell: s.NetworkCell,
	}
}

// OnlyForLadder reports whether no figure depends on s.
func (s *SIP) OnlyForLadder() bool { return onlyForLadder(s.Method, s.Status) }

func onlyForLadder(method call.Method, status int) bool {
	switch method {
	case call.ACK, call.BYE, call.CANCEL:
		return true
	case call.PRACK:
		return status != 0
	case call.INVITE:
		return status == statusTrying
	default:
		return false
	}
}

// isPlainlyNeedless reports, without parsing it, whether no figure depends on a message. Most messages are such. One that
// is written in an unusual way is left to the parser.
func isPlainlyNeedless(data []byte) bool {
	const cseq = "CSeq: "
	status, isResponse := bytes.CutPrefix(data, []byte("SIP/2.0 "))
	if !isResponse {
		name, _, _ := bytes.Cut(data, []byte(" "))
		method := call.ParseMethod(string(name))
		return method == call.OtherMethod || onlyForLadder(method, 0)
	}
	if bytes.HasPrefix(status, []byte("100 ")) {
		return true
	}
	before, after, found := bytes.Cut(data, []byte(cseq))
	if !found || !bytes.HasPrefix(status, []byte("200 ")) || !bytes.HasSuffix(before, []byte("\n")) {
		return false
	}
	line, _, _ := bytes.Cut(after, []byte("\r"))
	switch _, name, _ := bytes.Cut(line, []byte(" ")); string(name) {
	case "PRACK", "BYE", "REGISTER", "OPTIONS", "SUBSCRIBE", "NOTIFY", "MESSAGE":
		return true
	}
	return false
}

// Direction says whether the served UE calls or is called.
type Direction uint8

// The directions.
const (
	Unstated Direction = iota
	Originating
	Terminating
)

// Invite is what an initial INVITE says about the two parties.
type Invite struct {
	RequestURI string
	To         string
	// Caller and Callee are the served UE, for each of the directions that the call may have.
	Caller, Callee call.UE
	// Direction is set only by a header that leaves no doubt.
	Direction Direction
	// Asserted is set by P-Charging-Vector and P-Asserted-Identity, which a UE does not send.
	Asserted bool
}

// sipMessage is a served.Message.
type sipMessage struct{ parsed sipmsg.Message }

func (m *sipMessage) RequestURI() string { return m.parsed.RequestURI }

func (m *sipMessage) Header(name string) string { return m.parsed.Unfold(m.parsed.Get(name)) }

func (m *sipMessage) Headers(name string) iter.Seq[string] {
	if !m.has(name) {
		return func(func(string) bool) {} // which needs no memory
	}
	return func(yield func(string) bool) {
		for i := range m.parsed.Fields {
			if f := &m.parsed.Fields[i]; f.Is(name) && !yield(m.parsed.Unfold(f.Value)) {
				return
			}
		}
	}
}

func (m *sipMessage) OriginAddr() netip.Addr {
	via, _ := sipmsg.ParseVia(m.parsed.Last("Via"))
	return via.Addr()
}

func (m *sipMessage) ContactAddr() netip.Addr {
	text, _ := sipmsg.SplitAddress(m.parsed.First("Contact"))
	uri, _ := sipmsg.ParseURI(text)
	return sipmsg.HostAddr(uri.Host)
}

func (m *sipMessage) has(name string) bool { return m.parsed.Index(name) >= 0 }

// readSIP goes by what can be read of a faulty message: the nodes in the capture may well have accepted it.
func (r *Reader) readSIP(data []byte) *SIP {
	if r.Brief && isPlainlyNeedless(data) {
		r.SIPMessages++
		return nil
	}
	m := &r.sip.parsed
	m.Skim(data)
	callID := m.Get("Call-ID")
	cseq, methodName, ok := sipmsg.ParseCSeq(m.Get("CSeq"))
	hasStartLine := m.Method != "" || m.Status != 0
	if !ok || callID == "" || !hasStartLine {
		r.lost[loss.MalformedSIP]++
		return nil
	}
	r.SIPMessages++
	method := call.ParseMethod(methodName)
	if method == call.OtherMethod {
		return nil
	}
	if method == call.REGISTER && m.Status != 0 {
		return nil
	}
	if r.Brief && onlyForLadder(method, m.Status) {
		return nil
	}
	s := &SIP{Method: method, Status: m.Status, CSeq: cseq, CallID: callID, FromTag: sipmsg.Tag(m.Get("From"))}
	s.Branch = r.readRouteAndAccess(s)
	detach(&s.CallID, &s.FromTag, &s.Branch)
	if m.Method == "INVITE" && sipmsg.Tag(m.Get("To")) == "" {
		s.Invite = r.readInvite()
	}
	return s
}

// readRouteAndAccess returns the branch of the top Via.
func (r *Reader) readRouteAndAccess(s *SIP) (branch string) {
	m := &r.sip.parsed
	r.values = r.values[:0]
	for i := range m.Fields {
		switch f := &m.Fields[i]; {
		case f.Is("Via"):
			if s.Vias == 0 {
				top, _ := sipmsg.CutElement(f.Value)
				branch, _ = sipmsg.Param(top[max(strings.IndexByte(top, ';'), 0):], "branch")
			}
			s.Vias += countElements(f.Value)
		case f.Is(pani.Header):
			r.values = pani.Split(r.values, m.Unfold(f.Value))
		case f.Is("Record-Route"), f.Is("Path"):
			s.PassedPCSCF = true
		}
	}
	if len(r.values) > 0 {
		var msg call.Message
		msg.ReadAccess(r.values, true)
		s.Access, s.OwnCell, s.NetworkCell = msg.Access, msg.UECell, msg.PCSCFCell
		s.PassedPCSCF = s.PassedPCSCF || slices.ContainsFunc(r.values, pani.Value.NetworkProvided)
	}
	return branch
}

func countElements(list string) (n int) {
	if !strings.Contains(list, ",") {
		return 1
	}
	for range sipmsg.Elements(list) {
		n++
	}
	return n
}

func (r *Reader) readInvite() *Invite {
	m := &r.sip
	to, _ := sipmsg.SplitAddress(m.Header("To"))
	invite := &Invite{
		RequestURI: m.RequestURI(), To: to, Direction: m.direction(),
		Asserted: m.has("P-Charging-Vector") || m.has("P-Asserted-Identity"),
		// The sidecar never sees an INVITE before the P-CSCF has asserted the caller, but a capture does.
		Caller: r.readUE(true, "P-Preferred-Identity", "From"),
		Callee: r.readUE(false, "To"),
	}
	texts := append(make([]*string, 0, 8), &invite.RequestURI, &invite.To, &invite.Caller.ICID)
	for _, identities := range [...][]string{invite.Caller.Identities, invite.Callee.Identities} {
		for i := range identities {
			texts = append(texts, &identities[i])
		}
	}
	detach(texts...)
	invite.Callee.ICID = invite.Caller.ICID
	return invite
}

// detach makes views of a message outlive it, with one copy for all.
func detach(texts ...*string) {
	size := 0
	for _, text := range texts {
		size += len(*text)
	}
	var all strings.Builder
	all.Grow(size)
	for _, text := range texts {
		start := all.Len()
		all.WriteString(*text)
		*text = all.String()[start:]
	}
}

// readUE takes the identities from the first of standIns that has any, if the asserted ones are missing.
func (r *Reader) readUE(isCaller bool, standIns ...string) call.UE {
	msg := call.Message{FromUE: isCaller, Method: call.INVITE}
	served.ReadUE(&msg, &r.sip, r.values, true)
	ue := msg.UE
	for _, header := range standIns {
		if len(ue.Identities) == 0 {
			ue.Identities = served.AppendIdentities(nil, &r.sip, header)
		}
	}
	return ue
}

// direction follows TS 24.229 clauses 5.2.6.3, 5.4.3.3 and 7.2A.6.
func (m *sipMessage) direction() Direction {
	if m.has("P-Called-Party-ID") {
		return Terminating
	}
	if m.has("P-Preferred-Identity") || m.has("Security-Verify") || strings.HasPrefix(m.RequestURI(), "urn:service:") {
		return Originating
	}
	for route := range m.Headers("Route") {
		if strings.Contains(route, ":orig@") || strings.Contains(route, ";orig") {
			return Originating
		}
	}
	return Unstated
}
