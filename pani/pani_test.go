package pani

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"epsfb/internal/radio"
)

func testStyle(t testing.TB, marker string) Style {
	t.Helper()
	domain, err := ParseDomain("sbc.{area_code}.{region_code}.example.org")
	if err != nil {
		t.Fatal(err)
	}
	m, err := ParseMarker(marker)
	if err != nil {
		t.Fatal(err)
	}
	return Style{Domain: domain, Marker: m}
}

func cell(t *testing.T, text string) radio.Location {
	t.Helper()
	l, err := radio.ParseCellID(text)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestSplitKeepsQuotedCommas(t *testing.T) {
	got := Split(nil, ` DVB-RCS2;dvb-rcs2-node-id="a,\"b,c" ,, 3GPP-NR;network-provided `)
	want := []Value{`DVB-RCS2;dvb-rcs2-node-id="a,\"b,c"`, "3GPP-NR;network-provided"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestValueIsReadInEveryFormSeenInTheField(t *testing.T) {
	for _, tc := range []struct {
		value      Value
		rat        radio.RAT
		cell, addr string
		network    bool
	}{
		{"3GPP-NR-TDD;utran-cell-id-3gpp=46001DE0400DE0575000", radio.NR, "46001DE0400DE0575000", "", false},
		{`3gpp-e-utran-fdd; UTRAN-Cell-ID-3GPP = "46001d80a599a41f" ; Network-Provided`, radio.LTE, "46001D80A599A41F", "", true},
		{"3GPP-E-UTRAN;ue-ip=[2001:db8::1];network-provided", radio.LTE, "none", "2001:db8::1", true},
		{`IEEE-802.11;"ue-ip=192.0.2.1";"network-provided"`, radio.NonCellular, "none", "192.0.2.1", true},
		{`3GPP-NR;x="a;network-provided"`, radio.NR, "none", "", false},
		{"3GPP-UTRAN-FDD;utran-cell-id-3gpp=46001D80A599A41F", radio.OtherRadio, "none", "", false},
		{"3GPP-NR-FDD;utran-cell-id-3gpp=46001D80A599A41F", radio.NR, "none", "", false},
		{"3GPP-WLAN;ue-ip=nonsense", radio.NonCellular, "none", "", false},
		{"future-radio", radio.UnknownRAT, "none", "", false},
	} {
		v := tc.value
		addr, _ := netip.ParseAddr(tc.addr)
		if v.RAT() != tc.rat || v.Cell().String() != tc.cell || v.UEAddress() != addr || v.NetworkProvided() != tc.network {
			t.Errorf("%s: read as %v, %v, %v, %v", v, v.RAT(), v.Cell(), v.UEAddress(), v.NetworkProvided())
		}
	}
}

func TestNetworkValue(t *testing.T) {
	nr, lte := cell(t, "46001DE0400DE0575000"), cell(t, "46001D80A599A41F")
	area := Area{"025", "250"}
	const pcscf = `3GPP-NR;utran-cell-id-3gpp=1;network-provided;"sbc-domain=p.example.org";eps-fallback=0;ue-port=5`
	for _, tc := range []struct {
		name  string
		n     Network
		pcscf Value
		want  string
	}{
		{"NR never has the marker", Network{radio.NR, nr, area, true}, pcscf,
			"3GPP-NR;utran-cell-id-3gpp=46001DE0400DE0575000;network-provided;sbc-domain=sbc.025.250.example.org;ue-port=5"},
		{"LTE after fallback", Network{radio.LTE, lte, area, true}, pcscf,
			"3GPP-E-UTRAN;utran-cell-id-3gpp=46001D80A599A41F;network-provided;sbc-domain=sbc.025.250.example.org;ue-port=5;eps-fallback=1"},
		{"what epsfb does not set is kept", Network{RAT: radio.LTE, Location: lte}, pcscf,
			`3GPP-E-UTRAN;utran-cell-id-3gpp=46001D80A599A41F;network-provided;"sbc-domain=p.example.org";eps-fallback=0;ue-port=5`},
		{"half a location gives no cell", Network{RAT: radio.NR, Location: radio.Location{RAT: radio.NR, TAI: nr.TAI}}, "",
			"3GPP-NR;network-provided"},
		{"an area cannot add a parameter", Network{RAT: radio.NR, Area: Area{"025", "1;x\r\nVia"}}, "", "3GPP-NR;network-provided"},
		{"an open quote cannot swallow the marker", Network{RAT: radio.LTE, FellBack: true}, `3GPP-NR;x="a`,
			"3GPP-E-UTRAN;network-provided;eps-fallback=1"},
	} {
		if got := string(testStyle(t, "eps-fallback=1").AppendNetwork(nil, tc.n, tc.pcscf)); got != tc.want {
			t.Errorf("%s:\n got %s\nwant %s", tc.name, got, tc.want)
		}
	}
}

func TestUEValueLosesWhatOnlyTheNetworkMaySay(t *testing.T) {
	style := testStyle(t, "fb=yes")
	for value, want := range map[Value]string{
		"3GPP-NR-TDD; a=1": "3GPP-NR-TDD; a=1;sbc-domain=sbc.025.250.example.org",
		`3GPP-E-UTRAN;SBC-Domain=x;"sbc-domain=y";a=1;EPS-fallback=1;EPS Fallback=1;fb`: "3GPP-E-UTRAN;a=1;sbc-domain=sbc.025.250.example.org",
		`3GPP-NR;a="open`: "3GPP-NR;sbc-domain=sbc.025.250.example.org",
		"sbc-domain=x":    "",
	} {
		if got := string(style.AppendUE(nil, value, Area{"025", "250"})); got != want {
			t.Errorf("%s:\n got %s\nwant %s", value, got, want)
		}
	}
}

func TestMarkerWithASpaceIsWrittenVerbatimButIsNotLegal(t *testing.T) {
	style := testStyle(t, "EPS Fallback=1")
	got := string(style.AppendNetwork(nil, Network{RAT: radio.LTE, FellBack: true}, ""))
	if got != "3GPP-E-UTRAN;network-provided;EPS Fallback=1" || style.Marker.Legal() || !DefaultMarker.Legal() {
		t.Errorf("got %s, legal %v", got, style.Marker.Legal())
	}
}

func TestSettingsThatCouldBreakTheHeaderAreRefused(t *testing.T) {
	for _, s := range []string{"", "a;b", "a,b", "a=", "=1", "a=\"1\"", "a\r\nVia: x", " a", "network-provided", "sbc-domain=1"} {
		if _, err := ParseMarker(s); err == nil {
			t.Errorf("marker %q was accepted", s)
		}
	}
	for _, s := range []string{"a.{area}.org", "a;b", "a..b", "a b", ".a", "{area_code", "a\n"} {
		if _, err := ParseDomain(s); err == nil {
			t.Errorf("domain %q was accepted", s)
		}
	}
}

// FuzzHeader holds that no text from a UE can change the meaning of what epsfb writes with it.
func FuzzHeader(f *testing.F) {
	f.Add(`3GPP-NR-TDD;utran-cell-id-3gpp=46001DE0400DE0575000, 3GPP-NR;network-provided;"ue-ip=192.0.2.1"`)
	f.Add(`x;a="b\",;sbc-domain=evil`)
	f.Add("x;\"eps-fallback=1\";\\")
	style := testStyle(f, "eps-fallback=1")
	f.Fuzz(func(t *testing.T, line string) {
		for _, v := range Split(nil, line) {
			v.Cell()
			v.UEAddress()
			ue := Value(style.AppendUE(nil, v, Area{"1", "2"}))
			network := Value(style.AppendNetwork(nil, Network{RAT: radio.LTE, Area: Area{"1", "2"}, FellBack: true}, v))
			for _, out := range []Value{ue, network} {
				if out == "" {
					continue
				}
				domain, _ := out.param(paramDomain)
				if len(Split(nil, string(out)+",x")) != 2 || domain != "sbc.1.2.example.org" || strings.ContainsAny(string(out), "\r\n\x00") {
					t.Fatalf("%q became %q", v, out)
				}
			}
			_, ueMarked := ue.param("eps-fallback")
			if mark, _ := network.param("eps-fallback"); ueMarked || mark != "1" || ue.NetworkProvided() && !v.NetworkProvided() {
				t.Fatalf("%q became %q and %q", v, ue, network)
			}
		}
	})
}
