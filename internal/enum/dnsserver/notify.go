package dnsserver

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"
)

const (
	notifyTimeout = 2 * time.Second
	// Each NOTIFY costs a whole transfer, so changes that come closer than minNotifyPause share one.
	minNotifyPause = time.Second
	maxNotifyPause = time.Minute
)

// Changed tells the secondaries that there is a new serial. It does not wait.
func (s *Server) Changed() {
	for _, changed := range s.changed {
		select {
		case changed <- struct{}{}:
		default:
		}
	}
}

// keepNotified sends NOTIFY at the start and after each change, until the secondary answers (RFC 1996 clause 3.6).
func (s *Server) keepNotified(ctx context.Context, secondary netip.AddrPort, changed <-chan struct{}) {
	for pause := minNotifyPause; ; {
		err := s.notify(ctx, secondary)
		if err == nil {
			pause = minNotifyPause
		} else if ctx.Err() == nil {
			s.log.Warn("a secondary did not take a NOTIFY", zap.Stringer("secondary", secondary), zap.Error(err))
		}
		var retry <-chan time.Time
		if err != nil {
			retry, pause = time.After(pause), min(2*pause, maxNotifyPause)
		}
		select {
		case <-time.After(minNotifyPause):
		case <-ctx.Done():
			return
		}
		select {
		case <-changed:
		case <-retry:
		case <-ctx.Done():
			return
		}
	}
}

func (s *Server) notify(ctx context.Context, secondary netip.AddrPort) error {
	client := dns.Client{Timeout: notifyTimeout, Dialer: new(net.Dialer)}
	// A secondary takes NOTIFY only from the address that it transfers from.
	if own := s.cfg.Listen.Addr(); !own.IsUnspecified() && own.Is4() == secondary.Addr().Is4() {
		client.Dialer.LocalAddr = net.UDPAddrFromAddrPort(netip.AddrPortFrom(own, 0))
	}
	request := new(dns.Msg).SetNotify(s.zone.origin)
	request.Answer = []dns.RR{s.zone.soa(s.view().Serial)}
	reply, _, err := client.ExchangeContext(ctx, request, secondary.String())
	if err == nil && reply.Rcode != dns.RcodeSuccess {
		return fmt.Errorf("it answered %s", dns.RcodeToString[reply.Rcode])
	}
	return err
}
