package sipfwd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/zap"

	"epsfb/internal/sipmsg"
)

// Listener describes one side of the proxy.
type Listener struct {
	// Listen is bound for UDP and TCP. Port 0 picks a port that is free for both.
	Listen netip.AddrPort
	// Advertise is the host or host:port written in Via and Record-Route. The default is Listen, so a wildcard
	// address needs it.
	Advertise string
	// NextHop is a host, host:port or SIP URI. If set, initial requests that leave by this side go there whatever
	// their Route says. Unless it names a transport they keep the one they came in on.
	NextHop string
}

// Options configures a Proxy. Every zero value but the listen addresses has a default.
type Options struct {
	Access, Core Listener
	Logger       *zap.Logger
	Resolver     Resolver // net.DefaultResolver

	T1, T2         time.Duration // of RFC 3261: 500 ms and 4 s
	MaxHold        time.Duration // after which a request that was never released goes on unedited: 30 s
	ConnectTimeout time.Duration // for a DNS lookup, and for a connection: 3 s
	DNSCacheTime   time.Duration // 30 s

	MaxMessageSize  int // 65,535 bytes
	MaxTransactions int // 50,000
}

// Resolver looks up next hops. *net.Resolver is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
	LookupSRV(ctx context.Context, service, proto, name string) (string, []*net.SRV, error)
}

func (o Options) withDefaults() Options {
	o.Logger = cmp.Or(o.Logger, zap.NewNop())
	if o.Resolver == nil {
		o.Resolver = net.DefaultResolver
	}
	o.T1 = cmp.Or(o.T1, 500*time.Millisecond)
	o.T2 = cmp.Or(o.T2, 8*o.T1)
	o.MaxHold = cmp.Or(o.MaxHold, 30*time.Second)
	o.ConnectTimeout = cmp.Or(o.ConnectTimeout, 3*time.Second)
	o.DNSCacheTime = cmp.Or(o.DNSCacheTime, 30*time.Second)
	o.MaxMessageSize = cmp.Or(o.MaxMessageSize, 65535)
	o.MaxTransactions = cmp.Or(o.MaxTransactions, 50000)
	return o
}

// Validate reports what Listen would refuse in l, without binding anything.
func (l Listener) Validate() error {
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
	if l.NextHop == "" {
		return nil
	}
	to, err := parseNextHop(l.NextHop)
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
	if lower := strings.ToLower(s); !strings.HasPrefix(lower, "sip:") && !strings.HasPrefix(lower, "sips:") {
		s = "sip:" + s
	}
	// sipgo takes any text as a host and any number as a port, and mistakes an IPv6 maddr for the host.
	_, wellFormed := sipmsg.ParseURI(s)
	var uri sip.Uri
	if !wellFormed || !sipmsg.IsURI(s) || sip.ParseUri(strings.ToLower(s), &uri) != nil {
		return hop{}, errors.New("want host, host:port or a SIP URI, with an IPv6 address in brackets")
	}
	if uri.UriParams.Has("maddr") {
		return hop{}, errors.New("maddr is not supported: give that address as the host")
	}
	name, _ := uri.UriParams.Get("transport")
	return newHop(uri.Host, uint16(uri.Port), name, uri.IsEncrypted())
}
