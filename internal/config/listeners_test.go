package config

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"epsfb/rx"
	"epsfb/test/testcert"
)

const onePeer = `[{address: "127.0.0.1:3869"}]`

// tlsFiles returns the three keys of a tls section, in flow style.
func tlsFiles(t *testing.T, cert, key []byte) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range map[string][]byte{"cert": cert, "key": key} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return fmt.Sprintf("cert_file: %[1]s/cert, key_file: %[1]s/key, ca_file: %[1]s/cert", dir)
}

func TestListeningOffLoopbackNeedsAnAllowListAndTheErrorNamesIt(t *testing.T) {
	for listen, key := range map[string]string{"5070": "sip.access.allow", "5072": "sip.core.allow", "3868": "rx.allow"} {
		if got := refusal(t, edited("127.0.0.1:"+listen, "192.0.2.1:"+listen)); !strings.Contains(got, "add "+key) {
			t.Errorf("%s: %s", key, got)
		}
	}
	c := parsed(t, edited("127.0.0.1:3868", "192.0.2.1:3868\n  allow: [192.0.2.7, \"2001:db8::/32\"]"))
	if got := fmt.Sprint(c.Rx.Allow); got != "[192.0.2.7/32 2001:db8::/32]" {
		t.Errorf("rx.allow = %s", got)
	}
}

func TestBadAllowListsAndTLSSettingsAreRefused(t *testing.T) {
	pair := testcert.New("a.test")
	good, mismatched := tlsFiles(t, pair.Cert, pair.Key), tlsFiles(t, pair.Cert, testcert.New("b.test").Key)
	for extra, want := range map[string]string{
		"allow: 192.0.2.1/24":                    "rx.allow: 192.0.2.1/24 has bits set",
		"allow: pcscf.example.org":               `rx.allow: "pcscf.example.org" is not an IP address`,
		"tls: {ca_file: absent.pem}":             "rx.tls.cert_file: is missing",
		"tls: {" + mismatched + "}":              "rx.tls.cert_file: cannot be used with rx.tls.key_file",
		"transport: sctp\n  tls: {" + good + "}": "rx.tls: cannot be used over SCTP",
	} {
		if got := refusal(t, minimal+"  "+extra+"\n"); !strings.Contains(got, want) {
			t.Errorf("%s\n got %s\nwant %s", extra, got, want)
		}
	}
}

func TestTLSVerifiesTheOtherEndEverywhere(t *testing.T) {
	pair := testcert.New("a.test")
	files := tlsFiles(t, pair.Cert, pair.Key)
	c := parsed(t, edited("5072", "5072\n    tls: {listen: \"127.0.0.1:5073\", "+files+"}",
		onePeer, `[{address: "127.0.0.1:5658", tls: {server_name: pcf.test, `+files+"}}]\n  tls: {"+files+"}"))
	for name, conf := range map[string]*tls.Config{"sip.core": c.SIP.Core.TLS, "rx": c.Rx.TLS, "peer": c.Rx.Peers[0].TLS} {
		if conf == nil || conf.InsecureSkipVerify || conf.RootCAs == nil || conf.ClientAuth != tls.RequireAndVerifyClientCert {
			t.Fatalf("%s: %+v", name, conf)
		}
	}
	if got := c.Rx.Peers[0].TLS.ServerName; got != "pcf.test" {
		t.Errorf("server_name = %q", got)
	}
}

func TestRxPeersTimersAndLimitsReachTheAgentsOptions(t *testing.T) {
	o := parsed(t, edited(onePeer, `[{address: "a:1", priority: 2, transport: sctp}]`)+
		"  watchdog: 6s\n  request_timeout: 3s\n  connect_timeout: 2s\n  max_sessions: 9\n  max_connections: 4\n  destination_realm: epc.test\n").Rx.Options
	if o.Peers[0] != (rx.Peer{Address: "a:1", Priority: 2, Transport: rx.SCTP}) || o.Watchdog != 6*time.Second || o.RequestTimeout != 3*time.Second ||
		o.ConnectTimeout != 2*time.Second || o.MaxSessions != 9 || o.MaxClients != 4 || o.DestinationRealm != "epc.test" {
		t.Errorf("%+v", o)
	}
}

func TestANextHopThatIsEpsfbItselfIsRefused(t *testing.T) {
	for port, key := range map[string]string{"5070": "sip.access.next_hop", "5072": "sip.core.next_hop"} {
		for _, own := range []string{"127.0.0.1:5070", "sip:127.0.0.1:5072;transport=tcp", "localhost:5072"} {
			if got := refusal(t, edited(port, port+"\n    next_hop: "+own)); !strings.Contains(got, key+": is epsfb itself") {
				t.Errorf("%s: %s", own, got)
			}
		}
	}
}
