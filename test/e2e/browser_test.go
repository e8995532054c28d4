//go:build peers

package e2e

import (
	"context"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// chromium loads a page and returns its document as the browser has built it, and what the browser logged.
// No name resolves in it, so it can reach nothing but the page's own address.
func chromium(t *testing.T, url string) (document, log string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking",
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir="+t.TempDir(),
		"--enable-logging=stderr", "--dump-dom", url)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("chromium: %v\n%s", err, &stderr)
	}
	return string(out), stderr.String()
}

func TestChromiumShowsEveryPartOfThePageAndKeepsNetworkTextAsText(t *testing.T) {
	b := newBench(t, setup{})
	b.hostileCall().fallBack()
	document, log := chromium(t, "http://"+b.at.http.String()+"/")
	contains(t, document, "<title>epsfb</title>", "Acting on all calls", b.pcfServer.Addr().String(), "<dt>Rows</dt><dd>402</dd>",
		`<tr class="eps_fallback">`, `<rect class="median"`, "<span>eps-fallback=1</span>", "<code>&lt;img/src=x")
	for _, sign := range []string{"CONSOLE", "Content Security Policy"} { // a blocked style or an outside asset
		if strings.Contains(log, sign) {
			t.Errorf("the browser complained:\n%s", log)
		}
	}
}
