package dialplan

import "regexp"

// Preset is a country's built-in rules.
type Preset struct {
	country, international string
	rules                  func(routingCode string) []Rule
}

// China returns the preset cn.
func China() *Preset { return &Preset{country: "+86", international: "00", rules: chinaRules} }

const (
	cnPrefix    = `(?:\+860?|0)`                                     // before an area code
	cnArea      = `(?P<dialled_area>10|2\d|[3-9](?:[1-9]\d|0[1-9]))` // 400 and 800 are not areas
	cnEmergency = `(110|112|119|120|122)`
	cnShort     = `((?:1[012]|9[56])\d+|168\d*)`
	cnFixed     = `([2-8]\d{6,7})`
	cn400       = `(400\d{7})`
)

func whole(pattern string) Pattern { return Pattern{regexp.MustCompile(`^(?:` + pattern + `)$`)} }

// anyEmergency is in every plan. Every phone knows 112 and 911 (TS 22.101 clause 10.1.1).
func anyEmergency() Rule {
	return Rule{Name: "emergency", Emergency: true,
		Match: whole(`(?:(?:\+860?|00860?|0)` + cnArea + `|\+86|0086)?(?:` + cnEmergency + `|911)`)}
}

// chinaRules puts the forms with an area code before the bare ones, since +8610 is Beijing before it begins a short number.
func chinaRules(routingCode string) []Rule {
	var (
		withArea = Template{"86", "{1}", "{2}"}
		local    = Template{"86", callerArea, "{1}"}
		byRegion = func(group string) Template { return Template{"86", callerArea, routing, callerRegion, group} }
		rules    []Rule
	)
	if routingCode != "" { // a number that has been normalised must not gain the codes twice
		rules = []Rule{
			{Name: "emergency", Emergency: true, Match: whole(cnPrefix + cnArea + `(` + routingCode + `\d{3}` + cnEmergency + `)`), Number: withArea},
			{Name: "routed", NeedsLocation: true, Match: whole(cnPrefix + cnArea + `(` + routingCode + `\d{4,})`), Number: withArea},
		}
	}
	return append(rules, []Rule{
		{Name: "emergency", Emergency: true, Match: whole(`(?:\+86)?` + cnEmergency), Number: byRegion("{1}")},
		{Name: "emergency", Emergency: true, Match: whole(cnPrefix + cnArea + cnEmergency), Number: withArea, OwnAreaNumber: byRegion("{2}")},
		{Name: "mobile", Match: whole(cnPrefix + `?(1[3-9]\d{9})`), Number: Template{"86", "{1}"}},
		{Name: "fixed", Match: whole(cnPrefix + cnArea + cnFixed), Number: withArea},
		{Name: "short", NeedsLocation: true, Match: whole(cnPrefix + cnArea + cnShort), Number: withArea, OwnAreaNumber: byRegion("{2}")},
		{Name: "400", NeedsLocation: true, Match: whole(cnPrefix + cnArea + cn400), Number: withArea},
		{Name: "short", NeedsLocation: true, Match: whole(`(?:\+86)?` + cnShort), Number: byRegion("{1}")},
		{Name: "400", NeedsLocation: true, Match: whole(`(?:\+86)?` + cn400), Number: local},
		{Name: "local", NeedsLocation: true, Match: whole(cnFixed), Number: local},
		{Name: "international", Match: whole(`\+(?:[1-79]\d|8[0-57-9])\d{5,13}`), Number: Template{"{0}"}},
	}...)
}
