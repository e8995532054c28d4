// Package served reads what a SIP message says about the UE that a P-CSCF serves. The sidecar and the analysis of
// captures share it, so that both come to the same conclusion.
package served

import (
	"iter"
	"net/netip"

	"epsfb/internal/call"
	"epsfb/internal/radio"
	"epsfb/internal/wire/sipmsg"
	"epsfb/pani"
)

// Message is a SIP message, on its way or in a capture.
type Message interface {
	RequestURI() string
	// Header returns the unfolded value of the first line with that name.
	Header(name string) string
	// OriginAddr is the address in the bottom Via.
	OriginAddr() netip.Addr
	ContactAddr() netip.Addr
	// Headers yields the unfolded value of each line with that name.
	Headers(name string) iter.Seq[string]
}

// ReadUE fills in msg.UE from m and its PANI values, by msg's direction and method. It appends to msg.UE.Identities.
func ReadUE(msg *call.Message, m Message, values []pani.Value, trustPCSCF bool) {
	ue := &msg.UE
	ue.ICID = headerParam(m.Header("P-Charging-Vector"), "icid-value")
	identityHeader := "P-Called-Party-ID"
	if msg.FromUE {
		identityHeader = "P-Asserted-Identity"
		ue.Stated, ue.Via, ue.Contact = statedAddress(values, trustPCSCF), m.OriginAddr(), m.ContactAddr()
		topVia, _ := sipmsg.CutElement(m.Header("Via"))
		via, _ := sipmsg.ParseVia(topVia)
		ue.Hop = via.Addr()
	} else {
		ue.Contact = uriAddress(m.RequestURI()) // the callee's registered contact
		ue.Hop = ue.Contact                     // with no Route, the request goes straight there
		if route := AppendIdentities(nil, m, "Route"); len(route) > 0 {
			ue.Hop = uriAddress(route[len(route)-1])
		}
	}
	if msg.Method == call.REGISTER {
		identityHeader = "To"
	}
	ue.Identities = AppendIdentities(ue.Identities, m, identityHeader)
}

// AppendIdentities appends the URIs in every line of a header.
func AppendIdentities(dst []string, m Message, header string) []string {
	for line := range m.Headers(header) {
		dst = appendURIs(dst, line)
	}
	return dst
}

// Access returns the access that a UE's message claims. It prefers the UE's own value: the P-CSCF's may be from before a move.
func Access(values []pani.Value) radio.RAT {
	var msg call.Message
	msg.ReadAccess(values, false)
	return msg.Access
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
