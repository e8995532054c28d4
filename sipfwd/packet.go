package sipfwd

import (
	"bytes"
	"errors"
	"net/netip"
	"sync/atomic"
)

// packet is a message on its way out.
type packet struct {
	to   hop
	addr netip.AddrPort // of to, once that is known
	wire []byte

	// The rest is for requests.
	id        transactionID
	pick      uint32 // chooses among the addresses of a name; the same for a whole call
	emergency bool
	moved     bool // from UDP to TCP, for its size
	pin       bool // its way must be remembered
	tries     uint8
	tx        *transaction // that is delivering it, if any
}

func (p packet) clone() packet {
	p.to, p.wire = p.to.clone(), bytes.Clone(p.wire)
	return p
}

// bound returns a limit with the reserve that only an emergency call may use.
func bound(limit int, emergency bool) int {
	if emergency {
		return limit + limit/4 + 1
	}
	return limit
}

// maxBacklog bounds the bytes that wait for one lookup or one connection attempt.
const maxBacklog = 4 << 20

var errBacklog = errors.New("too much is waiting for this next hop")

// backlog keeps packets in order while their destination is looked up or dialled.
type backlog struct {
	count   *atomic.Int64 // the proxy's, which Drain watches
	packets []packet
	size    int
}

func (b *backlog) add(pkt packet) error {
	if b.size+len(pkt.wire) > bound(maxBacklog, pkt.emergency) {
		return errBacklog
	}
	b.packets, b.size = append(b.packets, pkt.clone()), b.size+len(pkt.wire)
	b.count.Add(1)
	return nil
}

func (b *backlog) pop() (packet, bool) {
	if len(b.packets) == 0 {
		b.packets = nil
		return packet{}, false
	}
	pkt := b.packets[0]
	b.packets, b.size = b.packets[1:], b.size-len(pkt.wire)
	b.count.Add(-1)
	return pkt, true
}
