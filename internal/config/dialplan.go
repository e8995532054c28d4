package config

import (
	"fmt"
	"net/netip"
	"regexp"
	"time"
	"unicode/utf8"

	"epsfb/internal/dialplan"
	"epsfb/internal/enum"
)

// DialPlan is the dialplan section.
type DialPlan struct {
	Plan    *dialplan.Plan // never nil
	Rewrite bool
	ENUM    *enum.Resolver // nil without a server
}

// readDialPlan must follow the hold section, whose policy depends on the plan.
func (c *Config) readDialPlan(s *section) {
	faultsBefore := len(s.doc.faults)
	s.section("dialplan", c.DialPlan.read)
	planIsValid := len(s.doc.faults) == faultsBefore
	if c.Hold.Policy == HoldLocationDependent && planIsValid && !c.DialPlan.Plan.HasRules() {
		s.warn("hold.policy", "every call is still held, since no rule says which need no location; %s", addRules)
	}
}

const addRules = "add dialplan.preset: cn or dialplan.rules"

func (c *DialPlan) read(s *section) {
	var o dialplan.Options
	optional(s, "preset", &o.Preset, oneOf(map[string]*dialplan.Preset{"cn": dialplan.China()}))
	optional(s, "routing_code", &o.RoutingCode, dialplan.ParseRoutingCode)
	optional(s, "rewrite", &c.Rewrite, boolean)
	s.list("rules", func(item *section) {
		if r, ok := readRule(item, fmt.Sprintf("rules[%d]", len(o.Rules)), o.RoutingCode); ok {
			o.Rules = append(o.Rules, r)
		}
	})
	s.section("enum", c.readENUM)
	if c.ENUM != nil && o.Preset != nil {
		c.ENUM.Routes = append(c.ENUM.Routes, enum.ChinaRoutes()...)
	}
	c.Plan = dialplan.New(o)
	switch {
	case c.Rewrite && !c.Plan.HasRules():
		s.warn("rewrite", "no number is rewritten, since there are no rules; %s", addRules)
	case c.Rewrite && o.Preset != nil && o.RoutingCode == "":
		s.warn("rewrite", "short and emergency numbers are left as dialled; add dialplan.routing_code")
	}
}

func readRule(s *section, name, routingCode string) (dialplan.Rule, bool) {
	r := dialplan.Rule{Name: name, NeedsLocation: true}
	optional(s, "name", &r.Name, shortName)
	hasPattern := required(s, "match", &r.Match, dialplan.ParsePattern)
	optional(s, "needs_location", &r.NeedsLocation, boolean)
	optional(s, "emergency", &r.Emergency, boolean)
	optional(s, "number", &r.Number, dialplan.ParseTemplate)
	optional(s, "own_area_number", &r.OwnAreaNumber, dialplan.ParseTemplate)
	if !hasPattern {
		return r, false
	}
	refuse := func(key string, err error) {
		if err != nil {
			s.fault(key, "%v", err)
		}
	}
	refuse("number", r.Number.Check(r, routingCode))
	if r.OwnAreaNumber != nil {
		refuse("own_area_number", r.OwnAreaNumber.Check(r, routingCode))
		refuse("own_area_number", r.Match.CheckDialledArea())
	}
	dependsOnArea := r.Emergency || r.OwnAreaNumber != nil
	if dependsOnArea && !r.NeedsLocation {
		s.fault("needs_location", "cannot be false in a rule with emergency or own_area_number")
	}
	return r, true
}

func (c *DialPlan) readENUM(s *section) {
	r := enum.Resolver{Timeout: 2 * time.Second}
	if len(s.entries) > 0 {
		s.require("server")
		s.require("suffix")
		c.ENUM = &r
	}
	optional(s, "server", &r.Server, dnsServer)
	optional(s, "suffix", &r.Suffix, hostName)
	optional(s, "timeout", &r.Timeout, duration(time.Millisecond, time.Minute))
	var port int
	optional(s, "referral_port", &port, integer(1, maxPort))
	r.ReferralPort = uint16(port)
	s.list("routes", func(item *section) {
		var route enum.Route
		required(item, "domain", &route.Domain, enum.ParseDomainPattern)
		required(item, "name", &route.Name, shortName)
		r.Routes = append(r.Routes, route)
	})
}

const dnsPort = 53

// dnsServer takes no host name, which would need another DNS server.
func dnsServer(s string) (netip.AddrPort, error) {
	server, err := netip.ParseAddrPort(s)
	if addr, addrErr := netip.ParseAddr(s); addrErr == nil {
		server, err = netip.AddrPortFrom(addr, dnsPort), nil
	}
	if err != nil || server.Port() == 0 || server.Addr().IsUnspecified() || server.Addr().IsMulticast() {
		return server, fmt.Errorf(`%q is not a server's IP address, with or without a port, such as 192.0.2.53 or "[::1]:5353"`, s)
	}
	return server, nil
}

// shortNames leaves out the length, which with these classes would add milliseconds to each start.
var shortNames = regexp.MustCompile(`^[\pL\pN_.-]+$`)

// shortName is a name that can stand in a key=value line.
func shortName(s string) (string, error) {
	if !shortNames.MatchString(s) || utf8.RuneCountInString(s) > 64 {
		return "", fmt.Errorf("%q is not a name of up to 64 letters, digits, hyphens, dots and underscores", s)
	}
	return s, nil
}
