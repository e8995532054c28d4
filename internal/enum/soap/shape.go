package soap

import (
	"encoding/xml"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// shape checks a message against the schema while it is read. encoding/xml alone would keep only the last of two
// numbers in an entry, pass over a misspelt element, and read an empty order as 0.
type shape struct {
	schema
	// strict refuses unknown elements. It is for the O&M's requests, since another server may be of a later release.
	strict bool
	open   []openElement
}

type openElement struct {
	schemaElement
	children []schemaElement
	seen     uint64 // a bit for each of children
	text     string // of a number
}

func newShape[T any](name string) *shape {
	var message any = *new(T)
	_, isRequest := message.(interface{ Head() Request })
	_, isPeers := message.(interface{ Parties() PeerRequest })
	s := &shape{schema: schema{Types: map[string][]schemaElement{}}, strict: isRequest && !isPeers}
	s.push(schemaElement{Name: name, Type: s.typeName(reflect.TypeFor[T]())})
	return s
}

func (s *shape) push(e schemaElement) {
	s.open = append(s.open, openElement{schemaElement: e, children: s.Types[strings.TrimPrefix(e.Type, "tns:")]})
}

var numberBits = map[string]int{"xs:unsignedShort": 16, "xs:unsignedLong": 64}

func (s *shape) check(token xml.Token) error {
	if len(s.open) == 0 {
		return nil
	}
	current := &s.open[len(s.open)-1]
	bits := numberBits[current.Type]
	switch token := token.(type) {
	case xml.StartElement:
		return s.enter(current, token.Name.Local)
	case xml.CharData:
		const longest = 1000 // far more than a number with its white space
		if bits > 0 && len(current.text) < longest {
			current.text += string(token)
		}
	case xml.EndElement:
		s.open = s.open[:len(s.open)-1]
		if bits == 0 {
			return nil
		}
		if _, err := strconv.ParseUint(strings.TrimSpace(current.text), 10, bits); err != nil {
			return fmt.Errorf("the %s %.40q is not a whole number from 0 to %d", current.Name, current.text, ^uint64(0)>>(64-bits))
		}
	}
	return nil
}

func (s *shape) enter(parent *openElement, name string) error {
	i := slices.IndexFunc(parent.children, func(e schemaElement) bool { return e.Name == name })
	switch {
	case i < 0 && s.strict:
		return fmt.Errorf("the schema has no element %.60q in %s", name, parent.Name)
	case i < 0:
		s.push(schemaElement{})
	case parent.seen&(1<<i) != 0 && !parent.children[i].Repeated:
		return fmt.Errorf("%s has more than one %s", parent.Name, name)
	default:
		parent.seen |= 1 << i
		s.push(parent.children[i])
	}
	return nil
}
