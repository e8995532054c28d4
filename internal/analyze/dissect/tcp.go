package dissect

import (
	"bytes"
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"epsfb/internal/analyze/capture"
	"epsfb/internal/analyze/loss"
)

const (
	// gapWait is how long a missing segment may take to be sent again. Once the receiver has acknowledged it, only the
	// capture lacks it, and the wait is mirrorDelay.
	gapWait = 3 * time.Second
	// maxAhead bounds the segments that wait behind a gap.
	maxAhead = 1024
	// maxWindow is the distance beyond which a sequence number belongs to a new connection between the same ports.
	maxWindow = 1 << 24
	// These bound the first segments that are kept in case an earlier one follows.
	maxOpening, maxOpeningSize = 256, 16 << 10

	tlsFirstRecord, tlsLastRecord, tlsMajorVersion = 20, 23, 3
)

// sequence is a TCP sequence number, which wraps.
type sequence uint32

func (s sequence) minus(t sequence) int { return int(int32(s - t)) }

func (s sequence) plus(n int) sequence { return s + sequence(n) }

type streamKey struct{ from, to netip.AddrPort }

// stream is one direction of a TCP connection.
type stream struct {
	streamKey
	framer       framer
	first, next  sequence
	acknowledged sequence
	ahead        []segment // by sequence
	opening      []segment // all so far, until a message has been found
	openingSize  int
	gapSince     capture.Time
	seen         capture.Time
	encrypted    bool
}

type segment struct {
	at      capture.Time
	seq     sequence
	data    []byte
	missing int
}

func (s segment) kept() segment {
	s.data = bytes.Clone(s.data)
	return s
}

func (d *Dissector) tcp(p packet) {
	tcp := &d.layers.tcp
	if !d.decode(tcp, p.data) {
		return
	}
	hop := d.hop(p, uint16(tcp.SrcPort), uint16(tcp.DstPort))
	if tcp.ACK && len(d.gapped) > 0 {
		if back := d.streams[streamKey{hop.To, hop.From}]; back != nil {
			back.acknowledged = sequence(tcp.Ack)
		}
	}
	seg := segment{at: d.now, seq: sequence(tcp.Seq), data: tcp.Payload, missing: p.missing}
	key := streamKey{hop.From, hop.To}
	if tcp.SYN {
		seg.seq++
		if s := d.streams[key]; s != nil {
			if isCopy := s.first == seg.seq && !d.olderThan(s.seen, mirrorDelay); !isCopy {
				d.endStream(s)
			}
		}
	}
	if len(seg.data)+seg.missing == 0 || tcp.RST {
		return
	}
	s := d.streams[key]
	if s != nil && max(seg.seq.minus(s.next), s.next.minus(seg.seq)) > maxWindow {
		d.endStream(s)
		s = nil
	}
	if s == nil {
		if len(d.streams) >= maxEntries {
			d.lost[loss.TooManyAtOnce]++
			return
		}
		s = &stream{streamKey: key, first: seg.seq, next: seg.seq}
		d.streams[key] = s
	}
	s.seen = d.now
	if s.encrypted = s.encrypted || s.beginsTLS(seg.data); s.encrypted {
		d.lost[loss.EncryptedTLS]++
		return
	}
	if seg.seq.minus(s.first) < 0 {
		d.beforeFirst(s, seg)
	}
	d.segment(s, seg)
}

func (s *stream) opensStill() bool {
	return len(s.opening) < maxOpening && s.openingSize < maxOpeningSize
}

func (s *stream) beginsTLS(data []byte) bool {
	return s.framer.protocol == 0 && len(data) > 2 &&
		data[0] >= tlsFirstRecord && data[0] <= tlsLastRecord && data[1] == tlsMajorVersion && data[2] <= tlsMajorVersion
}

// beforeFirst takes a segment that was overtaken by the first one that the capture has of its stream.
func (d *Dissector) beforeFirst(s *stream, seg segment) {
	if s.framer.messages == 0 && s.opensStill() {
		later := slices.Concat(s.opening, s.ahead)
		*s = stream{streamKey: s.streamKey, first: seg.seq, next: seg.seq, seen: s.seen}
		for _, seg := range later {
			d.segment(s, seg)
		}
		return
	}
	alone := framer{}
	alone.feed(d, Message{Hop: Hop{seg.at, s.from, s.to}}, seg.data[:min(len(seg.data), s.first.minus(seg.seq))])
	s.first = seg.seq
}

func (d *Dissector) segment(s *stream, seg segment) {
	if seg.seq.minus(s.next) <= 0 {
		d.deliver(s, seg)
		d.deliverAhead(s, seg.at)
		return
	}
	i, found := slices.BinarySearchFunc(s.ahead, seg.seq, func(a segment, seq sequence) int { return a.seq.minus(seq) })
	if found && len(s.ahead[i].data) >= len(seg.data) {
		return
	}
	if len(s.ahead) == 0 {
		s.gapSince, s.acknowledged = seg.at, s.next
		d.gapped[s] = struct{}{}
	}
	if s.ahead = slices.Insert(s.ahead, i, seg.kept()); len(s.ahead) > maxAhead {
		d.skipGap(s)
	}
}

// deliver passes on the part of seg that is new.
func (d *Dissector) deliver(s *stream, seg segment) {
	old, size := s.next.minus(seg.seq), len(seg.data)+seg.missing
	if old >= size {
		return
	}
	s.next = seg.seq.plus(size)
	s.framer.feed(d, Message{Hop: Hop{seg.at, s.from, s.to}}, seg.data[min(old, len(seg.data)):])
	if seg.missing > 0 {
		d.lost[loss.CutBySnapLength]++
		s.framer.interrupt()
	}
	switch {
	case s.framer.messages > 0:
		s.opening = nil
	case s.opensStill():
		s.opening, s.openingSize = append(s.opening, seg.kept()), s.openingSize+len(seg.data)
	}
}

// deliverAhead passes on the segments that no gap holds back any more. The receiver could not read them before filled.
func (d *Dissector) deliverAhead(s *stream, filled capture.Time) {
	if len(s.ahead) == 0 {
		return
	}
	for len(s.ahead) > 0 && s.ahead[0].seq.minus(s.next) <= 0 {
		seg := s.ahead[0]
		s.ahead = s.ahead[1:]
		filled = max(filled, seg.at)
		seg.at = filled
		d.deliver(s, seg)
	}
	if len(s.ahead) > 0 {
		s.gapSince = s.ahead[0].at
		return
	}
	s.ahead = nil
	delete(d.gapped, s)
}

func (d *Dissector) skipGap(s *stream) {
	if s.framer.protocol != 0 {
		d.lost[loss.StreamGap]++
	}
	s.framer.interrupt()
	s.next = s.ahead[0].seq
	d.deliverAhead(s, 0)
}

func (d *Dissector) skipOldGaps(all bool) {
	oldestFirst := func(a, b *stream) int { return cmp.Compare(a.gapSince, b.gapSince) }
	for _, s := range slices.SortedFunc(maps.Keys(d.gapped), oldestFirst) {
		for len(s.ahead) > 0 {
			wait := gapWait
			if s.acknowledged.minus(s.ahead[0].seq) >= 0 {
				wait = mirrorDelay
			}
			if !all && !d.olderThan(s.gapSince, wait) {
				break
			}
			d.skipGap(s)
		}
		if len(s.ahead) == 0 {
			delete(d.gapped, s)
		}
	}
}

func (d *Dissector) endStream(s *stream) {
	for len(s.ahead) > 0 {
		d.skipGap(s)
	}
	if s.framer.protocol != 0 && len(s.framer.pending) > 0 {
		d.lost[loss.PartialMessage]++
	}
	delete(d.streams, s.streamKey)
}

func (d *Dissector) expireStreams(all bool) {
	for _, s := range d.streams {
		if all || d.olderThan(s.seen, idleLimit) {
			d.endStream(s)
		}
	}
}
