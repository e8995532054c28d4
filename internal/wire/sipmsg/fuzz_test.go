package sipmsg

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
)

var seeds = []string{
	"INVITE sip:b@h.test;x=1?y=2 SIP/2.0\r\nVia: SIP/2.0/UDP [::1]:5060;rport;branch=z9hG4bK1, SIP/2.0/TCP h\r\n" +
		"f: \"A \\\" ,\" <sip:a@h>;tag=1\r\nTo: tel:110\r\nRoute: <sip:r;lr>,\r\n <sip:s;lr>\r\nCSeq: 1 INVITE\r\nl: 3\r\n\r\nabc",
	"SIP/2.0 200\r\nv: SIP / 2.0 / UDP h : 1 ;received=::1\r\nEmpty:\r\nSubject:\r\n \r\n\r\n",
	"\r\n\r\nOPTIONS sip:h SIP/2.0\r\nContent-Length: 0\r\n\r\n\r\n\r\nBYE urn:service:sos SIP/2.0\r\nl: 2\r\nl: 02\r\n\r\n\x00\xff",
	"MESSAGE sip:h SIP/2.0\r\nContent-Length: 4294967296\r\n\r\n",
}

// What parses is written back byte for byte, and a response to anything at all is well formed.
func FuzzParse(f *testing.F) {
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		var m, again Message
		err := m.Parse(raw)
		for _, field := range m.Fields {
			for element := range Elements(field.Value) {
				via, _ := ParseVia(element)
				via.Addr()
				uri, _ := SplitAddress(element)
				ParseURI(uri)
				Tag(element)
				ParseCSeq(element)
			}
		}
		if response := m.AppendResponse(nil, 400, "Bad", "t", ""); len(m.Fields) < MaxFields && again.Parse(response) != nil {
			t.Fatalf("the response %q does not parse", response)
		}
		if out := m.Append(nil); err == nil && !bytes.HasPrefix(bytes.TrimLeft(raw, crlf), out) {
			t.Fatalf("written back as %q", out)
		}
	})
}

// segmented cuts a stream that arrives in segments of at most step bytes.
func segmented(t *testing.T, stream []byte, step, limit int) (events []string) {
	t.Helper()
	framer, r := NewFramer(limit), bytes.NewReader(stream)
	for {
		msg, ping, err := framer.Next()
		switch {
		case len(framer.buf) > limit:
			t.Fatalf("the buffer has %d bytes", len(framer.buf))
		case err != nil:
			return append(events, err.Error())
		case ping:
			events = append(events, "ping")
		case msg != nil:
			var m Message
			if m.Parse(msg) == nil && m.Index("Content-Length") >= 0 && !bytes.Equal(m.Append(nil), msg) {
				t.Fatalf("Parse and the Framer disagree on where %q ends", msg)
			}
			events = append(events, string(msg))
		case errors.Is(framer.Fill(io.LimitReader(r, int64(step))), io.EOF):
			return events
		}
	}
}

// The messages of a stream do not depend on its segments, and the buffer keeps to its limit.
func FuzzFramer(f *testing.F) {
	for i, seed := range seeds {
		f.Add([]byte(seed+seed), uint8(i))
	}
	f.Fuzz(func(t *testing.T, stream []byte, step uint8) {
		const limit = 256
		whole, pieces := segmented(t, stream, limit, limit), segmented(t, stream, int(step)+1, limit)
		if !slices.Equal(whole, pieces) {
			t.Fatalf("in one piece %q, in segments %q", whole, pieces)
		}
	})
}

// After any edits the next hop reads the same headers as the index holds, and Restore undoes them all.
func FuzzEdit(f *testing.F) {
	for _, seed := range seeds {
		f.Add([]byte(seed), []byte{0, 1, 2, 3, 4, 5, 6}, "Route", "<sip:x;lr>, y")
	}
	f.Fuzz(func(t *testing.T, raw, edits []byte, name, value string) {
		var m, next Message
		framing := strings.EqualFold(FullName(name), "Content-Length")
		if m.Parse(raw) != nil || !IsToken(name) || !IsText(value) || framing || len(m.Fields)+len(edits) > MaxFields/8 {
			return
		}
		before := m.Append(nil)
		m.Save()
		for _, edit := range edits {
			applyEdit(&m, edit, name, value)
		}
		out := m.Append(nil)
		if err := next.Parse(out); err != nil {
			t.Fatalf("%q: %v", out, err)
		}
		same := func(a, b Field) bool { return a.Name == b.Name && a.Value == b.Value }
		if !slices.EqualFunc(m.Fields, next.Fields, same) || m.RequestURI != next.RequestURI || !bytes.Equal(m.Body, next.Body) {
			t.Fatalf("%q is not what the index holds: %+v", out, m.Fields)
		}
		if m.Restore(); !bytes.Equal(m.Append(nil), before) {
			t.Fatalf("restored as %q", m.Append(nil))
		}
	})
}

func applyEdit(m *Message, edit byte, name, value string) {
	full := FullName(name)
	switch edit % 7 {
	case 0:
		m.Prepend(name, value)
	case 1:
		m.RemoveFirst(full)
	case 2:
		m.RemoveLast(full)
	case 3:
		if i := m.Index(full); i >= 0 {
			m.SetValue(i, m.WithParam(m.Fields[i].Value, "received", value))
		}
	case 4:
		m.Replace(name, value)
	case 5:
		m.EnsureContentLength()
	case 6:
		if m.Status == 0 && IsURI(value) {
			m.SetRequestURI(value)
		}
	}
}
