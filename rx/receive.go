package rx

import (
	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"go.uber.org/zap"

	"epsfb/internal/diameter"
)

// Receive implements diameter.Receiver.
func (l *link) Receive(m diameter.Message) {
	a := l.agent
	a.counters.received[kindOf(m)].Add(1)
	defer func() {
		if a.panicked(recover()) && m.IsRequest() {
			l.send(a.node.Answer(m, diam.UnableToComply))
		}
	}()
	if !m.IsRequest() {
		a.answered(l, m)
		return
	}
	id, refusal := a.vet(l, m)
	switch {
	case refusal != nil:
		a.fault(faultBadRequest, zap.String("origin_host", l.Host), zap.Uint32("command", m.Command()),
			zap.Uint32("result", refusal.Result()))
		l.send(refusal)
	case l.peer != nil:
		a.fromPCF(l, m, id)
	case m.Command() == diam.AA:
		a.relayAAR(l, m, id)
	default:
		a.relaySTR(l, m, id)
	}
}

// vet returns the Session-Id of a request that can be served, or else the answer that refuses it.
func (a *Agent) vet(from *link, m diameter.Message) (id []byte, refusal diameter.Message) {
	command := m.Command()
	served := command == diam.AA || command == diam.SessionTermination
	if from.peer != nil {
		served = command == diam.ReAuth || command == diam.AbortSession
	}
	switch {
	case m.Flags()&diam.ErrorFlag != 0:
		return nil, a.node.Answer(m, diam.InvalidHDRBits)
	case m.Application() != application && m.Application() != 0: // stacks of RFC 3588's time put 0 on STR, RAR and ASR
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
		}
	}
	if len(id) == 0 {
		return nil, a.node.Answer(m, diam.MissingAVP, diameter.Grouped(avp.FailedAVP, diameter.Octets(avp.SessionID, "")))
	}
	return id, nil
}
