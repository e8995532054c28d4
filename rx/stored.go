package rx

import (
	"slices"
	"time"
	"unique"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
	"epsfb/internal/state/record"
	"epsfb/internal/wire/diameter"
)

// This file names the fields of what is stored. A later release reads them, so a number never gets a new meaning.
// A peer is stored by its address, and is nil when read if the configuration no longer has it.

func (a *Agent) sessionFields(s *session, c *record.Codec) {
	if !s.hasWork() {
		record.Key(c, s.id)
	}
	record.Text(c, 1, &s.id)
	record.Optional(c, 2, &s.own, a.ownFields)
	record.Group(c, 3, func(c *record.Codec) { a.holderFields(&s.holder, c) })
	record.Int(c, 4, &s.touched)
	record.Group(c, 5, func(c *record.Codec) {
		for i := range s.seen {
			record.Int(c, record.Number(i+1), &s.seen[i])
		}
	})
	if s.own == nil {
		senderField(c, 6, &s.af)
		record.Group(c, 7, s.first.fields)
		record.Int(c, 8, &s.expected)
		record.Group(c, 9, (*storedFeatures)(&s.offered).fields)
	}
	record.Optional(c, 10, &s.unanswered, (*unanswered).fields)
	record.Bool(c, 11, &s.registration)
	record.Bool(c, 12, &s.signalling)
	record.Bool(c, 13, &s.emergency)
	record.Bool(c, 14, &s.isProbe)
	record.Bool(c, 15, &s.established)
	record.Bool(c, 16, &s.edited)
	record.Bool(c, 17, &s.editRefused)
	record.Bool(c, 18, &s.netLoc)
	record.Bool(c, 19, &s.ended)
}

func (a *Agent) ownFields(o *ownSession, c *record.Codec) {
	record.List(c, 1, &o.waiting, requestFields)
	record.List(c, 2, &o.others, a.holderFields)
	a.peerField(c, 3, &o.sole)
	record.Bool(c, 4, &o.stage.preliminary)
	record.Bool(c, 5, &o.stage.severalDialogs)
	record.Bool(c, 6, &o.accepted)
	record.Bool(c, 7, &o.onlySTR)
	record.Bytes(c, 8, &o.class)
}

func (a *Agent) holderFields(h *holder, c *record.Codec) {
	a.peerField(c, 1, &h.peer)
	senderField(c, 2, &h.server)
}

func (a *Agent) peerField(c *record.Codec, n record.Number, p **peer) {
	var address string
	if *p != nil {
		address = (*p).Address
	}
	if record.Text(c, n, &address); c.Reading() {
		*p = a.peerAt(address)
	}
}

func (a *Agent) peerSetField(c *record.Codec, n record.Number, set *peerSet) {
	var addresses []string
	for _, p := range a.peers {
		if set.has(p) {
			addresses = append(addresses, p.Address)
		}
	}
	if record.Texts(c, n, &addresses); c.Reading() {
		*set = a.peersWhere(func(p *peer) bool { return slices.Contains(addresses, p.Address) })
	}
}

func (a *Agent) peerAt(address string) *peer {
	if i := slices.IndexFunc(a.peers, func(p *peer) bool { return p.Address == address }); i >= 0 {
		return a.peers[i]
	}
	return nil
}

func senderField(c *record.Codec, n record.Number, handle *unique.Handle[sender]) {
	record.Group(c, n, func(c *record.Codec) { senderFields(handle, c) })
}

func senderFields(handle *unique.Handle[sender], c *record.Codec) {
	var s sender
	if *handle != (unique.Handle[sender]{}) {
		s = handle.Value()
	}
	record.Text(c, 1, &s.host)
	record.Text(c, 2, &s.realm)
	record.Text(c, 3, &s.via)
	if c.Reading() && s != (sender{}) {
		*handle = unique.Make(s)
	}
}

func (f *firstAAR) fields(c *record.Codec) {
	record.Int(c, 1, &f.endToEnd)
	record.Group(c, 2, f.added.fields)
	record.Int(c, 3, &f.withdrawals)
	record.Bool(c, 4, &f.seen)
	record.Bool(c, 5, &f.accepted)
}

func (add *additions) fields(c *record.Codec) {
	record.Int(c, 1, &add.actions)
	record.Bool(c, 2, &add.accessInfo)
	record.Int(c, 3, &add.bits[netLocList])
	record.Int(c, 4, &add.bits[fallbackList])
}

// storedFeatures gives the feature lists their format in a record.
type storedFeatures features

func (f *storedFeatures) fields(c *record.Codec) {
	record.Int(c, 1, &f[netLocList].Bits)
	record.Bool(c, 2, &f[netLocList].Present)
	record.Int(c, 3, &f[fallbackList].Bits)
	record.Bool(c, 4, &f[fallbackList].Present)
}

func (u *unanswered) fields(c *record.Codec) {
	messageField(c, 1, &u.request)
	record.Group(c, 2, u.add.fields)
	record.Int(c, 3, &u.withdrawals)
	record.Bool(c, 4, &u.first)
	record.Bool(c, 5, &u.wantsLocation)
	record.Bool(c, 6, &u.unasked)
}

func messageField(c *record.Codec, n record.Number, m *diameter.Message) {
	if record.Bytes(c, n, m); len(*m) < diameter.HeaderSize {
		c.Fail(diameter.ErrFraming)
	}
}

func requestFields(r *Request, c *record.Codec) {
	record.Text(c, 1, &r.Binding.ICID)
	record.Addr(c, 2, &r.Binding.IPv4)
	record.Prefix(c, 3, &r.Binding.IPv6)
	record.Texts(c, 4, &r.Binding.Subscribers)
	record.Bool(c, 5, &r.Subscribe.Location)
	record.Bool(c, 6, &r.Subscribe.Fallback)
	record.Text(c, 7, &r.Subscribe.Probe.Session)
	record.Bool(c, 8, &r.Subscribe.Probe.Urgent)
	record.Text(c, 9, &r.ServiceURN)
	record.Bool(c, 10, &r.Emergency)
	record.Optional(c, 11, &r.Service, serviceFields)
	record.Bool(c, 12, &r.WatchBearer)
	record.Int(c, 13, &r.Priority)
}

func serviceFields(s *Service, c *record.Codec) {
	record.Bool(c, 1, &s.Preliminary)
	record.Bool(c, 2, &s.SeveralDialogs)
	record.Text(c, 3, &s.Application)
	record.List(c, 4, &s.Media, mediaFields)
}

func mediaFields(m *Media, c *record.Codec) {
	bandwidth := func(bits *uint32, c *record.Codec) { record.Int(c, 1, bits) }
	record.Int(c, 1, &m.Number)
	record.Int(c, 2, &m.Type)
	record.Int(c, 3, &m.Status)
	record.Optional(c, 4, &m.Uplink, bandwidth)
	record.Optional(c, 5, &m.Downlink, bandwidth)
	record.Optional(c, 6, &m.RR, bandwidth)
	record.Optional(c, 7, &m.RS, bandwidth)
	record.Texts(c, 8, &m.CodecData)
	record.List(c, 9, &m.Flows, flowFields)
}

func flowFields(f *Flow, c *record.Codec) {
	record.Int(c, 1, &f.Number)
	record.Bool(c, 2, &f.RTCP)
	record.Texts(c, 3, &f.Filters)
	record.Bool(c, 4, &f.Removed)
}

func (n *nodeState) fields(c *record.Codec) {
	record.Text(c, 1, &n.host)
	record.Int(c, 2, &n.id)
}

// storedPeer is what the journal keeps of a peer.
type storedPeer struct {
	address  string
	identity diameter.Identity
	located  bool
}

func (p *storedPeer) fields(c *record.Codec) {
	record.Text(c, 1, &p.address)
	record.Group(c, 2, p.identity.Fields)
	record.Bool(c, 3, &p.located)
}

// The rest passes only in a parcel. Its records name a link by its place among the link records, counted from 1.

// packedAgent is the one record for the Agent as a whole.
type packedAgent struct {
	host, realm        string
	hopByHop, endToEnd uint32
	reachable          peerSet
	overdue            []packedOverdue
	orphans            []packedOrphan
	fruitless          []packedProbeRecord
}

type packedOverdue struct {
	overdueAAR
	hop  uint32
	link int
}

type packedOrphan struct {
	id    SessionID
	ended time.Duration
}

type packedProbeRecord struct {
	probeRecord
	peer *peer
}

func (a *Agent) agentFields(p *packedAgent, c *record.Codec) {
	record.Text(c, 1, &p.host)
	record.Text(c, 2, &p.realm)
	record.Int(c, 3, &p.hopByHop)
	record.Int(c, 4, &p.endToEnd)
	a.peerSetField(c, 5, &p.reachable)
	record.List(c, 6, &p.overdue, func(o *packedOverdue, c *record.Codec) {
		record.Int(c, 1, &o.hop)
		record.Text(c, 2, &o.id)
		record.Int(c, 3, &o.link)
		record.Int(c, 4, &o.began)
	})
	record.List(c, 7, &p.orphans, func(o *packedOrphan, c *record.Codec) {
		record.Text(c, 1, &o.id)
		record.Int(c, 2, &o.ended)
	})
	record.List(c, 8, &p.fruitless, func(r *packedProbeRecord, c *record.Codec) {
		a.peerField(c, 1, &r.peer)
		record.Int(c, 2, &r.fruitless)
		record.Int(c, 3, &r.nextTrial)
	})
}

type packedLink struct {
	diameter.Detached
	socket  string // its name in the parcel; "" if the link could not be passed
	peer    string // the address; "" for a P-CSCF
	origins []unique.Handle[sender]
}

func (l *packedLink) fields(c *record.Codec) {
	record.Group(c, 1, l.Fields)
	record.Text(c, 2, &l.socket)
	record.Text(c, 3, &l.peer)
	record.List(c, 4, &l.origins, senderFields)
}

type packedExchange struct {
	*exchange
	hop              uint32
	fromLink, toLink int // 0 for a request of our own, and for one that has not left
	sessionID        SessionID
	behindProbe      bool
}

func (a *Agent) exchangeFields(x *packedExchange, c *record.Codec) {
	messageField(c, 1, &x.request)
	record.Int(c, 2, &x.hop)
	record.Int(c, 3, &x.fromLink)
	record.Int(c, 4, &x.toLink)
	record.Text(c, 5, &x.sessionID)
	record.Bool(c, 6, &x.behindProbe)
	record.Int(c, 7, &x.began)
	record.Int(c, 8, &x.deadline)
	a.peerSetField(c, 9, &x.busy)
	a.peerSetField(c, 10, &x.denied)
	a.peerField(c, 11, &x.redirect)
	record.Group(c, 12, x.add.fields)
	record.Group(c, 13, x.carried.fields)
	record.Int(c, 14, &x.withdrawals)
	record.Int(c, 15, &x.hide)
	record.Bool(c, 16, &x.first)
	record.Bool(c, 17, &x.wantsLocation)
	record.Bool(c, 18, &x.locationNotAsked)
	record.Bool(c, 19, &x.fallbackSuspected)
	record.Bool(c, 20, &x.onlyLocation)
	record.Bool(c, 21, &x.answerEndsHere)
	record.Bool(c, 22, &x.emergency)
	record.Bool(c, 23, &x.retransmitted)
}

type packedProbe struct {
	*probe
	ownID, ordinaryID SessionID
	reportLink        int // that of waitingPCSCF.from
}

func (a *Agent) probeFields(p *packedProbe, c *record.Codec) {
	record.Text(c, 1, &p.ownID)
	record.Text(c, 2, &p.ordinaryID)
	a.peerField(c, 3, &p.peer)
	record.Bool(c, 4, &p.leading)
	record.Int(c, 5, &p.leadUntil)
	record.Int(c, 6, &p.sentAt)
	record.Int(c, 7, &p.locatedAt)
	record.Int(c, 8, &p.ordinarySentAt)
	record.Int(c, 9, &p.ordinaryLocatedAt)
	record.Bool(c, 10, &p.accepted)
	record.Bool(c, 11, &p.ordinaryAnswered)
	record.Bool(c, 12, &p.beganOnNR)
	record.Enum(c, 13, &p.cellRAT, radio.NonCellular)
	record.Enum(c, 14, &p.failure, policy.ProbeEventCount-1)
	record.Bool(c, 15, &p.unwanted)
	record.Bool(c, 16, &p.judged)
	record.Optional(c, 17, &p.pcscf, func(w *waitingPCSCF, c *record.Codec) {
		record.Text(c, 1, &w.host)
		record.Text(c, 2, &w.realm)
		record.Bool(c, 3, &w.answered)
		record.Bytes(c, 4, &w.rar)
	})
	record.Int(c, 18, &p.reportLink)
}
