package sidecar

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"epsfb/internal/call"
	"epsfb/internal/media"
	"epsfb/internal/served"
	"epsfb/internal/wire/sipmsg"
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
		msg.ReadAccess(s.values, e.writer.TrustPCSCF)
	}
	const successClass = 2 // 2xx
	refreshesSession := msg.Method == call.INVITE || msg.Method == call.UPDATE
	if refreshesSession && msg.Status/100 == successClass {
		text, _, _ := strings.Cut(m.Header("Session-Expires"), ";")
		if seconds, err := strconv.ParseUint(strings.TrimSpace(text), 10, 32); err == nil {
			msg.SessionExpires = time.Duration(seconds) * time.Second
		}
	}
	if msg.Method == call.BYE {
		msg.Token = m.Token()
	}
	if e.client && msg.Method.Negotiates() {
		e.readService(m, msg)
	}
	if msg.Opens() {
		s.readUE(m, e.writer.TrustPCSCF)
	}
	if msg.Opens() && msg.Method == call.INVITE {
		e.readInvite(m, msg)
	}
}

// readService reads what goes into the AARs of client mode.
func (e *engine) readService(m *sipfwd.Message, msg *call.Message) {
	// The core grants priority in a response. The P-CSCF checks a UE's claim only in its initial request.
	if msg.Opens() || !msg.FromUE {
		readPriority(m, msg)
	}
	if len(m.Body()) == 0 || media.IsEarlySession(m.Header("Content-Disposition")) {
		return
	}
	var err error
	if msg.SDP, err = media.Parse(m.Header("Content-Type"), m.Body()); err != nil {
		e.observer.unreadableBody(err)
	}
}

func readPriority(m *sipfwd.Message, msg *call.Message) {
	for line := range m.Headers("Resource-Priority") {
		msg.ReadPriority(line)
	}
}

func (e *engine) readInvite(m *sipfwd.Message, msg *call.Message) {
	if msg.FromUE {
		class := e.plan.Classify(m.RequestURI())
		msg.Emergency, msg.ServiceURN, msg.NeedsNoLocation = class.Emergency, class.ServiceURN, !class.NeedsLocation && !e.holdAll
		if class.Emergency {
			m.MarkEmergency()
		}
		if e.probe && !e.client { // the P-CSCF's AAR may not show the priority, and must not wait for a probe
			readPriority(m, msg)
		}
	} else if e.accessHop != "" && m.Header("Route") == "" {
		uri, isURI := sipmsg.ParseURI(e.accessHop)
		if !isURI {
			uri, _ = sipmsg.ParseURI("sip:" + e.accessHop)
		}
		msg.UE.Hop = sipmsg.HostAddr(uri.Host)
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

func (s *scratch) readUE(m *sipfwd.Message, trustPCSCF bool) {
	s.msg.UE.Identities = s.identities[:0]
	served.ReadUE(&s.msg, m, s.values, trustPCSCF)
	s.identities = s.msg.UE.Identities
}
