package rx

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"epsfb/internal/wire/diameter"
	"epsfb/test/testcert"
)

func tlsServer(t *testing.T, conf *tls.Config) *server {
	t.Helper()
	l, err := tls.Listen("tcp", "127.0.0.1:0", conf)
	if err != nil {
		t.Fatal(err)
	}
	return serveOn(t, l, pcfHost)
}

func (r *rig) dialTLS(conf *tls.Config) *remote {
	c := r.dial(pcscfHost)
	conf.ServerName = "127.0.0.1"
	c.conn = tls.Client(c.conn, conf)
	return c
}

func TestSessionPassesOverTLSOnBothLinks(t *testing.T) {
	own, others := testcert.New("127.0.0.1"), testcert.New("127.0.0.1")
	pcf := tlsServer(t, others.Trusting(own))
	r := startAgent(t, func(o *Options) {
		o.TLS, o.Peers = own.Trusting(others), []Peer{{Address: pcf.peer().Address, TLS: own.Trusting(others)}}
	})
	r.pcf, r.pcscf = pcf.accept(), r.dialTLS(others.Trusting(own)).greet()
	r.open("s")
}

func TestPCFWithAWrongCertificateGetsNoCER(t *testing.T) {
	own, trusted, misnamed := testcert.New("127.0.0.1"), testcert.New("127.0.0.1"), testcert.New("other.test")
	for name, tc := range map[string]struct{ shown, trusted testcert.Pair }{
		"unknown authority": {testcert.New("127.0.0.1"), trusted},
		"another name":      {misnamed, misnamed},
	} {
		t.Run(name, func(t *testing.T) {
			pcf := tlsServer(t, tc.shown.Trusting(own))
			r := startAgent(t, func(o *Options) { o.Peers = []Peer{{Address: pcf.peer().Address, TLS: own.Trusting(tc.trusted)}} })
			if _, err := pcf.take().tryRead(); err == nil || !strings.Contains(err.Error(), "certificate") {
				t.Errorf("the PCF's read ended with %v", err)
			}
			none(t, r.reach)
		})
	}
}

func TestPCSCFWithoutATrustedCertificateIsRefused(t *testing.T) {
	own, trusted := testcert.New("127.0.0.1"), testcert.New("127.0.0.1")
	r := startAgent(t, func(o *Options) { o.TLS = own.Trusting(trusted) })
	anonymous := trusted.Trusting(own)
	anonymous.Certificates = nil
	for _, c := range []*remote{r.dialTLS(testcert.New("127.0.0.1").Trusting(own)), r.dialTLS(anonymous), r.dial(pcscfHost)} {
		_, _ = c.conn.Write(baseRequest(cmdCE, origin(pcscfHost), rxApp)) // the refusal may come first
		if f, err := c.tryRead(); err == nil {
			t.Errorf("it was answered: %q", f)
		}
	}
	r.wantFaults("connection_refused", 3)
}

func TestSCTPWithoutKernelSupportIsAnErrorThatSaysSo(t *testing.T) {
	if diameter.CheckSCTP() == nil {
		t.Skip("this kernel has SCTP")
	}
	_, err := Listen(Options{OriginHost: selfHost, OriginRealm: "ims.test", Peers: []Peer{{Address: "127.0.0.1:1", Transport: SCTP}}})
	if !errors.Is(err, diameter.ErrNoSCTP) {
		t.Errorf("got %v", err)
	}
}

func TestTwoAgentsLinkOverSCTP(t *testing.T) {
	if err := diameter.CheckSCTP(); err != nil {
		t.Skip(err)
	}
	far := startAgent(t, func(o *Options) { o.Transport, o.OriginHost = SCTP, "far.ims.test" })
	far.pcf = far.server.accept()
	near := startAgent(t, func(o *Options) { o.Peers = []Peer{{Address: far.agent.Addr().String(), Transport: SCTP}} })
	near.wantReach(true)
	near.pcscf, near.pcf = near.connect(pcscfHost), far.pcf
	near.open("s")
}

func TestOnlyAllowedAddressesMayConnect(t *testing.T) {
	r := startAgent(t, func(o *Options) { o.Allow = []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")} })
	r.dial(pcscfHost).wantClosed()
	r.wantFaults("connection_refused", 1)
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}
	conn, err := dialer.DialContext(context.Background(), "tcp", r.agent.Addr().String())
	if err != nil {
		t.Skipf("this machine cannot send from 127.0.0.2: %v", err)
	}
	defer conn.Close()
	(&remote{t, conn, pcscfHost}).greet()
}

func TestConnectionsPastTheLimitAreClosedAndAMuteOneGivesUpItsPlace(t *testing.T) {
	r := startAgent(t, func(o *Options) { o.MaxClients = 1 })
	first := r.connect(pcscfHost)
	r.dial("second").wantClosed()
	first.quiet()
	r.wantFaults("connection_refused", 1)

	r = startAgent(t, func(o *Options) { o.ConnectTimeout = 20 * time.Millisecond })
	r.dial("mute").wantClosed()
	eventually(t, "the place is free", func() bool { return r.agent.connections.Load() == 0 })
}
