package rx

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"go.uber.org/zap"
)

// maxPeers is the width of a peerSet.
const maxPeers = 64

// Peer is a PCF, PCRF or DRA.
type Peer struct {
	Address string // host:port
	// NCISpare and MNCOrder settle the two points on which encoders of a 5G location disagree.
	NCISpare NCISpare
	MNCOrder MNCOrder
}

// Options configure an Agent. A zero timer or limit takes its default.
type Options struct {
	// Listen is where P-CSCFs connect. The zero value opens no listener, and port 0 picks a free one.
	Listen                  netip.AddrPort
	OriginHost, OriginRealm string
	Peers                   []Peer
	Logger                  *zap.Logger

	// Watchdog is Tw of RFC 3539: 30 s.
	Watchdog time.Duration
	// ConnectTimeout bounds connecting, and then the capabilities exchange: 5 s.
	ConnectTimeout time.Duration
	// Reconnect is the first wait after a link has failed: 100 ms.
	Reconnect time.Duration
	// RequestTimeout is how long a request waits for its answer: 10 s.
	RequestTimeout time.Duration
	// ReportTimeout is how long the P-CSCF has to answer a location RAR before epsfb does: 1 s.
	ReportTimeout time.Duration
}

func (o *Options) complete() error {
	switch {
	case o.OriginHost == "" || o.OriginRealm == "":
		return errors.New("an origin host and an origin realm are needed")
	case len(o.Peers) > maxPeers:
		return fmt.Errorf("%d peers are more than the limit of %d", len(o.Peers), maxPeers)
	case min(o.Watchdog, o.ConnectTimeout, o.Reconnect, o.RequestTimeout, o.ReportTimeout) < 0:
		return errors.New("a timer is negative")
	}
	for _, p := range o.Peers {
		if _, _, err := net.SplitHostPort(p.Address); err != nil {
			return fmt.Errorf("peer %q is not host:port: %w", p.Address, err)
		}
	}
	if o.Logger == nil {
		o.Logger = zap.NewNop()
	}
	o.Watchdog = cmp.Or(o.Watchdog, 30*time.Second)
	o.ConnectTimeout = cmp.Or(o.ConnectTimeout, 5*time.Second)
	o.Reconnect = cmp.Or(o.Reconnect, 100*time.Millisecond)
	o.RequestTimeout = cmp.Or(o.RequestTimeout, 10*time.Second)
	o.ReportTimeout = cmp.Or(o.ReportTimeout, time.Second)
	return nil
}
