package sidecar

import (
	"sync"

	"epsfb/internal/call"
	"epsfb/pani"
	"epsfb/sipfwd"
)

// sipHandler passes each SIP message to the Machine and does what it decides.
type sipHandler struct{ *engine }

// scratch is the working memory for one message.
type scratch struct {
	msg        call.Message
	values     []pani.Value
	identities []string
	header     []byte
	passage    passage
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func takeScratch() *scratch {
	if s, ok := scratches.Get().(*scratch); ok {
		return s
	}
	return new(scratch)
}

func (h sipHandler) Handle(m *sipfwd.Message) {
	s := takeScratch()
	defer scratches.Put(s)
	s.read(m)
	var d call.Decision
	h.do(func(machine *call.Machine, now call.Instant) {
		d = machine.SIP(now, &s.msg)
		s.passage = passage{call: d.Call, at: now, message: m}
		if !d.Hold {
			return
		}
		// Holding under the lock means that no report can release the message before it is held.
		if held := m.Hold(); held != nil {
			h.held[d.Call], s.passage.held = held, true
		} else {
			d.Stamp = machine.CannotHold(now, d.Call)
		}
	})
	if !s.passage.held && !m.Local() {
		h.stamp(m, d.Stamp, s)
	}
	h.observer.sip(&s.passage)
}

func (e *engine) release(r *release) {
	id, stamp := r.Call, r.Stamp
	r.held.Release(func(m *sipfwd.Message) {
		s := takeScratch()
		defer scratches.Put(s)
		s.readPANI(m)
		s.passage = passage{call: id, at: e.now(), message: m}
		e.stamp(m, stamp, s)
		e.observer.sip(&s.passage)
	})
}

func (e *engine) stamp(m *sipfwd.Message, stamp call.Stamp, s *scratch) {
	if stamp.Kind == call.Untouched || stamp.Kind == call.Unlocated && len(s.values) == 0 {
		return
	}
	s.header, s.passage.found = e.writer.Append(s.header[:0], stamp, s.values)
	if !sameValues(s.header, s.values) {
		s.passage.pani = string(s.header)
		m.ReplaceHeader(pani.Header, s.passage.pani)
	}
}

// sameValues reports whether header is just the list of values, so that the lines that came in can stay as they are.
func sameValues(header []byte, values []pani.Value) bool {
	for i, v := range values {
		if i > 0 {
			header = header[min(len(", "), len(header)):]
		}
		if len(header) < len(v) || string(header[:len(v)]) != string(v) {
			return false
		}
		header = header[len(v):]
	}
	return len(header) == 0
}
