// Package sipmsg indexes a SIP message in place, edits it line by line and cuts messages from a stream. A line that
// is not edited keeps its bytes. Nothing is copied, and a Message that is reused does not allocate, so every string
// that the package returns is a view: it is valid until the parsed bytes change or the Message is parsed again.
package sipmsg

import (
	"errors"
	"strconv"
	"strings"
	"unsafe"
)

const (
	version = "SIP/2.0"
	crlf    = "\r\n"

	// MaxFields bounds the header lines of one message, and with them the size of the index.
	MaxFields = 1024

	statusTrying  = 100 // the lowest
	highestStatus = 699
	maxBodyLength = 1 << 30
)

// What Parse and a Framer refuse. The texts hold nothing from the message, so they can be logged and sent.
var (
	ErrStartLine     = errors.New("malformed start line")
	ErrVersion       = errors.New("unsupported SIP version")
	ErrHeader        = errors.New("malformed header line")
	ErrLineEnd       = errors.New("line does not end in CRLF")
	ErrTruncated     = errors.New("message is truncated")
	ErrContentLength = errors.New("bad Content-Length")
	ErrTooLarge      = errors.New("message is too large")
)

// Field is one header line with its continuation lines.
type Field struct {
	Name  string // as written, except that a compact name is given in full
	Value string // trimmed, but still folded

	line    string
	valueAt int
}

// Is reports whether the field has the given full name, in any case.
func (f *Field) Is(name string) bool {
	if len(f.Name) != len(name) {
		return false
	}
	return f.Name == name || strings.EqualFold(f.Name, name)
}

// Message is an index over the bytes of one request or response.
type Message struct {
	Method     string // of a request
	RequestURI string
	Status     int // of a response
	Fields     []Field
	Body       []byte

	startLine string
	text      []byte // holds the strings that edits make
	saved     snapshot
}

// Parse indexes raw, which must stay unchanged while m is in use. Bytes beyond Content-Length are left out (RFC 3261
// section 18.3). After an error m holds whatever could be read, which is often enough to answer with 400.
func (m *Message) Parse(raw []byte) error {
	all := strings.TrimLeft(view(raw), crlf)
	rest, err := m.parseHead(all)
	if err != nil {
		return err
	}
	if !onlyCRLF(all[:len(all)-len(rest)]) {
		return ErrLineEnd
	}
	length, given, err := m.contentLength()
	switch {
	case err != nil:
		return err
	case !given:
		length = len(rest)
	case length > len(rest):
		return ErrTruncated
	}
	m.Body = raw[len(raw)-len(rest):][:length:length]
	return nil
}

// Skim indexes whatever can be read of the start line and the headers. It is for a message that is only looked at: it
// makes none of the checks that one must pass to be sent on.
func (m *Message) Skim(raw []byte) { _, _ = m.parseHead(strings.TrimLeft(view(raw), crlf)) }

// parseHead returns what follows the empty line.
func (m *Message) parseHead(all string) (rest string, err error) {
	*m = Message{Fields: m.Fields[:0], text: m.text[:0], saved: m.saved}
	end := strings.IndexByte(all, '\n') + 1
	if end == 0 {
		return "", ErrStartLine
	}
	m.startLine = all[:end]
	startErr := m.parseStartLine(strings.TrimRight(m.startLine, crlf))
	rest, err = m.parseFields(all[end:])
	if startErr != nil {
		return "", startErr
	}
	return rest, err
}

func (m *Message) parseStartLine(line string) error {
	first, rest, _ := strings.Cut(line, " ")
	if strings.EqualFold(first, version) {
		code, _, _ := strings.Cut(rest, " ")
		status, ok := Number(code)
		if !ok || len(code) != 3 || status < statusTrying || status > highestStatus {
			return ErrStartLine
		}
		m.Status = int(status)
		return nil
	}
	if !IsToken(first) {
		return ErrStartLine
	}
	m.Method = first
	uri, proto, _ := strings.Cut(rest, " ")
	m.RequestURI = uri
	switch {
	case !IsURI(uri):
		return ErrStartLine
	case strings.EqualFold(strings.TrimRight(proto, " "), version):
		return nil
	case strings.HasPrefix(proto, "SIP/"):
		return ErrVersion
	}
	return ErrStartLine
}

// parseFields reads header lines up to the empty line and returns what follows it. It reads on past a bad line.
func (m *Message) parseFields(s string) (rest string, err error) {
	for {
		end := strings.IndexByte(s, '\n') + 1
		if end == 0 {
			return "", ErrTruncated
		}
		if end == 1 || s[:end] == crlf {
			return s[end:], err
		}
		for end < len(s) && isBlank(s[end]) {
			more := strings.IndexByte(s[end:], '\n') + 1
			if more == 0 {
				return "", ErrTruncated
			}
			end += more
		}
		if len(m.Fields) == MaxFields {
			return "", ErrTooLarge
		}
		if f, ok := parseField(s[:end]); ok {
			m.Fields = append(m.Fields, f)
		} else {
			err = ErrHeader
		}
		s = s[end:]
	}
}

func parseField(line string) (Field, bool) {
	name, rest := cutToken(line)
	rest, ok := strings.CutPrefix(trimLeft(rest), ":")
	if !ok || name == "" {
		return Field{}, false
	}
	value := trimLeft(rest)
	valueAt := len(line) - len(value)
	if value == "" {
		valueAt = len(line) - len(rest)
	}
	return Field{Name: FullName(name), Value: trimRight(value), line: line, valueAt: valueAt}, true
}

// onlyCRLF reports whether CR and LF occur only as a pair. Parsers disagree about a lone one, so it could hide a
// header from us that the next hop would see.
func onlyCRLF(head string) bool {
	lines := 0
	for rest := head; ; lines++ {
		i := strings.IndexByte(rest, '\r')
		if i < 0 {
			return lines == strings.Count(head, "\n")
		}
		if !strings.HasPrefix(rest[i:], crlf) {
			return false
		}
		rest = rest[i+len(crlf):]
	}
}

func (m *Message) contentLength() (length int, given bool, err error) {
	for i := range m.Fields {
		if f := &m.Fields[i]; f.Is("Content-Length") {
			n, ok := Number(f.Value)
			contradicts := given && int(n) != length
			if !ok || n > maxBodyLength || contradicts {
				return 0, false, ErrContentLength
			}
			length, given = int(n), true
		}
	}
	return length, given, nil
}

// Index returns the position of the first field with the given full name, or -1.
func (m *Message) Index(name string) int {
	for i := range m.Fields {
		if m.Fields[i].Is(name) {
			return i
		}
	}
	return -1
}

// LastIndex returns the position of the last field with the given full name, or -1.
func (m *Message) LastIndex(name string) int {
	for i := len(m.Fields) - 1; i >= 0; i-- {
		if m.Fields[i].Is(name) {
			return i
		}
	}
	return -1
}

// Get returns the value of the first field with the given full name, or "".
func (m *Message) Get(name string) string {
	if i := m.Index(name); i >= 0 {
		return m.Fields[i].Value
	}
	return ""
}

// First returns the first element of a comma-separated header, or "".
func (m *Message) First(name string) string {
	first, _ := CutElement(m.Get(name))
	return first
}

// Last returns the last element of a comma-separated header, or "".
func (m *Message) Last(name string) string {
	i := m.LastIndex(name)
	if i < 0 {
		return ""
	}
	_, last := cutLastElement(m.Fields[i].Value)
	return last
}

// Append appends the message, with its edits, to dst.
func (m *Message) Append(dst []byte) []byte { return appendMessage(dst, m.startLine, m.Fields, m.Body) }

func appendMessage(dst []byte, startLine string, fields []Field, body []byte) []byte {
	dst = append(dst, startLine...)
	for i := range fields {
		dst = append(dst, fields[i].line...)
	}
	return append(append(dst, crlf...), body...)
}

// AppendResponse appends a response to the request m (RFC 3261 section 8.2.6). toTag is added unless To has a tag or
// toTag is empty. The extra lines end in CRLF.
func (m *Message) AppendResponse(dst []byte, status int, reason, toTag, extra string) []byte {
	dst = append(dst, version+" "...)
	dst = strconv.AppendInt(dst, int64(status), 10)
	dst = append(append(append(dst, ' '), reason...), crlf...)
	for i := range m.Fields {
		f := &m.Fields[i]
		identifies := f.Is("Via") || f.Is("From") || f.Is("To") || f.Is("Call-ID") || f.Is("CSeq")
		timesTrying := status == statusTrying && f.Is("Timestamp")
		if !identifies && !timesTrying {
			continue
		}
		dst = append(append(append(dst, f.Name...), ": "...), m.Unfold(f.Value)...)
		if toTag != "" && f.Is("To") && Tag(f.Value) == "" {
			dst = append(append(dst, ";tag="...), toTag...)
		}
		dst = append(dst, crlf...)
	}
	return append(append(dst, extra...), "Content-Length: 0\r\n\r\n"...)
}

// compactNames is IANA's registry of compact header names.
var compactNames = [256]string{
	'a': "Accept-Contact", 'b': "Referred-By", 'c': "Content-Type", 'd': "Request-Disposition",
	'e': "Content-Encoding", 'f': "From", 'i': "Call-ID", 'j': "Reject-Contact",
	'k': "Supported", 'l': "Content-Length", 'm': "Contact", 'o': "Event",
	'r': "Refer-To", 's': "Subject", 't': "To", 'u': "Allow-Events", 'v': "Via",
	'x': "Session-Expires", 'y': "Identity",
}

// FullName returns the full form of a compact header name, and any other name as it is.
func FullName(name string) string {
	if len(name) == 1 {
		if full := compactNames[name[0]|0x20]; full != "" {
			return full
		}
	}
	return name
}

func view(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
