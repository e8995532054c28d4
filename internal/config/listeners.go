package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/netip"
	"os"
	"slices"

	"epsfb/rx"
	"epsfb/sipfwd"
)

// readAllow reads the allow key of a listener. An empty result means loopback only.
func readAllow(s *section, listen netip.AddrPort) (allow []netip.Prefix) {
	malformed := !values(s, "allow", &allow, prefix) && s.index("allow") >= 0
	if len(allow) == 0 && !malformed && listen.IsValid() && !listen.Addr().IsLoopback() {
		s.fault("listen", "%s is not loopback: add %s with the addresses or prefixes that may send to it, such as [192.0.2.10, 198.51.100.0/24]",
			listen, s.name("allow"))
	}
	return allow
}

// prefix also reads a bare address, as the prefix of that one host.
func prefix(s string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(s)
	if addr, addrErr := netip.ParseAddr(s); addrErr == nil {
		p, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	switch {
	case err != nil:
		return p, fmt.Errorf(`%q is not an IP address or a prefix, such as 192.0.2.10, 198.51.100.0/24 or "2001:db8::/32"`, s)
	case p.Addr().Is4In6():
		return p, fmt.Errorf("%s would match nobody: write it as an IPv4 prefix", s)
	case p != p.Masked():
		return p, fmt.Errorf("%s has bits set beyond its length: write %s for the network or %s for one host", s, p.Masked(), p.Addr())
	}
	return p, nil
}

// readTLS reads cert_file, key_file and ca_file from s, a tls section, and returns nil if s is empty. The result
// serves a client and a server alike: it shows the certificate, and requires one of the peer that ca_file vouches for.
func readTLS(s *section) *tls.Config {
	content := func(value string) ([]byte, error) {
		path, err := s.file(value)
		if err != nil {
			return nil, err
		}
		data, err := os.ReadFile(path)
		s.doc.source.add(data)
		return data, err
	}
	read := optional[[]byte]
	if len(s.entries) > 0 {
		read = required
	}
	var cert, key, authorities []byte
	found := []bool{read(s, "cert_file", &cert, content), read(s, "key_file", &key, content), read(s, "ca_file", &authorities, content)}
	if slices.Contains(found, false) {
		return nil
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		s.fault("cert_file", "cannot be used with %s: %v", s.name("key_file"), err)
		return nil
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(authorities) {
		s.fault("ca_file", "holds no certificate in PEM form")
		return nil
	}
	return &tls.Config{
		Certificates: []tls.Certificate{pair},
		RootCAs:      pool,
		ClientCAs:    pool,
		ClientAuth:   tls.RequireAndVerifyClientCert,
		MinVersion:   tls.VersionTLS12,
	}
}

// Socket is an address that epsfb listens on.
type Socket struct {
	Key     string         `json:"key"`
	Network string         `json:"network"` // udp, tcp or sctp
	Addr    netip.AddrPort `json:"address"`
}

// Sockets returns all that the configuration names.
func (c *Config) Sockets() []Socket {
	rxNetwork := "tcp"
	if c.Rx.Transport == rx.SCTP {
		rxNetwork = "sctp"
	}
	return slices.DeleteFunc([]Socket{
		{"sip.access.listen", "tcp", c.SIP.Access.Listen},
		{"sip.core.listen", "tcp", c.SIP.Core.Listen},
		{"sip.access.listen", "udp", c.SIP.Access.Listen},
		{"sip.core.listen", "udp", c.SIP.Core.Listen},
		{"sip.access.tls.listen", "tcp", c.SIP.Access.TLSListen},
		{"sip.core.tls.listen", "tcp", c.SIP.Core.TLSListen},
		{"rx.listen", rxNetwork, c.Rx.Listen},
		{"http.listen", "tcp", c.HTTP.Listen},
	}, func(s Socket) bool { return !s.Addr.IsValid() })
}

// checkListeners finds two listeners on one port, and a next hop that is one of them, which would otherwise show only
// when epsfb runs.
func (c *Config) checkListeners(s *section) {
	listeners := slices.DeleteFunc(c.Sockets(), func(s Socket) bool { return s.Network == "udp" }) // each also listens on TCP
	for i, l := range listeners {
		for _, earlier := range listeners[:i] {
			if overlap(l.Addr, earlier.Addr) {
				s.fault(l.Key, "%s is already taken by %s on line %d", l.Addr, earlier.Key, s.lineOf(earlier.Key))
				break
			}
		}
	}
	for _, side := range [...]sipfwd.Side{sipfwd.Access, sipfwd.Core} {
		if c.SIP.Options().LoopsBack(side) {
			neighbour := [...]string{sipfwd.Access: "P-CSCF", sipfwd.Core: "S-CSCF or I-CSCF"}[side]
			s.fault("sip."+side.String()+".next_hop", "is epsfb itself, so requests would loop: give the address of the %s", neighbour)
		}
	}
}

// overlap reports whether binding one address keeps the other from being bound. Port 0 picks a free port.
func overlap(a, b netip.AddrPort) bool {
	if a.Port() == 0 || a.Port() != b.Port() {
		return false
	}
	return includes(a.Addr(), b.Addr()) || includes(b.Addr(), a.Addr())
}

// includes reports whether a socket on listen also gets what is sent to other. The IPv6 wildcard takes both families.
func includes(listen, other netip.Addr) bool {
	if listen == netip.IPv4Unspecified() {
		return other.Is4()
	}
	return listen == other || listen == netip.IPv6Unspecified()
}
