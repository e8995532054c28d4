package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"go.uber.org/zap"

	"epsfb/internal/config"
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
		case cfg.Token != "" && !hasToken(r, cfg.Token):
			// The Basic challenge makes a browser ask for the token.
			w.Header()["Www-Authenticate"] = []string{`Basic realm="epsfb"`, `Bearer realm="epsfb"`}
			refuse(http.StatusUnauthorized, "the token of http.token_file is needed, as a bearer token or as the password of any user")
		case cfg.Token == "" && !cfg.Listen.Addr().IsLoopback():
			refuse(http.StatusForbidden, "http.listen is not loopback, so this route needs http.token_file to be set")
		case cfg.Token == "" && !isLoopbackHost(r.Host):
			// A page can point its own name at 127.0.0.1 and so pass for this origin. It cannot change the Host header.
			refuse(http.StatusForbidden, "without http.token_file, this route answers only to localhost or a loopback address")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func hasToken(r *http.Request, token string) bool {
	_, given, _ := r.BasicAuth()
	if scheme, value, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		given = strings.TrimSpace(value)
	}
	// Digests have one length, so the comparison does not tell the token's.
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

func isLoopbackHost(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	addr, err := netip.ParseAddr(host)
	return err == nil && addr.IsLoopback() || strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}
