package enum

import (
	"fmt"
	"strings"
	"testing"
)

func TestRecordsAreAppliedAsTheRFCsSay(t *testing.T) {
	var large strings.Builder
	for i := range 60 {
		fmt.Fprintf(&large, "1.6.8 NAPTR 10 %d \"u\" \"E2U+sip\" \"!.*!sip:%[1]d@a.test!\" .\n", 100-i)
	}
	const onward = `NAPTR 5 5 "" "" "" `
	for _, c := range []struct {
		name, zone string
		status     Status
		text       string
	}{
		{"order, then preference", `1.6.8 NAPTR 20 1 "u" "E2U+sip" "!.*!sip:a@x!" .
1.6.8 NAPTR 10 9 "u" "E2U+sip" "!.*!sip:b@x!" .
1.6.8 NAPTR 10 8 "U" "e2u+SIP" "!.*!sip:c@X!" .`, Found, "sip:c@X"},
		{"groups, escapes, another delimiter", `1.6.8 NAPTR 1 1 "u" "sip+E2U" "/^\\+(8)(6)(.*)$/sip:\\3\\2\\1\\/\\\\@x/i" .`, Found, `sip:168/\@x`},
		{"compound service", `1.6.8 NAPTR 1 1 "u" "E2U+sms:tel+pstn:tel" "!(.*)!tel:\\1;npdi!" .`, Found, "tel:+861;npdi"},
		{"unusable record before a good one", `1.6.8 NAPTR 1 1 "u" "E2U+email:mailto" "!.*!mailto:a@x!" .` + "\n1.6.8 " + to("x"), Found, "sip:+861@x"},
		{"unknown flag", `1.6.8 NAPTR 1 1 "s" "E2U+sip" "!.*!sip:a@x!" .`, Missing, "unknown flags"},
		{"pattern for other numbers", `1.6.8 NAPTR 1 1 "u" "E2U+sip" "!^\\+44!sip:a@x!" .`, Missing, "does not match +861"},
		{"broken pattern", `1.6.8 NAPTR 1 1 "u" "E2U+sip" "!(!sip:a@x!" .`, Missing, "cannot be read"},
		{"empty expression", `1.6.8 NAPTR 1 1 "u" "E2U+sip" "" .`, Missing, "three delimiters"},
		{"absent group", `1.6.8 NAPTR 1 1 "u" "E2U+sip" "!.*!sip:\\1@x!" .`, Missing, "has no group 1"},
		{"line break in the result", `1.6.8 NAPTR 1 1 "u" "E2U+sip" "!.*!sip:a\010route=b!" .`, Missing, `"sip:a\nroute=b" is not`},
		{"no such name", "2.6.8 " + to("x"), Missing, ""},
		{"a longer number hides the wildcard", "*.8 " + to("x") + "0.1.6.8 " + to("x"), Missing, ""},
		{"wildcard beside", "*.6.8 " + to("x"), Wildcard, "sip:+861@x"},
		{"wildcard far above", "* " + to("x"), Wildcard, "sip:+861@x"},
		{"own record equal to the wildcard's", "*.6.8 " + to("x") + "1.6.8 " + to("x"), Found, "sip:+861@x"},
		{"own record with a wildcard below", "*.1.6.8 " + to("x") + "1.6.8 " + to("x"), Found, "sip:+861@x"},
		{"non-terminal record", "1.6.8 " + onward + "next\n1.6.8 " + to("late") + "next " + to("x"), Found, "sip:+861@x"},
		{"non-terminal dead end", "1.6.8 " + onward + "next\n1.6.8 " + to("late"), Found, "sip:+861@late"},
		{"non-terminal wildcard", "*.8 " + onward + "next\nnext " + to("x"), Wildcard, "sip:+861@x"},
		{"non-terminal loop", "1.6.8 " + onward + "next\nnext " + onward + "1.6.8", Missing, "loop"},
		{"alias", "1.6.8 CNAME next\nnext " + to("x"), Found, "sip:+861@x"},
		{"alias loop", "1.6.8 CNAME next\nnext CNAME 1.6.8", Failed, "aliases loop"},
		{"the best record is beyond a datagram", large.String(), Found, "sip:41@a.test"},
	} {
		t.Run(c.name, func(t *testing.T) { expect(t, resolver(t, zone(t, c.zone)), c.status, c.text) })
	}
}

func TestRouteIsNamedByTheHost(t *testing.T) {
	prefix, err := ParseDomainPattern("CM.js.")
	if err != nil {
		t.Fatal(err)
	}
	routes := append([]Route{{prefix, "local"}}, ChinaRoutes()...)
	for uri, want := range map[string]string{
		"sip:+861@upas.js.example.org;user=phone": "own-fixed-ims",
		"sip:+861@cb.example.org":                 "other-operator-ibcf",
		"SIP:+861;npdi@CM.example.org:5060":       "other-operator-ibcf",
		"sips:ct.example.org":                     "other-operator-ibcf",
		"sip:+861@cm.js.example.org":              "local",
		"sip:+861@transit.example.org":            "transit",
		"sip:+861@transitfix.example.org":         "fixed-ims-direct",
		"sip:+861@jn.transitfix.sd.example.org":   "fixed-ims-direct",
		"sip:+861@ct.transitfix.example.org":      "fixed-ims-direct",
		"sip:+861@nottransitfix.example.org":      "unknown",
		"sip:cm.user@acm.example.org":             "unknown",
		"tel:+861;rn=cm.1":                        "number-analysis",
		"":                                        "number-analysis",
	} {
		if got := routeOf(uri, routes); got != want {
			t.Errorf("%q: route %s, want %s", uri, got, want)
		}
	}
}
