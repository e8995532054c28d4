package rx

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/wire/diameter"
)

func listen(opts *Options) (net.Listener, error) {
	if opts.Transport == SCTP {
		return diameter.ListenSCTP(opts.Listen)
	}
	network := "tcp"
	if opts.Listen.Addr().Is4() {
		network = "tcp4" // or 0.0.0.0 would take IPv6 too
	}
	return net.Listen(network, opts.Listen.String())
}

func (a *Agent) accept() {
	for {
		conn, err := a.listener.Accept()
		if err != nil {
			if !a.pause(50 * time.Millisecond) {
				return
			}
			a.fault(faultConnectionRefused, zap.Error(err))
			continue
		}
		from := diameter.Addresses(conn.RemoteAddr())
		if reason := a.objection(from); reason != "" {
			a.fault(faultConnectionRefused, zap.Stringer("from", from[0]), zap.String("reason", reason))
			_ = conn.Close()
			continue
		}
		a.connections.Add(1)
		a.linkers.Go(func() {
			defer a.connections.Add(-1)
			a.serveClient(conn, zap.Stringer("from", from[0]))
		})
	}
}

// objection says why a connection is refused, if it is.
func (a *Agent) objection(from []netip.AddrPort) string {
	for _, end := range from {
		allowed := len(a.opts.Allow) == 0 && end.Addr().IsLoopback() ||
			slices.ContainsFunc(a.opts.Allow, func(p netip.Prefix) bool { return p.Contains(end.Addr()) })
		if !allowed {
			return "its address is not on the allow-list"
		}
	}
	if int(a.connections.Load()) >= a.opts.MaxClients {
		return "too many connections"
	}
	return ""
}

func (a *Agent) serveClient(conn net.Conn, from zap.Field) {
	if a.opts.TLS != nil {
		conn = tls.Server(conn, a.opts.TLS)
	}
	dl, err := a.handshake(conn, a.node.Accept)
	if err != nil {
		a.fault(faultConnectionRefused, from, zap.Error(err))
		return
	}
	err = a.serve(&link{Link: dl, agent: a}, a.log.With(from))
	if a.connecting.Err() == nil {
		a.fault(faultLinkDown, from, zap.Error(err))
	}
}

func (a *Agent) dial(p *peer) (*diameter.Link, error) {
	ctx, cancel := context.WithTimeout(a.connecting, a.opts.ConnectTimeout)
	defer cancel()
	var conn net.Conn
	var err error
	switch {
	case p.Transport == SCTP:
		conn, err = diameter.DialSCTP(ctx, p.Address)
	case p.TLS != nil:
		conn, err = (&tls.Dialer{Config: p.TLS}).DialContext(ctx, "tcp", p.Address)
	default:
		conn, err = new(net.Dialer).DialContext(ctx, "tcp", p.Address)
	}
	if err != nil {
		return nil, err
	}
	return a.handshake(conn, a.node.Connect)
}
