package dissect

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/gopacket/gopacket/layers"

	"epsfb/internal/analyze/capture"
	"epsfb/internal/analyze/loss"
)

// RFC 9260 sections 3.1, 3.2 and 3.3.1.
const (
	sctpHeaderSize  = 12
	chunkHeaderSize = 4
	dataHeaderSize  = 16
	lastFragment    = 1 << 0 // the E bit
	firstFragment   = 1 << 1 // the B bit
)

// recentChunks is how many chunks back a retransmission is recognised.
const recentChunks = 1024

// associationKey is one direction of an association. It has no addresses, since a chunk may be sent again on another path.
type associationKey struct {
	from, to layers.SCTPPort
	tag      uint32
}

type association struct {
	seen      capture.Time
	recent    map[uint32]chunkMark // by TSN modulo recentChunks
	fragments map[uint32]chunk     // by TSN
}

type chunkMark struct{ tsn, sum uint32 }

type chunk struct {
	at    capture.Time
	flags byte
	data  []byte
}

func (d *Dissector) sctp(p packet) {
	sctp := &d.layers.sctp
	if !d.decode(sctp, p.data) {
		return
	}
	key := associationKey{sctp.SrcPort, sctp.DstPort, sctp.VerificationTag}
	hop := d.hop(p, uint16(key.from), uint16(key.to))
	if p.missing > 0 {
		d.lost[loss.CutBySnapLength]++
	}
	for rest := sctp.Payload; len(rest) >= chunkHeaderSize; {
		size := int(binary.BigEndian.Uint16(rest[2:]))
		if size < chunkHeaderSize || size > len(rest) {
			if p.missing == 0 {
				d.lost[loss.MalformedPacket]++
			}
			return
		}
		if layers.SCTPChunkType(rest[0]) == layers.SCTPChunkTypeData && size > dataHeaderSize {
			d.chunk(key, hop, binary.BigEndian.Uint32(rest[chunkHeaderSize:]), chunk{d.now, rest[1], rest[dataHeaderSize:size]})
		}
		rest = rest[min((size+3)&^3, len(rest)):]
	}
}

func (d *Dissector) chunk(key associationKey, hop Hop, tsn uint32, c chunk) {
	a := d.associations[key]
	if a == nil {
		if len(d.associations) >= maxEntries {
			d.lost[loss.TooManyAtOnce]++
			return
		}
		a = &association{recent: map[uint32]chunkMark{}, fragments: map[uint32]chunk{}}
		d.associations[key] = a
	}
	a.seen = d.now
	mark := chunkMark{tsn, crc32.ChecksumIEEE(c.data)}
	if a.recent[tsn%recentChunks] == mark {
		return
	}
	a.recent[tsn%recentChunks] = mark
	data := c.data
	if c.flags&(firstFragment|lastFragment) != firstFragment|lastFragment {
		if len(a.fragments) >= maxFragments {
			d.dropFragments(a, true)
		}
		c.data = bytes.Clone(c.data)
		a.fragments[tsn] = c
		data = a.join(tsn)
	}
	if len(data) == 0 {
		return
	}
	// A message of SCTP begins where one of SIP or Diameter does, so other protocols need no search.
	if data[0] == diameterVersion || startOfSIP(data) == certain {
		f := framer{skipped: maxSearch + 1, counted: true}
		f.feed(d, Message{Hop: hop, OverSCTP: true}, data)
	}
}

// join returns the message that the fragment tsn belongs to, if all of it has come. Its fragments have consecutive TSNs.
func (a *association) join(tsn uint32) []byte {
	first, last := tsn, tsn
	for a.fragments[first].flags&firstFragment == 0 {
		if first--; a.fragments[first].data == nil {
			return nil
		}
	}
	for a.fragments[last].flags&lastFragment == 0 {
		if last++; a.fragments[last].data == nil {
			return nil
		}
	}
	var data []byte
	for tsn := first; tsn != last+1; tsn++ {
		data = append(data, a.fragments[tsn].data...)
		delete(a.fragments, tsn)
	}
	return data
}

func (d *Dissector) dropFragments(a *association, all bool) {
	for tsn, c := range a.fragments {
		if all || d.olderThan(c.at, gapWait) {
			d.lost[loss.PartialMessage]++
			delete(a.fragments, tsn)
		}
	}
}

func (d *Dissector) expireAssociations(all bool) {
	for key, a := range d.associations {
		d.dropFragments(a, all)
		if d.olderThan(a.seen, idleLimit) {
			delete(d.associations, key)
		}
	}
}
