package sidecar

import (
	"cmp"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/call"
	"epsfb/internal/media"
	"epsfb/internal/radio"
	"epsfb/pani"
	"epsfb/sipfwd"
)

// read fills s.msg with what the rules need of m.
func (e *engine) read(m *sipfwd.Message, s *scratch) {
	s.msg = call.Message{
		FromUE: m.Side() == sipfwd.Access, Method: call.ParseMethod(m.Method()), Status: m.Status(), CSeq: m.CSeq(),
		CallID: m.CallID(), FromTag: m.FromTag(), ToTag: m.ToTag(), Branch: m.Branch(),
	}
	msg := &s.msg
	s.values = s.values[:0]
	if msg.FromUE {
		s.readPANI(m)
		msg.Access = claimedAccess(s.values)
	}
	if msg.Status/100 == 2 && (msg.Method == call.INVITE || msg.Method == call.UPDATE) {
		text, _, _ := strings.Cut(m.Header("Session-Expires"), ";")
		if seconds, err := strconv.ParseUint(strings.TrimSpace(text), 10, 32); err == nil {
			msg.SessionExpires = time.Duration(seconds) * time.Second
		}
	}
	if msg.Method == call.BYE {
		msg.Token = m.Token()
	}
	if e.client && msg.Method.Negotiates() && len(m.Body()) > 0 {
		var err error
		if msg.SDP, err = media.Parse(m.Header("Content-Type"), m.Body()); err != nil {
			e.log.Warn("a body is forwarded, but the PCF is not told of its media", zap.Error(err))
		}
	}
	if msg.Opens() {
		s.readUE(m, e.writer.TrustPCSCF)
	}
	if msg.Opens() && msg.Method == call.INVITE {
		e.readInvite(m, msg)
	}
}

func (e *engine) readInvite(m *sipfwd.Message, msg *call.Message) {
	if msg.FromUE {
		class := e.plan.Classify(m.RequestURI())
		msg.Emergency, msg.ServiceURN, msg.Needless = class.Emergency, class.ServiceURN, !class.NeedsLocation && !e.holdAll
		if class.Emergency {
			m.MarkEmergency()
		}
	}
	if e.client {
		service := cmp.Or(m.Header("P-Asserted-Service"), m.Header("P-Preferred-Service"))
		service, _, _ = strings.Cut(service, ",")
		msg.Application = strings.Clone(strings.TrimSpace(service))
	}
}

func (s *scratch) readPANI(m *sipfwd.Message) {
	s.values = s.values[:0]
	for line := range m.Headers(pani.Header) {
		s.values = pani.Split(s.values, line)
	}
}

// claimedAccess prefers the UE's own value: the P-CSCF's may be from before a move.
func claimedAccess(values []pani.Value) radio.RAT {
	rat := radio.UnknownRAT
	for _, v := range values {
		switch {
		case v.RAT() == radio.UnknownRAT:
		case !v.NetworkProvided():
			return v.RAT()
		case rat == radio.UnknownRAT:
			rat = v.RAT()
		}
	}
	return rat
}

func (s *scratch) readUE(m *sipfwd.Message, trustPCSCF bool) {
	ue := &s.msg.UE
	ue.ICID = headerParam(m.Header("P-Charging-Vector"), "icid-value")
	identityHeader := "P-Called-Party-ID"
	if s.msg.FromUE {
		identityHeader = "P-Asserted-Identity"
		ue.Stated, ue.Via, ue.Contact = statedAddress(s.values, trustPCSCF), m.OriginAddr(), m.ContactAddr()
	} else {
		ue.Contact = uriAddress(m.RequestURI()) // the callee's registered contact
	}
	if s.msg.Method == call.REGISTER {
		identityHeader = "To"
	}
	s.identities = s.identities[:0]
	for line := range m.Headers(identityHeader) {
		s.identities = appendURIs(s.identities, line)
	}
	ue.Identities = s.identities
}

// statedAddress prefers the ue-ip of the P-CSCF's value, and ignores that of a forged one.
func statedAddress(values []pani.Value, trustPCSCF bool) (addr netip.Addr) {
	for _, v := range values {
		switch a := v.UEAddress(); {
		case !a.IsValid():
		case v.NetworkProvided():
			if trustPCSCF {
				return a
			}
		case !addr.IsValid():
			addr = a
		}
	}
	return addr
}
