package config

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

func refusal(t *testing.T, yaml string) string {
	t.Helper()
	_, err := Parse("c.yaml", []byte(yaml))
	if err == nil {
		t.Fatalf("accepted:\n%s", yaml)
	}
	return err.Error()
}

func TestAFaultNamesFileLineAndKey(t *testing.T) {
	const peers = `[{address: "127.0.0.1:3869"}]`
	for _, tc := range []struct{ name, yaml, want string }{
		{"misspelt key", minimal + "hold:\n  timout: 1s\n", `c.yaml:15: hold.timout: unknown key; did you mean "timeout"?`},
		{"misspelt required key", edited("origin_host", "Origin-Host"), `c.yaml:11: rx.Origin-Host: unknown key; did you mean "origin_host"?`},
		{"foreign key", minimal + "hold:\n  colour: red\n", "c.yaml:15: hold.colour: unknown key; the keys here are policy, timeout"},
		{"misplaced key", minimal + "hold:\n  sbc_domain: a.org\n", "c.yaml:15: hold.sbc_domain: unknown key; is it misplaced? There is pani.sbc_domain"},
		{"key with an escape", minimal + `"\e[2J": 1`, `c.yaml:14: "\x1b[2J": unknown key`},
		{"duplicate key", minimal + "  mode: client\n", "c.yaml:14: rx.mode: is already set on line 9"},
		{"duplicate section", minimal + "sip: {}\n", "c.yaml:14: sip: is already set on line 1"},
		{"missing key", edited("  origin_realm: ims.example.org\n", ""), "c.yaml:8: rx.origin_realm: is missing"},
		{"missing section", edited("cellmap:\n  file: cells.csv\n", ""), "c.yaml:1: cellmap: is missing"},
		{"proxy without a listener", edited("  listen: 127.0.0.1:3868\n", ""), "c.yaml:8: rx.listen: is missing"},
		{"no value", minimal + "hold:\n  timeout:\n", "c.yaml:15: hold.timeout: has no value"},
		{"no unit", minimal + "hold:\n  timeout: 1500\n", `c.yaml:15: hold.timeout: "1500" is not a duration`},
		{"negative", minimal + "hold:\n  prack: -1s\n", "c.yaml:15: hold.prack: -1s is not from 0s to 30s"},
		{"bad choice", edited("proxy", "relay"), `c.yaml:9: rx.mode: "relay" is not one of client, proxy`},
		{"bad boolean", minimal + "pani: {keep_ue_value: maybe}", `c.yaml:14: pani.keep_ue_value: "maybe" is not true or false`},
		{"wide colon before a port", edited(":5070", "：5070"), `c.yaml:3: sip.access.listen: "127.0.0.1：5070" has a full-width colon`},
		{"bad port", edited("5070", "70000"), `c.yaml:3: sip.access.listen: "127.0.0.1:70000" is not an IP address and a port`},
		{"wildcard", edited("127.0.0.1:5070", "0.0.0.0:5070\n    allow: 192.0.2.1"), "c.yaml:3: sip.access.listen: 0.0.0.0:5070 is a wildcard"},
		{"bad next hop", edited("5072", "5072\n    next_hop: a b"), "c.yaml:6: sip.core.next_hop: "},
		{"shared port", edited("5072", "5070"), "c.yaml:5: sip.core.listen: 127.0.0.1:5070 is already taken by sip.access.listen on line 3"},
		{"port under a wildcard", edited("127.0.0.1:3868", "0.0.0.0:5072\n  allow: 192.0.2.1"), "c.yaml:10: rx.listen: 0.0.0.0:5072 is already taken by sip.core.listen"},
		{"bad host", edited("epsfb.ims", "epsfb ims"), `c.yaml:11: rx.origin_host: "epsfb ims.example.org" is not a host name`},
		{"no peers", edited(peers, "[]"), "c.yaml:13: rx.peers: needs at least one item"},
		{"peers not a list", edited(peers, "pcf:3868"), "c.yaml:13: rx.peers: want a list"},
		{"peer not a mapping", edited(peers, "\n    - pcf:3868"), "c.yaml:14: rx.peers[0]: want keys (address, "},
		{"peer without a port", edited(peers, "\n    - address: a:1\n    - address: pcf"), `c.yaml:15: rx.peers[1].address: "pcf" is not host:port`},
		{"mistyped peer address", edited("127.0.0.1:3869", "10.0.0.256:3869"), `c.yaml:13: rx.peers[0].address: "10.0.0.256" is neither`},
		{"peer twice", edited(peers, "\n    - address: a:1\n    - address: a:1"), "c.yaml:15: rx.peers[1].address: a:1 is already rx.peers[0]"},
		{"own peer", edited("3869", "3868"), "c.yaml:13: rx.peers[0].address: 127.0.0.1:3868 is epsfb's own rx.listen"},
		{"unknown placeholder", minimal + "pani:\n  sbc_domain: a.{city}.org\n", `c.yaml:15: pani.sbc_domain: "a.{city}.org" has an unknown placeholder`},
		{"header in a marker", minimal + "pani:\n  fallback_marker: \"a\\r\\nVia: x\"\n", `c.yaml:15: pani.fallback_marker: "a\r\nVia: x" cannot be`},
		{"list for a value", minimal + "hold:\n  timeout:\n    - 1s\n", "c.yaml:15: hold.timeout: want a single value, not a list"},
		{"value for a section", minimal + "hold: 1s\n", "c.yaml:14: hold: want keys (policy, "},
		{"tag", edited("cells.csv", "!env CELLS"), `c.yaml:7: cellmap.file: the YAML tag "!env" is not supported`},
		{"empty file", "# nothing\n", "c.yaml:1: the file has no settings"},
		{"not a configuration", "rat,mcc\nNR,460\n", "c.yaml:1: want keys ("},
		{"two documents", minimal + "---\nhold: {}\n", "c.yaml:14: a second YAML document"},
		{"code page", minimal + "# \xc4\xcf\xbe\xa9\n", "c.yaml:14: not UTF-8"},
		{"control character", minimal + "\x00", "c.yaml:14: control character U+0000"},
		{"bad indentation", edited("  origin_realm", " origin_realm"), "c.yaml:12: not valid YAML"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			if got := refusal(t, tc.yaml); !strings.HasPrefix(got, tc.want) || strings.Contains(got, "\n") {
				t.Errorf("got  %s\nwant %s", got, tc.want)
			}
		})
	}
}

func TestCommonYAMLSlipsComeWithTheirFix(t *testing.T) {
	for yaml, want := range map[string]string{
		edited("  mode", "\tmode"):                       `^c.yaml:9: .*indent with spaces`,
		edited("127.0.0.1:5072", "[::1]:5072"):           `^c.yaml:5: .*in quotes`,
		minimal + "pani:\n  sbc_domain: {area_code}.x\n": `^c.yaml:15: .*in quotes`,
	} {
		if got := refusal(t, yaml); !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAllFaultsAreReportedInTheOrderOfTheFile(t *testing.T) {
	got := refusal(t, edited("proxy", "relay", "file:", "fiel:")+"hold: {timeout: soon}\n")
	want := regexp.MustCompile(`^3 faults.*\nc.yaml:7: cellmap.fiel: .*\nc.yaml:9: rx.mode: .*\nc.yaml:14: hold.timeout: .*$`)
	if !want.MatchString(got) {
		t.Errorf("got:\n%s", got)
	}
}

func TestDamagedFilesAreReadOrRefusedWithALine(t *testing.T) {
	pieces := []string{"&a ", "*a", "<<: *a\n", "- ", "? ", ": ", "\n", "  ", "[", "]", "{", "}", "\"", "!x ", "|", "---\n", "\r", "~", "\xff"}
	located := regexp.MustCompile(`(?m)^c\.yaml:[1-9]\d*: `)
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		yaml := minimal
		for range 1 + random.IntN(3) {
			at := random.IntN(len(yaml) - 4)
			yaml = yaml[:at] + pieces[random.IntN(len(pieces))] + yaml[at+random.IntN(4):]
		}
		if _, err := Parse("c.yaml", []byte(yaml)); err != nil && !located.MatchString(err.Error()) {
			t.Fatalf("%q: %v", yaml, err)
		}
	}
}

func TestAMappingThatMergesItselfIsReadOnce(t *testing.T) {
	if c := parsed(t, minimal+"hold: &h\n  <<: *h\n  timeout: 1s\n"); c.Hold.Timeout.String() != "1s" {
		t.Errorf("timeout = %v", c.Hold.Timeout)
	}
}
