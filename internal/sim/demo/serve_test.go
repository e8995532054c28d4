package demo

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"epsfb/internal/sim"
)

func TestServeGivesSetUpTimesOfEveryCallTypeUntilItIsStopped(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	stream := Stream{
		HTTP: netip.MustParseAddrPort(freePort), Rate: 50,
		Delays: sim.Delays{Report: 20 * ms, Fallback: 60 * ms, Progress: 100 * ms, Acknowledge: 50 * ms},
	}
	printed, out := io.Pipe()
	go func() { out.CloseWithError(Serve(ctx, stream, out)) }()
	lines := bufio.NewReader(printed)
	first, err := lines.ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan error)
	go func() {
		_, err := io.Copy(io.Discard, lines)
		ended <- err
	}()

	url := strings.TrimSpace(strings.TrimPrefix(first, "Status page:")) + "metrics"
	for _, callType := range []string{"vonr", "eps_fallback", "volte"} {
		counted := regexp.MustCompile(`epsfb_call_setup_seconds_count\{.*call_type="` + callType + `".*\} [1-9]`)
		for !counted.Match(get(t, url)) { // fails when the server stops, at the latest
			time.Sleep(50 * ms)
		}
	}
	cancel()
	if err := <-ended; err != nil {
		t.Error(err)
	}
}

func get(t *testing.T, url string) []byte {
	t.Helper()
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return body
}
