package config

import (
	"strings"
	"testing"

	"epsfb/cellmap"
)

func TestBadDialPlanIsRefusedWithItsLine(t *testing.T) {
	const rule = "rules:\n    - match: '9\\d+'\n      "
	for settings, want := range map[string]string{
		"preset: uk":                                         `15: dialplan.preset: "uk" is not one of cn`,
		"routing_code: 10-14":                                `15: dialplan.routing_code: "10-14" is not 1 to 15 digits`,
		"rules:\n    - name: a":                              `16: dialplan.rules[0].match: is missing`,
		"rules:\n    - match: '1)|(2'":                       `16: dialplan.rules[0].match: "1)|(2" is not a regular expression`,
		"rules:\n    - match: +86":                           `write \+ and \* for those keys`,
		"rules:\n    - match: ^+86":                          `write \+ and \* for those keys`,
		"rules:\n    - match: 95XXX":                         `16: dialplan.rules[0].match: "95XXX" looks for 'X'`,
		rule + "name: " + strings.Repeat("区", 65):            `is not a name of up to 64`,
		rule + "name: a b":                                   `17: dialplan.rules[0].name: "a b" is not a name`,
		rule + "number: 86{0}":                               `17: dialplan.rules[0].number: "86{0}" is not a global number`,
		rule + "number: +86{city}":                           `17: dialplan.rules[0].number: cannot read "{city}"`,
		rule + "number: +86{1}":                              `17: dialplan.rules[0].number: uses {1}, but match has no group 1`,
		rule + "number: +{routing_code}":                     `17: dialplan.rules[0].number: uses {routing_code}, but`,
		rule + "own_area_number: +1":                         `17: dialplan.rules[0].own_area_number: needs a group`,
		rule + "number: +86{area}\n      needs_location: no": `17: dialplan.rules[0].number: uses the caller's area`,
		rule + "emergency: yes\n      needs_location: no":    `18: dialplan.rules[0].needs_location: cannot be false`,
		"enum: {server: 127.0.0.1}":                          `15: dialplan.enum.suffix: is missing`,
		"enum: {suffix: enum.test}":                          `15: dialplan.enum.server: is missing`,
		"enum: {server: ns.test, suffix: a}":                 `15: dialplan.enum.server: "ns.test" is not a server's IP address`,
		"enum: {server: '::1', suffix: a, routes: [{domain: 'a[', name: b}]}": `15: dialplan.enum.routes[0].domain: "a[" is not a host name`,
	} {
		if _, err := Parse("c.yaml", []byte(minimal+"dialplan:\n  "+settings+"\n")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", settings, err, want)
		}
	}
}

func TestSettingThatNeedsRulesWarnsWithoutThem(t *testing.T) {
	for settings, want := range map[string]string{
		"hold: {policy: location_dependent}":                         "add dialplan.preset: cn or dialplan.rules",
		"dialplan: {rewrite: true}":                                  "add dialplan.preset: cn or dialplan.rules",
		"dialplan: {rewrite: true, preset: cn}":                      "add dialplan.routing_code",
		"dialplan: {preset: cn}\nhold: {policy: location_dependent}": "",
	} {
		got := strings.Join(parsed(t, minimal+settings+"\n").Warnings, "\n")
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: warnings %q, want %q", settings, got, want)
		}
	}
}

func TestDialPlanKeysReachThePlanAndTheResolver(t *testing.T) {
	c := parsed(t, minimal+`dialplan:
  preset: cn
  routing_code: 007
  rules:
    - match: '0(?P<dialled_area>\d\d)(9\d+)'
      number: +86{1}{2}
      own_area_number: +86{area}{routing_code}{region_code}{2}
  enum:
    server: 127.0.0.1
    suffix: enum.test
    routes: [{domain: cm.js.*, name: near}]
`).DialPlan
	if class := c.Plan.Classify("tel:02595588"); class.Rule != "rules[0]" || !class.NeedsLocation || c.Rewrite {
		t.Errorf("class %+v, rewrite %t", class, c.Rewrite)
	}
	if got, _ := c.Plan.Number("tel:02595588", cellmap.Area{Code: "025", Region: "250"}); got != "+862500725095588" {
		t.Errorf("number %s", got)
	}
	if r := c.ENUM; r.Server.String() != "127.0.0.1:53" || r.Routes[0].Name != "near" || r.Routes[1].Domain != "upas.*" {
		t.Errorf("resolver %+v", r)
	}
	if d := parsed(t, minimal).DialPlan; d.ENUM != nil || !d.Plan.Classify("tel:110").Emergency {
		t.Errorf("without a section: %+v", d)
	}
}
