package sim

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/sim/rxwire"
)

// PCFOptions describe a PCF and the 5G core behind it.
type PCFOptions struct {
	Listen   netip.AddrPort
	Identity rxwire.Identity
	Delays   Delays
	// CellWithFallback sends action 17 when the fallback ends, with the 4G cell that nobody asked for, as in the paper.
	// Otherwise action 17 comes when the fallback starts and has no cell, which is all that TS 29.214 promises.
	CellWithFallback bool
	// Phone finds the phone that has an address.
	Phone func(netip.Addr) (Phone, bool)
	// Observe, if set, hears each report and each location request. It must not call the PCF.
	Observe func(ue netip.Addr, e Event)
	Log     *zap.Logger
}

// maxSessions bounds the memory that AFs which never send an STR can take.
const maxSessions = 1 << 20

// PCF answers Rx for a 5G core, and keeps the radio state of each phone that has a session.
type PCF struct {
	opts   PCFOptions
	server *rxwire.Server
	links  atomic.Int64

	clock    clock
	sessions map[string]*session
	radios   map[netip.Addr]*radio
}

// radio is where a phone is. All its sessions share it.
type radio struct {
	phone    Phone
	cell     rxwire.Cell
	moveEnds time.Time // zero until a fallback starts
	moving   bool
	sessions []*session
}

type session struct {
	id     string
	ue     netip.Addr
	link   *rxwire.Link
	af     rxwire.Identity
	radio  *radio
	netLoc bool // NetLoc was agreed
	early  bool // action 17 and EPSFallbackReport were in the first AAR, and the core knows them
	voice  bool
	owed   bool // a location request waits for the end of the fallback
	ended  bool
}

// StartPCF listens and serves until Close.
func StartPCF(opts PCFOptions) (*PCF, error) {
	p := &PCF{opts: opts, sessions: map[string]*session{}, radios: map[netip.Addr]*radio{}}
	up := func(l *rxwire.Link) {
		p.links.Add(1)
		opts.Log.Info("link up", zap.String("peer", l.Peer().Host))
	}
	var err error
	if p.server, err = rxwire.Listen(opts.Listen, opts.Identity, up, p.handle); err != nil {
		return nil, err
	}
	return p, nil
}

// Addr is where the PCF listens.
func (p *PCF) Addr() netip.AddrPort { return p.server.Addr() }

// Close stops the PCF.
func (p *PCF) Close() {
	p.clock.stop()
	p.server.Close()
}

// Restart drops every link and forgets every session.
func (p *PCF) Restart() {
	p.clock.Lock()
	defer p.clock.Unlock()
	p.server.DropLinks()
	for _, s := range p.sessions {
		p.end(s)
	}
}

// LinksOpened counts the links that have ever come up.
func (p *PCF) LinksOpened() int64 { return p.links.Load() }

// Sessions counts the open Rx sessions.
func (p *PCF) Sessions() int {
	p.clock.Lock()
	defer p.clock.Unlock()
	return len(p.sessions)
}

// moveEnds is when the phone's fallback ends or ended. It is zero if none has started.
func (p *PCF) moveEnds(ue netip.Addr) time.Time {
	p.clock.Lock()
	defer p.clock.Unlock()
	if r := p.radios[pduAddress(ue)]; r != nil {
		return r.moveEnds
	}
	return time.Time{}
}

// pduAddress is the same for every address of one phone, which owns a whole IPv6 /64.
func pduAddress(ue netip.Addr) netip.Addr {
	if ue.Is6() {
		return netip.PrefixFrom(ue, 64).Masked().Addr()
	}
	return ue
}

func (p *PCF) handle(l *rxwire.Link, m *rxwire.Message) {
	p.clock.Lock()
	defer p.clock.Unlock()
	select {
	case <-l.Closed(): // read before a restart, and lost in it
		return
	default:
	}
	p.logReceived(m)
	s := p.sessions[m.Session()]
	switch {
	case !m.IsRequest():
	case m.Command() == rxwire.AA:
		p.authorize(l, m, s)
	case m.Command() != rxwire.SessionTermination:
		l.Answer(m, rxwire.CommandUnsupported)
	case s == nil:
		l.Answer(m, rxwire.UnknownSession)
	default:
		p.end(s)
		l.Answer(m, rxwire.Success)
	}
}

func (p *PCF) authorize(l *rxwire.Link, aar *rxwire.Message, s *session) {
	first := s == nil
	var agreed rxwire.AVPs
	if first {
		var result uint32
		if s, result = p.open(aar); s == nil {
			p.opts.Log.Warn("AAR refused", zap.String("session", aar.Session()), zap.Uint32("result", result))
			l.Answer(aar, result)
			return
		}
		agreed = p.negotiate(s, aar)
	}
	s.link = l
	s.voice = s.voice || aar.HasVoice()

	r, wait := s.radio, p.opts.Delays.Answer
	fallsBack := s.voice && r.phone.Voice == Fallback && r.moveEnds.IsZero()
	if fallsBack {
		wait = p.opts.Delays.FallbackAnswer
		r.moving, r.moveEnds = true, time.Now().Add(r.phone.Move)
		p.clock.after(r.phone.Move, func() { p.arrive(r) })
	}
	p.clock.after(wait, func() { l.Answer(aar, rxwire.Success, agreed...) })

	asked := s.netLoc && aar.AsksLocation()
	p.observe(s, Event{To: NodePCF, Name: "AAR", Detail: describeAAR(aar)})
	// Only the upgraded core tells where a phone was when its fallback began, and only an AF that subscribed.
	early := fallsBack && s.early
	if asked && r.moving && !early {
		s.owed, asked = true, false
	}
	if asked || early {
		p.clock.after(p.opts.Delays.Report, func() { p.locate(s, asked, early) })
	}
}

func (p *PCF) open(aar *rxwire.Message) (*session, uint32) {
	const update, tooBusy = 1, 3004
	ue := aar.UE()
	phone, known := p.opts.Phone(ue)
	switch {
	case aar.Number(rxwire.RxRequestType) == update:
		return nil, rxwire.UnknownSession
	case !ue.IsValid() || !known:
		return nil, rxwire.NoIPCANSession
	case len(p.sessions) >= maxSessions:
		return nil, tooBusy
	}
	r := p.radios[pduAddress(ue)]
	if r == nil {
		r = &radio{phone: phone, cell: phone.Idle()}
		p.radios[pduAddress(ue)] = r
	}
	s := &session{id: aar.Session(), ue: ue, af: aar.Origin(), radio: r}
	r.sessions = append(r.sessions, s)
	p.sessions[s.id] = s
	return s, rxwire.Success
}

// negotiate returns the features that both ends know (TS 29.214 clause 5.4.1).
func (p *PCF) negotiate(s *session, aar *rxwire.Message) rxwire.AVPs {
	var agreed rxwire.AVPs
	if bits := aar.Features(1) & (rxwire.Releases | rxwire.NetLoc); bits != 0 {
		s.netLoc = bits&rxwire.NetLoc != 0
		agreed = append(agreed, rxwire.Features(1, bits))
	}
	if aar.Features(2)&rxwire.EPSFallbackReport != 0 && s.radio.phone.Core != Legacy {
		s.early = slices.Contains(aar.Actions(), rxwire.EPSFallback)
		agreed = append(agreed, rxwire.Features(2, rxwire.EPSFallbackReport))
	}
	return agreed
}

// locate meets a location request, and for an early report also says that the fallback has started.
func (p *PCF) locate(s *session, asked, early bool) {
	switch {
	case asked && s.radio.moving && !early:
		s.owed = true
	case asked:
		p.report(s, s.radio.cell, rxwire.AccessInfoReport)
	}
	if early && !p.opts.CellWithFallback {
		p.report(s, rxwire.Cell{}, rxwire.EPSFallback)
	}
}

// arrive ends a fallback.
func (p *PCF) arrive(r *radio) {
	r.moving, r.cell = false, r.phone.LTE
	for _, s := range r.sessions {
		var actions []uint32
		if s.owed {
			actions = append(actions, rxwire.AccessInfoReport)
		}
		if s.early && s.voice && p.opts.CellWithFallback {
			actions = append(actions, rxwire.EPSFallback)
		}
		if s.owed = false; actions != nil {
			p.report(s, r.cell, actions...)
		}
	}
	r.rest()
}

// rest takes a phone with no call back to its idle cell. Its registration's session may last for days.
func (r *radio) rest() {
	if !r.moving && !slices.ContainsFunc(r.sessions, func(s *session) bool { return s.voice }) {
		r.cell, r.moveEnds = r.phone.Idle(), time.Time{}
	}
}

func (p *PCF) report(s *session, cell rxwire.Cell, actions ...uint32) {
	if s.ended || s.radio.phone.Core == Silent {
		return
	}
	var avps rxwire.AVPs
	for _, action := range actions {
		avps = append(avps, rxwire.SpecificAction.Number(action))
	}
	if cell != (rxwire.Cell{}) {
		avps = append(avps, rxwire.Located(cell)...)
	}
	p.opts.Log.Info("sent RAR", zap.String("session", s.id), zap.Uint32s("actions", actions), zap.Stringer("cell", cell))
	p.observe(s, Event{From: NodePCF, Name: "RAR", Detail: describeRAR(cell, actions)})
	s.link.Request(rxwire.ReAuth, s.id, s.af, avps...)
}

func (p *PCF) end(s *session) {
	s.ended = true
	delete(p.sessions, s.id)
	s.radio.sessions = slices.DeleteFunc(s.radio.sessions, func(other *session) bool { return other == s })
	s.radio.rest()
	if len(s.radio.sessions) == 0 {
		delete(p.radios, pduAddress(s.ue))
	}
}

func (p *PCF) observe(s *session, e Event) {
	if p.opts.Observe != nil {
		p.opts.Observe(s.ue, e)
	}
}

func (p *PCF) logReceived(m *rxwire.Message) {
	entry := p.opts.Log.Check(zap.InfoLevel, "received "+m.Name())
	if entry == nil {
		return
	}
	fields := []zap.Field{zap.String("session", m.Session())}
	if !m.IsRequest() {
		fields = append(fields, zap.Uint32("result", m.Result()))
	} else if m.Command() == rxwire.AA {
		fields = append(fields, zap.String("asks", describeAAR(m)))
	}
	entry.Write(fields...)
}
