package event

import (
	"bytes"
	"errors"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/analyze/dissect"
	"epsfb/internal/analyze/loss"
	"epsfb/internal/policy"
	"epsfb/internal/wire/diameter"
	"epsfb/internal/wire/rxmsg"
)

// Command is an Rx message that the analysis follows.
type Command uint8

// The commands.
const (
	AAR Command = iota + 1
	AAA
	RAR
	ASR
	STR
)

func (c Command) String() string { return [...]string{"", "AAR", "AAA", "RAR", "ASR", "STR"}[c] }

// Rx is a message of an Rx session.
type Rx struct {
	Command  Command
	Session  policy.SessionID
	EndToEnd uint32

	// Notice is set in an AAA, RAR or ASR. Its location is read with the default nci_spare and mnc_order.
	Notice rxmsg.Notice
	// Request is set in an AAR.
	Request *Request
}

// Request is what an AAR asks for.
type Request struct {
	rxmsg.Asked
	Binding  policy.Binding
	Relayed  bool // it has passed a DRA or another agent
	OverSCTP bool
	Realm    string // Origin-Realm
}

// Accepted reports whether the message is an AAA with a success code (RFC 6733 section 7.1.2).
func (r *Rx) Accepted() bool {
	return r.Command == AAA && r.Notice.Report.Result/1000 == diam.Success/1000
}

func commandOf(m diameter.Message) Command {
	if !m.IsRequest() {
		if m.Command() == diam.AA {
			return AAA
		}
		return 0
	}
	switch m.Command() {
	case diam.AA:
		return AAR
	case diam.ReAuth:
		return RAR
	case diam.AbortSession:
		return ASR
	case diam.SessionTermination:
		return STR
	}
	return 0
}

func (r *Reader) readRx(from *dissect.Message) *Rx {
	m := diameter.Message(from.Data)
	if m.Application() != diam.RX_APP_ID {
		return nil
	}
	session := m.Body().Find(avp.SessionID).Data()
	if len(session) == 0 || len(m.Body().Malformed()) > 0 {
		r.lost[loss.MalformedDiameter]++
		return nil
	}
	r.RxMessages++
	command := commandOf(m)
	if command == 0 {
		return nil
	}
	rx := &Rx{Command: command, Session: policy.SessionID(session), EndToEnd: m.EndToEnd()}
	switch command {
	case AAR:
		rx.Request = &Request{
			Asked: rxmsg.ReadAsked(m), Binding: rxmsg.ReadBinding(m), OverSCTP: from.OverSCTP,
			Relayed: m.Body().Find(avp.RouteRecord) != nil, Realm: string(m.Body().Find(avp.OriginRealm).Data()),
		}
	case STR:
	default:
		n := &rx.Notice
		*n = rxmsg.ReadNotice(m, rxmsg.SpareLeading, rxmsg.OrderNGAP)
		n.ULI = bytes.Clone(n.ULI)
		if n.ULIFault != nil && !errors.Is(n.ULIFault, rxmsg.ErrULISpare) {
			r.lost[loss.UnreadableLocation]++
		}
		if n.Report.Kind = policy.ReAuth; command == AAA {
			n.Report.Kind, n.Report.Result = policy.Accepted, m.Result()
		}
	}
	return rx
}
