package admin

import (
	"net/http"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/ops/httpauth"
)

// guard stands before every route but the probes and /metrics.
func guard(cfg config.HTTP, next http.Handler, log *zap.Logger) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		refuse := func(code int, why string) {
			log.Warn("refused an HTTP request", zap.String("route", r.Pattern), zap.String("client", r.RemoteAddr), zap.String("why", why))
			http.Error(w, why, code)
		}
		switch {
		case origins.Check(r) != nil:
			refuse(http.StatusForbidden, "a page from another origin may not use this route")
		case cfg.Token != "" && !httpauth.HasToken(r, cfg.Token):
			// The Basic challenge makes a browser ask for the token.
			w.Header()["Www-Authenticate"] = []string{`Basic realm="epsfb"`, `Bearer realm="epsfb"`}
			refuse(http.StatusUnauthorized, "the token of http.token_file is needed, as a bearer token or as the password of any user")
		case cfg.Token == "" && !cfg.Listen.Addr().IsLoopback():
			refuse(http.StatusForbidden, "http.listen is not loopback, so this route needs http.token_file to be set")
		case cfg.Token == "" && !httpauth.IsLoopbackHost(r.Host):
			// A page can point its own name at 127.0.0.1 and so pass for this origin. It cannot change the Host header.
			refuse(http.StatusForbidden, "without http.token_file, this route answers only to localhost or a loopback address")
		default:
			next.ServeHTTP(w, r)
		}
	})
}
