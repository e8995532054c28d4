package admin

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/ops/logging"
	"epsfb/internal/ops/status"
	"epsfb/internal/ops/trace"
)

const token = "0123456789abcdef"

var (
	open    = []string{"GET /metrics", "GET /healthz", "GET /readyz"}
	reads   = []string{"GET /", "GET /status", "GET /calls", "GET /unmapped.csv", "GET /debug/pprof/"}
	changes = []string{"POST /-/reload?force=true", "POST /-/bypass?on=true", "POST /-/rollout?percent=5", "POST /-/log-level?level=debug"}
)

// site is the routes with no socket, and what they have asked of the sidecar.
type site struct {
	http.Handler
	log  *zap.Logger
	done []string
}

func newSite(t *testing.T, listen, token string) *site {
	log, stop := logging.New(config.Log{}, io.Discard)
	t.Cleanup(func() { stop(time.Second) })
	s := &site{log: log}
	s.Handler = routes(config.HTTP{Listen: netip.MustParseAddrPort(listen), Token: token, PProf: true}, Backend{
		Metrics: http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}), Ready: func() bool { return true },
		Snapshot: func() status.Snapshot { return status.Snapshot{} }, Calls: trace.View{Ring: trace.NewRing(0)},
		Unmapped:   func(io.Writer) error { return nil },
		Reload:     func(force bool) error { s.done = append(s.done, fmt.Sprint("reload ", force)); return nil },
		SetBypass:  func(on bool) { s.done = append(s.done, fmt.Sprint("bypass ", on)) },
		SetRollout: func(percent int) { s.done = append(s.done, fmt.Sprint("rollout ", percent)) },
	}, log)
	return s
}

func (s *site) want(t *testing.T, code int, requests []string, headers ...string) {
	t.Helper()
	for _, request := range requests {
		method, path, _ := strings.Cut(request, " ")
		r, w := httptest.NewRequest(method, "http://127.0.0.1:9464"+path, http.NoBody), httptest.NewRecorder()
		for _, header := range headers {
			name, value, _ := strings.Cut(header, ": ")
			if r.Header.Set(name, value); name == "Host" {
				r.Host = value
			}
		}
		if s.ServeHTTP(w, r); w.Code != code {
			t.Errorf("%s with %q gives %d, want %d: %s", request, headers, w.Code, code, w.Body)
		}
	}
}

func TestControlsDoWhatTheySayAndRefuseBadValues(t *testing.T) {
	s := newSite(t, "127.0.0.1:9464", "")
	s.want(t, http.StatusBadRequest, []string{"POST /-/reload?force=maybe", "POST /-/bypass", "POST /-/rollout?percent=101", "POST /-/log-level?level=loud"})
	s.want(t, http.StatusMethodNotAllowed, []string{"GET /-/reload", "GET /-/bypass?on=true"})
	s.want(t, http.StatusOK, slices.Concat(open, reads, changes))
	if want := []string{"reload true", "bypass true", "rollout 5"}; !slices.Equal(s.done, want) || s.log.Level() != zap.DebugLevel {
		t.Errorf("done: %q; level: %v", s.done, s.log.Level())
	}
}

func TestOffLoopbackAllButProbesAndMetricsNeedTheToken(t *testing.T) {
	guarded := slices.Concat(reads, changes)
	without, with := newSite(t, "0.0.0.0:9464", ""), newSite(t, "0.0.0.0:9464", token)
	without.want(t, http.StatusOK, open)
	without.want(t, http.StatusForbidden, guarded, "Authorization: Bearer ")
	with.want(t, http.StatusOK, open)
	with.want(t, http.StatusUnauthorized, guarded)
	with.want(t, http.StatusUnauthorized, guarded, "Authorization: Bearer "+token+"0")
	if len(without.done)+len(with.done) > 0 {
		t.Errorf("done without the token: %q %q", without.done, with.done)
	}
	with.want(t, http.StatusOK, guarded, "Authorization: Bearer "+token)
	with.want(t, http.StatusOK, guarded, "Authorization: Basic YTowMTIzNDU2Nzg5YWJjZGVm")
}

func TestAPageOfAnotherOriginCanChangeNothing(t *testing.T) {
	s := newSite(t, "127.0.0.1:9464", "")
	s.want(t, http.StatusForbidden, changes, "Origin: http://other.test")
	s.want(t, http.StatusForbidden, changes, "Origin: http://127.0.0.1:3000", "Sec-Fetch-Site: same-site")
	s.want(t, http.StatusForbidden, slices.Concat(reads, changes), "Host: rebound.test:9464", "Origin: http://rebound.test:9464")
	if len(s.done) > 0 {
		t.Errorf("done: %q", s.done)
	}
}
