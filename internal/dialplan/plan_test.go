package dialplan

import (
	"math/rand/v2"
	"strings"
	"testing"
	"unsafe"

	"epsfb/cellmap"
)

func rule(t *testing.T, r Rule, match, number string) Rule {
	t.Helper()
	var err error
	if r.Match, err = ParsePattern(match); err != nil {
		t.Fatal(err)
	}
	if r.Number, err = ParseTemplate(number); err != nil {
		t.Fatal(err)
	}
	return r
}

func TestPlanWithoutRulesKnowsOnlyEmergencies(t *testing.T) {
	var rows []row
	for _, number := range strings.Fields("110 112 119 120 122 911 0755110 010120 +86119 0086122 +8621110 008621110") {
		rows = append(rows, row{"tel:" + number, "emergency", emergency, unchanged})
	}
	for _, uri := range strings.Fields("tel:1100 tel:96110 tel:13900001110 tel:+442079460000 sip:alice@example.org") {
		rows = append(rows, row{uri, "other", yes, unchanged})
	}
	expect(t, New(Options{}), shenzhen, rows)
}

func TestOperatorRulesComeFirstButCannotSwallowAnEmergency(t *testing.T) {
	p := china(
		rule(t, Rule{Name: "office"}, `\d{3}|9558(\d)`, "+867558800{0}"),
		rule(t, Rule{Name: "sea", Emergency: true}, `12395|999`, "+86{area}{0}"),
	)
	expect(t, p, shenzhen, []row{
		{"tel:114", "office", no, "tel:+867558800114"},
		{"tel:95588", "office", no, "tel:+86755880095588"},
		{"tel:955880", "short", yes, "tel:+867551014454203955880"},
		{"tel:999", "sea", emergency, "tel:+86755999"},
		{"tel:110", "emergency", emergency, "tel:+867551014454203110"},
		{"tel:911", "emergency", emergency, unchanged},
	})
}

func TestAbsentNumberIsExplained(t *testing.T) {
	for _, c := range []struct {
		plan      *Plan
		area      cellmap.Area
		uri, want string
	}{
		{china(), shenzhen, "urn:service:sos", "not a telephone number"},
		{New(Options{}), shenzhen, "tel:110", "add dialplan.preset"},
		{china(), shenzhen, "tel:8008101234", "no rule matches"},
		{china(), shenzhen, "sip:110@h.example", "no user=phone"},
		{New(Options{Preset: China()}), shenzhen, "tel:0755110", "dialplan.routing_code is not set"},
		{china(), cellmap.Area{}, "tel:110", "area is not known"},
		{china(), cellmap.Area{Code: "sz", Region: "203"}, "tel:110", `area code "sz"`},
		{china(), cellmap.Area{Code: "0755", Region: "futian"}, "tel:110", `region code "futian"`},
		{china(), shenzhen, "tel:911", "rule emergency leaves it"},
	} {
		_, ok := c.plan.Number(c.uri, c.area)
		if got := c.plan.WhyNoNumber(c.uri, c.area); ok || !strings.Contains(got, c.want) {
			t.Errorf("%s from %v: number %t, reason %q, want %q", c.uri, c.area, ok, got, c.want)
		}
	}
}

func TestServiceURNIsACleanCopy(t *testing.T) {
	for uri, want := range map[string]string{
		"urn:services:sos": "sos", "URN:Services:SOS.Fire": "sos.fire",
		"tel:119": "sos", "urn:service:sos": "sos", "URN:Service:SOS.Police": "sos.police", "urn:service:sos.fire": "sos.fire",
		"urn:service:sos.country-specific.cn.122;x=1": "sos.country-specific.cn.122", "urn:service:sos.": "sos", "urn:service:sos.a\x00": "sos",
	} {
		buffer := []byte(uri)
		c := china().Classify(unsafe.String(&buffer[0], len(buffer)))
		clear(buffer)
		if c.ServiceURN != want {
			t.Errorf("%q: service %q, want %q", uri, c.ServiceURN, want)
		}
	}
}

func TestNormalisingGivesASafeURIThatIsFinalAndOfTheSameUrgency(t *testing.T) {
	pieces := strings.Split("+86|0086|00|0|755|21|10|110|12315|168|95|400|8001234|139|00001111|1014454|203|-|%23|%| |\r\n|>|;|;ext=1|;phone-context=+8621|@h|;user=phone|?|:", "|")
	random, p, rewritten := rand.New(rand.NewPCG(1, 2)), china(), 0
	for range 50_000 {
		uri := []string{"tel:", "sip:"}[random.IntN(2)]
		for range 1 + random.IntN(5) {
			uri += pieces[random.IntN(len(pieces))]
		}
		once, changed := p.Normalise(uri, shenzhen)
		if !changed {
			continue
		}
		rewritten++
		if strings.ContainsAny(once, " \r\n>#") {
			t.Errorf("%q became %q", uri, once)
		}
		if twice, _ := p.Normalise(once, shenzhen); twice != once {
			t.Errorf("%q became %q and then %q", uri, once, twice)
		}
		if p.Classify(uri).Emergency && !p.Classify(once).Emergency {
			t.Errorf("the emergency call %q became %q, which is none", uri, once)
		}
	}
	if rewritten < 500 {
		t.Errorf("only %d URIs were rewritten", rewritten)
	}
}

func BenchmarkClassify(b *testing.B) {
	p := china()
	for _, c := range []struct{ name, uri string }{
		{"mobile", "sip:13900001111;phone-context=ims.example.org@ims.example.org;user=phone"},
		{"emergency", "tel:110"},
		{"name", "sip:alice@ims.example.org"},
		{"no_rule", "tel:8008101234"},
	} {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				p.Classify(c.uri)
			}
		})
	}
}
