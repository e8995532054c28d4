// Package testcert makes certificates for tests and the lab. The binary does not hold it.
package testcert

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"time"
)

// Pair is a certificate that is its own authority, and its key, in PEM form.
type Pair struct{ Cert, Key []byte }

// New returns a Pair for a host name or an IP address. It panics only if the system has no randomness.
func New(host string) Pair {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: host}, IsCA: true, BasicConstraintsValid: true,
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	if ip := net.ParseIP(host); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{host}
	}
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	return Pair{
		Cert: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))}),
		Key:  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}),
	}
}

// Trusting returns a configuration, for a client or a server, that shows p and accepts only a peer that shows other.
func (p Pair) Trusting(other Pair) *tls.Config {
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(other.Cert)
	return &tls.Config{
		Certificates: []tls.Certificate{must(tls.X509KeyPair(p.Cert, p.Key))},
		RootCAs:      pool, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert,
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
