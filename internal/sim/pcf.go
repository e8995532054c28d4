package sim

import (
	"maps"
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
	// Observe, if set, hears each AAR, AAA, RAR and STR. It must not call the PCF.
	Observe func(ue netip.Addr, e Event)
	Log     *zap.Logger

	// reported and lockstep let a Network follow its calls. Both are called with the PCF's lock held.
	reported func(ue netip.Addr, cell rxwire.Cell)
	lockstep func(ue netip.Addr) (mayArrive func() bool, limit time.Duration)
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
	// newest holds each peer's latest link. It takes the reports of sessions whose own link has ended.
	newest map[string]*rxwire.Link
}

type session struct {
	id     string
	ue     netip.Addr
	link   *rxwire.Link
	af     rxwire.Identity
	radio  *radio
	netLoc bool // NetLoc was agreed
	// wantsFallback is set if action 17 and EPSFallbackReport were in the first AAR, and the core knows them.
	wantsFallback bool
	voice         bool
	owed          bool // a location request waits for the end of the fallback
	ended         bool
	lteReport     rxwire.RequestID // the last RAR that had the 4G cell
}

// StartPCF listens and serves until Close.
func StartPCF(opts PCFOptions) (*PCF, error) {
	p := &PCF{opts: opts, sessions: map[string]*session{}, radios: map[netip.Addr]*radio{}, newest: map[string]*rxwire.Link{}}
	up := func(l *rxwire.Link) {
		p.clock.Lock()
		defer p.clock.Unlock()
		p.newest[l.Peer().Host] = l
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

// SessionIDs lists the open Rx sessions.
func (p *PCF) SessionIDs() []string {
	p.clock.Lock()
	defer p.clock.Unlock()
	return slices.Sorted(maps.Keys(p.sessions))
}

// Sessions counts the open Rx sessions.
func (p *PCF) Sessions() int {
	p.clock.Lock()
	defer p.clock.Unlock()
	return len(p.sessions)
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
	if !l.Up() { // read before a restart, and lost in it
		return
	}
	p.logReceived(m)
	s := p.sessions[m.Session()]
	switch {
	case !m.IsRequest():
		if s != nil && m.ID() == s.lteReport {
			s.radio.lteDelivered = true
		}
	case m.Command() == rxwire.AA:
		p.authorize(l, m, s)
	case m.Command() != rxwire.SessionTermination:
		l.Answer(m, rxwire.CommandUnsupported)
	case s == nil:
		l.Answer(m, rxwire.UnknownSession)
	default:
		p.observe(s.ue, Event{To: NodePCF, Name: "STR"})
		p.end(s)
		l.Answer(m, rxwire.Success)
	}
}

func (p *PCF) authorize(l *rxwire.Link, aar *rxwire.Message, s *session) {
	var agreed rxwire.AVPs
	if s == nil {
		p.observeAAR(aar.UE(), aar)
		var result uint32
		if s, result = p.open(aar); s == nil {
			p.refuse(l, aar, result)
			return
		}
		agreed = p.negotiate(s, aar)
	} else {
		p.observeAAR(s.ue, aar)
	}
	s.link = l
	s.voice = s.voice || aar.HasVoice()

	// Only a voice flow makes the RAN refuse, which is what starts a fallback (TS 29.512 clause B.3.4.6).
	r, wait := s.radio, p.opts.Delays.Answer
	fallsBack := s.voice && r.phone.Voice == Fallback && !r.fellBack()
	if fallsBack {
		wait = p.opts.Delays.FallbackAnswer
		p.startMove(r)
	}
	p.clock.after(wait, func() {
		p.observe(s.ue, Event{From: NodePCF, Name: "AAA"})
		l.Answer(aar, rxwire.Success, agreed...)
	})

	tellsFallback := fallsBack && s.wantsFallback
	if s.netLoc && aar.AsksLocation() {
		p.locate(s, tellsFallback && r.phone.Core == Upgraded)
	}
	if tellsFallback && !p.opts.CellWithFallback {
		p.clock.after(p.opts.Delays.Report, func() { p.report(s, rxwire.Cell{}, rxwire.EPSFallback) })
	}
}

// noAnswer stands for the result of an AAR that is ignored.
const noAnswer = 0

func (p *PCF) refuse(l *rxwire.Link, aar *rxwire.Message, result uint32) {
	p.opts.Log.Warn("AAR refused", zap.String("session", aar.Session()), zap.Uint32("result", result))
	if result != noAnswer {
		l.Answer(aar, result)
	}
}

func (p *PCF) open(aar *rxwire.Message) (*session, uint32) {
	ue := aar.UE()
	phone, known := p.opts.Phone(ue)
	switch {
	case aar.Number(rxwire.RxRequestType) == rxwire.UpdateRequest:
		return nil, rxwire.UnknownSession
	case !ue.IsValid() || !known:
		return nil, rxwire.NoIPCANSession
	case len(p.sessions) >= maxSessions:
		return nil, rxwire.TooBusy
	case aar.HasVoice() || !aar.AsksLocation():
	case phone.WithoutMedia == Ignore:
		return nil, noAnswer
	case phone.WithoutMedia == Refuse, phone.WithoutMedia == AcceptSignalling && !aar.HasSignallingFlow():
		return nil, rxwire.InvalidServiceInfo
	}
	r := p.radios[pduAddress(ue)]
	if r == nil {
		r = &radio{ue: ue, phone: phone, cell: phone.Idle()}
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
		s.wantsFallback = slices.Contains(aar.Actions(), rxwire.EPSFallback)
		agreed = append(agreed, rxwire.Features(2, rxwire.EPSFallbackReport))
	}
	return agreed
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
	p.observe(s.ue, Event{From: NodePCF, Name: "RAR", Detail: describeRAR(cell, actions)})
	if !s.link.Up() {
		s.link = p.newest[s.link.Peer().Host]
	}
	id := s.link.Request(rxwire.ReAuth, s.id, s.af, avps...)
	if cell == s.radio.phone.LTE {
		s.lteReport = id
	}
	if cell != (rxwire.Cell{}) && p.opts.reported != nil {
		p.opts.reported(s.ue, cell)
	}
}

func (p *PCF) end(s *session) {
	s.ended = true
	if s.lteReport != 0 { // the STR may overtake the RAA
		s.radio.lteDelivered = true
	}
	delete(p.sessions, s.id)
	s.radio.sessions = slices.DeleteFunc(s.radio.sessions, func(other *session) bool { return other == s })
	s.radio.rest()
	if len(s.radio.sessions) == 0 {
		delete(p.radios, pduAddress(s.ue))
	}
}

func (p *PCF) observe(ue netip.Addr, e Event) {
	if p.opts.Observe != nil {
		p.opts.Observe(ue, e)
	}
}

func (p *PCF) observeAAR(ue netip.Addr, aar *rxwire.Message) {
	if p.opts.Observe != nil {
		p.opts.Observe(ue, Event{To: NodePCF, Name: "AAR", Detail: describeAAR(aar)})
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
