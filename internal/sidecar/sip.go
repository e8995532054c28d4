package sidecar

import (
	"sync"

	"epsfb/cellmap"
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
	event      sipEvent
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
	h.read(m, s)
	// A request of the UE inside a dialog could overtake a PRACK that another goroutine is releasing.
	mayOvertake := s.msg.FromUE && s.msg.Status == 0 && s.msg.ToTag != "" && !m.Local()
	var d call.Decision
	var uri string
	h.do(func(machine *call.Machine, now call.Instant) {
		d = machine.SIP(now, &s.msg)
		if mayOvertake {
			h.sendLeavingFirst(d.Call)
		}
		if d.Hold {
			// Holding under the lock means that no report can release the message before it is held.
			if held := m.Hold(); held != nil {
				h.held[d.Call] = held
			} else {
				d = machine.CannotHold(now, d.Call)
			}
		}
		s.event = sipEvent{call: d.Call, at: now, message: m, held: d.Hold}
		if d.Began {
			h.observer.began(&s.event)
		}
		h.trackDialog(m, d)
		if d.Initial {
			uri = h.routeOf(d.Call).uri
		}
	})
	if !d.Hold && !m.Local() {
		h.edit(m, d, uri, s)
	}
	h.observer.sip(&s.event)
}

// sipAction is an Action with the held request or the dialog that it acts on.
type sipAction struct {
	call.Action
	held   *sipfwd.Held
	dialog *sipfwd.Dialog
	uri    string // see edit
}

func (e *engine) actOnSIP(a *sipAction) {
	switch a.Kind {
	case call.Release:
		d := call.Decision{Call: a.Call, Stamp: a.Stamp, Token: a.Token}
		a.held.Release(func(m *sipfwd.Message) {
			s := takeScratch()
			defer scratches.Put(s)
			s.readPANI(m)
			s.event = sipEvent{call: d.Call, at: e.now(), message: m}
			var uri string
			if d.Began = m.Method() == "INVITE"; d.Began {
				uri = a.uri
			}
			e.edit(m, d, uri, s)
			e.observer.sip(&s.event)
		})
	case call.Reject:
		a.held.Reject(a.Status, "Server Internal Error")
	default:
		e.proxy.HangUp(a.dialog)
	}
}

// edit writes a Decision into a message that is about to leave. uri is the rewritten Request-URI that an earlier request of
// its transaction has left with, or "". That may have been in an earlier process, with another map.
func (e *engine) edit(m *sipfwd.Message, d call.Decision, uri string, s *scratch) {
	if uri != "" {
		m.SetRequestURI(uri)
	}
	if d.Token != "" {
		m.SetToken(d.Token)
	}
	if d.Stamp.Kind == call.Untouched {
		return
	}
	s.header, s.event.found = e.writer.Append(s.header[:0], d.Stamp, s.values)
	if !sameValues(s.header, s.values) {
		s.event.pani = string(s.header)
		m.ReplaceHeader(pani.Header, s.event.pani)
	}
	if d.Began && e.rewrite && uri == "" {
		e.normalise(m, d.Call, s.event.found.Area)
	}
}

// normalise writes the number for the area that the INVITE's PANI names.
func (e *engine) normalise(m *sipfwd.Message, id call.ID, area cellmap.Area) {
	uri, changed := e.plan.Normalise(m.RequestURI(), area)
	if !changed {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	r := e.routeOf(id)
	r.uri = uri
	if m.SetRequestURI(uri); e.client {
		r.dialog = m.Dialog() // its CANCEL must have the new URI
	}
	e.setRoute(id, r)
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
