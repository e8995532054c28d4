package media

import (
	"errors"
	"net/netip"
	"slices"

	"epsfb/internal/state/record"
)

var errStored = errors.New("an offer or answer is missing or too long")

// Fields writes or reads a Negotiation. Exchanges share descriptions, so each is stored once, in a list that they refer to
// by place. Only an offer that awaits its answer keeps its Codec-Data, which is most of the text: the PCF has the rest.
func (n *Negotiation) Fields(c *record.Codec) {
	if n.latest.answer == nil && !n.confirmed { // its next record is nearly always that of the answer
		n.fields(c)
	} else {
		record.Remembered(c, &n.stored, n.fields)
	}
	confirmed := n.confirmed // the remembered bytes may be from before that
	if record.Bool(c, 7, &confirmed); confirmed {
		n.confirm()
		n.stored = nil // it is seldom written again, and may stay in memory for hours
	}
}

func (n *Negotiation) fields(c *record.Codec) {
	var list descriptions
	if !c.Reading() {
		list = n.appendDescriptions(n.scratch[:0])
		defer clear(list)
		n.scratch = list
	}
	record.List(c, 1, &list, func(d **Description, c *record.Codec) {
		if c.Reading() {
			*d = new(Description)
		}
		(*d).fields(c, c.Reading() || n.awaitsAnswer(*d))
	})
	record.Group(c, 2, func(c *record.Codec) { n.initial.fields(c, list) })
	record.List(c, 3, &n.dialogs, func(d **dialog, c *record.Codec) {
		if c.Reading() {
			*d = new(dialog)
		}
		(*d).fields(c, list)
	})
	record.Bool(c, 4, &n.confirmed)
	record.List(c, 5, &n.told, (*history).fields)
	record.Group(c, 6, func(c *record.Codec) { n.latest.fields(c, list) })
}

type descriptions []*Description

func (list descriptions) with(x *exchange) descriptions {
	for _, d := range [...]*Description{x.offer, x.answer} {
		if d != nil && !slices.Contains(list, d) {
			list = append(list, d)
		}
	}
	return list
}

func (n *Negotiation) appendDescriptions(list descriptions) descriptions {
	list = list.with(&n.initial).with(&n.latest)
	for _, d := range n.dialogs {
		for i := range d.exchanges {
			list = list.with(&d.exchanges[i])
		}
		list = list.with(&d.agreed).with(&d.before)
	}
	return list
}

func (n *Negotiation) awaitsAnswer(offer *Description) bool {
	if offer == n.latest.offer && n.latest.answer == nil {
		return true
	}
	for _, d := range n.dialogs {
		for i := range d.exchanges {
			if x := &d.exchanges[i]; x.offer == offer && x.answer == nil {
				return true
			}
		}
	}
	return false
}

// refer stores a description as its place in the list, counted from 1.
func (list descriptions) refer(c *record.Codec, n record.Number, d **Description) {
	place := slices.Index(list, *d) + 1
	if record.Enum(c, n, &place, len(list)); c.Reading() && place > 0 {
		*d = list[place-1]
	}
}

func (x *exchange) fields(c *record.Codec, list descriptions) {
	record.Int(c, 1, &x.cseq)
	record.Bool(c, 2, &x.open)
	record.Bool(c, 3, &x.byUE)
	record.Bool(c, 4, &x.offerByUE)
	list.refer(c, 5, &x.offer)
	list.refer(c, 6, &x.answer)
	if x.answer != nil && x.offer == nil {
		c.Fail(errStored)
	}
}

func (d *dialog) fields(c *record.Codec, list descriptions) {
	record.Text(c, 1, &d.tag)
	record.Int(c, 2, &d.nextCSeq[0])
	record.Int(c, 3, &d.nextCSeq[1])
	const firstExchange = 4 // up to 9
	for i, x := range [...]*exchange{&d.exchanges[0], &d.exchanges[1], &d.exchanges[2], &d.exchanges[3], &d.agreed, &d.before} {
		if c.Reading() || *x != (exchange{}) {
			record.Group(c, record.Number(firstExchange+i), func(c *record.Codec) { x.fields(c, list) })
		}
	}
}

func (h *history) fields(c *record.Codec) {
	record.Int(c, 1, &h.kind)
	record.Bool(c, 2, &h.wasTwoWay)
	record.Enum(c, 3, &h.rtcpFlow, 2)
}

func (d *Description) fields(c *record.Codec, withCodec bool) {
	record.List(c, 1, &d.streams, func(s *stream, c *record.Codec) { s.fields(c, withCodec) })
	if len(d.streams) > maxStreams {
		c.Fail(errStored)
	}
}

func (s *stream) fields(c *record.Codec, withCodec bool) {
	record.Int(c, 1, &s.kind)
	endpoint(c, 2, &s.media)
	endpoint(c, 4, &s.rtcp)
	record.Enum(c, 6, &s.direction, twoWay)
	record.Bool(c, 7, &s.tcp)
	record.Bool(c, 8, &s.rtp)
	record.Bool(c, 9, &s.mux)
	record.Bool(c, 10, &s.alwaysOpen)
	s.as.field(c, 11)
	s.rr.field(c, 12)
	s.rs.field(c, 13)
	record.Enum(c, 14, &s.role, eitherRole)
	record.Int(c, 15, &s.codecSum)
	if withCodec {
		record.Text(c, 16, &s.codec)
	}
}

// endpoint takes the fields n and n+1, since a stream may have a port and no address.
func endpoint(c *record.Codec, n record.Number, to *netip.AddrPort) {
	addr, port := to.Addr(), to.Port()
	record.Addr(c, n, &addr)
	if record.Int(c, n+1, &port); c.Reading() {
		*to = netip.AddrPortFrom(addr, port)
	}
}

// field stores the rate plus one, so that a rate of zero differs from none.
func (b *bandwidth) field(c *record.Codec, n record.Number) {
	var stored uint64
	if b.given {
		stored = uint64(b.rate) + 1
	}
	if record.Int(c, n, &stored); c.Reading() && stored > 0 {
		*b = newBandwidth(stored - 1)
	}
}
