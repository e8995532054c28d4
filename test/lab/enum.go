//go:build linux

package lab

import (
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
)

// ENUMBinary is where BuildENUM puts epsfb-enum.
func ENUMBinary() string { return filepath.Join(WorkDir(), "epsfb-enum") }

// BuildENUM is a preparation for Enter.
func BuildENUM(workDir string) error {
	return Build(filepath.Join(workDir, "epsfb-enum"), "epsfb/cmd/epsfb-enum")
}

// ENUMServer runs `epsfb-enum serve` until it is ready at its http.listen.
func (l *Lab) ENUMServer(config string, http netip.AddrPort) (*Process, error) {
	p, err := l.Start(ENUMBinary(), "serve", "--config", config)
	if err != nil {
		return nil, err
	}
	return p, p.Await("readiness", func() bool {
		_, err := Get(http, "/readyz")
		return err == nil
	})
}

// ENUMName is the domain name of a number, which may have its "+".
func ENUMName(number, suffix string) string {
	labels := strings.Split(strings.TrimPrefix(number, "+"), "")
	slices.Reverse(labels)
	return strings.Join(append(labels, suffix, ""), ".")
}
