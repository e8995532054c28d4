package admin

import (
	"fmt"
	"net/http"
	"strconv"
)

// Backend is the running sidecar, as the server sees it.
type Backend struct {
	Metrics http.Handler
	Ready   func() bool
	Reload  func(force bool) error
}

func routes(b Backend) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", b.Metrics)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { say(w, "ok") })
	mux.HandleFunc("GET /readyz", b.ready)
	mux.HandleFunc("POST /-/reload", b.reload)
	return mux
}

func (b Backend) ready(w http.ResponseWriter, _ *http.Request) {
	if !b.Ready() {
		http.Error(w, "not ready", http.StatusServiceUnavailable)
		return
	}
	say(w, "ready")
}

func (b Backend) reload(w http.ResponseWriter, r *http.Request) {
	force, err := strconv.ParseBool(r.URL.Query().Get("force"))
	if err != nil && r.URL.Query().Has("force") {
		http.Error(w, "force must be true or false", http.StatusBadRequest)
		return
	}
	if err := b.Reload(force); err != nil {
		http.Error(w, "the old map stays in service: "+err.Error(), http.StatusInternalServerError)
		return
	}
	say(w, "reloaded")
}

func say(w http.ResponseWriter, line string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(w, line)
}
