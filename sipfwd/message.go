package sipfwd

import (
	"errors"
	"iter"
	"net/netip"
	"strings"
	"sync"
	"time"

	"epsfb/internal/wire/sipmsg"
)

// source is where a message came from.
type source struct {
	side      Side
	transport transport
	addr      netip.AddrPort
}

// Message is a request or response as the Handler sees it: without the proxy's own Via and Route entries. It, and
// every string and slice that it returns, is valid only until the Handler returns; clone what must be kept.
type Message struct {
	sip     sipmsg.Message
	out     []byte    // reused for what is sent
	arrived time.Time // set by the reader
	envelope
}

// envelope is what has been read from a message, or decided about it.
type envelope struct {
	proxy *Proxy
	from  source
	local bool

	method, callID, fromTag, toTag string
	cseq                           uint32
	via                            sipmsg.Via // of the upstream sender
	id                             transactionID
	attempt                        uint8 // that a response answers

	onOurRoute bool // in a dialog, and sent here by our Record-Route
	hopSource  hopSource
	token      string
	emergency  bool
	edited     bool // by the Handler
	holdable   bool
	held       *transaction
	heldBefore *transaction // by the last process
	dialog     *Dialog
}

// messages serves the work that has no reading goroutine's Message at hand.
var messages = sync.Pool{New: func() any { return new(Message) }}

var (
	errVia      = errors.New("missing or malformed Via")
	errCSeq     = errors.New("missing or malformed CSeq")
	errIdentity = errors.New("need exactly one each of From, To, Call-ID and CSeq")
)

// load parses raw into m. After an error m.via is still set if the top Via could be read.
func (m *Message) load(p *Proxy, from source, raw []byte) error {
	m.envelope = envelope{proxy: p, from: from}
	err := m.sip.Parse(raw)
	viaOK := m.readVia()
	var cseq, fromValue, toValue string
	const identityFields = 4
	found := 0
	for i := range m.sip.Fields {
		switch f := &m.sip.Fields[i]; {
		case f.Is("To"):
			toValue = f.Value
		case f.Is("From"):
			fromValue = f.Value
		case f.Is("CSeq"):
			cseq = f.Value
		case f.Is("Call-ID"):
			m.callID = f.Value
		default:
			continue
		}
		found++
	}
	m.fromTag, m.toTag = sipmsg.Tag(fromValue), sipmsg.Tag(toValue)
	var cseqOK bool
	m.cseq, m.method, cseqOK = sipmsg.ParseCSeq(cseq)
	switch {
	case err != nil:
		return err
	case !viaOK:
		return errVia
	case found != identityFields || fromValue == "" || toValue == "" || m.callID == "":
		return errIdentity
	case !cseqOK, m.isRequest() && m.method != m.sip.Method:
		return errCSeq
	}
	return nil
}

// reload returns, in a Message from the pool, bytes that the proxy has parsed before or has written itself.
func (p *Proxy) reload(from source, raw []byte) *Message {
	m := messages.Get().(*Message)
	_ = m.load(p, from, raw) // at most the Via is missing, which the caller then adds
	return m
}

func (m *Message) readVia() bool {
	via, ok := sipmsg.ParseVia(m.sip.First("Via"))
	if !ok {
		via = sipmsg.Via{}
	}
	m.via = via
	return ok
}

// wire returns the message as it now stands, in a buffer that the next call reuses.
func (m *Message) wire() []byte {
	m.out = m.sip.Append(m.out[:0])
	return m.out
}

// Side returns where the message arrived. For the proxy's own response it is the side that one would have come from.
func (m *Message) Side() Side { return m.from.side }

// Local reports whether the proxy made this response itself, as it does with 408, 480, 487 and 500.
func (m *Message) Local() bool { return m.local }

// Arrived returns when the message reached the proxy's socket, as closely as the system tells. It is zero for the
// proxy's own response, and in the edit of Release.
func (m *Message) Arrived() time.Time { return m.arrived }

// Status returns the status code of a response, and 0 for a request.
func (m *Message) Status() int { return m.sip.Status }

// Method returns the method of a request, or of the request that a response answers.
func (m *Message) Method() string { return m.method }

// CSeq returns the sequence number.
func (m *Message) CSeq() uint32 { return m.cseq }

// CallID returns the Call-ID.
func (m *Message) CallID() string { return m.callID }

// FromTag returns the tag of From, or "".
func (m *Message) FromTag() string { return m.fromTag }

// ToTag returns the tag of To, or "".
func (m *Message) ToTag() string { return m.toTag }

// RequestURI returns the Request-URI, and "" for a response.
func (m *Message) RequestURI() string { return m.sip.RequestURI }

// Branch returns the branch of the upstream sender's Via. It is the same in a request, its CANCEL and its responses.
func (m *Message) Branch() string {
	branch, _ := sipmsg.Param(m.via.Params, "branch")
	return branch
}

// OriginAddr returns the address of the request's first sender, from the bottom Via: its received parameter, else its
// host. It is the zero Addr if that is a name.
func (m *Message) OriginAddr() netip.Addr {
	via, _ := sipmsg.ParseVia(m.sip.Last("Via"))
	return via.Addr()
}

// ContactAddr returns the host of the first Contact, or the zero Addr if that is no IP address.
func (m *Message) ContactAddr() netip.Addr {
	uri, _ := addressURI(m.sip.First("Contact"))
	return sipmsg.HostAddr(uri.Host)
}

func addressURI(address string) (sipmsg.URI, bool) {
	text, _ := sipmsg.SplitAddress(address)
	return sipmsg.ParseURI(text)
}

// Header returns the unfolded value of the first line with that name, in any case or in compact form, or "".
func (m *Message) Header(name string) string { return m.sip.Unfold(m.sip.Get(sipmsg.FullName(name))) }

// Headers yields the unfolded value of each line with that name. It does not split a line at commas.
func (m *Message) Headers(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		full := sipmsg.FullName(name)
		for i := 0; i < len(m.sip.Fields); i++ {
			if f := &m.sip.Fields[i]; f.Is(full) && !yield(m.sip.Unfold(f.Value)) {
				return
			}
		}
	}
}

// Body returns the body, which must not be changed.
func (m *Message) Body() []byte { return m.sip.Body }

// ReplaceHeader removes every line with that name and writes one with the value; "" only removes. It refuses a value
// with CR, LF or NUL, and the headers that frame a message or match it to its transaction. A refused edit changes
// nothing, and is logged and counted.
func (m *Message) ReplaceHeader(name, value string) {
	if !sipmsg.IsToken(name) || !sipmsg.IsText(value) {
		m.refuseEdit("a header name is not a token, or its value holds CR, LF or NUL")
		return
	}
	field := sipmsg.Field{Name: sipmsg.FullName(name)}
	for _, fixed := range [...]string{"Via", "From", "To", "Call-ID", "CSeq", "Content-Length"} {
		if field.Is(fixed) {
			m.refuseEdit(fixed + " cannot be replaced")
			return
		}
	}
	m.sip.Replace(name, value)
	m.edited = true
}

// SetRequestURI replaces the Request-URI, and refuses text that is no URI. The proxy keeps no state, so the Handler
// must do the same to the request's CANCEL and to the ACK for a failure.
func (m *Message) SetRequestURI(uri string) {
	if !m.isRequest() || !sipmsg.IsURI(uri) {
		m.refuseEdit("a Request-URI is malformed, or was set on a response")
		return
	}
	m.sip.SetRequestURI(uri)
	m.edited = true
}

// SetToken puts a SIP token in the proxy's Record-Route entries, so that the requests of the dialog bring it back.
// It refuses anything but a token. Both ends can read and change it.
func (m *Message) SetToken(token string) {
	fitsURI := sipmsg.IsToken(token) && !strings.Contains(token, "`")
	if token != "" && !fitsURI {
		m.refuseEdit("a Record-Route token is not a SIP token")
		return
	}
	m.token = token
}

// Token returns what SetToken put in the route set of this request's dialog, or "".
func (m *Message) Token() string { return m.token }

// MarkEmergency makes this an emergency request: it follows its Route whatever NextHop says, may use the reserves that
// are kept beyond the proxy's limits, and as an INVITE fails with 480 if its next hop does. Call it before Hold. A
// request for urn:service:sos needs no mark.
func (m *Message) MarkEmergency() { m.emergency = true }

func (m *Message) refuseEdit(why string) { m.note(faultBadEdit, m.from.side, errors.New(why)) }
