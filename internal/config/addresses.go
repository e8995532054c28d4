package config

import (
	"slices"
	"strings"

	"epsfb/sipfwd"
)

// SIPAddress is a setting by which the messages of a call find epsfb, as key=value.
type SIPAddress string

// Addresses returns all that are set. A listen address counts also behind an advertised one, which may lead to it.
func (c *SIP) Addresses() (all []SIPAddress) {
	for side, l := range [...]sipfwd.Listener{sipfwd.Access: c.Access, sipfwd.Core: c.Core} {
		add := func(key, value string) {
			all = append(all, SIPAddress("sip."+sipfwd.Side(side).String()+"."+key+"="+value))
		}
		add("listen", l.Listen.String())
		if l.Advertise != "" {
			add("advertise", strings.ToLower(l.Advertise))
		}
		if l.TLS != nil {
			add("tls.listen", l.TLSListen.String())
		}
	}
	return all
}

// GivesUp lists those Addresses of an earlier configuration that this one lacks. It returns "" if there is none.
func (c *SIP) GivesUp(former []SIPAddress) string {
	var lost []string
	kept := c.Addresses()
	for _, address := range former {
		if !slices.Contains(kept, address) {
			lost = append(lost, string(address))
		}
	}
	return strings.Join(lost, " and ")
}
