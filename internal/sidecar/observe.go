package sidecar

import (
	"epsfb/internal/call"
	"epsfb/metrics"
	"epsfb/sipfwd"
)

// observer turns what happens to calls into metrics.
type observer struct {
	metrics *metrics.Metrics
}

func newObserver(s *Sidecar) *observer {
	return &observer{metrics: metrics.New(s.snapshot)}
}

// note hears the Machine's notes in order, one at a time, outside its lock.
func (o *observer) note(n *call.Note) {
	o.metrics.ObserveCall(n)
}

// passage is a SIP message as it passes. Its strings are valid only during the call that it is given to.
type passage struct {
	call    call.ID // zero outside a known call
	at      call.Instant
	message *sipfwd.Message
	held    bool         // it stays behind for now, and passes again when it is released
	pani    string       // the header that epsfb wrote, if any
	found   call.Finding // what was looked up for it
}

// sip hears each SIP message, on any goroutine.
func (o *observer) sip(p *passage) {
	if m := p.message; p.found.Location.Known() {
		o.metrics.ObserveLookup(p.found.Match, m.Status() == 0 && m.ToTag() == "" && m.Method() == "INVITE")
	}
}
