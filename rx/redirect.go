package rx

import (
	"net"
	"strings"

	"github.com/fiorix/go-diameter/v4/diam/avp"
	"go.uber.org/zap"

	"epsfb/internal/wire/diameter"
)

// followRedirect sends a request to the first configured peer that a redirect names and that can take it (RFC 6733
// clause 6.1.8), and reports whether there was one. epsfb dials only the addresses that it was given.
func (a *Agent) followRedirect(x *exchange, answer diameter.Message) bool {
	from := x.to.peer
	x.busy |= from.bit // so that two peers cannot send it back and forth
	x.retransmitted = false
	var uris []string
	for field := range answer.Body().All() {
		if field.Key() == avp.RedirectHost && len(uris) < maxPeers {
			uris = append(uris, string(field.Data()))
		}
	}
	for _, uri := range uris {
		for _, p := range a.peers {
			var named bool
			a.locked(func() {
				named = p.hasURI(uri)
				p.redirectedTo = p.redirectedTo || named
			})
			if !named {
				continue
			}
			if x.redirect = p; a.send(x) {
				return true
			}
		}
	}
	a.fault(faultRedirect, about(x.request, zap.String("peer", from.Address), zap.Strings("redirect_host", uris))...)
	return false
}

// hasURI reports whether a DiameterURI (RFC 6733 clause 4.3.1) names the peer: by its Origin-Host, or by its configured
// address. It is called with Agent.mu held.
func (p *peer) hasURI(uri string) bool {
	if _, rest, ok := strings.Cut(uri, "://"); ok {
		uri = rest
	}
	authority, _, _ := strings.Cut(uri, ";")
	host, port, err := net.SplitHostPort(authority)
	if err != nil {
		host, port = strings.Trim(authority, "[]"), ""
	}
	if host = strings.TrimSuffix(host, "."); host == "" {
		return false
	}
	if strings.EqualFold(host, p.identity.Host) {
		return true
	}
	ownHost, ownPort, _ := net.SplitHostPort(p.Address)
	samePort := port == "" || port == ownPort
	return samePort && strings.EqualFold(host, ownHost)
}
