package sipfwd

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
)

// noService is the SRV target which says that a domain does not offer the service (RFC 2782).
const noService = "."

// lookup follows RFC 3263 section 4.2: SRV records unless a port is given, else address records.
func (l *listener) lookup(to hop, known bool) ([]target, error) {
	records := []*net.SRV{{Target: to.name, Port: cmp.Or(to.port, to.transport.defaultPort())}}
	over, fromSRV := to.transport, false
	if to.port == 0 {
		found, t, err := l.findService(to)
		if fromSRV = len(found) > 0; fromSRV {
			records, over = found[:min(len(found), maxSRVRecords)], t
		} else if known && err != nil {
			return nil, err // an outage must not swap the SRV targets for the domain's own address
		}
	}
	ctx, cancel := context.WithTimeout(l.proxy.ctx, l.proxy.opts.ConnectTimeout)
	defer cancel()
	addrs, errs := make([][]netip.Addr, len(records)), make([]error, len(records))
	var lookups sync.WaitGroup
	for i, srv := range records {
		if srv.Target != noService {
			lookups.Go(func() { addrs[i], errs[i] = l.proxy.opts.Resolver.LookupNetIP(ctx, l.network("ip"), srv.Target) })
		}
	}
	lookups.Wait()
	var targets []target
	for i, srv := range records {
		for _, addr := range addrs[i] {
			targets = append(targets, target{
				transport: over, addr: netip.AddrPortFrom(addr.Unmap(), srv.Port), fromSRV: fromSRV, priority: srv.Priority, weight: srv.Weight,
			})
		}
	}
	if len(targets) == 0 {
		if i := slices.IndexFunc(errs, func(err error) bool { return err != nil && !isNotFound(err) }); i >= 0 {
			return nil, errs[i]
		}
		return nil, &net.DNSError{IsNotFound: true}
	}
	// Name servers shuffle their answers, but a call must get the same address every time.
	slices.SortFunc(targets, func(a, b target) int { return cmp.Or(cmp.Compare(a.priority, b.priority), a.addr.Compare(b.addr)) })
	return targets, nil
}

func isNotFound(err error) bool {
	dns, ok := errors.AsType[*net.DNSError](err)
	return ok && dns.IsNotFound
}

// findService returns the SRV records of the first transport that has any (RFC 3263 section 4.1). It gives an error only
// if DNS did not answer.
func (l *listener) findService(to hop) ([]*net.SRV, transport, error) {
	choices := []transport{to.transport}
	switch {
	case !to.anyTransport:
	case to.transport == udp:
		choices = append(choices, tcp)
	default:
		choices = append(choices, udp)
	}
	var denials []*net.SRV
	for _, t := range choices {
		records, err := l.lookupSRV(to.name, t)
		if slices.ContainsFunc(records, func(srv *net.SRV) bool { return srv.Target != noService }) {
			return records, t, nil
		}
		if err != nil && !isNotFound(err) {
			return nil, t, err
		}
		denials = append(denials, records...)
	}
	return denials, to.transport, nil
}

func (l *listener) lookupSRV(name string, t transport) ([]*net.SRV, error) {
	ctx, cancel := context.WithTimeout(l.proxy.ctx, l.proxy.opts.ConnectTimeout)
	defer cancel()
	service, proto, _ := strings.Cut(transportNames[t].srv, ".")
	type answer struct {
		records []*net.SRV
		err     error
	}
	// Package net heeds this look-up's deadline but not its cancellation, and a pause must not wait for DNS.
	answered := make(chan answer, 1)
	go func() {
		defer l.proxy.contain()
		_, records, err := l.proxy.opts.Resolver.LookupSRV(ctx, service, proto, name)
		answered <- answer{records, err}
	}()
	select {
	case a := <-answered:
		return a.records, a.err
	case <-ctx.Done():
		return nil, &net.DNSError{IsTimeout: true}
	}
}
