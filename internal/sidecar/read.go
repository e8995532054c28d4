package sidecar

import (
	"net/netip"
	"strconv"
	"strings"
	"time"

	"epsfb/internal/call"
	"epsfb/internal/radio"
	"epsfb/pani"
	"epsfb/sipfwd"
)

// read fills s.msg with what the rules need of m.
func (s *scratch) read(m *sipfwd.Message) {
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
	if msg.Opens() {
		s.readUE(m)
		msg.Emergency = msg.FromUE && isEmergency(m.RequestURI())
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

func (s *scratch) readUE(m *sipfwd.Message) {
	ue := &s.msg.UE
	ue.ICID = headerParam(m.Header("P-Charging-Vector"), "icid-value")
	identityHeader := "P-Called-Party-ID"
	if s.msg.FromUE {
		identityHeader = "P-Asserted-Identity"
		ue.Stated, ue.Via, ue.Contact = statedAddress(s.values), m.OriginAddr(), m.ContactAddr()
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

// statedAddress prefers the ue-ip of the P-CSCF's value.
func statedAddress(values []pani.Value) (addr netip.Addr) {
	for _, v := range values {
		switch a := v.UEAddress(); {
		case !a.IsValid():
		case v.NetworkProvided():
			return a
		case !addr.IsValid():
			addr = a
		}
	}
	return addr
}

func isEmergency(uri string) bool {
	const sos = "urn:service:sos"
	if len(uri) >= len(sos) && strings.EqualFold(uri[:len(sos)], sos) {
		return true
	}
	_, user, _ := strings.Cut(uri, ":")
	if end := strings.IndexAny(user, ";@"); end >= 0 {
		user = user[:end]
	}
	switch user {
	case "110", "112", "119", "120", "122", "911":
		return true
	}
	return false
}
