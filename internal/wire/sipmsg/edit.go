package sipmsg

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// The edits trust their arguments: text from outside must pass IsToken, IsURI or IsText first.

type snapshot struct {
	startLine, requestURI string
	fields                []Field
}

// Save remembers the message as it stands.
func (m *Message) Save() {
	m.saved = snapshot{m.startLine, m.RequestURI, append(m.saved.fields[:0], m.Fields...)}
}

// CopySaved returns the bytes of the message as it stood at Save. Another goroutine may be editing it meanwhile.
func (m *Message) CopySaved() []byte {
	size := len(m.saved.startLine) + len(crlf) + len(m.Body)
	for i := range m.saved.fields {
		size += len(m.saved.fields[i].line)
	}
	return appendMessage(make([]byte, 0, size), m.saved.startLine, m.saved.fields, m.Body)
}

// Restore undoes the edits since Save.
func (m *Message) Restore() {
	m.startLine, m.RequestURI = m.saved.startLine, m.saved.requestURI
	m.Fields = append(m.Fields[:0], m.saved.fields...)
}

// Insert adds a header line at position i. Its value is the concatenation of the parts.
func (m *Message) Insert(i int, name string, parts ...string) {
	f := m.field(m.Join(name, ": "), parts)
	f.Name = FullName(f.line[:len(name)])
	m.Fields = slices.Insert(m.Fields, i, f)
}

// Prepend adds a line above the others of its name. The first of a name goes below the Via lines.
func (m *Message) Prepend(name string, parts ...string) {
	i := m.Index(name)
	if i < 0 {
		i = m.LastIndex("Via") + 1
	}
	m.Insert(i, name, parts...)
}

// SetValue gives field i the concatenation of the parts as its value. The name keeps its spelling.
func (m *Message) SetValue(i int, parts ...string) {
	old := m.Fields[i]
	m.Fields[i] = m.field(old.line[:old.valueAt], parts)
	m.Fields[i].Name = old.Name
}

func (m *Message) field(prefix string, parts []string) Field {
	start := len(m.text)
	m.text = append(m.text, prefix...)
	for _, part := range parts {
		m.text = append(m.text, part...)
	}
	m.text = append(m.text, crlf...)
	line := view(m.text[start:])
	return Field{Value: trim(line[len(prefix):]), line: line, valueAt: len(prefix)}
}

// Delete removes field i.
func (m *Message) Delete(i int) { m.Fields = slices.Delete(m.Fields, i, i+1) }

// Replace removes every line of a name and, unless value is empty, writes one where the first stood. A new header
// goes last, but above Content-Length.
func (m *Message) Replace(name, value string) {
	full := FullName(name)
	at := m.Index(full)
	m.Fields = slices.DeleteFunc(m.Fields, func(f Field) bool { return f.Is(full) })
	if value == "" {
		return
	}
	if at < 0 {
		if at = m.Index("Content-Length"); at < 0 {
			at = len(m.Fields)
		}
	}
	m.Insert(at, name, value)
}

// RemoveFirst removes the first element of a comma-separated header.
func (m *Message) RemoveFirst(name string) {
	if i := m.Index(name); i >= 0 {
		_, rest := CutElement(m.Fields[i].Value)
		m.setOrDelete(i, rest)
	}
}

// RemoveLast removes the last element of a comma-separated header.
func (m *Message) RemoveLast(name string) {
	if i := m.LastIndex(name); i >= 0 {
		rest, _ := cutLastElement(m.Fields[i].Value)
		m.setOrDelete(i, rest)
	}
}

func (m *Message) setOrDelete(i int, value string) {
	if value == "" {
		m.Delete(i)
	} else {
		m.SetValue(i, value)
	}
}

// SetRequestURI rewrites the request line.
func (m *Message) SetRequestURI(uri string) {
	m.startLine = m.Join(m.Method, " ", uri, " "+version+crlf)
	m.RequestURI = m.startLine[len(m.Method)+1:][:len(uri)]
}

// SetStatus rewrites the status line.
func (m *Message) SetStatus(code int, reason string) {
	m.startLine, m.Status = m.Join(version+" ", m.Decimal(uint32(code)), " ", reason, crlf), code
}

// EnsureContentLength adds the Content-Length that a datagram may lack and a stream needs.
func (m *Message) EnsureContentLength() {
	if m.LastIndex("Content-Length") < 0 {
		m.Insert(len(m.Fields), "Content-Length", m.Decimal(uint32(len(m.Body))))
	}
}

// WithParam returns the ";name=value" list params with one parameter set, in its old place if it had one.
func (m *Message) WithParam(params, name, value string) string {
	start, end, _ := findParam(params, name)
	if start < 0 {
		start, end = len(params), len(params)
	}
	return m.Join(params[:start], ";", name, "=", value, params[end:])
}

// Unfold returns value with each line break and the white space around it turned into one space.
func (m *Message) Unfold(value string) string {
	if strings.IndexByte(value, '\n') < 0 && strings.IndexByte(value, '\r') < 0 {
		return value
	}
	start := len(m.text)
	for {
		i := strings.IndexAny(value, crlf)
		if i < 0 {
			m.text = append(m.text, value...)
			return view(m.text[start:])
		}
		m.text = append(append(m.text, trimRight(value[:i])...), ' ')
		value = trimLeft(value[i:])
	}
}

// Join concatenates strings in the message's own storage.
func (m *Message) Join(parts ...string) string {
	start := len(m.text)
	for _, part := range parts {
		m.text = append(m.text, part...)
	}
	return view(m.text[start:])
}

// Decimal formats n in the message's own storage.
func (m *Message) Decimal(n uint32) string {
	start := len(m.text)
	m.text = strconv.AppendUint(m.text, uint64(n), 10)
	return view(m.text[start:])
}

// Hex formats b in the message's own storage.
func (m *Message) Hex(b []byte) string {
	start := len(m.text)
	m.text = hex.AppendEncode(m.text, b)
	return view(m.text[start:])
}

// IP formats addr, without brackets or zone, in the message's own storage.
func (m *Message) IP(addr netip.Addr) string {
	start := len(m.text)
	m.text = addr.WithZone("").AppendTo(m.text)
	return view(m.text[start:])
}
