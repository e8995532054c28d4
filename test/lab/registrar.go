//go:build linux

package lab

import "fmt"

// registrarConfig stores the Path, returns it, and supports outbound (RFC 5626).
const registrarConfig = `#!KAMAILIO
listen=udp:%s
children=1
disable_tcp=yes
auto_aliases=no
loadmodule "sl.so"
loadmodule "usrloc.so"
loadmodule "registrar.so"
modparam("registrar", "use_path", 1)
modparam("registrar", "path_mode", 1)
modparam("registrar", "outbound_mode", 1)
request_route {
	save("location");
}
`

// Registrar runs Kamailio's registrar at the S-CSCF's address.
func (l *Lab) Registrar() (*Process, error) {
	if err := l.Write("registrar.cfg", fmt.Sprintf(registrarConfig, SCSCF)); err != nil {
		return nil, err
	}
	p, err := l.Start("kamailio", "-DD", "-E", "-w", ".", "-f", l.Path("registrar.cfg"))
	if err != nil {
		return nil, err
	}
	return p, p.AwaitUDP(SCSCF.Port())
}
