package pani

import (
	"fmt"
	"strings"
)

// Marker is the parameter that says that the UE fell back to LTE. The zero value is DefaultMarker.
type Marker struct{ text string }

// DefaultMarker is eps-fallback=1, the spelling of TS 24.229 clause 7.2A.4.2.
var DefaultMarker Marker

// ParseMarker reads a marker: a name, or name=value. It allows inner spaces, which some networks expect but SIP forbids.
func ParseMarker(s string) (Marker, error) {
	name, value, hasValue := strings.Cut(s, "=")
	badValue := hasValue && !isSpacedToken(value)
	if badValue || !isSpacedToken(name) {
		return Marker{}, fmt.Errorf("%q cannot be a SIP parameter: write name or name=value, such as %s", s, DefaultMarker)
	}
	for _, taken := range [...]string{paramCell, paramNetworkProvided, paramDomain, paramUEAddress} {
		if sameName(name, taken) {
			return Marker{}, fmt.Errorf("%s already has a meaning in %s: choose another name", taken, Header)
		}
	}
	if s == DefaultMarker.String() {
		return DefaultMarker, nil
	}
	return Marker{s}, nil
}

func isSpacedToken(s string) bool { return s == trim(s) && isToken(strings.ReplaceAll(s, " ", "")) }

// Legal reports whether m is a legal SIP parameter.
func (m Marker) Legal() bool { return !strings.Contains(m.text, " ") }

func (m Marker) String() string {
	if m.text == "" {
		return "eps-fallback=1"
	}
	return m.text
}

// names reports whether a parameter of that name is a marker, in our spelling or one that the next node may know.
func (m Marker) names(name string) bool {
	own, _, _ := strings.Cut(m.String(), "=")
	return sameName(name, own) || sameName(name, "eps-fallback") || sameName(name, "EPS Fallback")
}
