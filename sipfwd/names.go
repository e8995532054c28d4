package sipfwd

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

const maxNames = 1024

var errTooManyNames = errors.New("too many names are being looked up")

type nameKey struct {
	name      string
	port      uint16
	transport transport
}

type nameEntry struct {
	targets []netip.AddrPort
	err     error // why there are no targets
	expires time.Time
	looking bool
	ready   bool // the first lookup has ended, and what waited for it has left
	waiting backlog
}

type nameCache struct {
	mu    sync.Mutex
	byKey map[nameKey]*nameEntry
}

// sendByName sends to a cached address, even a stale one, so that only the first use of a name waits for DNS.
func (l *listener) sendByName(pkt packet) error {
	addr, err := l.addressFor(pkt)
	if !addr.IsValid() {
		return err
	}
	pkt.to.addr, pkt.to.port = addr.Addr(), addr.Port()
	return l.send(pkt)
}

// addressFor returns neither an address nor an error if it has put pkt in the queue for a lookup.
func (l *listener) addressFor(pkt packet) (netip.AddrPort, error) {
	c := &l.names
	c.mu.Lock()
	defer c.mu.Unlock()
	key := nameKey{pkt.to.name, pkt.to.port, pkt.to.transport}
	e := c.byKey[key]
	if e == nil {
		if len(c.byKey) >= maxNames && !c.evict() {
			return netip.AddrPort{}, errTooManyNames
		}
		e = new(nameEntry)
		c.byKey[key.clone()] = e
	}
	if !e.looking && time.Now().After(e.expires) {
		e.looking, e.ready = true, len(e.targets) > 0
		if !l.startLookup(key.clone(), e) {
			return netip.AddrPort{}, net.ErrClosed
		}
	}
	if !e.ready {
		return netip.AddrPort{}, e.waiting.add(pkt)
	}
	return e.choose(pkt.pick)
}

func (k nameKey) clone() nameKey {
	k.name = strings.Clone(k.name)
	return k
}

func (c *nameCache) evict() bool {
	for key, e := range c.byKey {
		if !e.looking {
			delete(c.byKey, key)
			return true
		}
	}
	return false
}

func (e *nameEntry) choose(pick uint32) (netip.AddrPort, error) {
	if len(e.targets) == 0 {
		return netip.AddrPort{}, e.err
	}
	return e.targets[pick%uint32(len(e.targets))], nil
}

func (l *listener) startLookup(key nameKey, e *nameEntry) bool {
	return l.proxy.spawn(func() {
		targets, err := l.lookup(key)
		l.names.mu.Lock()
		defer l.names.mu.Unlock()
		if err == nil {
			e.targets, e.expires = targets, time.Now().Add(l.proxy.opts.DNSCacheTime)
		} else {
			e.err, e.expires = err, time.Now().Add(min(time.Second, l.proxy.opts.DNSCacheTime))
		}
		// New packets keep joining the queue until it is empty, so none overtakes it.
		for len(e.waiting.packets) > 0 {
			for _, pkt := range e.waiting.take() {
				addr, err := e.choose(pkt.pick)
				l.names.mu.Unlock()
				if err == nil {
					pkt.to.addr, pkt.to.port = addr.Addr(), addr.Port()
					l.deliver(pkt)
				} else {
					l.proxy.undelivered(l.side, pkt, err)
				}
				l.names.mu.Lock()
			}
		}
		e.looking, e.ready = false, true
	})
}

func (l *listener) lookup(key nameKey) ([]netip.AddrPort, error) {
	ctx, cancel := context.WithTimeout(l.proxy.ctx, l.proxy.opts.ConnectTimeout)
	defer cancel()
	addrs, err := l.proxy.opts.Resolver.LookupNetIP(ctx, l.network("ip"), key.name)
	if err == nil && len(addrs) == 0 {
		err = &net.DNSError{IsNotFound: true}
	}
	var targets []netip.AddrPort
	for _, addr := range addrs {
		targets = append(targets, hop{transport: key.transport, addr: addr.Unmap(), port: key.port}.addrPort())
	}
	slices.SortFunc(targets, netip.AddrPort.Compare)
	return targets, err
}
