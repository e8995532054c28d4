//go:build linux

package lab

import (
	"errors"
	"fmt"
	"net/netip"

	"epsfb/test/testcert"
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
	pair := testcert.New(draHost) // freeDiameter demands one even when no link uses TLS
	err := errors.Join(l.Write("dra.crt", string(pair.Cert)), l.Write("dra.key", string(pair.Key)),
		l.Write("dra.acl", "ALLOW_IPSEC *."+Realm+"\n"),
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
