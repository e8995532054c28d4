// Package httpauth has the checks that the HTTP servers make of a request.
package httpauth

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// HasToken reports whether r has the token, as a bearer token or as the password of any user.
func HasToken(r *http.Request, token string) bool {
	_, given, _ := r.BasicAuth()
	if scheme, value, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		given = strings.TrimSpace(value)
	}
	// Digests have one length, so the comparison does not tell the token's.
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// IsLoopbackHost reports whether a Host header names this machine.
func IsLoopbackHost(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	addr, _ := netip.ParseAddr(host) // the zero Addr is not loopback
	return addr.IsLoopback() || strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}
