package rx

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/state"
	"epsfb/internal/wire/diameter"
)

func listen(opts *Options, parcel *state.Parcel) (net.Listener, error) {
	if opts.Listener != nil {
		return opts.Listener, nil
	}
	if opts.Transport == SCTP {
		return diameter.ListenSCTP(opts.Listen)
	}
	if inherited := parcel.TCPListener(listenerName(opts)); inherited != nil {
		return inherited, nil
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
			a.serveAccepted(conn, zap.Stringer("from", from[0]))
		})
	}
}

// objection says why a connection is refused, if it is.
func (a *Agent) objection(from []netip.AddrPort) string {
	for _, end := range from {
		if !a.allows(end.Addr()) {
			return "its address is not on the allow-list"
		}
	}
	if int(a.connections.Load()) >= a.opts.MaxClients {
		return "too many connections"
	}
	return ""
}

func (a *Agent) allows(addr netip.Addr) bool {
	if len(a.opts.Allow) == 0 {
		return addr.IsLoopback()
	}
	return slices.ContainsFunc(a.opts.Allow, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// peerThatDialsInAs returns nil if host is no such peer.
func (a *Agent) peerThatDialsInAs(host string) *peer {
	for _, p := range a.peers {
		if strings.EqualFold(p.DialsInAs, host) {
			return p
		}
	}
	return nil
}

func (a *Agent) roleOf(host string) diameter.Role {
	switch {
	case a.peerThatDialsInAs(host) != nil:
		return diameter.Server
	case a.servesPCSCFs():
		return diameter.Client
	}
	return diameter.Stranger
}

func (a *Agent) serveAccepted(conn net.Conn, from zap.Field) {
	if a.opts.TLS != nil {
		conn = tls.Server(conn, a.opts.TLS)
	}
	dl, err := a.handshake(conn, func(conn net.Conn) (*diameter.Link, error) { return a.node.Accept(conn, a.roleOf) })
	if err != nil {
		a.fault(faultConnectionRefused, from, zap.Error(err))
		return
	}
	a.acceptedLinkEnded(a.serve(&link{Link: dl, agent: a, peer: a.peerThatDialsInAs(dl.Host)}, a.log.With(from)), from)
}

func (a *Agent) acceptedLinkEnded(err error, from zap.Field) {
	if a.connecting.Err() == nil {
		a.fault(faultLinkDown, from, zap.Error(err))
	}
}

func (a *Agent) dial(p *peer) (*diameter.Link, error) {
	ctx, cancel := context.WithTimeout(a.connecting, a.opts.ConnectTimeout)
	defer cancel()
	var dialer net.Dialer
	if p.Source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(p.Source, 0))
	}
	var conn net.Conn
	var err error
	switch {
	case p.Transport == SCTP:
		conn, err = diameter.DialSCTP(ctx, p.Source, p.Address)
	case p.TLS != nil:
		conn, err = (&tls.Dialer{NetDialer: &dialer, Config: p.TLS}).DialContext(ctx, "tcp", p.Address)
	default:
		conn, err = dialer.DialContext(ctx, "tcp", p.Address)
	}
	if err != nil {
		return nil, err
	}
	return a.handshake(conn, a.node.Connect)
}
