package sipfwd

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"epsfb/internal/wire/sipmsg"
)

// A reader waits for the first lookup of a name only briefly and seldom, since the request does not need DNS to leave.
const (
	aliasWait         = 100 * time.Millisecond
	aliasWaitInterval = time.Second
)

// aliasTable tells which names are the proxy's, for requests that go to a fixed next hop. Nothing else would look those
// names up, and the next hop would send a request back to a Route entry that was left in it.
type aliasTable struct {
	mu       sync.Mutex
	byHop    map[hop]*aliasEntry
	lastWait time.Time
}

type aliasEntry struct {
	own, looking bool
	expires      time.Time
}

// resolvesToProxy reports whether DNS gives a URI of m one of the proxy's sockets. It is false without a fixed next
// hop, since sending then finds that out. If the answer is late, the request keeps the entry, and loses it when it is back.
func (p *Proxy) resolvesToProxy(m *Message, uri sipmsg.URI) bool {
	if p.sides[m.from.side.other()].nextHop == nil {
		return false
	}
	to, err := uriHop(uri)
	hasOtherPort := to.port != 0 && !p.hasPort(to.port)
	if err != nil || !to.isName() || hasOtherPort {
		return false
	}
	own, firstLookup := p.sides[m.from.side].lookUpAlias(to)
	if firstLookup == nil {
		return own
	}
	select {
	case own = <-firstLookup:
	case <-time.After(aliasWait):
	}
	return own
}

func (p *Proxy) hasPort(port uint16) bool {
	has := func(addr netip.AddrPort) bool { return addr.Port() == port }
	return slices.ContainsFunc(p.sides[Access].addrs, has) || slices.ContainsFunc(p.sides[Core].addrs, has)
}

// lookUpAlias returns what is known of a name, and refreshes that in the background. The channel is nil unless the
// caller may wait for it.
func (l *listener) lookUpAlias(to hop) (own bool, firstLookup <-chan bool) {
	t, now := &l.proxy.routeNames, time.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	e, known := t.byHop[to]
	if !known {
		if len(t.byHop) >= maxNames {
			maps.DeleteFunc(t.byHop, func(_ hop, e *aliasEntry) bool { return !e.own && !e.looking })
		}
		if len(t.byHop) >= maxNames {
			return false, nil
		}
		e = new(aliasEntry)
		t.byHop[to.clone()] = e
	}
	if e.looking || now.Before(e.expires) {
		return e.own, nil
	}
	name, done := to.clone(), make(chan bool, 1)
	e.looking = l.proxy.spawn(func() { done <- l.refreshAlias(name, e) })
	if known || !e.looking || now.Sub(t.lastWait) < aliasWaitInterval {
		return e.own, nil
	}
	t.lastWait = now
	return false, done
}

// refreshAlias keeps what was known if DNS does not answer.
func (l *listener) refreshAlias(to hop, e *aliasEntry) bool {
	p := l.proxy
	targets, err := l.lookup(to, true)
	p.routeNames.mu.Lock()
	defer p.routeNames.mu.Unlock()
	ttl := failedLookupTTL
	if err == nil || isNotFound(err) {
		e.own, ttl = slices.ContainsFunc(targets, func(t target) bool { return p.ownsAddr(t.addr) }), p.opts.DNSCacheTime
	}
	e.looking, e.expires = false, time.Now().Add(ttl)
	return e.own
}
