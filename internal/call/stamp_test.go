package call

import (
	"testing"

	"epsfb/cellmap"
	"epsfb/internal/radio"
	"epsfb/pani"
)

type areas map[radio.CGI]cellmap.Area

func (a areas) Lookup(l radio.Location) (cellmap.Area, cellmap.Match) {
	if area, ok := a[l.Cell]; ok {
		return area, cellmap.MatchCell
	}
	return cellmap.Area{}, cellmap.NoMatch
}

func testWriter(t testing.TB) Writer {
	t.Helper()
	domain, err := pani.ParseDomain("s.{area_code}.{region_code}")
	if err != nil {
		t.Fatal(err)
	}
	return Writer{
		Style:      pani.Style{Domain: domain},
		Areas:      areas{nrCell.Cell: {Code: "025", Region: "250"}, lteCell.Cell: {Code: "025", Region: "251"}},
		TrustPCSCF: true,
	}
}

func TestHeaderForEachKindOfStamp(t *testing.T) {
	const (
		ue      = "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=46001D80A599A41F"
		lying   = ue + ";sbc-domain=s.010.100;eps-fallback=1"
		pcscf   = "3GPP-NR;network-provided;sbc-domain=own;ue-port=7"
		line    = `ADSL;dsl-location="a,b";network-provided;sbc-domain=own`
		network = "3GPP-E-UTRAN;utran-cell-id-3gpp=46001D80A599A41F;network-provided;sbc-domain=s.025.251"
	)
	keepUE := func(w *Writer) { w.KeepUE = true }
	noRx := func(w *Writer) { w.TrustPCSCF = false }
	for _, tc := range []struct {
		name     string
		stamp    Stamp
		edit     func(*Writer)
		in, want string
	}{
		{"one value replaces all", fellBack, nil, lying + "," + pcscf, network + ";ue-port=7;eps-fallback=1"},
		{"nothing came in", onLTE, nil, "", network},
		{"keep_ue_value", onLTE, keepUE, lying + "," + pcscf, network + ";ue-port=7, " + ue},
		{"a forger's parameters are not kept", onLTE, noRx, pcscf, network},
		{"unmapped cell", Stamp{Kind: Network, Location: nextCell}, nil, lying,
			"3GPP-E-UTRAN;utran-cell-id-3gpp=46001D80A599A420;network-provided"},
		{"4G cell unknown", moving, nil, lying, "3GPP-E-UTRAN;network-provided;sbc-domain=s.025.250;eps-fallback=1, " + ue},
		{"no cell ever reported", Stamp{Kind: Moving, FellBack: true}, nil, ue,
			"3GPP-E-UTRAN;network-provided;eps-fallback=1, " + ue + ";sbc-domain=s.025.251"},
		{"tracking area only", Stamp{Kind: Network, Location: radio.Location{RAT: radio.LTE, TAI: lteCell.TAI}}, nil, ue,
			"3GPP-E-UTRAN;network-provided, " + ue},
		{"the UE's word", unlocated, nil, lying, ue + ";sbc-domain=s.025.251"},
		{"the P-CSCF's word stays", unlocated, nil, lying + "," + pcscf, ue + ", " + pcscf},
		{"a forger's word goes", unlocated, noRx, pcscf + "," + ue, ue + ";sbc-domain=s.025.251"},
		{"the P-CSCF's old cell goes", Stamp{Kind: Outdated}, nil, lying + "," + pcscf, ue + ";sbc-domain=s.025.251"},
		{"a fixed line needs no Rx", unlocated, noRx, "ADSL, " + line + "," + pcscf, "ADSL, " + line},
		{"a fixed line alone", unlocated, noRx, "IEEE-802.3;eth-location=7;network-provided", "IEEE-802.3;eth-location=7;network-provided"},
		{"a phone on LTE has no fixed line", unlocated, noRx, line + "," + ue, ue + ";sbc-domain=s.025.251"},
		{"a fixed line has no marker", unlocated, noRx, line + ";eps-fallback=1", ""},
		{"a fixed line has no cell", unlocated, noRx, line + ";utran-cell-id-3gpp=46001D80A599A41F", ""},
		{"Wi-Fi is no fixed line", unlocated, noRx, "3GPP-WLAN;network-provided", ""},
		{"only a forger's word", unlocated, noRx, pcscf, ""},
	} {
		w := testWriter(t)
		if tc.edit != nil {
			tc.edit(&w)
		}
		if got, _ := w.Append(nil, tc.stamp, pani.Split(nil, tc.in)); string(got) != tc.want {
			t.Errorf("%s:\n got %s\nwant %s", tc.name, got, tc.want)
		}
	}
}
