package sipfwd

import (
	"errors"
	"math"
	"net/netip"
	"time"

	"epsfb/internal/state/record"
)

// This file is the stored form of the proxy's state. Other releases read it, so a number never gets a new meaning.

// moment stores a time as its distance from the epoch, which is the same in every process.
func (p *Proxy) moment(c *record.Codec, n record.Number, t *time.Time) {
	var since time.Duration
	if !c.Reading() && !t.IsZero() {
		since = t.Sub(p.epoch)
	}
	if record.Int(c, n, &since); c.Reading() && since != 0 {
		*t = p.epoch.Add(since)
	}
}

func (id *transactionID) fields(c *record.Codec) { record.Array(c, 1, id[:]) }

func addrFields(addr *netip.AddrPort, c *record.Codec) { record.AddrPort(c, 1, addr) }

func (s *source) fields(c *record.Codec) {
	record.Enum(c, 1, &s.side, Core)
	record.Enum(c, 2, &s.transport, tlsTCP)
	record.AddrPort(c, 3, &s.addr)
}

func (h *hop) fields(c *record.Codec) {
	record.Enum(c, 1, &h.transport, tlsTCP)
	record.Text(c, 2, &h.name)
	record.Addr(c, 3, &h.addr)
	record.Int(c, 4, &h.port)
	record.Int(c, 5, &h.connPort)
	record.Bool(c, 6, &h.anyTransport)
}

func (w *way) fields(c *record.Codec) {
	record.Enum(c, 1, &w.transport, tlsTCP)
	record.AddrPort(c, 2, &w.addr)
	record.Int(c, 3, &w.attempt)
	record.Bool(c, 4, &w.optionalTCP)
	record.Bool(c, 5, &w.forSize)
}

func (pkt *packet) fields(c *record.Codec) {
	record.Group(c, 1, pkt.to.fields)
	record.Group(c, 2, pkt.way.fields)
	record.Bytes(c, 3, &pkt.wire)
	record.Array(c, 4, pkt.id[:])
	record.Int(c, 5, &pkt.callHash)
	record.Bool(c, 6, &pkt.invite)
	record.Bool(c, 7, &pkt.emergency)
	record.Bool(c, 8, &pkt.large)
	record.Bool(c, 9, &pkt.pinned)
	record.Enum(c, 10, &pkt.source, fromRequestURI)
	record.Enum(c, 11, &pkt.arrivedBy, tlsTCP)
	record.Bool(c, 12, &pkt.onOurRoute)
	record.Enum(c, 13, &pkt.viaTransport, tlsTCP)
	record.Enum(c, 14, &pkt.routeTransport, tlsTCP)
	record.Int(c, 15, &pkt.viaAttempt)
	record.List(c, 16, &pkt.tried, (*way).fields)
	record.Int(c, 17, &pkt.attempt)
	record.Bool(c, 18, &pkt.metSilence)
	record.Bool(c, 19, &pkt.refusedTCP)
}

// fields is called with the lock held, or before anyone else knows of tx.
func (tx *transaction) fields(c *record.Codec) {
	if used := tx.way.Load(); used != nil {
		tx.out.way = used.way
	}
	record.Array(c, 1, tx.key.id[:])
	record.Bool(c, 2, &tx.key.cancel)
	record.Enum(c, 3, &tx.state, proceeding)
	record.Group(c, 4, tx.from.fields)
	record.Group(c, 5, tx.back.fields)
	record.Bool(c, 6, &tx.invite)
	record.Bool(c, 7, &tx.emergency)
	record.Bool(c, 8, &tx.relayed)
	record.Bytes(c, 9, &tx.request)
	record.Bytes(c, 10, &tx.response)
	if c.Reading() || tx.wasSent() {
		record.Group(c, 11, tx.out.fields)
	}
	record.Bool(c, 12, &tx.onOurRoute)
	record.Text(c, 13, &tx.token)
	record.Bool(c, 14, &tx.sentTrying)
	record.Bool(c, 15, &tx.ignoresSilence)
	record.Bool(c, 16, &tx.earlyDialog)
	record.Bool(c, 17, &tx.cancelled)
	record.Bool(c, 18, &tx.sentCancel)
	record.Text(c, 19, &tx.cancelReason)
	tx.proxy.moment(c, 20, &tx.deadline)
	record.Int(c, 21, &tx.interval)
	tx.proxy.moment(c, 22, &tx.repeatAt)
	tx.proxy.moment(c, 23, &tx.leftAt)
	if c.Reading() && !tx.isCoherent() {
		c.Fail(errors.New("a SIP transaction lacks its message"))
	}
}

func (tx *transaction) isCoherent() bool {
	switch tx.state {
	case idle:
		return false
	case held:
		return tx.request != nil && !tx.own()
	case sent, proceeding:
		return tx.request != nil && tx.wasSent()
	default:
		return tx.request != nil || !tx.wasSent()
	}
}

func (d *Dialog) fields(c *record.Codec) {
	record.Text(c, 1, &d.callID)
	record.Array(c, 2, d.id[:])
	record.Int(c, 3, &d.inviteCSeq)
	record.Enum(c, 4, &d.side, Core)
	record.Enum(c, 5, &d.state, terminated)
	record.Bool(c, 6, &d.cancelled)
	record.Bool(c, 7, &d.refused)
	if d.state == terminated {
		return
	}
	record.Group(c, 8, d.caller.fields)
	record.Group(c, 9, d.callee.fields)
	record.Optional(c, 10, &d.invite, (*sentInvite).fields)
	record.Time(c, 11, &d.answeredAt)
	record.Int(c, 12, &d.maybeUsedCSeq)
}

func (p *party) fields(c *record.Codec) {
	record.Text(c, 1, &p.address)
	record.Text(c, 2, &p.target)
	record.Text(c, 3, &p.route)
	record.Int(c, 4, &p.cseq)
}

func (s *sentInvite) fields(c *record.Codec) {
	record.Text(c, 1, &s.uri)
	record.Text(c, 2, &s.via)
	record.Text(c, 3, &s.route)
	record.Group(c, 4, s.to.fields)
	record.Text(c, 5, &s.upstreamVias)
}

// AppendBinary appends the Dialog as it stands, in a form that later releases read. Like Observe it may be called under
// the Handler's own lock.
func (d *Dialog) AppendBinary(b []byte) ([]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return record.Append(b, d.fields), nil
}

// UnmarshalBinary fills a new Dialog from what AppendBinary wrote.
func (d *Dialog) UnmarshalBinary(data []byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := record.Read(data, d.fields); err != nil {
		return err
	}
	if d.callID == "" {
		return errors.New("a stored SIP dialog has no Call-ID")
	}
	if d.state == early {
		d.maybeUsedCSeq = d.inviteCSeq + spareCSeqs
	}
	return nil
}

// storedConnection is a plain TCP connection in a parcel.
type storedConnection struct {
	side           Side
	file           string
	dialled        bool
	unread, unsent []byte
}

func (s *storedConnection) fields(c *record.Codec) {
	record.Enum(c, 1, &s.side, Core)
	record.Text(c, 2, &s.file)
	record.Bool(c, 3, &s.dialled)
	record.Bytes(c, 4, &s.unread)
	record.Bytes(c, 5, &s.unsent)
}

// storedName is the answer for one name, in a parcel.
type storedName struct {
	proxy   *Proxy
	side    Side
	to      hop
	targets []target
}

func (s *storedName) fields(c *record.Codec) {
	record.Enum(c, 1, &s.side, Core)
	record.Group(c, 2, s.to.fields)
	record.List(c, 3, &s.targets, func(t *target, c *record.Codec) {
		record.Enum(c, 1, &t.transport, tlsTCP)
		record.AddrPort(c, 2, &t.addr)
		record.Bool(c, 3, &t.fromSRV)
		record.Int(c, 4, &t.priority)
		record.Int(c, 5, &t.weight)
		s.proxy.moment(c, 6, &t.downUntil)
	})
}

// strandedPacket could not leave because the proxy was pausing, and no transaction will send it again.
type strandedPacket struct {
	side Side
	packet
}

// leftovers is the one record of a parcel that describes the proxy as a whole.
type leftovers struct {
	sockets  []string // the names of the listening sockets
	stranded []strandedPacket
}

func (l *leftovers) fields(c *record.Codec) {
	record.Texts(c, 1, &l.sockets)
	record.List(c, 2, &l.stranded, func(s *strandedPacket, c *record.Codec) {
		record.Enum(c, 1, &s.side, Core)
		record.Group(c, 2, s.fields)
	})
}

// memoryFields describes what the proxy remembers of recent requests.
func (p *Proxy) memoryFields(c *record.Codec) {
	id := (*transactionID).fields
	recentFields(p, c, 1, &p.sides[Access].pins, id, (*way).fields)
	recentFields(p, c, 2, &p.sides[Core].pins, id, (*way).fields)
	recentFields(p, c, 3, &p.sides[Access].udpOnly, addrFields, nil)
	recentFields(p, c, 4, &p.sides[Core].udpOnly, addrFields, nil)
	recentFields(p, c, 5, &p.invites, id, func(kind *inviteKind, c *record.Codec) { record.Enum(c, 1, kind, inviteInDialog) })
	recentFields(p, c, 6, &p.failedInvites, id, nil)
	recentFields(p, c, 7, &p.shedder.refused, id, func(refused *bool, c *record.Codec) { record.Bool(c, 1, refused) })
	record.Group(c, 8, p.shedder.rateFields)
}

// rateFields describes the recent rate of calls. Without it, an overload just after a handover would cut to nearly none.
func (s *shedder) rateFields(c *record.Codec) {
	s.mu.Lock()
	defer s.mu.Unlock()
	perSecond := int64(math.Round(s.rate))
	record.Int(c, 1, &perSecond)
	record.Time(c, 2, &s.lastCall)
	s.rate = float64(perSecond)
}

// recentFields describes the entries of r. valueFields is nil for a set.
func recentFields[K comparable, V any](
	p *Proxy, c *record.Codec, n record.Number, r *recent[K, V], keyFields func(*K, *record.Codec), valueFields func(*V, *record.Codec),
) {
	var entries []recentEntry[K, V]
	if !c.Reading() {
		entries = r.entries()
	}
	record.List(c, n, &entries, func(e *recentEntry[K, V], c *record.Codec) {
		record.Group(c, 1, func(c *record.Codec) { keyFields(&e.key, c) })
		if valueFields != nil {
			record.Group(c, 2, func(c *record.Codec) { valueFields(&e.value, c) })
		}
		p.moment(c, 3, &e.until)
	})
	if c.Reading() {
		r.restore(entries)
	}
}
