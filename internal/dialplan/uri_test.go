package dialplan

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

// speller writes one number in the many ways that phones and SIP stacks do.
type speller struct{ *rand.Rand }

func (s speller) oneOf(choices ...string) string { return choices[s.IntN(len(choices))] }

func (s speller) anyCase(text string) string {
	return strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' && s.IntN(4) == 0 {
			return r - 'a' + 'A'
		}
		return r
	}, text)
}

func (s speller) keys(number string) string {
	var b strings.Builder
	for _, key := range number {
		b.WriteString(s.oneOf("", "", "", "", "", "-", ".", "(", ")", "%20", "%2d"))
		b.WriteString(s.oneOf(string(key), string(key), string(key), fmt.Sprintf("%%%02x", key)))
	}
	return b.String()
}

func (s speller) uri(number string) string {
	user := s.keys(number)
	for range s.IntN(3) {
		user += s.oneOf(";phone-context=ims.example.org", ";phone-context=+86", ";phone-context=+86-21", ";phone-context=%2B44",
			";phone-context=", ";ext=12", ";npdi", ";", "%3Bphone-context%3D+86")
	}
	if s.IntN(3) == 0 {
		return s.anyCase("tel:" + user)
	}
	return s.anyCase(s.oneOf("sip:", "sips:") + user + s.oneOf("", "", ":secret") + "@" +
		s.oneOf("ims.example.org", "192.0.2.1:5060", "[2001:db8::1]") +
		s.oneOf("", ";user=phone", ";user=dialstring", ";transport=tcp;user=phone", ";user=ip") + s.oneOf("", "", "?subject=a%40b"))
}

func TestEmergencyNumberInAnySpellingIsAnEmergencyCall(t *testing.T) {
	swallowAll := rule(t, Rule{Name: "all"}, `.*`, "+1{0}")
	plans := map[string]*Plan{
		"no rules":                  New(Options{}),
		"preset":                    china(),
		"preset, no routing code":   New(Options{Preset: China()}),
		"rule for every number":     New(Options{Rules: []Rule{swallowAll}}),
		"that rule with the preset": china(swallowAll),
	}
	s := speller{rand.New(rand.NewPCG(3, 4))}
	for range 10_000 {
		area := s.oneOf("10", "21", "25", "755", "701", "991")
		prefix := s.oneOf("", "", "", "+86", "0086", "0"+area, "+86"+area, "+860"+area, "0086"+area, "00860"+area)
		uri := s.uri(prefix + s.oneOf("110", "112", "119", "120", "122", "911"))
		for name, p := range plans {
			rewritten, _ := p.Normalise(uri, shenzhen)
			for _, sent := range []string{uri, rewritten} {
				if c := p.Classify(sent); !c.Emergency || !c.NeedsLocation || c.ServiceURN != "sos" {
					t.Fatalf("%s: %q, dialled as %q, is %+v", name, sent, uri, c)
				}
			}
		}
	}
}

func TestMobileNumberInAnySpellingIsNoEmergencyAndKeepsItsDigits(t *testing.T) {
	s, p := speller{rand.New(rand.NewPCG(5, 6))}, china()
	for range 10_000 {
		mobile := fmt.Sprintf("1%d%06d%s", 3+s.IntN(7), s.IntN(1e6), s.oneOf("110", "119", "000"))
		uri := s.uri(s.oneOf("", "0", "+86", "0086") + mobile)
		number, ok := p.Number(uri, shenzhen)
		if c := p.Classify(uri); c.Emergency || ok && (number != "+86"+mobile || c.NeedsLocation) {
			t.Fatalf("%q is %+v with the number %q", uri, c, number)
		}
	}
}

func TestTypedNumberBecomesTheURIThatAPhoneSends(t *testing.T) {
	const refused = ""
	for typed, want := range map[string]string{
		" (021) 6000-1234 ": "tel:02160001234", "+86 110": "tel:+86110", "*21#": "tel:*21#",
		"sip:a@example.org": "sip:a@example.org", "urn:service:sos": "urn:service:sos",
		"police": refused, "+": refused, "tel:": refused, "110,119": refused, "tel:1\nhold=no": refused, "a@example.org:5060": refused,
	} {
		if got, err := RequestURI(typed); got != want || (err != nil) != (want == refused) {
			t.Errorf("%q gives %q, %v; want %q", typed, got, err, want)
		}
	}
}

func FuzzRequestURI(f *testing.F) {
	s := speller{rand.New(rand.NewPCG(7, 8))}
	for _, number := range strings.Fields("110 0755119 +8621120 12315 4008001234 26001234 13900001111 00442079460000") {
		f.Add(s.uri(number))
	}
	f.Add("urn:service:sos.fire")
	p := china()
	f.Fuzz(func(t *testing.T, uri string) {
		class := p.Classify(uri)
		if class.Emergency && !class.NeedsLocation {
			t.Errorf("the emergency call %q needs no location", uri)
		}
		once, changed := p.Normalise(uri, shenzhen)
		if changed && !safeURI(once) || changed == (once == uri) {
			t.Errorf("%q became %q, changed %t", uri, once, changed)
		}
		if twice, _ := p.Normalise(once, shenzhen); twice != once {
			t.Errorf("%q became %q and then %q", uri, once, twice)
		}
		if class.Emergency && !p.Classify(once).Emergency {
			t.Errorf("the emergency call %q became %q, which is none", uri, once)
		}
	})
}
