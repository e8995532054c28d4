// Package dialplan tells which dialled numbers are routed by the caller's area, and writes them in their global form.
package dialplan

import (
	"fmt"
	"slices"
	"strings"

	"epsfb/cellmap"
)

// The names of the outcomes that come from no Rule.
const (
	ruleSOS   = "sos-urn"
	ruleName  = "sip-uri"
	ruleOther = "other"
)

// Options is what a Plan is made of. The zero value gives a plan that knows only emergencies.
type Options struct {
	Preset      *Preset
	RoutingCode string
	Rules       []Rule // tried before the preset's
}

// Plan is an ordered list of rules. It never changes, and is safe for concurrent use.
type Plan struct {
	rules         []Rule
	routingCode   string
	country       string // "+86", or empty without a preset
	international string // what is dialled for "+"
	hasRules      bool
}

// New returns the plan of o.
func New(o Options) *Plan {
	p := &Plan{routingCode: o.RoutingCode}
	rules := o.Rules
	if o.Preset != nil {
		p.country, p.international = o.Preset.country, o.Preset.international
		rules = slices.Concat(rules, o.Preset.rules(o.RoutingCode))
	}
	p.hasRules = len(rules) > 0
	rules = slices.Concat(rules, []Rule{anyEmergency()})
	// Emergency rules go first, so that a broad pattern cannot swallow 110.
	for _, emergency := range []bool{true, false} {
		for _, r := range rules {
			if r.Emergency == emergency {
				p.rules = append(p.rules, r)
			}
		}
	}
	return p
}

// HasRules reports whether the plan knows more than emergencies.
func (p *Plan) HasRules() bool { return p.hasRules }

// Class is what is known of a call before the caller's area is.
type Class struct {
	Rule                     string
	NeedsLocation, Emergency bool
	// ServiceURN is set for an emergency call, without "urn:service:" (TS 29.214 clause 5.3.23).
	ServiceURN string
}

// Classify returns the class of a call to requestURI, and keeps no reference to it.
func (p *Plan) Classify(requestURI string) Class {
	if service, ok := emergencyService(requestURI); ok {
		return Class{Rule: ruleSOS, NeedsLocation: true, Emergency: true, ServiceURN: service}
	}
	t := p.read(requestURI)
	switch r := p.ruleFor(&t); {
	case r != nil && r.Emergency:
		return Class{Rule: r.Name, NeedsLocation: true, Emergency: true, ServiceURN: sos}
	case r != nil:
		return Class{Rule: r.Name, NeedsLocation: r.NeedsLocation}
	case t.isName && p.hasRules:
		return Class{Rule: ruleName}
	}
	return Class{Rule: ruleOther, NeedsLocation: true}
}

// Number returns the global number, "+" and digits, that a caller in area reaches with requestURI.
// There is none if that takes something unknown, such as the zero Area.
func (p *Plan) Number(requestURI string, area cellmap.Area) (string, bool) {
	t := p.read(requestURI)
	return p.number(&t, area)
}

// WhyNoNumber tells a person why Number gives none.
func (p *Plan) WhyNoNumber(requestURI string, area cellmap.Area) string {
	t := p.read(requestURI)
	r := p.ruleFor(&t)
	switch {
	case t.number == "":
		return "it is not a telephone number"
	case !p.hasRules:
		return "the dial plan has no rules; add dialplan.preset: cn or dialplan.rules"
	case r == nil:
		return "no rule matches it"
	case !t.isPhone:
		return "the SIP URI has no user=phone"
	}
	for _, part := range slices.Concat(r.Number, r.OwnAreaNumber) {
		switch {
		case part == routing && p.routingCode == "":
			return "dialplan.routing_code is not set"
		case part == callerArea && area.Code == "":
			return "the caller's area is not known"
		case part == callerArea && !isDigits(area.Code):
			return fmt.Sprintf("the area code %q is not digits", area.Code)
		case part == callerRegion && !isDigits(area.Region):
			return fmt.Sprintf("the region code %q is not digits", area.Region)
		}
	}
	return "the rule " + r.Name + " leaves it as dialled"
}

// Normalise returns requestURI with its Number in place of what was dialled, or else requestURI itself.
// A SIP URI stays one, since its host may be what routes the request. Of the parameters only phone-context goes.
func (p *Plan) Normalise(requestURI string, area cellmap.Area) (uri string, changed bool) {
	t := p.read(requestURI)
	number, ok := p.number(&t, area)
	if !ok {
		return requestURI, false
	}
	if uri = t.with(number); !safeURI(uri) {
		return requestURI, false
	}
	return uri, uri != requestURI
}

func (p *Plan) read(uri string) target {
	t := readTarget(uri)
	if rest, ok := strings.CutPrefix(t.number, p.international); ok && p.international != "" && rest != "" {
		t.number = "+" + rest
	}
	if p.country == "" || strings.HasPrefix(t.number, "+") {
		t.context = ""
	}
	return t
}

func (p *Plan) ruleFor(t *target) *Rule {
	r := p.first(t.number)
	if r != nil && !r.Emergency && t.context != "" && !strings.HasPrefix(t.context, p.country) {
		return nil // a local number of another country
	}
	return r
}

func (p *Plan) first(number string) *Rule {
	if number == "" {
		return nil
	}
	for i := range p.rules {
		if p.rules[i].Match.re.MatchString(number) {
			return &p.rules[i]
		}
	}
	return nil
}

func (p *Plan) number(t *target, area cellmap.Area) (string, bool) {
	r := p.ruleFor(t)
	if r == nil || !t.isPhone {
		return "", false
	}
	dialled := t.number
	// A phone-context that names another area counts as that area's code. An emergency call is for where the caller is.
	elsewhere := len(t.context) > len(p.country) && t.context != p.country+withoutTrunk(area.Code)
	if elsewhere && !r.Emergency && r.Number.usesArea() {
		dialled = t.context + dialled
		if r = p.first(dialled); r == nil || r.Number.usesArea() {
			return "", false
		}
	}
	return r.apply(dialled, area, p.routingCode)
}
