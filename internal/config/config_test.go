package config

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"epsfb/rx"
)

// minimal has 13 lines, so what a test appends begins on line 14.
const minimal = `sip:
  access:
    listen: 127.0.0.1:5070
  core:
    listen: 127.0.0.1:5072
cellmap:
  file: cells.csv
rx:
  mode: proxy
  listen: 127.0.0.1:3868
  origin_host: epsfb.ims.example.org
  origin_realm: ims.example.org
  peers: [{address: "127.0.0.1:3869"}]
`

func parsed(t *testing.T, yaml string) Config {
	t.Helper()
	c, err := Parse("etc/epsfb.yaml", []byte(yaml))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// edited is minimal with each old text replaced by the new one after it.
func edited(oldNew ...string) string { return strings.NewReplacer(oldNew...).Replace(minimal) }

func TestAbsentKeysTakeTheirDefaults(t *testing.T) {
	for _, yaml := range []string{minimal, minimal + "hold:\npani: {}\nhttp:\n  # listen: 127.0.0.1:1\n"} {
		c := parsed(t, yaml)
		if h := c.Hold; h.Policy != HoldAlways || h.Timeout != 1500*time.Millisecond ||
			h.EmergencyTimeout != 500*time.Millisecond || h.AARWait != 10*time.Millisecond || h.PRACK != 0 {
			t.Errorf("hold = %+v", h)
		}
		if got := c.HTTP.Listen.String(); got != "127.0.0.1:9464" {
			t.Errorf("http.listen = %s", got)
		}
		if c.PANI.FallbackMarker.String() != "eps-fallback=1" || c.PANI.KeepUEValue || c.PANI.SBCDomain.String() != "" {
			t.Errorf("pani = %+v", c.PANI)
		}
		if len(c.Warnings) != 0 {
			t.Errorf("warnings: %q", c.Warnings)
		}
	}
}

func TestSettingsReachTheOptionsOfEachPart(t *testing.T) {
	c := parsed(t, edited(
		"127.0.0.1:5070", "\"[::]:0\"\n    advertise: sbc.example.org\n    allow: 192.0.2.0/24",
		"127.0.0.1:5072", "127.0.0.1:0\n    next_hop: sip:127.0.0.1:5080;transport=tcp",
		`3869"}`, `3869"}, {address: "pcf.example.org:3868", nci_spare: trailing, mnc_order: gtp}`,
	)+"hold: {policy: location_dependent, timeout: 2s, prack: 40ms}\npani: {keep_ue_value: true}\n")

	sip := c.SIP.Options()
	if sip.Access.Listen != netip.MustParseAddrPort("[::]:0") || sip.Access.Advertise != "sbc.example.org" ||
		sip.Core.NextHop != "sip:127.0.0.1:5080;transport=tcp" {
		t.Errorf("sip = %+v", sip)
	}
	o := c.Rx.Options
	if o.Listen.Port() != 3868 || o.OriginHost != "epsfb.ims.example.org" || o.OriginRealm != "ims.example.org" || len(o.Peers) != 2 {
		t.Fatalf("rx = %+v", o)
	}
	if a, b := o.Peers[0], o.Peers[1]; a.NCISpare != rx.SpareLeading || a.MNCOrder != rx.OrderNGAP ||
		b.Address != "pcf.example.org:3868" || b.NCISpare != rx.SpareTrailing || b.MNCOrder != rx.OrderGTP {
		t.Errorf("peers = %+v", o.Peers)
	}
	if c.Hold.Policy != HoldLocationDependent || c.Hold.Timeout != 2*time.Second || c.Hold.PRACK != 40*time.Millisecond || !c.PANI.KeepUEValue {
		t.Errorf("hold = %+v, pani = %+v", c.Hold, c.PANI)
	}
}

func TestPathsAreRelativeToTheConfiguration(t *testing.T) {
	got := parsed(t, edited("cells.csv", "[../5g.csv, /srv/4g.csv]")).CellMap.Options().Files
	if want := []string{"5g.csv", "/srv/4g.csv"}; !reflect.DeepEqual(got, want) {
		t.Errorf("files = %q, want %q", got, want)
	}
}

func TestEveryWayOfSavingTheFileReadsTheSame(t *testing.T) {
	utf16 := func(order unicode.Endianness) string {
		s, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String("# 南京\r\n" + edited("\n", "\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	want := parsed(t, minimal)
	for name, yaml := range map[string]string{
		"BOM":              "\ufeff" + minimal,
		"CRLF":             edited("\n", "\r\n"),
		"UTF-16LE":         utf16(unicode.LittleEndian),
		"UTF-16BE":         utf16(unicode.BigEndian),
		"document markers": "---\n" + minimal + "---\n",
		"no final newline": strings.TrimSpace(minimal),
		"merge key":        edited("  mode: proxy", "  <<: {mode: proxy, origin_realm: overridden.example.org}"),
	} {
		if got := parsed(t, yaml); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestAnAliasStandsForItsAnchor(t *testing.T) {
	c := parsed(t, minimal+"hold: {timeout: &t 700ms, emergency_timeout: *t}\n")
	if c.Hold.EmergencyTimeout != 700*time.Millisecond {
		t.Errorf("emergency_timeout = %v", c.Hold.EmergencyTimeout)
	}
}

func TestDoubtfulSettingsWorkWithAWarning(t *testing.T) {
	for yaml, want := range map[string]string{
		minimal + "pani:\n  fallback_marker: EPS Fallback=1\n": `etc/epsfb.yaml:15: pani.fallback_marker: "EPS Fallback=1" is written as it stands`,
		minimal + "hold:\n  emergency_timeout: 2s\n":           "etc/epsfb.yaml:15: hold.emergency_timeout: an emergency call may wait 2s",
		edited("proxy", "client"):                              "etc/epsfb.yaml:10: rx.listen: is not used in client mode",
	} {
		if got := parsed(t, yaml).Warnings; len(got) != 1 || !strings.HasPrefix(got[0], want) {
			t.Errorf("warnings = %q, want %q", got, want)
		}
	}
}

func TestLoadSaysWhyAFileCannotBeRead(t *testing.T) {
	dir := t.TempDir()
	large := filepath.Join(dir, "large.yaml")
	if err := os.WriteFile(large, make([]byte, maxFileSize+1), 0o600); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{filepath.Join(dir, "absent.yaml"): "no such file", dir: "is a directory", large: "too large"} {
		if _, err := Load(path); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("Load(%s) = %v, want %q", path, err, want)
		}
	}
}
