// Package soap is the ENUM server's interfaces I1 and I4: SOAP 1.1 over HTTP, in the document/literal style.
package soap

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"unicode"
)

const (
	// MaxMessageSize limits a request and a response.
	MaxMessageSize = 4 << 20
	maxDepth       = 16

	envelopeNamespace = "http://schemas.xmlsoap.org/soap/envelope/"
	// ContentType is that of SOAP 1.1.
	ContentType = "text/xml; charset=utf-8"
)

// ErrTooLarge means that a message is over MaxMessageSize.
var ErrTooLarge = fmt.Errorf("the message is over the limit of %d MiB", MaxMessageSize>>20)

// Signature is what the WSDL says of an operation.
type Signature struct {
	Interface                       Interface
	Name, RequestName, ResponseName string
	request, response               reflect.Type
}

// Operation is a request and its response.
type Operation[In, Out any] struct{ Signature }

func operation[In, Out any](on Interface, name, responseEnding string) Operation[In, Out] {
	return Operation[In, Out]{Signature{on, name, name + "_REQ", name + responseEnding, reflect.TypeFor[In](), reflect.TypeFor[Out]()}}
}

// Path is where the interface is served.
func (i Interface) Path() string { return "/" + strings.ToLower(string(i)) }

// Refusal is a result other than OK.
type Refusal struct {
	Code   Code
	Reason string
}

// Refuse returns a Refusal.
func Refuse(code Code, format string, args ...any) error {
	return &Refusal{code, fmt.Sprintf(format, args...)}
}

func (r *Refusal) Error() string { return Printable(r.Reason + " (" + string(r.Code) + ")") }

// Printable makes another server's text fit for one line of a terminal.
func Printable(s string) string {
	return fmt.Sprintf("%.500s", strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, s))
}

// Encode wraps a message in an envelope.
func Encode[T any](name string, message T) ([]byte, error) {
	b := bytes.NewBufferString(xml.Header + `<soap:Envelope xmlns:soap="` + envelopeNamespace + `"><soap:Body>`)
	if err := xml.NewEncoder(b).EncodeElement(message, xml.StartElement{Name: xml.Name{Space: Namespace, Local: name}}); err != nil {
		return nil, err
	}
	b.WriteString("</soap:Body></soap:Envelope>\n")
	return b.Bytes(), nil
}

// EncodeFault returns the envelope that blames the client for a request that was not carried out.
func EncodeFault(reason string) []byte {
	b := bytes.NewBufferString(xml.Header + `<soap:Envelope xmlns:soap="` + envelopeNamespace + `"><soap:Body>` +
		`<soap:Fault><faultcode>soap:Client</faultcode><faultstring>`)
	_ = xml.EscapeText(b, []byte(Printable(reason))) // a Buffer does not fail
	b.WriteString("</faultstring></soap:Fault></soap:Body></soap:Envelope>\n")
	return b.Bytes()
}

// guard passes tokens on within the limit of depth. SOAP allows no DTD (SOAP 1.1 clause 3), and so no entities.
type guard struct {
	from  *xml.Decoder
	depth int
	shape *shape // nil until the type of the message is known
}

func (g *guard) Token() (xml.Token, error) {
	token, err := g.from.RawToken()
	switch token.(type) {
	case xml.Directive:
		return nil, errors.New("a DTD or an entity declaration is not allowed")
	case xml.StartElement:
		if g.depth++; g.depth > maxDepth {
			return nil, fmt.Errorf("elements are nested more than %d deep", maxDepth)
		}
	case xml.EndElement:
		g.depth--
	}
	if err == nil && g.shape != nil {
		if err := g.shape.check(token); err != nil {
			return nil, err
		}
	}
	return token, err
}

// onlyUTF8 is asked about each declared encoding other than UTF-8.
func onlyUTF8(encoding string, input io.Reader) (io.Reader, error) {
	if strings.EqualFold(encoding, "us-ascii") {
		return input, nil
	}
	return nil, errors.New("send the message in UTF-8")
}

// Message is an envelope that has been read up to the element in its body.
type Message struct {
	guard   *guard
	decoder *xml.Decoder
	start   xml.StartElement
}

// Name is that of the element in the body.
func (m *Message) Name() string { return m.start.Name.Local }

// Read opens an envelope. A SOAP fault in it is returned as an error.
func Read(from io.Reader) (*Message, error) {
	data, err := io.ReadAll(io.LimitReader(from, MaxMessageSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxMessageSize {
		return nil, ErrTooLarge
	}
	g := &guard{from: xml.NewDecoder(bytes.NewReader(data))}
	g.from.CharsetReader = onlyUTF8
	m := &Message{guard: g, decoder: xml.NewTokenDecoder(g)}
	if err := m.enterBody(); err != nil {
		return nil, err
	}
	if m.isSOAP("Fault") {
		var fault struct {
			Reason string `xml:"faultstring"`
		}
		if err := m.decoder.DecodeElement(&fault, &m.start); err != nil {
			return nil, err
		}
		return nil, errors.New(Printable(fault.Reason))
	}
	if m.start.Name.Space != Namespace {
		return nil, fmt.Errorf("the message %.60q is not in the namespace %s", m.Name(), Namespace)
	}
	return m, nil
}

func (m *Message) isSOAP(name string) bool {
	return m.start.Name == xml.Name{Space: envelopeNamespace, Local: name}
}

func (m *Message) enterBody() error {
	if err := m.next(); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if !m.isSOAP("Envelope") {
		return errors.New("this is not a SOAP 1.1 envelope")
	}
	err := m.next()
	if err == nil && m.isSOAP("Header") {
		if err = m.skipHeader(); err == nil {
			err = m.next()
		}
	}
	if err == nil && !m.isSOAP("Body") {
		return errors.New("the envelope has no body")
	}
	if err == nil {
		err = m.next()
	}
	if errors.Is(err, io.EOF) {
		return errors.New("the envelope has no message")
	}
	return err
}

// skipHeader refuses an entry that may not be ignored (SOAP 1.1 clause 4.2.3).
func (m *Message) skipHeader() error {
	var header struct {
		Entries []struct {
			XMLName        xml.Name
			MustUnderstand bool `xml:"http://schemas.xmlsoap.org/soap/envelope/ mustUnderstand,attr"`
		} `xml:",any"`
	}
	if err := m.decoder.DecodeElement(&header, &m.start); err != nil {
		return err
	}
	for _, entry := range header.Entries {
		if entry.MustUnderstand {
			return fmt.Errorf("the header %.60q must be understood, and is not", entry.XMLName.Local)
		}
	}
	return nil
}

// next goes to the next element that begins.
func (m *Message) next() error {
	for {
		token, err := m.decoder.Token()
		if err != nil {
			return err
		}
		if start, ok := token.(xml.StartElement); ok {
			m.start = start
			return nil
		}
	}
}

// Decode reads the message, and the envelope to its end, so that nothing acts on a request that was cut short.
func Decode[T any](m *Message) (message T, err error) {
	m.guard.shape = newShape[T](m.Name())
	if err := m.decoder.DecodeElement(&message, &m.start); err != nil {
		return message, err
	}
	switch err := m.next(); {
	case err == nil:
		return message, errors.New("the envelope has more than one message")
	case !errors.Is(err, io.EOF):
		return message, err
	}
	return message, nil
}
