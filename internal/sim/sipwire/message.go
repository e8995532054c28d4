// Package sipwire is the SIP of the simulated network. It shares no code with the sidecar, so that a fault there cannot
// hide behind the same fault here.
package sipwire

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// PANI is the name of the header that carries the location.
const PANI = "P-Access-Network-Info"

// Header is one header line.
type Header struct{ Name, Value string }

// Message is a request when Method is set, and else a response. Content-Length is not among its Headers.
type Message struct {
	Method, URI string
	Status      int
	Headers     []Header
	Body        string
}

// parser types only Content-Length: sipgo rewrites the other headers that it understands.
var parser = sip.NewParser(sip.WithHeadersParsers(map[string]sip.HeaderParser{
	"content-length": sip.DefaultHeadersParser()["content-length"],
	"l":              sip.DefaultHeadersParser()["l"],
}))

// Parse reads one datagram.
func Parse(data []byte) (*Message, error) {
	parsed, err := parser.ParseSIP(data)
	if err != nil {
		return nil, fmt.Errorf("parse SIP: %w", err)
	}
	return convert(parsed), nil
}

func convert(parsed sip.Message) *Message {
	m := &Message{Body: string(parsed.Body())}
	var headers []sip.Header
	switch p := parsed.(type) {
	case *sip.Request:
		m.Method, m.URI, headers = string(p.Method), p.Recipient.String(), p.Headers()
	case *sip.Response:
		m.Status, headers = p.StatusCode, p.Headers()
	}
	m.Headers = make([]Header, 0, len(headers))
	for _, h := range headers {
		if _, length := h.(*sip.ContentLengthHeader); !length {
			m.Add(h.Name(), h.Value())
		}
	}
	return m
}

var reasons = map[int]string{
	100: "Trying", 180: "Ringing", 183: "Session Progress", 200: "OK", 481: "Call/Transaction Does Not Exist",
	486: "Busy Here", 487: "Request Terminated",
}

// Bytes is the message as it goes on the wire.
func (m *Message) Bytes() []byte {
	b := make([]byte, 0, 1024+len(m.Body))
	if m.Method != "" {
		b = fmt.Appendf(b, "%s %s SIP/2.0\r\n", m.Method, m.URI)
	} else {
		b = fmt.Appendf(b, "SIP/2.0 %d %s\r\n", m.Status, reasons[m.Status])
	}
	for _, h := range m.Headers {
		b = append(append(append(append(b, h.Name...), ": "...), h.Value...), "\r\n"...)
	}
	return fmt.Appendf(b, "Content-Length: %d\r\n\r\n%s", len(m.Body), m.Body)
}

// Name is the method of a request, or the status and method of a response: "PRACK", "183 INVITE".
func (m *Message) Name() string {
	if m.Method != "" {
		return m.Method
	}
	_, method := m.CSeq()
	return strconv.Itoa(m.Status) + " " + method
}

// Add appends a header line.
func (m *Message) Add(name, value string) *Message {
	m.Headers = append(m.Headers, Header{name, value})
	return m
}

// Set replaces every line of a header by one line for each value.
func (m *Message) Set(name string, values ...string) *Message {
	m.Headers = slices.DeleteFunc(m.Headers, func(h Header) bool { return strings.EqualFold(h.Name, name) })
	for _, v := range values {
		m.Add(name, v)
	}
	return m
}

// SDP makes a session description the body.
func (m *Message) SDP(body string) *Message {
	m.Body = body
	return m.Set("Content-Type", "application/sdp")
}

// Get returns the first line of a header, or "".
func (m *Message) Get(name string) string {
	for _, h := range m.Headers {
		if strings.EqualFold(h.Name, name) {
			return h.Value
		}
	}
	return ""
}

// Values returns the items of a header, whether they came as a comma list or on several lines.
func (m *Message) Values(name string) []string {
	var values []string
	for _, h := range m.Headers {
		if !strings.EqualFold(h.Name, name) {
			continue
		}
		start, quoted := 0, false
		for i, c := range h.Value {
			if c == '"' {
				quoted = !quoted
			} else if c == ',' && !quoted {
				values = append(values, strings.TrimSpace(h.Value[start:i]))
				start = i + 1
			}
		}
		values = append(values, strings.TrimSpace(h.Value[start:]))
	}
	return values
}

// CSeq returns the sequence number and its method.
func (m *Message) CSeq() (int, string) {
	number, method, _ := strings.Cut(m.Get("CSeq"), " ")
	n, _ := strconv.Atoi(number)
	return n, method
}

// Reply builds a response to m (RFC 3261 section 8.2.6). The tag goes on To unless To has one.
func (m *Message) Reply(status int, tag string) *Message {
	r := &Message{Status: status, Headers: make([]Header, 0, 16)}
	for _, h := range m.Headers {
		switch strings.ToLower(h.Name) {
		case "to":
			if status > 100 && !strings.Contains(h.Value, ";tag=") {
				h.Value += ";tag=" + tag
			}
		case "record-route":
			if status == 100 || status >= 300 {
				continue
			}
		case "via", "from", "call-id", "cseq":
		default:
			continue
		}
		r.Headers = append(r.Headers, h)
	}
	return r
}

// Cancel builds the CANCEL of the INVITE m (RFC 3261 section 9.1).
func (m *Message) Cancel() *Message { return m.sameTransaction("CANCEL", m.Get("To")) }

// AckFailure builds the ACK for a failure response to the INVITE m (RFC 3261 section 17.1.1.3).
func (m *Message) AckFailure(response *Message) *Message {
	return m.sameTransaction("ACK", response.Get("To"))
}

func (m *Message) sameTransaction(method, to string) *Message {
	n, _ := m.CSeq()
	r := &Message{Method: method, URI: m.URI}
	return r.Add("Via", m.Values("Via")[0]).Set("Route", m.Values("Route")...).Add("Max-Forwards", "70").
		Add("From", m.Get("From")).Add("To", to).Add("Call-ID", m.Get("Call-ID")).
		Add("CSeq", strconv.Itoa(n)+" "+method)
}
