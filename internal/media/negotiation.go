package media

import (
	"slices"
	"strings"

	"epsfb/internal/policy"
)

const maxDialogs = 32

// Classes of SIP status codes.
const (
	firstFinal   = 200
	firstFailure = 300
)

// Method is a SIP method that can take part in an offer and answer (RFC 6337 section 2.1).
type Method uint8

// The methods.
const (
	Invite Method = iota
	Ack
	Prack
	Update
)

// Message is a SIP message of one call.
type Message struct {
	FromUE bool
	Method Method
	Status int // zero in a request
	CSeq   uint32
	Dialog string // the callee's tag
	SDP    *Description
}

// Negotiation follows the offers and answers of one call. The zero value is ready for the initial INVITE.
type Negotiation struct {
	initial   exchange
	dialogs   []*dialog
	confirmed bool
	told      []history    // by component
	latest    exchange     // what the last service information was made of
	scratch   descriptions // for Fields
	stored    []byte       // what Fields last wrote, if that still does
}

// exchange is one request with the offer and answer that belong to it.
type exchange struct {
	cseq          uint32
	open          bool
	byUE          bool // who sent the request
	offerByUE     bool
	offer, answer *Description
}

type dialog struct {
	tag string
	// Each end's latest INVITE and latest other offer: they can overlap, and the ends' can cross.
	exchanges [4]exchange
	nextCSeq  [2]uint64
	agreed    exchange
	before    exchange // what was agreed before the latest re-INVITE
}

func side(byUE bool) int {
	if byUE {
		return 1
	}
	return 0
}

func (d *dialog) exchange(byUE bool, method Method) *exchange {
	if method == Invite {
		return &d.exchanges[side(byUE)]
	}
	return &d.exchanges[2+side(byUE)]
}

// Observe returns the service information that msg calls for, or nil: preliminary for the call's first offer, and final
// for every answer. A later offer changes nothing until it is answered, so a refused one needs no undoing.
func (n *Negotiation) Observe(msg Message) *policy.Service {
	if n.mayBeChangedBy(msg) {
		n.stored = n.stored[:0]
	}
	if !n.initial.open {
		n.initial = exchange{cseq: msg.CSeq, open: true, byUE: msg.FromUE, offerByUE: msg.FromUE, offer: msg.SDP}
		return n.preliminary(n.initial)
	}
	d := n.dialog(msg)
	switch {
	case d == nil:
		return nil
	case msg.Status == 0:
		return n.request(d, msg)
	}
	service := n.response(d, msg)
	accepts := msg.Status >= firstFinal && msg.Status < firstFailure
	if n.confirmed || !accepts || !n.answersInitial(msg) {
		return service
	}
	// The PCF has granted the most that any early dialog needs; now it hears what is left (annex A.3).
	several := n.several()
	n.dialogs = []*dialog{d}
	n.confirm()
	if several && d.agreed.answer != nil {
		return n.service(d.agreed)
	}
	return service
}

// mayBeChangedBy reports whether the bytes that Fields remembers may not do after msg.
func (n *Negotiation) mayBeChangedBy(msg Message) bool {
	switch {
	case msg.SDP != nil, msg.Status >= firstFailure:
		return true
	case msg.Status == 0: // a bare PRACK only moves the next CSeq on, and its copy does nothing either
		return msg.Method != Prack
	}
	return len(n.dialogs) != 1 || n.dialogs[0].tag != msg.Dialog
}

func (n *Negotiation) confirm() { n.confirmed, n.initial.offer = true, nil }

// Begun reports whether the initial INVITE has been observed.
func (n *Negotiation) Begun() bool { return n.initial.open }

// Latest returns the last service information again, or nil if there has been none.
func (n *Negotiation) Latest() *policy.Service {
	if n.latest.offer == nil {
		return nil
	}
	service := n.service(n.latest)
	service.SeveralDialogs = n.several()
	return service
}

func (n *Negotiation) answersInitial(msg Message) bool {
	return msg.Method == Invite && msg.Status != 0 && msg.FromUE != n.initial.byUE && msg.CSeq == n.initial.cseq
}

func (n *Negotiation) dialog(msg Message) *dialog {
	if i := slices.IndexFunc(n.dialogs, func(d *dialog) bool { return d.tag == msg.Dialog }); i >= 0 {
		return n.dialogs[i]
	}
	noRoom := len(n.dialogs) >= maxDialogs && msg.Status < firstFinal
	if n.confirmed || !n.answersInitial(msg) || msg.Dialog == "" || noRoom {
		return nil
	}
	d := &dialog{tag: strings.Clone(msg.Dialog)}
	*d.exchange(n.initial.byUE, Invite) = n.initial
	d.nextCSeq[side(n.initial.byUE)] = uint64(n.initial.cseq) + 1
	n.dialogs = append(n.dialogs, d)
	return d
}

func (n *Negotiation) request(d *dialog, msg Message) *policy.Service {
	if msg.Method != Ack {
		next := &d.nextCSeq[side(msg.FromUE)]
		if uint64(msg.CSeq) < *next { // a retransmission
			return nil
		}
		*next = uint64(msg.CSeq) + 1
	}
	invite := d.exchange(msg.FromUE, Invite)
	awaitsAnswer := invite.open && invite.offer != nil && invite.offerByUE != msg.FromUE && invite.answer == nil
	mayAnswer := msg.Method == Prack || msg.Method == Ack
	switch {
	case msg.SDP != nil && awaitsAnswer && mayAnswer:
		return n.answer(d, invite, msg.SDP)
	case msg.Method == Invite:
		d.before = d.agreed
	case msg.Method == Ack || msg.SDP == nil:
		return nil
	}
	*d.exchange(msg.FromUE, msg.Method) = exchange{cseq: msg.CSeq, open: true, byUE: msg.FromUE, offerByUE: msg.FromUE, offer: msg.SDP}
	return nil
}

func (n *Negotiation) response(d *dialog, msg Message) *policy.Service {
	x := d.exchange(!msg.FromUE, msg.Method)
	switch {
	case x.cseq != msg.CSeq:
	case msg.Status >= firstFailure:
		undo := n.confirmed && msg.Method == Invite && x.answer != nil && d.before.answer != nil
		*x = exchange{}
		if undo { // a failed re-INVITE takes back an answer given in its 18x (RFC 3261 section 14.1)
			d.agreed = d.before
			return n.service(d.agreed)
		}
	case !x.open || msg.SDP == nil:
	case x.offer == nil:
		x.offer, x.offerByUE = msg.SDP, msg.FromUE
		return n.preliminary(*x)
	case x.offerByUE != x.byUE: // the responder repeats its own offer
	case x.answer == nil || !x.answer.equal(msg.SDP):
		return n.answer(d, x, msg.SDP)
	}
	return nil
}

func (n *Negotiation) answer(d *dialog, x *exchange, answer *Description) *policy.Service {
	// The 200 to an INVITE may repeat the answer of its 18x after an UPDATE has replaced it.
	for i := range d.exchanges {
		if older := &d.exchanges[i]; older != x && older.answer != nil {
			older.open = false
		}
	}
	x.answer = answer
	d.agreed = *x
	service := n.service(*x)
	service.SeveralDialogs = n.several()
	return service
}

func (n *Negotiation) several() bool {
	agreed := 0
	for _, d := range n.dialogs {
		if d.agreed.answer != nil {
			agreed++
		}
	}
	return agreed > 1
}

func (n *Negotiation) preliminary(x exchange) *policy.Service {
	if x.offer == nil || len(n.told) > 0 {
		return nil
	}
	return n.service(x)
}

func (n *Negotiation) service(x exchange) *policy.Service {
	n.latest, n.stored = x, n.stored[:0]
	s := &policy.Service{Preliminary: x.answer == nil}
	for i := range x.offer.streams {
		p := pair{offer: &x.offer.streams[i], offerByUE: x.offerByUE}
		if x.answer != nil {
			p.answer = &stream{} // an answer with too few lines refuses the rest
			if i < len(x.answer.streams) {
				p.answer = &x.answer.streams[i]
			}
		}
		if i == len(n.told) {
			n.told = append(n.told, history{})
		}
		s.Media = append(s.Media, p.component(i+1, &n.told[i]))
	}
	// A component that is left out keeps its resources (TS 29.214 clause 5.3.16).
	for i := len(s.Media); i < len(n.told); i++ {
		s.Media = append(s.Media, policy.Media{Number: uint32(i + 1), Type: n.told[i].kind, Status: removed})
	}
	return s
}
