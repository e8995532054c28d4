package dialplan

import (
	"testing"

	"epsfb/cellmap"
)

var shenzhen = cellmap.Area{Code: "0755", Region: "203"}

func china(rules ...Rule) *Plan {
	return New(Options{Preset: China(), RoutingCode: "1014454", Rules: rules})
}

type need int

const (
	no need = iota
	yes
	emergency
)

const unchanged = ""

type row struct {
	uri, rule string
	need      need
	want      string
}

func expect(t *testing.T, p *Plan, area cellmap.Area, rows []row) {
	t.Helper()
	for _, r := range rows {
		c := p.Classify(r.uri)
		if c.Rule != r.rule || c.NeedsLocation != (r.need != no) || c.Emergency != (r.need == emergency) || c.Emergency != (c.ServiceURN != "") {
			t.Errorf("Classify(%q) = %+v, want rule %s and need %d", r.uri, c, r.rule, r.need)
		}
		if r.want == unchanged {
			r.want = r.uri
		}
		if got, changed := p.Normalise(r.uri, area); got != r.want || changed != (r.want != r.uri) {
			t.Errorf("Normalise(%q) = %q, %t, want %q", r.uri, got, changed, r.want)
		}
	}
}

func TestChinaPresetClassifiesAndNormalisesEachKindOfNumber(t *testing.T) {
	expect(t, china(), shenzhen, []row{
		{"tel:12315", "short", yes, "tel:+86755101445420312315"},
		{"tel:075512315", "short", yes, "tel:+86755101445420312315"},
		{"tel:10010", "short", yes, "tel:+86755101445420310010"},
		{"tel:114", "short", yes, "tel:+867551014454203114"},
		{"tel:16812345", "short", yes, "tel:+86755101445420316812345"},
		{"tel:95588", "short", yes, "tel:+86755101445420395588"},
		{"tel:96110", "short", yes, "tel:+86755101445420396110"},
		{"tel:95105105", "short", yes, "tel:+86755101445420395105105"},
		{"tel:02112315", "short", yes, "tel:+862112315"},
		{"tel:01010086", "short", yes, "tel:+861010086"},
		{"tel:070112315", "short", yes, "tel:+8670112315"},
		{"tel:4008001234", "400", yes, "tel:+867554008001234"},
		{"tel:26001234", "local", yes, "tel:+8675526001234"},
		{"tel:2600123", "local", yes, "tel:+867552600123"},
		{"tel:13900001111", "mobile", no, "tel:+8613900001111"},
		{"tel:013900001111", "mobile", no, "tel:+8613900001111"},
		{"tel:16800001111", "mobile", no, "tel:+8616800001111"},
		{"tel:02160001234", "fixed", no, "tel:+862160001234"},
		{"tel:075526001234", "fixed", no, "tel:+8675526001234"},
		{"tel:00442079460000", "international", no, "tel:+442079460000"},
		{"tel:+85221230000", "international", no, unchanged},
		{"sip:alice@ims.example.org", "sip-uri", no, unchanged},
		{"sip:conference.example.org", "sip-uri", no, unchanged},
		{"tel:110", "emergency", emergency, "tel:+867551014454203110"},
		{"tel:112", "emergency", emergency, "tel:+867551014454203112"},
		{"tel:119", "emergency", emergency, "tel:+867551014454203119"},
		{"tel:120", "emergency", emergency, "tel:+867551014454203120"},
		{"tel:122", "emergency", emergency, "tel:+867551014454203122"},
		{"tel:0755110", "emergency", emergency, "tel:+867551014454203110"},
		{"tel:021110", "emergency", emergency, "tel:+8621110"},
		{"tel:911", "emergency", emergency, unchanged},
		{"urn:service:sos", "sos-urn", emergency, unchanged},
		{"urn:service:sos.fire", "sos-urn", emergency, unchanged},
		{"tel:8008101234", "other", yes, unchanged},
		{"tel:*21*13900001111%23", "other", yes, unchanged},
		{"tel:1390000111", "other", yes, unchanged},
		{"tel:00", "other", yes, unchanged},
		{"urn:service:counseling", "other", yes, unchanged},
		{"", "other", yes, unchanged},
	})
}

func TestCountryCodeDoesNotHideWhatNeedsALocation(t *testing.T) {
	expect(t, china(), shenzhen, []row{
		{"tel:+8613900001111", "mobile", no, unchanged},
		{"tel:008613900001111", "mobile", no, "tel:+8613900001111"},
		{"tel:+861060001234", "fixed", no, unchanged},
		{"tel:+86(0)21-6000-1234", "fixed", no, "tel:+862160001234"},
		{"tel:+8675512315", "short", yes, "tel:+86755101445420312315"},
		{"tel:+8610086", "short", yes, "tel:+86755101445420310086"},
		{"tel:+8695588", "short", yes, "tel:+86755101445420395588"},
		{"tel:+861012315", "short", yes, unchanged},
		{"tel:+864008001234", "400", yes, "tel:+867554008001234"},
		{"tel:+868008101234", "other", yes, unchanged},
		{"tel:+86110", "emergency", emergency, "tel:+867551014454203110"},
		{"tel:0086755119", "emergency", emergency, "tel:+867551014454203119"},
		{"tel:+867551014454203110", "emergency", emergency, unchanged},
		{"tel:+86755101445420396110", "routed", yes, unchanged},
	})
}

func TestNumberIsReadFromEveryFormOfURIAndTheRestIsKept(t *testing.T) {
	expect(t, china(), shenzhen, []row{
		{"TEL:(021)6000-12.34", "fixed", no, "tel:+862160001234"},
		{"tel:%2B8613900001111", "mobile", no, "tel:+8613900001111"},
		{"tel:1-1-%30", "emergency", emergency, "tel:+867551014454203110"},
		{"tel:26001234;ext=12;Phone-Context=ims.example.org;isub=5", "local", yes, "tel:+8675526001234;ext=12;isub=5"},
		{"sip:12315@ims.example.org;user=phone", "short", yes, "sip:+86755101445420312315@ims.example.org;user=phone"},
		{"sips:26001234;phone-context=ims.example.org@[::1]:5061;USER=Phone;cause=302", "local", yes, "sips:+8675526001234@[::1]:5061;user=phone;cause=302"},
		{"sip:26001234;phone-context=ims.example.org@h.example?a=b", "local", yes, "sip:+8675526001234@h.example;user=phone?a=b"},
		{"sip:26001234:pw@h.example;user=dialstring", "local", yes, "sip:+8675526001234:pw@h.example;user=phone"},
		{"sip:12315@ims.example.org", "short", yes, unchanged},
		{"sip:110@ims.example.org", "emergency", emergency, unchanged},
		{"sip:110", "emergency", emergency, unchanged},
		{"sip:10.0.0.1", "sip-uri", no, unchanged},
		{"sip:110%3Bphone-context%3Dh.example@h.example;user=phone", "emergency", emergency, unchanged},
		{"sip:al%69ce@h.example", "sip-uri", no, unchanged},
		{"sip:12a@ims.example.org;user=phone", "other", yes, unchanged},
		{"tel:12315%zz", "other", yes, unchanged},
		{"tel:12315;x=a b\r\nTo: c", "short", yes, unchanged},
	})
}

func TestPhoneContextSaysWhereALocalNumberIsValid(t *testing.T) {
	expect(t, china(), shenzhen, []row{
		{"tel:12315;phone-context=+86", "short", yes, "tel:+86755101445420312315"},
		{"tel:12315;phone-context=+86-755", "short", yes, "tel:+86755101445420312315"},
		{"tel:12315;phone-context=%2B8621", "short", yes, "tel:+862112315"},
		{"tel:60001234;phone-context=+8621", "local", yes, "tel:+862160001234"},
		{"tel:60001234;phone-context=+8621999", "local", yes, unchanged},
		{"tel:13900001111;phone-context=+8621", "mobile", no, "tel:+8613900001111"},
		{"tel:13900001111;phone-context=+1", "other", yes, unchanged},
		{"tel:110;phone-context=+8621", "emergency", emergency, "tel:+867551014454203110"},
		{"tel:112;phone-context=+44", "emergency", emergency, "tel:+867551014454203112"},
	})
}

func TestNumberThatNeedsAnUnknownCodeIsLeftAsDialled(t *testing.T) {
	expect(t, china(), cellmap.Area{}, []row{
		{"tel:110", "emergency", emergency, unchanged},
		{"tel:075512315", "short", yes, unchanged},
		{"tel:4008001234", "400", yes, unchanged},
		{"tel:26001234", "local", yes, unchanged},
		{"tel:13900001111", "mobile", no, "tel:+8613900001111"},
	})
	short := []row{{"tel:12315", "short", yes, unchanged}, {"tel:26001234", "local", yes, "tel:+8675526001234"}}
	expect(t, china(), cellmap.Area{Code: "0755"}, short)
	expect(t, china(), cellmap.Area{Code: "0755", Region: "futian"}, short)
	expect(t, New(Options{Preset: China()}), shenzhen, short)
}

func TestBeijings400NumberIsNotTakenForAShortNumber(t *testing.T) {
	if got, _ := china().Normalise("tel:+86104008001234", shenzhen); got != "tel:+86104008001234" {
		t.Errorf("got %s", got)
	}
}
