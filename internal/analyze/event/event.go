// Package event keeps, of each captured message, the little that the analysis of a call needs.
package event

import (
	"epsfb/internal/analyze/dissect"
	"epsfb/internal/analyze/loss"
	"epsfb/pani"
)

// Event is a message on one hop. Either SIP or Rx is set.
type Event struct {
	dissect.Hop
	SIP *SIP
	Rx  *Rx
}

// Reader turns messages into events.
type Reader struct {
	// SIPMessages and RxMessages count the messages, with those that no call needs.
	SIPMessages, RxMessages int

	// Brief leaves out the messages that only a ladder shows.
	Brief bool

	lost   *loss.Counts
	sip    sipMessage
	values []pani.Value
}

// NewReader returns a Reader that counts in lost what it cannot read.
func NewReader(lost *loss.Counts) *Reader { return &Reader{lost: lost} }

// Read reports false for a message that says nothing about calls. The Event shares no memory with m.
func (r *Reader) Read(m *dissect.Message) (Event, bool) {
	e := Event{Hop: m.Hop}
	if m.Protocol == dissect.SIP {
		e.SIP = r.readSIP(m.Data)
	} else {
		e.Rx = r.readRx(m)
	}
	return e, e.SIP != nil || e.Rx != nil
}
