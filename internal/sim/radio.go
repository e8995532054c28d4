package sim

import (
	"net/netip"
	"slices"
	"time"

	"epsfb/internal/sim/rxwire"
)

// radio is where a phone is. All its sessions share it.
type radio struct {
	move
	ue       netip.Addr
	phone    Phone
	cell     rxwire.Cell
	sessions []*session
}

// move is how far a phone's fallback has come.
type move struct {
	moveEnds     time.Time // zero until a fallback starts
	moving       bool
	lteDelivered bool // an AF has answered a report of the 4G cell
}

func (m move) fellBack() bool { return !m.moveEnds.IsZero() }

func (p *PCF) moveOf(ue netip.Addr) move {
	p.clock.Lock()
	defer p.clock.Unlock()
	if r := p.radios[pduAddress(ue)]; r != nil {
		return r.move
	}
	return move{}
}

func (p *PCF) startMove(r *radio) {
	r.move = move{moving: true, moveEnds: time.Now().Add(r.phone.Move)}
	p.clock.after(r.phone.Move, func() {
		if p.opts.lockstep == nil {
			p.arrive(r)
			return
		}
		mayArrive, limit := p.opts.lockstep(r.ue)
		p.clock.when(mayArrive, limit, func() { p.arrive(r) })
	})
}

// locate meets a location request. One that comes during a fallback waits for its end (TS 29.512 clause B.3.6.3), unless
// the upgrade applies to it. One that came before does not wait, even if a fallback starts while the report is on its way.
func (p *PCF) locate(s *session, upgradeApplies bool) {
	r := s.radio
	switch {
	case !s.voice && r.phone.WithoutMedia == AcceptAndNeverReport:
	case r.moving && !upgradeApplies:
		s.owed = true
	default:
		p.clock.after(p.opts.Delays.Report, func() { p.report(s, r.cell, rxwire.AccessInfoReport) })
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
		if s.wantsFallback && s.voice && p.opts.CellWithFallback {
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
		r.cell, r.move = r.phone.Idle(), move{}
	}
}
