package sipfwd

import (
	"net/netip"
	"sync"
	"time"
)

// pinLife is longer than any call rings.
const pinLife = 10 * time.Minute

// recent is a map whose entries expire. It stays bounded by forgetting its older half when the newer half is full.
type recent[K comparable, V any] struct {
	half int
	life time.Duration

	mu           sync.Mutex
	newer, older map[K]expiring[V]
	turn         time.Time // when all of older has expired
}

type expiring[V any] struct {
	value V
	until time.Time
}

func (r *recent[K, V]) put(key K, value V) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if len(r.newer) >= r.half || !now.Before(r.turn) {
		r.newer, r.older, r.turn = make(map[K]expiring[V]), r.newer, now.Add(r.life)
	}
	r.newer[key] = expiring[V]{value, now.Add(r.life)}
}

func (r *recent[K, V]) get(key K) (V, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e, ok := r.newer[key]
	if !ok {
		e, ok = r.older[key]
	}
	return e.value, ok && time.Now().Before(e.until)
}

func (r *recent[K, V]) delete(key K) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.newer, key)
	delete(r.older, key)
}

// pin is the way that an INVITE took, where its route alone does not tell: it was moved to TCP, or sent to a name.
// Its CANCEL and the ACK for a failure must take the same (RFC 3261 sections 9.1 and 17.1.1.3).
type pin struct {
	transport transport
	addr      netip.AddrPort
}

// pack serialises a request that has our Via, for its pinned way or, if it is large, for TCP.
func (l *listener) pack(m *Message, to hop) packet {
	pkt := packet{to: to, id: m.id, pick: m.pick(), emergency: m.emergency}
	pinned := false
	if m.method == "INVITE" || m.method == "CANCEL" || m.method == "ACK" {
		var way pin
		if way, pinned = l.pins.get(m.id); pinned {
			pkt.to.transport, pkt.addr = way.transport, way.addr
		}
	}
	if limit := l.conf.TCPAbove; !pinned && to.transport == udp && limit > 0 && len(m.wire()) > limit {
		if _, refused := l.udpOnly.get(to); !refused {
			pkt.to.transport, pkt.moved = tcp, true
		}
	}
	pkt.pin = m.method == "INVITE" && (pkt.moved || !to.addr.IsValid())
	if pinned || pkt.moved {
		m.setViaTransport(pkt.to.transport)
	}
	if pkt.to.transport != udp {
		m.sip.EnsureContentLength()
	}
	pkt.wire = m.wire()
	return pkt
}

// reroute finds another way for a request that could not be sent: another address of its name, else UDP if it had
// been moved to TCP for its size (RFC 3261 section 18.1.1).
func (l *listener) reroute(pkt packet) (packet, bool) {
	failed := pkt.addr
	pkt.addr = netip.AddrPort{}
	pkt.tries++
	if !pkt.to.addr.IsValid() && failed.IsValid() && l.names.markDown(pkt.to, failed) && pkt.tries < maxSRVRecords {
		return pkt, true
	}
	if !pkt.moved {
		return packet{}, false
	}
	pkt.to.transport, pkt.moved = udp, false
	l.udpOnly.put(pkt.to.clone(), struct{}{})
	m := messages.Get().(*Message)
	defer messages.Put(m)
	_ = m.load(l.proxy, source{}, pkt.wire) // we wrote it
	m.setViaTransport(udp)
	pkt.wire = m.sip.Append(nil)
	return pkt, true
}
