package dissect

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"epsfb/internal/analyze/capture"
	"epsfb/internal/analyze/loss"
)

const (
	// fragmentWait is short, because a busy host uses an IPv4 identification again within seconds.
	fragmentWait = 2 * time.Second
	maxDatagram  = 1 << 16
	maxDatagrams = 1 << 16
	maxFragments = 1024
)

type datagramKey struct {
	from, to netip.Addr
	id       uint32
	protocol layers.IPProtocol
}

// datagram is an IP packet that came in fragments. It is kept for a while after it is whole, so that a second copy of
// a fragment is not taken for the start of another.
type datagram struct {
	began capture.Time
	parts []part // by offset
	size  int    // 0 until the last fragment has come
	whole []byte
}

type part struct {
	offset int
	data   []byte
}

func (d *Dissector) fragment(p packet, id uint32, offset int, more bool) {
	if p.missing > 0 {
		d.lost[loss.CutBySnapLength]++
		return
	}
	if offset+len(p.data) > maxDatagram {
		d.lost[loss.MalformedPacket]++
		return
	}
	key := datagramKey{p.from, p.to, id, p.protocol}
	g := d.datagrams[key]
	if g != nil && g.whole != nil {
		if offset <= len(g.whole) && bytes.HasPrefix(g.whole[offset:], p.data) && d.now.Sub(g.began) < mirrorDelay {
			return
		}
		g = nil
	}
	if g == nil {
		if len(d.datagrams) >= maxDatagrams {
			d.lost[loss.TooManyAtOnce]++
			return
		}
		g = &datagram{began: d.now}
		d.datagrams[key] = g
	}
	if g.add(offset, p.data, more) {
		p.data = g.whole
		d.transport(p)
	}
}

// mirrorDelay is the longest that a second copy of a packet lags behind the first.
const mirrorDelay = 50 * time.Millisecond

// add reports whether the datagram has become whole.
func (g *datagram) add(offset int, data []byte, more bool) bool {
	if !more {
		g.size = offset + len(data)
	}
	i, found := slices.BinarySearchFunc(g.parts, offset, func(p part, offset int) int { return p.offset - offset })
	if found && len(g.parts[i].data) < len(data) {
		g.parts[i].data = bytes.Clone(data)
	}
	if !found && len(g.parts) < maxFragments {
		g.parts = slices.Insert(g.parts, i, part{offset, bytes.Clone(data)})
	}
	covered := 0
	for _, p := range g.parts {
		if p.offset > covered {
			break
		}
		covered = max(covered, p.offset+len(p.data))
	}
	if g.size == 0 || covered < g.size {
		return false
	}
	g.whole = make([]byte, g.size)
	for _, p := range g.parts {
		copy(g.whole[min(p.offset, g.size):], p.data)
	}
	g.parts = nil
	return true
}

func (d *Dissector) expireDatagrams(all bool) {
	for key, g := range d.datagrams {
		switch {
		case g.whole != nil:
			if d.olderThan(g.began, mirrorDelay) {
				delete(d.datagrams, key)
			}
		case all, d.olderThan(g.began, fragmentWait):
			d.lost[loss.IncompleteFragments]++
			delete(d.datagrams, key)
		}
	}
}
