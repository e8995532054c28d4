package sipmsg

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

func wire(text string) string { return strings.ReplaceAll(text, "\n", crlf) }

func parse(t *testing.T, text string) *Message {
	t.Helper()
	m := new(Message)
	if err := m.Parse([]byte(wire(text))); err != nil {
		t.Fatal(err)
	}
	return m
}

const untidy = `INFO tel:110;phone-context=ims.test SIP/2.0
v :  SIP/2.0/UDP a.test ;branch=1 ,
	SIP/2.0/TCP b.test
VIA:SIP/2.0/UDP c.test
Subject:
x-Note: one  
  two
Route: "a, b" <sip:x,y@r1.test;lr>;p="q,r" , <sip:r2.test;lr>
l: 004

a` + "\x00" + `bc`

func TestAnUneditedMessageKeepsEveryByte(t *testing.T) {
	if got := string(parse(t, untidy).Append(nil)); got != wire(untidy) {
		t.Errorf("got\n%s", got)
	}
}

func TestHeadersAreFoundInAnyCaseAndForm(t *testing.T) {
	m := parse(t, untidy)
	got := []string{m.First("via"), m.Last("Via"), m.Unfold(m.Get("X-NOTE")), m.Get("Subject"), m.First("Route"), m.Last("Route")}
	want := []string{
		"SIP/2.0/UDP a.test ;branch=1", "SIP/2.0/UDP c.test", "one two", "",
		`"a, b" <sip:x,y@r1.test;lr>;p="q,r"`, "<sip:r2.test;lr>",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestAnEditChangesOnlyItsOwnLines(t *testing.T) {
	for name, tc := range map[string]struct {
		edit     func(*Message)
		old, new string
	}{
		"remove first":  {func(m *Message) { m.RemoveFirst("Via") }, "SIP/2.0/UDP a.test ;branch=1 ,\n\t", ""},
		"remove last":   {func(m *Message) { m.RemoveLast("Route") }, " , <sip:r2.test;lr>", ""},
		"remove line":   {func(m *Message) { m.RemoveLast("Via") }, "VIA:SIP/2.0/UDP c.test\n", ""},
		"replace":       {func(m *Message) { m.Replace("X-Note", "3") }, "x-Note: one  \n  two", "X-Note: 3"},
		"replace alias": {func(m *Message) { m.Replace("s", "") }, "Subject:\n", ""},
		"add":           {func(m *Message) { m.Replace("New", "1") }, "l: 004", "New: 1\nl: 004"},
		"fill empty":    {func(m *Message) { m.SetValue(m.Index("Subject"), "a", "b") }, "Subject:", "Subject:ab"},
		"prepend":       {func(m *Message) { m.Prepend("Route", "<sip:r0>") }, "Route:", "Route: <sip:r0>\nRoute:"},
		"prepend new":   {func(m *Message) { m.Prepend("Path", "<sip:p>") }, "Subject:", "Path: <sip:p>\nSubject:"},
		"request URI":   {func(m *Message) { m.SetRequestURI("sip:h") }, "tel:110;phone-context=ims.test", "sip:h"},
		"restore":       {func(m *Message) { m.Save(); m.SetRequestURI("a:b"); m.Delete(0); m.Restore() }, "", ""},
	} {
		m := parse(t, untidy)
		tc.edit(m)
		if got := string(m.Append(nil)); got != wire(strings.Replace(untidy, tc.old, tc.new, 1)) {
			t.Errorf("%s: got\n%s", name, got)
		}
	}
}

func TestContentLengthBoundsTheBodyOfADatagram(t *testing.T) {
	if m := parse(t, "A b:c SIP/2.0\nl: 2\n\nabcd"); string(m.Body) != "ab" {
		t.Errorf("body %q", m.Body)
	}
	m := parse(t, "SIP/2.0 200\n\nabcd")
	m.EnsureContentLength()
	if got := string(m.Append(nil)); got != wire("SIP/2.0 200\nContent-Length: 4\n\nabcd") {
		t.Errorf("got %q", got)
	}
}

func TestMalformedMessagesAreRefusedWithTheirCause(t *testing.T) {
	const start = "A b:c SIP/2.0\r\n"
	for raw, want := range map[string]error{
		"":                              ErrStartLine,
		"GET / HTTP/1.1\r\n\r\n":        ErrStartLine,
		"A <sip:h> SIP/2.0\r\n\r\n":     ErrStartLine,
		"SIP/2.0 99 Low\r\n\r\n":        ErrStartLine,
		"SIP/2.0 0200 OK\r\n\r\n":       ErrStartLine,
		"A b:c SIP/7.0\r\n\r\n":         ErrVersion,
		start + "no colon\r\n\r\n":      ErrHeader,
		start + " X: folded\r\n\r\n":    ErrHeader,
		start + "X: 1\nY: 2\r\n\r\n":    ErrLineEnd,
		start + "X: 1\rY: 2\r\n\r\n":    ErrLineEnd,
		start + "X: 1\r\n":              ErrTruncated,
		start + "l: 3\r\n\r\nab":        ErrTruncated,
		start + "l: -1\r\n\r\n":         ErrContentLength,
		start + "l: 4294967296\r\n\r\n": ErrContentLength,
		start + "l: 0\r\nl: 1\r\n\r\na": ErrContentLength,

		start + strings.Repeat("X:\r\n", MaxFields+1) + crlf: ErrTooLarge,
	} {
		if err := new(Message).Parse([]byte(raw)); !errors.Is(err, want) {
			t.Errorf("%.60q: got %v, want %v", raw, err, want)
		}
	}
}

func TestViaIsReadInEveryLegalForm(t *testing.T) {
	for text, want := range map[string]struct {
		transport, addr string
		port            uint16
	}{
		"SIP/2.0/UDP 192.0.2.1":                                {"UDP", "192.0.2.1", 0},
		"SIP / 2.0 /\r\n tcp  192.0.2.1 : 5070 ; branch = x":   {"tcp", "192.0.2.1", 5070},
		"SIP/2.0/TLS [2001:db8::1]:5061":                       {"TLS", "2001:db8::1", 5061},
		"SIP/2.0/UDP h.test;received=2001:db8::2;rport=9":      {"UDP", "2001:db8::2", 0},
		"SIP/2.0/UDP h.test;RECEIVED=[2001:db8::2]":            {"UDP", "2001:db8::2", 0},
		`SIP/2.0/X h.test;n="a;received=192.0.2.9";branch=abc`: {"X", "invalid IP", 0},
	} {
		v, ok := ParseVia(text)
		if !ok || v.Transport != want.transport || v.Addr().String() != want.addr || v.Port != want.port {
			t.Errorf("%q: got %+v, %v", text, v, ok)
		}
	}
	for _, text := range []string{"", "SIP/2.0/UDP", "SIP/2.0 h", "SIP/2.0/UDP h:0", "SIP/2.0/UDP h:65536", "SIP/2.0/UDP [::1", "SIP/2.0/UDP ::1"} {
		if v, ok := ParseVia(text); ok {
			t.Errorf("%q: accepted as %+v", text, v)
		}
	}
}

func TestTheHostOfAURIIsNotMisreadFromItsOtherParts(t *testing.T) {
	for text, want := range map[string]URI{
		"sip:h.test": {Host: "h.test"},
		"SIPS:110;phone-context=x.test?a@h.test:5071;lr?X=1": {Secure: true, HasUser: true, Host: "h.test", Port: 5071, Params: ";lr"},
		"sip:u:pw@[2001:db8::1];maddr=[2001:db8::2]":         {HasUser: true, Host: "[2001:db8::1]", Params: ";maddr=[2001:db8::2]"},
		"urn:service:sos": {},
	} {
		if got, ok := ParseURI(text); got != want || ok != (want.Host != "") {
			t.Errorf("%s: got %+v, %v", text, got, ok)
		}
	}
}

func TestATagIsNotTakenFromTheNameOrTheURI(t *testing.T) {
	for value, want := range map[string]string{
		`"x\";tag=no <" <sip:h;tag=no> ; TAG = yes`: "yes",
		`sip:u@h;tag=yes;x="<"`:                     "yes",
		`<sip:h;tag=no>;x=";tag=no"`:                "",
	} {
		if got := Tag(value); got != want {
			t.Errorf("%s: got %q", value, got)
		}
	}
}
