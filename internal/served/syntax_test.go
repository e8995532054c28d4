package served

import (
	"net/netip"
	"slices"
	"testing"

	"epsfb/internal/radio"
	"epsfb/pani"
)

func TestICIDIsFoundInEveryFormOfItsHeader(t *testing.T) {
	for header, want := range map[string]string{
		"icid-value=abc": "abc",
		`orig-ioi=a.example; ICID-Value = "a;b=c" ;x`:    "a;b=c",
		`orig-ioi="x;icid-value=wrong";icid-value=right`: "right",
		"related-icid-value=other":                       "",
		"":                                               "",
	} {
		if got := headerParam(header, "icid-value"); got != want {
			t.Errorf("%q: got %q, want %q", header, got, want)
		}
	}
}

func TestIdentitiesAreSplitOutsideDisplayNames(t *testing.T) {
	for list, want := range map[string][]string{
		"tel:+8613900001111":                              {"tel:+8613900001111"},
		`"Li, \"<Wei>\"" <sip:a@b;x=1,2>;p=1, <tel:+861>`: {"sip:a@b;x=1,2", "tel:+861"},
		"sip:a@b , Wei <tel:+861>":                        {"sip:a@b", "tel:+861"},
		" , ":                                             nil,
	} {
		if got := appendURIs(nil, list); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", list, got, want)
		}
	}
}

func TestAddressOfARequestURI(t *testing.T) {
	for uri, want := range map[string]string{
		"sip:192.0.2.1":                       "192.0.2.1",
		"sip:+861;npdi@192.0.2.1:5060;ob":     "192.0.2.1",
		"sips:u@[2001:db8::1]:5061;transport": "2001:db8::1",
		"sip:u@ims.example.org":               "invalid IP",
		"tel:110":                             "invalid IP",
	} {
		if got := uriAddress(uri).String(); got != want {
			t.Errorf("%q: got %s, want %s", uri, got, want)
		}
	}
}

func TestUEsOwnAccessOutranksThePCSCFsButNotItsAddress(t *testing.T) {
	values := pani.Split(nil, "3GPP-NR;network-provided;ue-ip=192.0.2.1, 3GPP-E-UTRAN-FDD;ue-ip=192.0.2.2")
	if got := Access(values); got != radio.LTE {
		t.Errorf("access is %v, want the UE's", got)
	}
	if got := Access(values[:1]); got != radio.NR {
		t.Errorf("access is %v, want the P-CSCF's when the UE gives none", got)
	}
	for trusted, want := range map[bool]string{true: "192.0.2.1", false: "192.0.2.2"} {
		if got := statedAddress(values, trusted); got != netip.MustParseAddr(want) {
			t.Errorf("with the P-CSCF trusted %v: got %v, want %s", trusted, got, want)
		}
	}
}
