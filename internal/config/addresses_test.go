package config

import (
	"crypto/tls"
	"net/netip"
	"testing"

	"epsfb/sipfwd"
)

func TestASIPAddressThatIsChangedOrRemovedCountsAsGivenUp(t *testing.T) {
	on := func(listen, advertise string) sipfwd.Listener {
		return sipfwd.Listener{Listen: netip.MustParseAddrPort(listen), Advertise: advertise}
	}
	withTLS := func(l sipfwd.Listener, listen string) sipfwd.Listener {
		l.TLS, l.TLSListen = &tls.Config{MinVersion: tls.VersionTLS12}, netip.MustParseAddrPort(listen)
		return l
	}
	plain, named := on("192.0.2.1:5072", ""), on("192.0.2.1:5072", "fb.ims.test")
	for name, c := range map[string]struct {
		from, to sipfwd.Listener
		want     string
	}{
		"no change":                 {plain, plain, ""},
		"a name is added":           {plain, named, ""},
		"the name in capitals":      {named, on("192.0.2.1:5072", "FB.ims.test"), ""},
		"TLS is added":              {plain, withTLS(plain, "192.0.2.1:5061"), ""},
		"another port":              {plain, on("192.0.2.1:5073", ""), "sip.core.listen=192.0.2.1:5072"},
		"a move behind the name":    {named, on("192.0.2.2:5072", "fb.ims.test"), "sip.core.listen=192.0.2.1:5072"},
		"the old one is advertised": {plain, on("192.0.2.2:5072", "192.0.2.1"), "sip.core.listen=192.0.2.1:5072"},
		"the name and TLS go": {
			withTLS(named, "192.0.2.1:5061"), plain, "sip.core.advertise=fb.ims.test and sip.core.tls.listen=192.0.2.1:5061",
		},
	} {
		access := on("127.0.0.1:5070", "")
		from, to := SIP{Access: access, Core: c.from}, SIP{Access: access, Core: c.to}
		if got := to.GivesUp(from.Addresses()); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
