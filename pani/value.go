// Package pani reads and writes the P-Access-Network-Info header (RFC 7315, RFC 7913, TS 24.229 clause 7.2A.4).
// Values are views of the header's text, so what is not edited keeps its bytes.
package pani

import (
	"iter"
	"net/netip"
	"strings"

	"epsfb/internal/radio"
	"epsfb/internal/wire/sipmsg"
)

// Header is the name of the header.
const Header = "P-Access-Network-Info"

const (
	paramCell            = "utran-cell-id-3gpp"
	paramNetworkProvided = "network-provided"
	paramDomain          = "sbc-domain"
	paramUEAddress       = "ue-ip"
)

// Value is one item of the header's list: an access type or class, and its parameters.
type Value string

// Split appends the values of one unfolded header line to dst.
func Split(dst []Value, line string) []Value {
	for line != "" {
		var item string
		if item, line = sipmsg.CutUnquoted(line, ','); item != "" {
			dst = append(dst, Value(item))
		}
	}
	return dst
}

func trim(s string) string {
	for s != "" && isBlank(s[0]) {
		s = s[1:]
	}
	for s != "" && isBlank(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

func unquote(s string) string {
	if len(s) >= 2 && s[0] == '"' && s[len(s)-1] == '"' {
		return s[1 : len(s)-1]
	}
	return s
}

// param is one access-info item as it was written.
type param string

// split also reads the wholly quoted form, "ue-ip=192.0.2.1", which RFC 7315 allows and some SBCs send.
func (p param) split() (name, value string) {
	name, value, _ = strings.Cut(unquote(string(p)), "=")
	return trim(name), unquote(trim(value))
}

func (v Value) access() string {
	access, _ := sipmsg.CutUnquoted(string(v), ';')
	return access
}

func (v Value) params() iter.Seq[param] {
	return func(yield func(param) bool) {
		_, rest := sipmsg.CutUnquoted(string(v), ';')
		for rest != "" {
			var item string
			if item, rest = sipmsg.CutUnquoted(rest, ';'); item != "" && !yield(param(item)) {
				return
			}
		}
	}
}

func (v Value) param(name string) (value string, ok bool) {
	for p := range v.params() {
		if n, value := p.split(); sameName(n, name) {
			return value, true
		}
	}
	return "", false
}

func sameName(a, b string) bool { return len(a) == len(b) && strings.EqualFold(a, b) }

// accessPrefixes is searched in order, so the general 3GPP entry follows the particular ones.
var accessPrefixes = [...]struct {
	prefix string
	rat    radio.RAT
}{
	{"3GPP-NR", radio.NR},
	{"3GPP-E-UTRAN", radio.LTE},
	{"3GPP-WLAN", radio.NonCellular},
	{"3GPP-GAN", radio.NonCellular},
	{"3GPP", radio.OtherRadio},
	{"IEEE-802", radio.NonCellular},
	{"untrusted-non-3GPP", radio.NonCellular},
	{"VIRTUAL", radio.NonCellular},
	{"WLAN", radio.NonCellular},
	{"ADSL", radio.NonCellular},
	{"RADSL", radio.NonCellular},
	{"SDSL", radio.NonCellular},
	{"HDSL", radio.NonCellular},
	{"G.SHDSL", radio.NonCellular},
	{"VDSL", radio.NonCellular},
	{"IDSL", radio.NonCellular},
	{"xDSL", radio.NonCellular},
	{"DOCSIS", radio.NonCellular},
	{"GSTN", radio.NonCellular},
	{"GPON", radio.NonCellular},
	{"XGPON", radio.NonCellular},
	{"DVB-RCS", radio.NonCellular},
}

// RAT returns the kind of access that v names.
func (v Value) RAT() radio.RAT {
	for _, a := range accessPrefixes {
		if v.begins(a.prefix) {
			return a.rat
		}
	}
	return radio.UnknownRAT
}

func (v Value) begins(prefix string) bool {
	return len(v) >= len(prefix) && strings.EqualFold(string(v[:len(prefix)]), prefix)
}

// NetworkProvided reports whether v claims to come from the network.
func (v Value) NetworkProvided() bool {
	_, ok := v.param(paramNetworkProvided)
	return ok
}

// Cell returns the NR or LTE cell in v, or no location. A cell whose length belongs to another access than the one that
// v names is no location: a 3G cell has the length of an LTE one.
func (v Value) Cell() radio.Location {
	text, ok := v.param(paramCell)
	if !ok {
		return radio.Location{}
	}
	if l, err := radio.ParseCellID(text); err == nil && l.RAT == v.RAT() {
		return l
	}
	return radio.Location{}
}

// UEAddress returns the ue-ip parameter, or the zero Addr.
func (v Value) UEAddress() netip.Addr {
	text, ok := v.param(paramUEAddress)
	if !ok {
		return netip.Addr{}
	}
	addr, _ := netip.ParseAddr(strings.Trim(text, "[]")) // the zero Addr on error
	return addr.Unmap().WithZone("")
}
