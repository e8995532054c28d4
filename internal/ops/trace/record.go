package trace

import (
	"slices"
	"time"

	"epsfb/internal/call"
	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

const (
	maxEvents     = 40
	maxPlaces     = 4
	textRoom      = 960
	maxCallID     = 160
	maxSubscriber = 64
	maxPANI       = 400

	slowSetup = 5 * time.Second
)

// record is one call. Only its header is cleared when the slot is reused.
type record struct {
	header
	events [maxEvents]event
	places [maxPlaces]radio.Location
	text   [textRoom]byte
}

type header struct {
	id                 call.ID
	invitedAt          call.Instant
	callID, subscriber span
	hold, setup        time.Duration
	status             int
	callType           call.Type
	reason             call.Reason
	facts              Facts

	terminating, emergency, optimised, unmapped, ended bool

	eventCount, placeCount, textLength, skipped int
}

// span is a string in record.text.
type span struct {
	start, end uint16
	cut        bool
}

type eventKind uint8

const (
	sipEvent eventKind = iota
	aarEvent
	reportEvent
	probeEvent
)

type flags uint8

const (
	fromAccess flags = 1 << iota
	local            // epsfb sent it of itself
	held
	unmapped
	location // asked for, or reported
	fallback // likewise
	ofProbe
)

func flagIf(b bool, f flags) flags {
	if b {
		return f
	}
	return 0
}

type event struct {
	at     call.Instant
	code   uint32 // SIP status, Diameter result, or the milliseconds that a probe won
	pani   span
	kind   eventKind
	flags  flags
	method uint8 // in methods
	report policy.ReportKind
	sign   policy.NoLocation
	probe  policy.ProbeEvent
	place  uint8 // in record.places, from 1
}

// methods ends with the name for any other.
var methods = [...]string{"INVITE", "PRACK", "ACK", "BYE", "UPDATE", "CANCEL", "INFO", "REFER", "NOTIFY", "MESSAGE", "OPTIONS", "request"}

// isNotable picks the calls that somebody is likely to ask about later.
func (r *record) isNotable() bool {
	return r.emergency || r.unmapped || r.reason == call.TimedOut || r.reason == call.Refused || r.setup >= slowSetup
}

func (r *record) addNote(n *call.Note) {
	r.facts.AddNote(n)
	switch n.Kind {
	case call.Invited:
		r.invitedAt = n.At
		r.callID, r.subscriber = r.keep(n.Summary.CallID, maxCallID), r.keep(n.Summary.Subscriber, maxSubscriber)
		r.summarise(&n.Summary)
	case call.Rang, call.Ended:
		r.ended = n.Kind == call.Ended
		r.summarise(&n.Summary)
	case call.Released:
		r.reason, r.hold = n.Reason, n.Elapsed
	case call.Requested:
		r.add(event{at: n.At, kind: aarEvent, flags: flagIf(n.Own, local) | flagIf(n.Asked.Location, location) | flagIf(n.Asked.Fallback, fallback)})
	case call.Reported:
		p := &n.Report
		movedToLTE := n.News&call.NewLTE != 0 && r.callType == call.VoNR
		if n.News&call.NewFallback != 0 || movedToLTE {
			r.callType = call.EPSFallback // the next summary comes only with the 180
		}
		r.add(event{
			at: n.At, kind: reportEvent, report: p.Kind, code: p.Result, sign: p.NoLocation, place: r.keepPlace(p.Location),
			flags: flagIf(p.Location.Known(), location) | flagIf(p.Fallback, fallback) | flagIf(n.OfProbe, ofProbe),
		})
	case call.Probed:
		r.add(event{at: n.At, kind: probeEvent, probe: n.Report.Probe, code: uint32(n.Report.Won.Milliseconds())})
	default:
	}
}

func (r *record) summarise(s *call.Summary) {
	r.terminating, r.emergency, r.optimised = s.Terminating, s.Emergency, s.Optimised
	r.callType, r.setup = s.Type, s.Setup
	if s.Status != 0 {
		r.status = s.Status
	}
}

func (r *record) addMessage(m *Message) {
	r.facts.AddMessage(m)
	method := slices.Index(methods[:], m.Method)
	if method < 0 {
		method = len(methods) - 1
	}
	if m.Status >= 200 && r.status == 0 && m.Method == "INVITE" {
		r.status = m.Status
	}
	r.unmapped = r.unmapped || m.Unmapped
	r.add(event{
		at: m.At, kind: sipEvent, method: uint8(method), code: uint32(m.Status), pani: r.keepPANI(m.PANI),
		flags: flagIf(m.FromAccess, fromAccess) | flagIf(m.Local, local) | flagIf(m.Held, held) | flagIf(m.Unmapped, unmapped),
	})
}

// tailEvents of a call that has too many are its latest, so that its set-up and its end both stay.
const tailEvents = 4

func (r *record) add(e event) {
	if r.eventCount == maxEvents {
		copy(r.events[maxEvents-tailEvents:], r.events[maxEvents-tailEvents+1:])
		r.eventCount--
		r.skipped++
	}
	r.events[r.eventCount] = e
	r.eventCount++
}

func (r *record) keep(s string, limit int) span {
	n := copy(r.text[r.textLength:], s[:min(len(s), limit)])
	r.textLength += n
	return span{uint16(r.textLength - n), uint16(r.textLength), n < len(s)}
}

// keepPANI stores a header once, however many messages carry it. It leaves room for the names, which may come later.
func (r *record) keepPANI(s string) span {
	if s == "" {
		return span{}
	}
	limit := maxPANI
	for i := r.eventCount - 1; i >= 0; i-- {
		if p := r.events[i].pani; !p.cut && string(r.bytes(p)) == s {
			return p
		}
	}
	if r.invitedAt == 0 {
		limit = max(0, min(limit, textRoom-maxCallID-maxSubscriber-r.textLength))
	}
	return r.keep(s, limit)
}

func (r *record) keepPlace(l radio.Location) uint8 {
	i := slices.Index(r.places[:r.placeCount], l)
	if i < 0 && l.Known() && r.placeCount < maxPlaces {
		i, r.places[r.placeCount] = r.placeCount, l
		r.placeCount++
	}
	return uint8(i + 1)
}

func (r *record) bytes(s span) []byte { return r.text[s.start:s.end] }
