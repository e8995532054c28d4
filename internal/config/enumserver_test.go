package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func parseENUMServerWith(t *testing.T, more string) (ENUMServer, error) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "token"), []byte("0123456789abcdef\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return ParseENUMServer(filepath.Join(dir, "enum.yaml"), []byte("operator: a\ndata_dir: data\n"+more))
}

func TestENUMServerDefaultsToLoopback(t *testing.T) {
	c, err := parseENUMServerWith(t, `peers: [{operator: b, url: "http://127.0.0.1:8054/", token_file: token, prefixes: [+44, "+1*"]}]`)
	const want = "e164.arpa 127.0.0.1:5353 [127.0.0.0/8 ::1/128] [127.0.0.0/8 ::1/128] 127.0.0.1:8053 http://127.0.0.1:8054 [+44 +1] []\n"
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprintln(c.Suffix, c.DNS.Listen, c.DNS.Allow, c.DNS.AllowTransfer, c.HTTP.Listen, c.Peers[0].URL, c.Peers[0].Prefixes, c.Warnings); got != want {
		t.Errorf("got %s", got)
	}
}

func TestENUMServerNamesEachFaultByItsLine(t *testing.T) {
	peer := func(operator, url, more string) string {
		return fmt.Sprintf(`{operator: %s, url: %q, %s}`, operator, url, more)
	}
	const local, rest = "http://127.0.0.1:1", `token_file: token, prefixes: "+44"`
	for text, want := range map[string]string{
		"http: {listen: 192.0.2.1:8053}":                                         "I4 needs a token",
		"http: {listen: 0.0.0.0:8053, token_file: token}":                        "need TLS",
		"http: {listen: 127.0.0.1:5353}":                                         "already taken",
		"suffix: 6.8.e164.arpa":                                                  "begins with digits",
		"dns: {name_servers: ns.e164.arpa}":                                      "another zone",
		"notify: 127.0.0.1":                                                      "There is dns.notify",
		"peers: [" + peer("b", "http://192.0.2.2", rest) + "]":                   "I1 needs TLS",
		"peers: [" + peer("b", "127.0.0.1:8054", rest) + "]":                     "is not a URL",
		"peers: [" + peer("a", local, rest) + "]":                                "own operator",
		"peers: [" + peer("b", local, `prefixes: "+44"`) + "]":                   "cannot be authenticated",
		"peers: [" + peer("b", local, "token_file: token") + "]":                 "prefixes: is missing",
		"peers: [" + peer("b", local, "token_file: token, prefixes: 44") + "]":   `such as "+44"`,
		"peers: [" + peer("b", local, rest) + "," + peer("b", local, rest) + "]": "listed twice",
	} {
		if _, err := parseENUMServerWith(t, text); err == nil || !strings.Contains(err.Error(), "enum.yaml:3: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want line 3 and %q", text, err, want)
		}
	}
}

func TestTheENUMServersPageListsEveryKey(t *testing.T) {
	page, err := os.ReadFile("../../docs/enum-server.md")
	if err != nil {
		t.Fatal(err)
	}
	keys := enumServerKeys()
	for _, key := range keys {
		isSection := slices.ContainsFunc(keys, func(other string) bool { return strings.HasPrefix(other, key+".") || strings.HasPrefix(other, key+"[") })
		if !isSection && !strings.Contains(string(page), "`"+key+"`") {
			t.Errorf("docs/enum-server.md does not list %s", key)
		}
	}
}
