package config

import (
	"fmt"
	"regexp"

	"epsfb/internal/dialplan"
)

// DialPlan is the dialplan section.
type DialPlan struct {
	Plan    *dialplan.Plan // never nil
	Rewrite bool
}

// readDialPlan must follow the hold section, whose policy depends on the plan.
func (c *Config) readDialPlan(s *section) {
	faults := len(s.doc.faults)
	s.section("dialplan", c.DialPlan.read)
	if c.Hold.Policy == HoldLocationDependent && !c.DialPlan.Plan.HasRules() && len(s.doc.faults) == faults {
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
	matches := required(s, "match", &r.Match, dialplan.ParsePattern)
	optional(s, "needs_location", &r.NeedsLocation, boolean)
	optional(s, "emergency", &r.Emergency, boolean)
	optional(s, "number", &r.Number, dialplan.ParseTemplate)
	optional(s, "own_area_number", &r.OwnAreaNumber, dialplan.ParseTemplate)
	if !matches {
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
	if !r.NeedsLocation && (r.Emergency || r.OwnAreaNumber != nil) {
		s.fault("needs_location", "cannot be false in a rule with emergency or own_area_number")
	}
	return r, true
}

var shortNames = regexp.MustCompile(`^[\pL\pN_.-]{1,64}$`)

// shortName is a name that can stand in a key=value line.
func shortName(s string) (string, error) {
	if !shortNames.MatchString(s) {
		return "", fmt.Errorf("%q is not a name of up to 64 letters, digits, hyphens, dots and underscores", s)
	}
	return s, nil
}
