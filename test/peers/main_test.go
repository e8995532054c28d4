//go:build peers && linux

package peers

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"epsfb/test/lab"
)

func TestMain(m *testing.M) {
	status, err := run(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		status = 1
	}
	os.Exit(status)
}

// run fails, and never skips, if a peer is missing.
func run(m *testing.M) (int, error) {
	if !lab.Inside() {
		if err := lab.Require("kamailio", "kamcmd", "sipp", "freeDiameterd", "dumpcap", "tshark"); err != nil {
			return 0, err
		}
		return lab.Enter(func(dir string) error { return lab.Build(binaryIn(dir), "epsfb/cmd/epsfb") })
	}
	if err := lab.Furnish(); err != nil {
		return 0, err
	}
	return m.Run(), nil
}

func binaryIn(dir string) string { return filepath.Join(dir, "epsfb") }
