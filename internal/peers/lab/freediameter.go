//go:build linux

package lab

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net/netip"
	"time"
)

const draHost = "dra." + Realm

// draConfig relays by realm and Destination-Host. ALLOW_IPSEC is freeDiameter's word for a peer without TLS.
const draConfig = `Identity = "` + draHost + `";
Realm = "` + Realm + `";
Port = %d;
SecPort = 0;
No_SCTP;
No_IPv6;
TLS_Cred = "dra.crt", "dra.key";
TLS_CA = "dra.crt";
LoadExtension = "acl_wl.fdx" : "dra.acl";
ConnectPeer = "pcf.` + Realm + `" { ConnectTo = "%s"; Port = %d; No_TLS; };
`

// DRA runs freeDiameter as a relay in front of a PCF, until its link to that PCF is open.
func (l *Lab) DRA(port uint16, pcf netip.AddrPort) (*Process, error) {
	err := errors.Join(l.writeCertificate(), l.Write("dra.acl", "ALLOW_IPSEC *."+Realm+"\n"),
		l.Write("dra.conf", fmt.Sprintf(draConfig, port, pcf.Addr(), pcf.Port())))
	if err != nil {
		return nil, err
	}
	p, err := l.Start("freeDiameterd", "--config", "dra.conf")
	if err != nil {
		return nil, err
	}
	return p, AwaitDRALinks(p, 1)
}

// AwaitDRALinks waits until freeDiameter has opened so many links.
func AwaitDRALinks(dra *Process, links int) error { return dra.AwaitLog("-> 'STATE_OPEN'", links) }

// writeCertificate makes the certificate that freeDiameter demands even when no link uses TLS.
func (l *Lab) writeCertificate() error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: draHost}, DNSNames: []string{draHost}, IsCA: true, BasicConstraintsValid: true,
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	return errors.Join(
		l.Write("dra.crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))),
		l.Write("dra.key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}))))
}
