package admin

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/pprof"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/ops/status"
	"epsfb/internal/ops/trace"
)

// Backend is the running sidecar, as the server sees it.
type Backend struct {
	Metrics  http.Handler
	Ready    func() bool
	Snapshot func() status.Snapshot
	Calls    trace.View
	Unmapped func(io.Writer) error

	Reload     func(force bool) error
	SetBypass  func(on bool)
	SetRollout func(percent int)
	// Handover is nil in a process that cannot hand over.
	Handover http.Handler
}

// maxBody is room for a control's parameters.
const maxBody = 4 << 10

type handlers struct {
	Backend
	log *zap.Logger
}

func routes(cfg config.HTTP, backend Backend, log *zap.Logger) http.Handler {
	h := handlers{backend, log}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", h.Metrics)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { say(w, "ok") })
	mux.HandleFunc("GET /readyz", h.ready)

	guarded := map[string]http.HandlerFunc{
		"GET /{$}":          h.page,
		"GET /status":       func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, h.Snapshot()) },
		"GET /calls":        h.calls,
		"GET /unmapped.csv": h.unmapped,
		"POST /-/reload":    h.reload,
		"POST /-/bypass":    h.bypass,
		"POST /-/rollout":   h.rollout,
		"POST /-/log-level": h.logLevel,
	}
	if h.Handover != nil {
		guarded["POST /-/handover"] = h.Handover.ServeHTTP
	}
	if cfg.PProf {
		guarded["GET /debug/pprof/"] = pprof.Index
		guarded["GET /debug/pprof/profile"] = pprof.Profile
		guarded["GET /debug/pprof/trace"] = pprof.Trace
	}
	for pattern, handler := range guarded {
		mux.Handle(pattern, guard(cfg, handler, log))
	}
	return http.MaxBytesHandler(mux, maxBody)
}

func (h handlers) ready(w http.ResponseWriter, _ *http.Request) {
	if !h.Ready() {
		http.Error(w, "not ready", http.StatusServiceUnavailable)
		return
	}
	say(w, "ready")
}

const listedCalls = 100

func (h handlers) calls(w http.ResponseWriter, r *http.Request) {
	format := r.FormValue("format")
	if format != "" && format != "json" && format != "text" {
		http.Error(w, "format must be json or text", http.StatusBadRequest)
		return
	}
	var calls []trace.Call
	searching := r.Form.Has("call_id") || r.Form.Has("number")
	sought := "Call-ID"
	switch {
	case r.Form.Has("call_id") && r.Form.Has("number"):
		http.Error(w, "give call_id or number, not both", http.StatusBadRequest)
		return
	case r.Form.Has("number"):
		number, ok := trace.ParseNumber(r.FormValue("number"))
		if !ok {
			http.Error(w, "number must be a whole telephone number, such as 13900001111 or +86 139 0000 1111", http.StatusBadRequest)
			return
		}
		calls, sought = h.Calls.FindNumber(number), "number"
	case searching:
		calls = h.Calls.Find(r.FormValue("call_id"))
	default:
		calls = h.Calls.Recent(listedCalls)
	}
	if searching && len(calls) == 0 {
		http.Error(w, "no recent call has that "+sought+"; trace.calls sets how many calls are kept", http.StatusNotFound)
		return
	}
	if format != "text" {
		writeJSON(w, calls)
		return
	}
	w.Header().Set("Content-Type", plainText)
	if !searching {
		trace.WriteList(w, calls)
		return
	}
	for i, c := range calls {
		if i > 0 {
			fmt.Fprintln(w)
		}
		c.WriteLadder(w)
	}
}

func (h handlers) unmapped(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	_ = h.Unmapped(w) // only the client's going away can fail it
}

const plainText = "text/plain; charset=utf-8"

func say(w http.ResponseWriter, line string) {
	w.Header().Set("Content-Type", plainText)
	fmt.Fprintln(w, line)
}

func writeJSON[T status.Snapshot | []trace.Call](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json")
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	_ = encoder.Encode(value) // only the client's going away can fail it
}
