//go:build peers && linux

package realdns

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"epsfb/test/lab"
)

// All are on port 53 of a network namespace that has only loopback, so no query can reach another server.
const (
	parent    = "127.0.0.2"
	child     = "127.0.0.3"
	silent    = "127.0.0.4"
	recursive = "127.0.0.5"
	absent    = "127.0.0.6"
)

const nsdConfig = `server:
  ip-address: %s
  do-ip6: no
  username: ""
  zonesdir: %q
  database: ""
  pidfile: ""
  xfrdfile: ""
  xfrdir: "."
  zonelistfile: "%[1]s.list"
  rrl-ratelimit: 0
remote-control:
  control-enable: no
zone:
  name: %[3]s
  zonefile: %[1]s.zone
`

// unbound knows only the parent, which also stands in for the root, and finds the child by its referral.
const unboundConfig = `server:
  interface: ` + recursive + `
  outgoing-interface: 127.0.0.1
  do-ip6: no
  username: ""
  chroot: ""
  directory: ""
  pidfile: ""
  use-syslog: no
  module-config: iterator
  do-not-query-localhost: no
  local-zone: test. nodefault
stub-zone:
  name: enum.test
  stub-addr: ` + parent + `
stub-zone:
  name: .
  stub-addr: ` + parent + `
`

func TestMain(m *testing.M) {
	status, err := runInNamespace(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, "realdns:", err)
		status = 1
	}
	os.Exit(status)
}

func runInNamespace(m *testing.M) (int, error) {
	if !lab.Inside() {
		if err := lab.Require("nsd", "unbound", "knotd", "kamailio", "sipp"); err != nil {
			return 0, err
		}
		return lab.Enter(func(dir string) error {
			return errors.Join(lab.Build(filepath.Join(dir, "epsfb"), "epsfb/cmd/epsfb"), lab.BuildENUM(dir))
		})
	}
	if err := lab.Furnish(); err != nil {
		return 0, err
	}
	servers, err := lab.New()
	if err != nil {
		return 0, err
	}
	defer servers.Close()
	if err := startServers(servers); err != nil {
		return 0, err
	}
	neverRead, err := net.ListenPacket("udp", silent+":53")
	if err != nil {
		return 0, err
	}
	defer neverRead.Close()
	status := m.Run()
	if status != 0 {
		fmt.Print(servers.Logs(20))
	}
	return status, nil
}

func startServers(servers *lab.Lab) error {
	if err := startNSD(servers, parent, "enum.test", "parent.zone", ""); err != nil {
		return err
	}
	// +86 755 2600 9999 has some 4 kB of records. The one that counts comes last.
	var large strings.Builder
	for preference := 60; preference > 0; preference-- {
		fmt.Fprintf(&large, "9.9.9.9.0.0.6.2 NAPTR 10 %d u E2U+sip \"!^.*$!sip:choice-%[1]d@cb.example.org!\" .\n", preference)
	}
	if err := startNSD(servers, child, "5.5.7.6.8.enum.test", "child.zone", large.String()); err != nil {
		return err
	}
	return startUnbound(servers, unboundConfig)
}

func startUnbound(servers *lab.Lab, config string) error {
	if err := servers.Write("unbound.conf", config); err != nil {
		return err
	}
	unbound, err := servers.Start("unbound", "-d", "-c", servers.Path("unbound.conf"))
	if err != nil {
		return err
	}
	return unbound.AwaitLog("start of service", 1)
}

func startNSD(servers *lab.Lab, address, zone, file, more string) error {
	records, err := os.ReadFile(filepath.Join("testdata", file))
	if err != nil {
		return err
	}
	if err := servers.Write(address+".zone", string(records)+more); err != nil {
		return err
	}
	return startNSDOnItsZone(servers, address, zone)
}

func startNSDOnItsZone(servers *lab.Lab, address, zone string) error {
	if err := servers.Write(address+".conf", fmt.Sprintf(nsdConfig, address, servers.Path(""), zone)); err != nil {
		return err
	}
	nsd, err := servers.Start("nsd", "-d", "-c", servers.Path(address+".conf"))
	if err != nil {
		return err
	}
	return nsd.AwaitLog("nsd started", 1)
}
