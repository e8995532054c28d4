package pani

import (
	"fmt"
	"strings"
)

const (
	codePlaceholder   = "{area_code}"
	regionPlaceholder = "{region_code}"
)

// Domain is the pattern of the sbc-domain parameter. With the zero value no sbc-domain is written.
type Domain struct{ pattern string }

// ParseDomain reads a host name in which {area_code} and {region_code} stand for the caller's area.
func ParseDomain(s string) (Domain, error) {
	sample := strings.NewReplacer(codePlaceholder, "0", regionPlaceholder, "0").Replace(s)
	if strings.ContainsAny(sample, "{}") {
		return Domain{}, fmt.Errorf("%q has an unknown placeholder: only %s and %s exist", s, codePlaceholder, regionPlaceholder)
	}
	for label := range strings.SplitSeq(sample, ".") {
		if s != "" && !isLabel(label) {
			return Domain{}, fmt.Errorf("%q is not a host name: use letters, digits and hyphens, with dots between them", s)
		}
	}
	return Domain{s}, nil
}

func (d Domain) String() string { return d.pattern }

func isLabel(s string) bool {
	for i := range len(s) {
		if !isAlphanumeric(s[i]) && s[i] != '-' {
			return false
		}
	}
	return s != ""
}

// appendParam appends nothing unless the result is a host name, so that no area can add to the header.
func (d Domain) appendParam(b []byte, area Area) (_ []byte, written bool) {
	if d.pattern == "" || area == (Area{}) {
		return b, false
	}
	start := len(b)
	b = append(b, ";"+paramDomain+"="...)
	for rest := d.pattern; ; {
		at := strings.IndexByte(rest, '{')
		if at < 0 {
			return append(b, rest...), true
		}
		placeholder, code := regionPlaceholder, area.Region
		if strings.HasPrefix(rest[at:], codePlaceholder) {
			placeholder, code = codePlaceholder, area.Code
		}
		if !isLabel(code) {
			return b[:start], false
		}
		b = append(append(b, rest[:at]...), code...)
		rest = rest[at+len(placeholder):]
	}
}
