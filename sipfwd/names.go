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
	"time"
)

const (
	maxNames        = 1024
	maxSRVRecords   = 16
	failedLookupTTL = time.Second
	maxStale        = time.Hour        // past its time, after which an answer is not used without asking DNS first
	downTime        = 30 * time.Second // for which an address that failed is avoided
)

var errTooManyNames = errors.New("too many names are being looked up")

// target is one address of a name.
type target struct {
	addr             netip.AddrPort
	priority, weight uint16
	downUntil        time.Time
}

type nameEntry struct {
	targets []target // best priority first
	err     error    // why there are none
	expires time.Time
	looking bool
	ready   bool // false while packets must wait for the lookup, or behind others that did
	waiting backlog
}

type nameCache struct {
	mu    sync.Mutex
	byHop map[hop]*nameEntry
}

// addressFor chooses a cached address, even a stale one, so that only the first use of a name waits for DNS. It
// returns neither an address nor an error if it has put pkt in the queue for a lookup.
func (l *listener) addressFor(pkt packet) (netip.AddrPort, error) {
	c := &l.names
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.byHop[pkt.to]
	if e == nil {
		if len(c.byHop) >= maxNames && !c.evict() && len(c.byHop) >= bound(maxNames, pkt.emergency) {
			return netip.AddrPort{}, errTooManyNames
		}
		e = &nameEntry{waiting: backlog{count: &l.proxy.undeliveredCount}}
		c.byHop[pkt.to.clone()] = e
	}
	now := time.Now()
	if !e.looking && now.After(e.expires) {
		to, known := pkt.to.clone(), len(e.targets) > 0
		if !l.proxy.spawn(func() { l.refresh(to, e, known) }) {
			return netip.AddrPort{}, net.ErrClosed
		}
		e.looking, e.ready = true, known && now.Sub(e.expires) < maxStale
	}
	if !e.ready {
		return netip.AddrPort{}, e.waiting.add(pkt)
	}
	return e.choose(pkt.pick, now)
}

// evict forgets the name that has gone longest without a lookup, so that a flood of names spares those in use.
func (c *nameCache) evict() bool {
	var name hop
	var oldest *nameEntry
	for to, e := range c.byHop {
		if !e.looking && (oldest == nil || e.expires.Before(oldest.expires)) {
			name, oldest = to, e
		}
	}
	delete(c.byHop, name)
	return oldest != nil
}

// markDown steers a name's traffic away from one of its addresses, and reports whether another is left to try.
func (c *nameCache) markDown(to hop, addr netip.AddrPort) (alternative bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e, now := c.byHop[to], time.Now()
	if e == nil {
		return false
	}
	for i := range e.targets {
		if t := &e.targets[i]; t.addr == addr {
			t.downUntil = now.Add(downTime)
		} else if now.After(t.downUntil) {
			alternative = true
		}
	}
	return alternative
}

// choose picks by weight among the live addresses of the best priority (RFC 2782). If all are down, all are tried.
func (e *nameEntry) choose(pick uint32, now time.Time) (netip.AddrPort, error) {
	if len(e.targets) == 0 {
		return netip.AddrPort{}, e.err
	}
	best := slices.IndexFunc(e.targets, func(t target) bool { return now.After(t.downUntil) })
	share := func(t target) uint32 {
		if t.priority != e.targets[max(best, 0)].priority || best >= 0 && !now.After(t.downUntil) {
			return 0
		}
		return uint32(max(t.weight, 1))
	}
	var total uint32
	for _, t := range e.targets {
		total += share(t)
	}
	i := 0
	for pick %= total; pick >= share(e.targets[i]); i++ {
		pick -= share(e.targets[i])
	}
	return e.targets[i].addr, nil
}

// refresh looks a name up and sends what waited for it. If DNS does not answer, the addresses already known stay in use.
func (l *listener) refresh(to hop, e *nameEntry, known bool) {
	targets, err := l.lookup(to, known)
	l.names.mu.Lock()
	e.store(targets, err, l.proxy.opts.DNSCacheTime)
	l.names.mu.Unlock()
	for {
		pkt, ok, err := l.names.nextWaiting(e)
		switch {
		case !ok:
			return
		case err == nil:
			l.deliver(pkt)
		default:
			l.proxy.undelivered(l.side, pkt, err)
		}
	}
}

func (e *nameEntry) store(targets []target, err error, ttl time.Duration) {
	if err != nil {
		e.err, e.expires = err, time.Now().Add(min(ttl, failedLookupTTL))
		if isNotFound(err) {
			e.targets = nil
		}
		return
	}
	for i := range targets {
		if old := slices.IndexFunc(e.targets, func(t target) bool { return t.addr == targets[i].addr }); old >= 0 {
			targets[i].downUntil = e.targets[old].downUntil
		}
	}
	e.targets, e.expires = targets, time.Now().Add(ttl)
}

// nextWaiting takes one packet from the queue and gives it its address. New packets join the queue until it is found
// empty, so that none overtakes it.
func (c *nameCache) nextWaiting(e *nameEntry) (pkt packet, ok bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if pkt, ok = e.waiting.pop(); !ok {
		e.looking, e.ready = false, true
		return packet{}, false, nil
	}
	pkt.addr, err = e.choose(pkt.pick, time.Now())
	return pkt, true, err
}

// lookup follows RFC 3263 section 4.2: SRV records unless a port is given, else address records.
func (l *listener) lookup(to hop, known bool) ([]target, error) {
	records := []*net.SRV{{Target: to.name, Port: cmp.Or(to.port, to.transport.defaultPort())}}
	if to.port == 0 {
		found, err := l.lookupSRV(to)
		if len(found) > 0 {
			records = found[:min(len(found), maxSRVRecords)]
		} else if known && err != nil && !isNotFound(err) {
			return nil, err // an outage must not swap the SRV targets for the domain's own address
		}
	}
	ctx, cancel := context.WithTimeout(l.proxy.ctx, l.proxy.opts.ConnectTimeout)
	defer cancel()
	addrs, errs := make([][]netip.Addr, len(records)), make([]error, len(records))
	var lookups sync.WaitGroup
	for i, srv := range records {
		if srv.Target != "." { // which says that there is no such service
			lookups.Go(func() { addrs[i], errs[i] = l.proxy.opts.Resolver.LookupNetIP(ctx, l.network("ip"), srv.Target) })
		}
	}
	lookups.Wait()
	var targets []target
	for i, srv := range records {
		for _, addr := range addrs[i] {
			targets = append(targets, target{addr: netip.AddrPortFrom(addr.Unmap(), srv.Port), priority: srv.Priority, weight: srv.Weight})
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

func (l *listener) lookupSRV(to hop) ([]*net.SRV, error) {
	ctx, cancel := context.WithTimeout(l.proxy.ctx, l.proxy.opts.ConnectTimeout)
	defer cancel()
	service, proto, _ := strings.Cut(transportNames[to.transport].srv, ".")
	_, records, err := l.proxy.opts.Resolver.LookupSRV(ctx, service, proto, to.name)
	return records, err
}
