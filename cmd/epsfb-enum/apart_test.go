package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func serverPackagesOf(t *testing.T, program string) []string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", program).Output()
	if err != nil {
		t.Fatalf("go list %s: %v", program, err)
	}
	return slices.DeleteFunc(strings.Fields(string(out)), func(name string) bool {
		return !strings.HasPrefix(name, "epsfb/internal/enum/") && !strings.HasPrefix(name, "go.etcd.io/bbolt")
	})
}

func TestSidecarLinksNoneOfTheServer(t *testing.T) {
	if linked := serverPackagesOf(t, "epsfb/cmd/epsfb"); len(linked) > 0 {
		t.Errorf("epsfb links %v", linked)
	}
	if own := serverPackagesOf(t, "epsfb/cmd/epsfb-enum"); !slices.Contains(own, "epsfb/internal/enum/node") || !slices.Contains(own, "go.etcd.io/bbolt") {
		t.Errorf("the test no longer knows the server's packages: it found %v", own)
	}
}
