package soap

import (
	_ "embed"
	"io"
	"reflect"
	"strings"
	"text/template"
)

//go:embed wsdl.xml
var wsdlText string

var wsdlTemplate = template.Must(template.New("wsdl").Parse(wsdlText))

type wsdlPort struct {
	Interface  Interface
	Operations []Signature
}

type schemaElement struct {
	Name, Type         string
	Optional, Repeated bool
}

// schema is made from the Go types of the messages, so that the two cannot differ.
type schema struct {
	Messages []schemaElement
	Types    map[string][]schemaElement
}

// WriteWSDL describes both interfaces of the server at a URL.
func WriteWSDL(w io.Writer, base string) error {
	ports := []wsdlPort{
		{I4, []Signature{Enrol.Signature, Leave.Signature, Add.Signature, Modify.Signature, Cancel.Signature, Import.Signature, Status.Signature}},
		{I1, []Signature{PeerEnrol.Signature, PeerLeave.Signature, PeerAdd.Signature, PeerModify.Signature, PeerCancel.Signature,
			PeerCheck.Signature, PeerFetch.Signature}},
	}
	s := schema{Types: map[string][]schemaElement{}}
	for _, port := range ports {
		for _, op := range port.Operations {
			s.Messages = append(s.Messages,
				schemaElement{Name: op.RequestName, Type: s.typeName(op.request)}, schemaElement{Name: op.ResponseName, Type: s.typeName(op.response)})
		}
	}
	return wsdlTemplate.Execute(w, struct {
		Namespace, Base string
		Schema          schema
		Ports           []wsdlPort
	}{Namespace, base, s, ports})
}

// typeName names t in the schema, and defines it there if it is a struct.
func (s *schema) typeName(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice:
		return s.typeName(t.Elem())
	case reflect.Bool:
		return "xs:boolean"
	case reflect.Uint16:
		return "xs:unsignedShort"
	case reflect.Uint64:
		return "xs:unsignedLong"
	case reflect.Struct:
		var elements []schemaElement
		for _, field := range reflect.VisibleFields(t) {
			if field.Anonymous {
				continue
			}
			name, optional := strings.CutSuffix(field.Tag.Get("xml"), ",omitempty")
			repeated := field.Type.Kind() == reflect.Slice
			elements = append(elements, schemaElement{name, s.typeName(field.Type), optional || repeated, repeated})
		}
		s.Types[t.Name()] = elements
		return "tns:" + t.Name()
	default:
		return "xs:string"
	}
}
