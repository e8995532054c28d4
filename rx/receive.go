package rx

import (
	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"go.uber.org/zap"

	"epsfb/internal/wire/diameter"
)

// baseApplication is the Application-Id of the Diameter base protocol.
const baseApplication = 0

// Receive implements diameter.Receiver.
func (l *link) Receive(m diameter.Message) {
	a := l.agent
	a.counters.received[kindOf(m)].Add(1)
	if handled := a.opts.OnHandled; handled != nil {
		read := a.now()
		defer func() { handled(a.now() - read) }()
	}
	defer func() {
		if a.panicked(recover()) && m.IsRequest() {
			l.send(a.node.Answer(m, diam.UnableToComply))
		}
	}()
	l.noteStateIn(m)
	if !m.IsRequest() {
		a.answered(l, m)
		return
	}
	id, refusal := a.checkRequest(l, m)
	switch {
	case refusal != nil:
		a.fault(faultBadRequest, about(m, zap.String("origin_host", l.Host), zap.Uint32("result", refusal.Result()))...)
		l.send(refusal)
	case l.peer != nil:
		a.fromPCF(l, m, id)
	case m.Command() == diam.AA:
		a.relayAAR(l, m, id)
	default:
		a.relaySTR(l, m, id)
	}
}

// checkRequest returns the Session-Id of a request that can be served, or else the answer that refuses it.
func (a *Agent) checkRequest(from *link, m diameter.Message) (id []byte, refusal diameter.Message) {
	command := m.Command()
	served := command == diam.AA || command == diam.SessionTermination
	if from.peer != nil {
		served = command == diam.ReAuth || command == diam.AbortSession
	}
	switch {
	case m.Flags()&diam.ErrorFlag != 0:
		return nil, a.node.Answer(m, diam.InvalidHDRBits)
	case m.Application() != application && m.Application() != baseApplication: // stacks of RFC 3588's time put it on STR, RAR and ASR
		return nil, a.node.Answer(m, diam.ApplicationUnsupported)
	case !served:
		return nil, a.node.Answer(m, diam.CommandUnsupported)
	}
	if rest := m.Body().Malformed(); len(rest) > 0 {
		return nil, a.node.Answer(m, diam.InvalidAVPLenght, diameter.Failed(rest))
	}
	for field := range m.Body().All() {
		switch field.Key() {
		case avp.SessionID:
			if id == nil {
				id = field.Data()
			}
		case avp.RouteRecord:
			if field.Names(a.node.Host) {
				return nil, a.node.Answer(m, diam.LoopDetected)
			}
		default:
			if field.TooDeep() {
				return nil, a.node.Answer(m, diam.InvalidAVPValue, diameter.Failed(field))
			}
		}
	}
	if len(id) == 0 {
		return nil, a.node.Answer(m, diam.MissingAVP, diameter.Grouped(avp.FailedAVP, diameter.Octets(avp.SessionID, "")))
	}
	return id, nil
}

// acknowledge answers a RAR or ASR that goes no further. An ASR always succeeds: the bearer is gone whatever we say.
func (a *Agent) acknowledge(from *link, m diameter.Message) {
	strange := unsupportedAVP(m)
	if strange == nil || m.Command() != diam.ReAuth {
		from.send(a.node.Answer(m, diam.Success))
		return
	}
	a.fault(faultBadRequest, about(m, zap.String("origin_host", from.Host), zap.Uint32("result", diam.AVPUnsupported))...)
	from.send(a.node.Answer(m, diam.AVPUnsupported, diameter.Octets(avp.FailedAVP, string(diameter.Message(nil).Append(strange)))))
}

// unsupportedAVP returns an AVP that must be understood and is not (RFC 6733 clause 4.1). Those of 3GPP all pass:
// each release adds some, and a report is not worth refusing for them.
func unsupportedAVP(m diameter.Message) diameter.AVP {
	for a := range m.Body().All() {
		vendor, code := uint32(a.Key()>>32), uint32(a.Key())
		if a.Mandatory() && vendor != vendor3GPP {
			if _, err := dict.Default.FindAVPByCode(application, code, vendor); err != nil {
				return a
			}
		}
	}
	return nil
}
