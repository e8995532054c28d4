package sipfwd

import (
	"bytes"
	"errors"
	"sync/atomic"
)

// packet is a message on its way out.
type packet struct {
	to   hop
	way  way // has an address once that is known
	wire []byte
	delivery
}

// delivery is what it takes to send a request again by another way. It is zero for a response.
type delivery struct {
	id        transactionID
	callHash  uint32
	invite    bool
	emergency bool
	large     bool // it tries TCP where UDP would be used
	pinned    bool // it must take the way of an earlier request

	// How it was routed.
	source     hopSource
	arrivedBy  transport
	onOurRoute bool

	// What our Via, and our Record-Route or Path, now say.
	viaTransport, routeTransport transport
	viaAttempt                   uint8

	// What has failed so far.
	tried      []way
	attempt    uint8
	metSilence bool
	refusedTCP bool

	tx     *transaction // that is delivering it, if any
	serial uint32
}

func (d *delivery) isRequest() bool { return d.viaTransport != noTransport }

// isOutdated reports whether the request's transaction has moved on while the packet waited.
func (d *delivery) isOutdated() bool { return d.tx != nil && d.tx.serial.Load() != d.serial }

func (d *delivery) dialog() *Dialog {
	if d.tx == nil {
		return nil
	}
	return d.tx.dialog.Load()
}

func (pkt *packet) clone() packet {
	kept := *pkt
	kept.to, kept.wire = pkt.to.clone(), bytes.Clone(pkt.wire)
	return kept
}

// withReserve returns a limit with the reserve that only an emergency call may use.
func withReserve(limit int, emergency bool) int {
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
	if b.size+len(pkt.wire) > withReserve(maxBacklog, pkt.emergency) {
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
