package config

import "epsfb/pani"

// PANI is the pani section.
type PANI struct {
	SBCDomain      pani.Domain
	FallbackMarker pani.Marker
	KeepUEValue    bool
}

func (c *PANI) read(s *section) {
	c.FallbackMarker = pani.DefaultMarker
	optional(s, "sbc_domain", &c.SBCDomain, pani.ParseDomain)
	optional(s, "fallback_marker", &c.FallbackMarker, pani.ParseMarker)
	optional(s, "keep_ue_value", &c.KeepUEValue, boolean)
	if !c.FallbackMarker.Legal() {
		s.warn("fallback_marker", "%q is written as it stands, but a space is not legal in a SIP parameter; the standard spelling is %s",
			c.FallbackMarker, pani.DefaultMarker)
	}
}
