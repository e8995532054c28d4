package sipfwd

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/wire/sipmsg"
)

// Listener describes one side of the proxy.
type Listener struct {
	// Listen is bound for UDP and TCP. Port 0 picks a port that is free for both.
	Listen netip.AddrPort
	// Sockets that are already open take the place of Listen and TLSListen. The proxy owns them once it is given them,
	// and closes them also if it cannot start.
	Sockets Sockets
	// Advertise is the host or host:port written in Via and Record-Route. The default is Listen, so a wildcard
	// address needs it.
	Advertise string
	// NextHop is a host, host:port or SIP URI. If set, initial requests that leave by this side go there whatever
	// their Route says, except emergency requests. Unless it names a transport they first try the one they came in on.
	NextHop string
	// Allow lists who may send to this side. Empty means loopback only, so any other listen address needs it.
	Allow []netip.Prefix
	// TCPAbove, unless 0, moves a request of more bytes than this from UDP to TCP. If the next hop does not take the
	// connection, the request goes by UDP after all.
	TCPAbove int
	// TLSListen is bound for TLS if TLS is set. It is advertised with its own port.
	TLSListen netip.AddrPort
	// TLS serves both the connections that this side accepts and those that it dials, so it needs a certificate.
	// The proxy sets ServerName to the host of the next hop.
	TLS *tls.Config
}

// Options configures a Proxy. Every zero value but the listen addresses has a default.
type Options struct {
	Access, Core Listener
	// Path adds the core side to the Path of a REGISTER (RFC 3327), so that terminating calls come through the proxy.
	Path bool
	// WithholdTrying sends no 100 for a held INVITE that came by UDP. Its sender then repeats it, also to a proxy that
	// has been restarted.
	WithholdTrying bool
	// OnHandled, if set, is told how long each message was inside the proxy: from reaching its socket until it was sent
	// on, held or answered. It is called by the goroutine that read the message, with no lock held.
	OnHandled func(inside time.Duration)

	// OverloadWait, unless 0, lets the proxy refuse new calls with 503 to protect those in progress. It begins when for
	// three seconds every message of a socket has waited longer than this to be read, and the backlog does not shrink.
	// Half a second is enough once the wait is three times this, or datagrams are dropped for lack of room. Emergency and
	// priority calls are never refused.
	OverloadWait time.Duration
	// IsEmergency, if set, says whether a Request-URI is an emergency number. The Handler must still mark such an
	// INVITE. This serves before a call is refused, and to route the other methods from the access side.
	IsEmergency func(requestURI string) bool

	Logger   *zap.Logger
	Resolver Resolver // net.DefaultResolver

	T1, T2         time.Duration // of RFC 3261: 500 ms and 4 s
	MaxHold        time.Duration // after which a request that was never released goes on unedited: 30 s
	NextHopTimeout time.Duration // for which one address may leave an INVITE without any response: 7 T1
	ConnectTimeout time.Duration // for each of a DNS lookup, a connection and a TLS handshake: 3 s
	MessageTimeout time.Duration // for one message to pass over a connection: 10 s
	IdleTimeout    time.Duration // after which a connection that carries nothing is closed: 10 min
	DNSCacheTime   time.Duration // 30 s

	MaxMessageSize  int // 65,535 bytes
	MaxTransactions int // 50,000
	MaxConnections  int // accepted by each side, and again dialled by each: 1,024
}

// Resolver looks up next hops. *net.Resolver is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
	LookupSRV(ctx context.Context, service, proto, name string) (string, []*net.SRV, error)
}

func (o Options) side(s Side) Listener { return [...]Listener{Access: o.Access, Core: o.Core}[s] }

func (o Options) withDefaults() Options {
	o.Logger = cmp.Or(o.Logger, zap.NewNop())
	if o.Resolver == nil {
		o.Resolver = net.DefaultResolver
	}
	o.T1 = cmp.Or(o.T1, 500*time.Millisecond)
	o.T2 = cmp.Or(o.T2, 8*o.T1)
	o.NextHopTimeout = cmp.Or(o.NextHopTimeout, unansweredTrying*o.T1)
	o.MaxHold = cmp.Or(o.MaxHold, 30*time.Second)
	o.ConnectTimeout = cmp.Or(o.ConnectTimeout, 3*time.Second)
	o.DNSCacheTime = cmp.Or(o.DNSCacheTime, 30*time.Second)
	o.MaxMessageSize = cmp.Or(o.MaxMessageSize, 65535)
	o.MaxTransactions = cmp.Or(o.MaxTransactions, 50000)
	o.MaxConnections = cmp.Or(o.MaxConnections, 1024)
	o.MessageTimeout = cmp.Or(o.MessageTimeout, 10*time.Second)
	o.IdleTimeout = cmp.Or(o.IdleTimeout, 10*time.Minute)
	return o
}

// Validate reports what Listen would refuse in l, without binding anything.
func (l Listener) Validate() error {
	l = l.withSocketAddresses()
	if !l.Listen.IsValid() {
		return errors.New("no listen address")
	}
	if l.Advertise == "" && l.Listen.Addr().Unmap().IsUnspecified() {
		return fmt.Errorf("%s is a wildcard: add an advertise address that peers can reach", l.Listen)
	}
	if l.Advertise != "" {
		host, _, ok := sipmsg.ParseHostPort(l.Advertise)
		if !ok || sipmsg.HostAddr(host).IsUnspecified() {
			return fmt.Errorf("advertise address %q is not a host or host:port that peers can reach", l.Advertise)
		}
	}
	if !l.Listen.Addr().IsLoopback() && len(l.Allow) == 0 {
		return fmt.Errorf("%s is not a loopback address: add an allow list of the addresses or prefixes that may send to it", l.Listen)
	}
	return cmp.Or(l.validateSockets(), l.validateTLS(), l.validateNextHop())
}

func (l Listener) validateTLS() error {
	switch {
	case l.TLS == nil && !l.TLSListen.IsValid():
		return nil
	case l.TLS == nil, len(l.TLS.Certificates) == 0 && l.TLS.GetCertificate == nil:
		return errors.New("TLS needs a certificate")
	case l.TLSListen.Addr().Unmap() != l.Listen.Addr().Unmap():
		return fmt.Errorf("TLS must listen on another port of %s, since a side has one host in Via and Record-Route", l.Listen.Addr())
	}
	return nil
}

func (l Listener) validateNextHop() error {
	if l.NextHop == "" {
		return nil
	}
	to, err := parseNextHop(l.NextHop)
	if err == nil && to.transport == tlsTCP && l.TLS == nil {
		err = errNoTLS
	}
	if err != nil {
		return fmt.Errorf("next hop %q: %w", l.NextHop, err)
	}
	if to.addr.IsValid() && !canReach(l.Listen.Addr().Unmap(), to.addr) {
		return fmt.Errorf("next hop %q cannot be reached from %s: the IP versions differ", l.NextHop, l.Listen)
	}
	return nil
}

// canReach reports whether a socket bound to local can send to remote. The IPv6 wildcard serves both versions.
func canReach(local, remote netip.Addr) bool {
	return local.Is4() == remote.Is4() || local == netip.IPv6Unspecified()
}

func parseNextHop(s string) (hop, error) {
	if !sipmsg.HasPrefixFold(s, "sip:") && !sipmsg.HasPrefixFold(s, "sips:") {
		s = "sip:" + s
	}
	uri, ok := sipmsg.ParseURI(s)
	if !ok || !sipmsg.IsURI(s) {
		return hop{}, errors.New("want host, host:port or a SIP URI, with an IPv6 address in brackets")
	}
	if _, has := sipmsg.Param(uri.Params, "maddr"); has {
		return hop{}, errors.New("maddr is not supported: give that address as the host")
	}
	name, _ := sipmsg.Param(uri.Params, "transport")
	return newHop(strings.ToLower(uri.Host), uri.Port, name, uri.Secure)
}
