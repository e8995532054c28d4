package config

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"
)

// ENUMServer is a valid configuration of epsfb-enum, with defaults filled in.
type ENUMServer struct {
	Operator string
	Suffix   string
	DataDir  string
	Backlog  int // how many changes are kept for a peer that is down
	DNS      ENUMDNS
	HTTP     ENUMHTTP
	Peers    []ENUMPeer
	Log      Log

	Warnings []string
}

// ENUMDNS is the dns section.
type ENUMDNS struct {
	Listen               netip.AddrPort
	Allow, AllowTransfer []netip.Prefix
	Notify               []netip.AddrPort
	NameServers          []string
	TTL                  time.Duration
}

// ENUMHTTP is the http section.
type ENUMHTTP struct {
	Listen netip.AddrPort
	Token  string // of I4, or ""
	TLS    *tls.Config
}

// ENUMPeer is another operator's server.
type ENUMPeer struct {
	Operator    string
	URL         string // without a last slash
	Token       string // "" if the two servers show each other their certificates
	Authorities *x509.CertPool
	CertName    string
	Allow       []netip.Prefix // empty allows any address
	Prefixes    []string
}

// LoadENUMServer reads the file at path.
func LoadENUMServer(path string) (ENUMServer, error) {
	data, err := readFile(path)
	if err != nil {
		return ENUMServer{}, err
	}
	return ParseENUMServer(path, data)
}

// ParseENUMServer is Parse for epsfb-enum.
func ParseENUMServer(name string, data []byte) (ENUMServer, error) {
	d := newDocument(name)
	d.keys = enumServerKeys
	var c ENUMServer
	if root := d.parse(data); root != nil {
		d.readSection("", root.Line, root, c.read)
	}
	if err := d.err(); err != nil {
		return ENUMServer{}, err
	}
	c.Warnings = d.format(d.warnings)
	return c, nil
}

func enumServerKeys() []string { return surveyKeys(new(ENUMServer).read) }

func (c *ENUMServer) read(s *section) {
	c.Suffix, c.Backlog = "e164.arpa", 100_000
	required(s, "operator", &c.Operator, shortName)
	optional(s, "suffix", &c.Suffix, enumSuffix)
	required(s, "data_dir", &c.DataDir, s.file)
	optional(s, "backlog", &c.Backlog, integer(1, 10_000_000))
	s.section("dns", c.readDNS)
	s.section("http", c.HTTP.read)
	s.list("peers", c.readPeer)
	s.section("log", c.Log.readOutput)
	if overlap(c.DNS.Listen, c.HTTP.Listen) {
		s.fault("http.listen", "%s is already taken by dns.listen", c.HTTP.Listen)
	}
}

func enumSuffix(s string) (string, error) {
	const longest = 180 // leaves room in a domain name for 30 digits and a wildcard
	name, err := hostName(s)
	first, _, _ := strings.Cut(name, ".")
	switch {
	case err != nil:
		return "", err
	case len(name) > longest:
		return "", fmt.Errorf("is over %d characters, which leaves no room for a number", longest)
	case len(first) == 1 && strings.ContainsAny(first, "0123456789"):
		return "", fmt.Errorf("%s begins with digits of a number; write only what follows them, such as e164.arpa", s)
	}
	return strings.ToLower(strings.TrimSuffix(name, ".")), nil
}

func (c *ENUMServer) readDNS(s *section) {
	d := &c.DNS
	loopback := []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	d.Listen, d.Allow, d.TTL = netip.MustParseAddrPort("127.0.0.1:5353"), loopback, time.Minute
	optional(s, "listen", &d.Listen, listenAddress)
	if !values(s, "allow", &d.Allow, prefix) && !d.Listen.Addr().IsLoopback() {
		s.warn("listen", "only queries from loopback are answered; list the SIP proxies and resolvers in %s", s.name("allow"))
	}
	if d.Listen.Addr().IsUnspecified() {
		s.warn("listen", "on a host with several addresses, a UDP answer may leave from the wrong one; name the address")
	}
	optional(s, "ttl", &d.TTL, duration(0, 7*24*time.Hour))
	values(s, "name_servers", &d.NameServers, func(name string) (string, error) {
		if strings.HasSuffix("."+strings.ToLower(strings.TrimSuffix(name, ".")), "."+c.Suffix) {
			return "", fmt.Errorf("%s is inside %s, which holds no addresses; use a name from another zone", name, c.Suffix)
		}
		return hostName(name)
	})
	values(s, "notify", &d.Notify, dnsServer)
	d.AllowTransfer = loopbackPart(d.Allow, loopback)
	values(s, "allow_transfer", &d.AllowTransfer, prefix)
	for _, secondary := range d.Notify {
		d.AllowTransfer = append(d.AllowTransfer, netip.PrefixFrom(secondary.Addr(), secondary.Addr().BitLen()))
	}
}

// loopbackPart returns the loopback addresses among those allowed. One that may not ask may not have the whole zone either.
func loopbackPart(allowed, loopback []netip.Prefix) (part []netip.Prefix) {
	for _, a := range allowed {
		for _, l := range loopback {
			switch {
			case !a.Overlaps(l):
			case a.Bits() > l.Bits():
				part = append(part, a)
			default:
				part = append(part, l)
			}
		}
	}
	return part
}

func (c *ENUMHTTP) read(s *section) {
	c.Listen = netip.MustParseAddrPort("127.0.0.1:8053")
	optional(s, "listen", &c.Listen, listenAddress)
	optional(s, "token_file", &c.Token, s.tokenFile)
	hasTLS := false
	s.section("tls", func(s *section) { hasTLS, c.TLS = len(s.entries) > 0, readTLS(s) })
	if c.Listen.Addr().IsLoopback() {
		return
	}
	if s.index("token_file") < 0 {
		s.fault("listen", "%s is not loopback, so I4 needs a token: add %s", c.Listen, s.name("token_file"))
	}
	if !hasTLS {
		s.fault("listen", "%s is not loopback, so I1 and I4 need TLS: add %s with cert_file, key_file and ca_file", c.Listen, s.name("tls"))
	}
}

func (c *ENUMServer) readPeer(s *section) {
	var p ENUMPeer
	var address *url.URL
	if c.HTTP.TLS != nil {
		p.Authorities = c.HTTP.TLS.RootCAs
	}
	required(s, "operator", &p.Operator, shortName)
	if required(s, "url", &address, peerURL) {
		p.URL, p.CertName = strings.TrimSuffix(address.String(), "/"), address.Hostname()
	}
	optional(s, "token_file", &p.Token, s.tokenFile)
	optional(s, "ca_file", &p.Authorities, s.authoritiesFile)
	optional(s, "cert_name", &p.CertName, text)
	values(s, "allow", &p.Allow, prefix)
	s.require("prefixes")
	if values(s, "prefixes", &p.Prefixes, numberPrefix) && len(p.Prefixes) == 0 {
		s.warn("prefixes", "is empty, so none of the peer's numbers is taken")
	}
	if address != nil && s.index("token_file") < 0 {
		if address.Scheme != "https" || c.HTTP.TLS == nil {
			s.fault("", "the peer cannot be authenticated: add token_file, or for mutual TLS an https url and http.tls")
		}
	}
	c.checkDistinct(s, p)
	c.Peers = append(c.Peers, p)
}

// checkDistinct finds a peer that could be taken for another, or for the operator.
func (c *ENUMServer) checkDistinct(s *section, p ENUMPeer) {
	if p.Operator == "" {
		return
	}
	if p.Operator == c.Operator {
		s.fault("operator", "%s is this server's own operator", p.Operator)
	}
	if p.Token != "" && p.Token == c.HTTP.Token {
		s.warn("token_file", "holds the token of http.token_file, so the peer can change this operator's data; give it its own")
	}
	for _, other := range c.Peers {
		switch {
		case other.Operator == p.Operator:
			s.fault("operator", "%s is listed twice", p.Operator)
		case p.Token != "" && p.Token == other.Token:
			s.warn("token_file", "holds the same token as for %s, so each can speak as the other; give each peer its own", other.Operator)
		case p.Token == "" && other.Token == "" && p.CertName == other.CertName && p.Authorities == other.Authorities:
			s.warn("url", "has the same certificate name as %s, so each can speak as the other; set cert_name or ca_file", other.Operator)
		}
	}
}

func peerURL(s string) (*url.URL, error) {
	u, err := url.Parse(s)
	const want = "a URL such as https://des.example.org:8053"
	switch {
	case err != nil, u.Hostname() == "", u.RawQuery != "", u.Fragment != "":
		return nil, fmt.Errorf("%q is not %s", s, want)
	case u.User != nil:
		return nil, errors.New("holds a user name; put the secret in token_file")
	case u.Scheme == "https":
		return u, nil
	case u.Scheme != "http":
		return nil, fmt.Errorf("%q is not %s", s, want)
	}
	if addr, _ := netip.ParseAddr(u.Hostname()); !addr.IsLoopback() && u.Hostname() != "localhost" {
		return nil, fmt.Errorf("%s is not on loopback, so I1 needs TLS: write https", s)
	}
	return u, nil
}

func (s *section) authoritiesFile(value string) (*x509.CertPool, error) {
	path, err := s.file(value)
	if err != nil {
		return nil, err
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
		return nil, errors.New("holds no certificate in PEM form")
	}
	return pool, nil
}

var numberPrefixForm = regexp.MustCompile(`^\+([1-9]\d{0,29})?\*?$`)

// numberPrefix also takes a prefix that is written as a block.
func numberPrefix(s string) (string, error) {
	if !numberPrefixForm.MatchString(s) {
		return "", fmt.Errorf(`%q is not the beginning of international numbers, such as "+44", or "+" for all`, s)
	}
	return strings.TrimSuffix(s, "*"), nil
}
