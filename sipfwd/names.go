package sipfwd

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	maxNames        = 1024
	maxSRVRecords   = 16
	failedLookupTTL = time.Second
	maxStale        = time.Hour        // past its time, after which an answer is not used without asking DNS first
	downTime        = 30 * time.Second // for which an address that failed is avoided
	maxDownTime     = 5 * time.Minute  // whatever its Retry-After says
)

var (
	errTooManyNames  = errors.New("too many names are being looked up")
	errNoAddressLeft = errors.New("every address of the name has failed")
)

// target is one address of a name.
type target struct {
	transport        transport
	addr             netip.AddrPort
	fromSRV          bool
	priority, weight uint16
	downUntil        time.Time
}

type nameEntry struct {
	targets []target // best priority first
	own     bool     // an address of the name is the proxy's. It is not among targets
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

// resolve gives pkt a cached address, even a stale one, so that only the first use of a name waits for DNS. Otherwise it
// puts pkt in the queue for a lookup.
func (l *listener) resolve(pkt *packet) (queued bool, err error) {
	c := &l.names
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.byHop[pkt.to]
	if e == nil {
		if len(c.byHop) >= maxNames && !c.evict() && len(c.byHop) >= withReserve(maxNames, pkt.emergency) {
			return false, errTooManyNames
		}
		e = &nameEntry{waiting: backlog{count: &l.proxy.undeliveredCount}}
		c.byHop[pkt.to.clone()] = e
	}
	now := time.Now()
	if !e.looking && now.After(e.expires) {
		to, known := pkt.to.clone(), len(e.targets) > 0 || e.own
		e.ready = known && now.Sub(e.expires) < maxStale
		if e.looking = l.proxy.spawn(func() { l.refresh(to, e, known) }); !e.looking && !e.ready {
			return false, net.ErrClosed
		}
	}
	if !e.ready {
		return true, e.waiting.add(*pkt)
	}
	return false, l.assign(e, pkt, now)
}

// assign gives pkt one of a name's addresses.
func (l *listener) assign(e *nameEntry, pkt *packet, now time.Time) error {
	inRoute := pkt.source == fromRoute || pkt.source == fromStrictRoute
	switch {
	case e.own && len(e.targets) == 0, e.own && inRoute:
		return errOwnName
	case len(e.targets) == 0:
		return e.err
	}
	t, ok := e.choose(pkt, now)
	if !ok {
		return errNoAddressLeft
	}
	pkt.way = l.wayTo(t, pkt)
	return nil
}

// evict forgets the name that has gone longest without a lookup, so that a flood of names spares those in use.
func (c *nameCache) evict() bool {
	var name hop
	var oldest *nameEntry
	for to, e := range c.byHop {
		older := oldest == nil || e.expires.Before(oldest.expires)
		if older && !e.looking {
			name, oldest = to, e
		}
	}
	delete(c.byHop, name)
	return oldest != nil
}

// avoid steers a name's traffic away from one of its addresses.
func (c *nameCache) avoid(to hop, addr netip.AddrPort, period time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.byHop[to]; e != nil {
		for i := range e.targets {
			if t := &e.targets[i]; t.addr == addr {
				t.downUntil = time.Now().Add(period)
			}
		}
	}
}

func (c *nameCache) hasAddressFor(pkt *packet) (found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.byHop[pkt.to]; e != nil {
		_, found = e.choose(pkt, time.Now())
	}
	return found
}

func (c *nameCache) hasSeveral(to hop) bool {
	if !to.isName() {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.byHop[to]
	return e != nil && len(e.targets) > 1
}

// choose picks among the addresses that the request has not tried. One that is being avoided is a last resort, and only
// for a request that has not yet waited for a silent address: a second wait would outlast its caller's timers.
func (e *nameEntry) choose(pkt *packet, now time.Time) (target, bool) {
	untried := func(t target) bool {
		if pkt.refusedTCP && t.transport == tcp {
			return false
		}
		return !slices.ContainsFunc(pkt.tried, func(w way) bool { return w.addr == t.addr })
	}
	t, ok := e.pickByWeight(pkt.callHash, func(t target) bool { return untried(t) && !now.Before(t.downUntil) })
	if ok || pkt.metSilence {
		return t, ok
	}
	return e.pickByWeight(pkt.callHash, untried)
}

// pickByWeight picks among the usable addresses of the best priority (RFC 2782).
func (e *nameEntry) pickByWeight(pick uint32, usable func(target) bool) (target, bool) {
	best := slices.IndexFunc(e.targets, usable)
	if best < 0 {
		return target{}, false
	}
	share := func(t target) uint32 {
		if t.priority != e.targets[best].priority || !usable(t) {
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
	return e.targets[i], true
}

// refresh looks a name up and sends what waited for it. If DNS does not answer, the addresses already known stay in use.
func (l *listener) refresh(to hop, e *nameEntry, known bool) {
	targets, err := l.lookup(to, known)
	l.names.mu.Lock()
	e.store(targets, err, l.proxy)
	if e.own && len(e.targets) == 0 {
		l.proxy.aliases.add(to)
	}
	l.names.mu.Unlock()
	for {
		pkt, ok, err := l.nextWaiting(e)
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

func (e *nameEntry) store(targets []target, err error, p *Proxy) {
	ttl := p.opts.DNSCacheTime
	if err != nil {
		e.err, e.expires = err, time.Now().Add(min(ttl, failedLookupTTL))
		if isNotFound(err) {
			e.targets, e.own = nil, false
		}
		return
	}
	found := len(targets)
	targets = slices.DeleteFunc(targets, func(t target) bool { return p.ownsAddr(t.addr) })
	e.own = len(targets) < found
	for i := range targets {
		if old := slices.IndexFunc(e.targets, func(t target) bool { return t.addr == targets[i].addr }); old >= 0 {
			targets[i].downUntil = e.targets[old].downUntil
		}
	}
	e.targets, e.expires = targets, time.Now().Add(ttl)
}

// nextWaiting takes one packet from the queue and gives it its address. New packets join the queue until it is found
// empty, so that none overtakes it.
func (l *listener) nextWaiting(e *nameEntry) (pkt packet, ok bool, err error) {
	l.names.mu.Lock()
	defer l.names.mu.Unlock()
	if pkt, ok = e.waiting.pop(); !ok {
		e.looking, e.ready = false, true
		return packet{}, false, nil
	}
	err = l.assign(e, &pkt, time.Now())
	return pkt, true, err
}
