package pani

import (
	"slices"
	"strings"

	"epsfb/internal/radio"
	"epsfb/internal/wire/sipmsg"
)

// Style is how an operator spells the two parameters that carry epsfb's findings.
type Style struct {
	Domain Domain
	Marker Marker
}

// Area fills the placeholders of a Domain. The zero value is no area.
type Area struct{ Code, Region string }

// Network is the content of a network-provided value.
type Network struct {
	RAT      radio.RAT      // NR or LTE
	Location radio.Location // written only if it is complete
	Area     Area
	FellBack bool // written only on LTE (TS 24.229 clause 7.2A.4.3)
}

// AppendNetwork appends a network-provided value. It keeps those parameters of the P-CSCF's value, which may be empty,
// that n does not replace.
func (s Style) AppendNetwork(b []byte, n Network, pcscf Value) []byte {
	if n.RAT == radio.NR {
		b = append(b, "3GPP-NR"...)
	} else {
		b = append(b, "3GPP-E-UTRAN"...)
	}
	if n.Location.Complete() {
		b = n.Location.AppendCellID(append(b, ";"+paramCell+"="...))
	}
	b = append(b, ";"+paramNetworkProvided...)
	b, hasDomain := s.Domain.appendParam(b, n.Area)
	marked := n.FellBack && n.RAT == radio.LTE
	dropsMarker := marked || n.RAT != radio.LTE // the P-CSCF's would be a second one, or on NR
	for p := range pcscf.params() {
		name, _ := p.split()
		switch {
		case !p.wellFormed(), sameName(name, paramCell), sameName(name, paramNetworkProvided):
		case hasDomain && sameName(name, paramDomain):
		case dropsMarker && s.Marker.names(name):
		default:
			b = append(append(b, ';'), p...)
		}
	}
	if marked {
		b = append(append(b, ';'), s.Marker.String()...)
	}
	return b
}

// AppendUE appends a value that the UE wrote, without any sbc-domain or fallback marker of its own, and with an
// sbc-domain for area. It appends nothing if v does not begin with an access type.
func (s Style) AppendUE(b []byte, v Value, area Area) []byte {
	access := v.access()
	if !isToken(access) {
		return b
	}
	if s.spurious(v) {
		b = append(b, access...)
		for p := range v.params() {
			if !s.forbidden(p) {
				b = append(append(b, ';'), p...)
			}
		}
	} else {
		b = append(b, strings.TrimRight(string(v), "; \t")...)
	}
	b, _ = s.Domain.appendParam(b, area)
	return b
}

// FixedLine reports whether v names a wired access or a satellite dish, and has nothing that only a mobile network can
// know: a cell or a fallback.
func (s Style) FixedLine(v Value) bool {
	if v.RAT() != radio.NonCellular || slices.ContainsFunc(wirelessPrefixes[:], v.begins) {
		return false
	}
	for p := range v.params() {
		if name, _ := p.split(); !p.wellFormed() || sameName(name, paramCell) || s.Marker.names(name) {
			return false
		}
	}
	return true
}

// wirelessPrefixes are those of accessPrefixes that are neither cellular nor a fixed line.
var wirelessPrefixes = [...]string{"3GPP", "IEEE-802.11", "untrusted-non-3GPP", "VIRTUAL", "WLAN"}

func (s Style) spurious(v Value) bool {
	for p := range v.params() {
		if s.forbidden(p) {
			return true
		}
	}
	return false
}

// forbidden reports whether a UE may not send p: only the network names an area or a fallback.
func (s Style) forbidden(p param) bool {
	name, _ := p.split()
	return !p.wellFormed() || sameName(name, paramDomain) || s.Marker.names(name)
}

// wellFormed reports whether p is safe to write with more text after it: an open quote would swallow that text.
func (p param) wellFormed() bool {
	if slices.ContainsFunc([]byte(p), func(c byte) bool { return c < ' ' && c != '\t' }) {
		return false
	}
	return sipmsg.QuotesEnd(string(p))
}

// isToken follows RFC 3261 section 25.1.
func isToken(s string) bool {
	for i := range len(s) {
		if c := s[i]; !isAlphanumeric(c) && strings.IndexByte("-.!%*_+`'~", c) < 0 {
			return false
		}
	}
	return s != ""
}

func isAlphanumeric(c byte) bool {
	lower, upper, digit := 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9'
	return lower || upper || digit
}
