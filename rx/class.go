package rx

import (
	"bytes"

	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/diameter"
)

// maxClass bounds the Class AVPs that one session keeps. RFC 6733 clause 8.20 tells servers to stay within 4096 bytes.
const maxClass = 8 << 10

// keepClass takes the Class AVPs of a message from a PCF, which every later request of an own session must repeat
// (RFC 6733 clause 8.20). It is called with Agent.mu held, before by becomes the session's holder. It reports whether they
// differ from those before.
func (s *session) keepClass(m diameter.Message, by holder) (changed bool) {
	if s.own == nil {
		return false
	}
	var class diameter.Message
	for field := range m.Body().All() {
		if field.Key() == avp.Class && len(class)+len(field) <= maxClass {
			class = class.Append(field)
		}
	}
	if class != nil || by.peer != s.peer { // one PCF's Class means nothing to another
		changed, s.own.class = !bytes.Equal(s.own.class, class), class
	}
	return changed
}

func withClass(request diameter.Message, class []byte) diameter.Message {
	request = append(request, class...)
	request.Seal()
	return request
}
