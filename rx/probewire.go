package rx

import (
	"bytes"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/diameter"
)

// ProbeForm is the shape of a probe's AAR.
type ProbeForm uint8

// The forms.
const (
	BareProbe       ProbeForm = iota // no media component (TS 29.214 clause 4.4.6.7)
	SignallingProbe                  // component 0 with flow 0 for AF signalling, as for SMS (TS 29.214 annex A.10.3)
)

// AVPs of TS 29.214 tables 5.3.0.1 and 5.4.0.1 that only probes read.
const (
	avpServingPLMN       = tgpp | 18
	avpTimeZone          = tgpp | 23
	avpTWANIdentifier    = tgpp | 29
	avpGroupCallID       = tgpp | 538
	avpMissionVoiceID    = tgpp | 547
	avpMissionVideoID    = tgpp | 562
	avpNetworkIdentifier = tgpp | 569
	avpAccessNetworkType = tgpp | 1027
	avpAccessGateway     = tgpp | 1050
	avpAccessTrusted     = tgpp | 1503
	avpUELocalAddress    = tgpp | 2805
	avpUDPSourcePort     = tgpp | 2806
	avpTCPSourcePort     = tgpp | 2843

	defaultReservationPriority = 0
)

// What every probe has, encoded once.
var (
	probeRequest = bytes.Join([][]byte{
		diameter.Encode(diameter.Unsigned(avp.AuthApplicationID, application)),
		diameter.Encode(diameter.Optional(diameter.Unsigned(avpRequestType, requestInitial))),
		addedLocation, addedLists[netLocList], addedAccessInfo,
	}, nil)
	signallingComponent = diameter.Encode(diameter.Grouped(avpMediaComponent,
		diameter.Unsigned(avpMediaNumber, signallingNumber),
		diameter.Grouped(avpMediaSubComponent, diameter.Unsigned(avpFlowNumber, 0), diameter.Unsigned(avpFlowUsage, usageSignalling))))
)

// probeAAR copies what takes an AAR to its PCF and binds it to the UE (TS 29.214 annex A.10.2). The ICID stays behind,
// since a PCF may refuse the second session that has it (5064).
func (a *Agent) probeAAR(id SessionID, model diameter.Message) diameter.Message {
	aar := append(a.node.Request(diam.AA, string(id)), probeRequest...)
	if a.opts.ProbeForm == SignallingProbe {
		aar = append(aar, signallingComponent...)
	}
	for field := range model.Body().All() {
		switch field.Key() {
		case avp.DestinationRealm, avp.DestinationHost, avpServiceURN,
			avp.FramedIPAddress, avp.FramedIPv6Prefix, avp.SubscriptionID, avp.CalledStationID, avpIPDomainID:
			aar = aar.Append(field)
		case avpRequiredAccessInfo: // a P-CSCF that gets this report must find the time zone in it, if it asked for that
			if !field.Is(userLocation) {
				aar = aar.Append(field)
			}
		}
	}
	aar.Seal()
	return aar
}

// isUrgent reports whether a request is marked as an emergency or priority call's (TS 29.214 annexes A.5 and A.9).
func isUrgent(request diameter.Message) bool {
	for field := range request.Body().All() {
		switch field.Key() {
		case avpMPSIdentifier, avpGroupCallID, avpMissionVoiceID, avpMissionVideoID:
			return true
		case avpServiceURN:
			if isEmergency(field.Data()) {
				return true
			}
		case avpReservationPriority:
			if raisesPriority(field) {
				return true
			}
		case avpMediaComponent:
			if raisesPriority(field.Group().Find(avpReservationPriority)) {
				return true
			}
		}
	}
	return false
}

func raisesPriority(reservation diameter.AVP) bool {
	return reservation != nil && !reservation.Is(defaultReservationPriority)
}

// waitingPCSCF is a P-CSCF that may be holding its INVITE for the location that it asked for.
type waitingPCSCF struct {
	host, realm string
	answered    bool             // its AAA has left; a RAR before that would be for a session that it does not know yet
	rar         diameter.Message // the probe's report, on the P-CSCF's session
	from        *link
}

// pcscfThatAsked returns nil unless the AAR asks for the location.
func pcscfThatAsked(aar diameter.Message) *waitingPCSCF {
	if contents := readAAR(aar); !contents.asksLocation() {
		return nil
	}
	body := aar.Body()
	return &waitingPCSCF{host: string(body.Find(avp.OriginHost).Data()), realm: string(body.Find(avp.OriginRealm).Data())}
}

// keep makes the RAR that an upgraded PCF would have sent on the P-CSCF's session. It is the probe's report under another
// address, so it keeps the PCF's name and End-to-End Identifier.
func (w *waitingPCSCF) keep(a *Agent, session SessionID, from *link, report diameter.Message) {
	rar := a.node.Request(diam.ReAuth, string(session))[:diameter.HeaderSize].AppendString(avp.SessionID, string(session))
	if report.IsRequest() {
		rar.SetEndToEnd(report.EndToEnd())
	}
	rar = append(rar, diameter.Encode(diameter.Unsigned(avp.AuthApplicationID, application))...)
	rar = rar.AppendString(avp.DestinationRealm, w.realm).AppendString(avp.DestinationHost, w.host)
	rar = append(rar, addedLocation...)
	for field := range report.Body().All() {
		switch field.Key() {
		case avp.OriginHost, avp.OriginRealm,
			avpLocation, avpLocationTime, avpTimeZone, avpServingPLMN, avpNetworkIdentifier, avpTWANIdentifier,
			avpRATType, avpAccessNetworkType, avpAccessGateway, avpAccessTrusted,
			avpUELocalAddress, avpUDPSourcePort, avpTCPSourcePort:
			rar = rar.Append(field)
		}
	}
	rar.Seal()
	w.rar, w.from = rar, from
}

// due returns the RAR once it can be sent, and nil before.
func (w *waitingPCSCF) due(a *Agent, s *session) *exchange {
	if w.rar == nil || !w.answered {
		return nil
	}
	x := a.newExchange(w.from, w.rar)
	x.session, x.onlyLocation, x.answerEndsHere, x.deadline = s, true, true, x.began+a.opts.ReportTimeout
	return x
}

// servesCallee reads the first two lines of Codec-Data (TS 29.214 clause 5.3.7): the callee receives the offer and sends
// the answer.
func servesCallee(aar diameter.Message) bool {
	direction, rest, _ := bytes.Cut(aar.Body().Find(avpMediaComponent).Group().Find(avpCodecData).Data(), []byte("\n"))
	switch string(bytes.TrimSpace(direction)) {
	case "downlink":
		return bytes.HasPrefix(rest, []byte("offer"))
	case "uplink":
		return bytes.HasPrefix(rest, []byte("answer"))
	}
	return false
}
