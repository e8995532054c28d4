//go:build linux

package main

import (
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/test/lab"
)

// A call is short so that a run is: the 5G report comes after 20 ms, and the 4G one well before the PRACK.
const (
	answerDelay = 10 * time.Millisecond
	reportDelay = 20 * time.Millisecond
	moveDelay   = 100 * time.Millisecond
	prackDelay  = 300 * time.Millisecond
	talkTime    = 200 * time.Millisecond
)

const sessionPrefix = "pcscf." + lab.Realm + ";1;"

func startPCF(move time.Duration, core sim.Core) (*sim.PCF, error) {
	return sim.StartPCF(sim.PCFOptions{
		Listen: lab.PCF, Identity: rxwire.Identity{Host: "pcf." + lab.Realm, Realm: lab.Realm}, Log: zap.NewNop(),
		Delays:           sim.Delays{Answer: answerDelay, FallbackAnswer: answerDelay, Report: reportDelay},
		CellWithFallback: true,
		Phone: func(ue netip.Addr) (sim.Phone, bool) {
			p := phone(serialOfAddress(ue))
			p.Move, p.Core = move, core
			return p, true
		},
	})
}

// af is the Rx side of the P-CSCF that SIPp plays. It asks for the location in both of its AARs, so that all ten
// messages of a call are relayed: AAR, RAR, AAR, RAR and STR, and their answers.
type af struct {
	link *rxwire.Link
	// subscribes makes it add what epsfb would have, so that a relay carries the same messages.
	subscribes        bool
	accepted, reports atomic.Int64
}

func dialAF(subscribes bool) (*af, error) {
	a := &af{subscribes: subscribes}
	var err error
	a.link, err = rxwire.Dial(lab.Rx, rxwire.Identity{Host: "pcscf." + lab.Realm, Realm: lab.Realm}, a.receive)
	return a, err
}

func (a *af) receive(l *rxwire.Link, m *rxwire.Message) {
	switch {
	case m.IsRequest():
		a.reports.Add(1)
		l.Answer(m, rxwire.Success)
	case m.Result() == rxwire.Success:
		a.accepted.Add(1)
	}
}

// follow sends the request that a step of the caller calls for.
func (a *af) follow(step lab.Step) {
	session, pcf := sessionPrefix+step.Number, rxwire.Identity{Realm: lab.Realm}
	aar := func(more ...*rxwire.AVP) {
		a.link.Request(rxwire.AA, session, pcf, append(rxwire.AVPs{
			rxwire.Bind(phone(serialOfNumber(step.Number)).Addr.Addr()), rxwire.Subscriber(strings.TrimPrefix(step.Number, "+")),
			rxwire.AFChargingIdentifier.Text("icid" + step.Number), rxwire.Voice(),
		}, more...)...)
	}
	switch step.Message {
	case "INVITE":
		ask := rxwire.AskLocation()
		if a.subscribes {
			ask = append(ask, rxwire.SpecificAction.Number(rxwire.EPSFallback), rxwire.Features(2, rxwire.EPSFallbackReport))
		}
		aar(ask...)
	case "183":
		aar(rxwire.RxRequestType.Number(1), rxwire.SpecificAction.Number(rxwire.AccessInfoReport), rxwire.RequiredAccessInfo.Number(0))
	case "BYE":
		a.link.Request(rxwire.SessionTermination, session, pcf, rxwire.TerminationCause.Number(1))
	}
}
