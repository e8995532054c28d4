package node

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"

	"epsfb/internal/config"
	"epsfb/internal/enum/soap"
	"epsfb/internal/ops/httpauth"
)

// denial is a request that is turned away for who sent it.
type denial struct {
	status int
	reason string
}

func (d *denial) Error() string { return d.reason }

// guard runs before the body is read, so that a stranger's XML is never parsed.
func (n *Node) guard(admit func(*http.Request) error, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := admit(r); err != nil {
			n.fault(w, r, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (n *Node) admitOperator(r *http.Request) error {
	switch token := n.cfg.HTTP.Token; {
	case http.NewCrossOriginProtection().Check(r) != nil:
		return &denial{http.StatusForbidden, "a page from another origin may not use I4"}
	case token != "" && !httpauth.HasToken(r, token):
		return &denial{http.StatusUnauthorized, "the token of http.token_file is needed, as a bearer token or as the password of any user"}
	case token != "":
		return nil
	case !sourceOf(r).IsLoopback() || !httpauth.IsLoopbackHost(r.Host):
		return &denial{http.StatusForbidden, "without http.token_file, I4 answers only to localhost or a loopback address"}
	}
	return nil
}

func sourceOf(r *http.Request) netip.Addr {
	source, _ := netip.ParseAddrPort(r.RemoteAddr) // net/http wrote it
	return source.Addr().Unmap().WithZone("")
}

func (n *Node) admitAnyPeer(r *http.Request) error {
	if slices.ContainsFunc(n.links, func(l *link) bool { return l.authenticates(r) }) {
		return nil
	}
	return &denial{http.StatusUnauthorized, "the token or certificate is that of no peer in this server's configuration"}
}

// admitSender checks the sender's name and address (Q.3643 clause 9.1).
func (n *Node) admitSender(r *http.Request, in soap.PeerRequest) (*link, error) {
	l, err := n.linkTo(in.Sender)
	if err != nil || !l.authenticates(r) {
		return nil, &denial{http.StatusForbidden, fmt.Sprintf("this server's configuration has no peer %.70q with that token or certificate", in.Sender)}
	}
	source := sourceOf(r)
	if len(l.peer.Allow) > 0 && !slices.ContainsFunc(l.peer.Allow, func(p netip.Prefix) bool { return p.Contains(source) }) {
		return nil, &denial{http.StatusForbidden, fmt.Sprintf("operator %s may not send from %s", in.Sender, source)}
	}
	if in.Receiver != n.cfg.Operator {
		return nil, &denial{http.StatusForbidden, fmt.Sprintf("this is the server of operator %s, not of %.70q", n.cfg.Operator, in.Receiver)}
	}
	return l, nil
}

// authenticates reports whether a request has the peer's token or, if it has none, its certificate.
func (l *link) authenticates(r *http.Request) bool {
	if l.peer.Token != "" {
		return httpauth.HasToken(r, l.peer.Token)
	}
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 || l.peer.Authorities == nil {
		return false
	}
	chain, intermediates := r.TLS.PeerCertificates, x509.NewCertPool()
	for _, certificate := range chain[1:] {
		intermediates.AddCert(certificate)
	}
	_, err := chain[0].Verify(x509.VerifyOptions{
		DNSName: l.peer.CertName, Roots: l.peer.Authorities, Intermediates: intermediates, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	return err == nil
}

// NewOperatorClient returns a client of I4 on the server of a configuration.
func NewOperatorClient(cfg config.ENUMHTTP) *soap.Client {
	server := cfg.Listen
	switch server.Addr() {
	case netip.IPv4Unspecified():
		server = netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), server.Port())
	case netip.IPv6Unspecified():
		server = netip.AddrPortFrom(netip.IPv6Loopback(), server.Port())
	}
	if cfg.TLS == nil {
		return soap.NewClient("http://"+server.String(), cfg.Token, nil)
	}
	// The certificate need not name the address that is dialled here. It must be the very one in the configuration.
	own := cfg.TLS.Certificates[0].Certificate[0]
	return soap.NewClient("https://"+server.String(), cfg.Token, &tls.Config{
		MinVersion: tls.VersionTLS12, InsecureSkipVerify: true,
		VerifyConnection: func(s tls.ConnectionState) error {
			if !bytes.Equal(s.PeerCertificates[0].Raw, own) {
				return errors.New("the server does not show the certificate of http.tls.cert_file; restart it if the file is new")
			}
			return nil
		},
	})
}
