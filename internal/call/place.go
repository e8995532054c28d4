package call

import (
	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

// place is where the UE is and how it got there. "Fell back" and "cell" are apart because action 17 need not bring a cell
// (TS 29.214 annex E.3).
type place struct {
	location  radio.Location
	locatedAt int64     // the PCF's time for it, in Unix seconds, or zero
	rat       radio.RAT // the network's latest word, which can be ahead of location
	nrCell    radio.CGI // the last NR cell

	firstRAT          radio.RAT // the network's first word
	firstClaim, claim radio.RAT // the UE's first and latest word
	toldOf17          bool
	earlyLTE          bool // the network reported E-UTRAN before the answer
	earlyClaimOfLTE   bool // the UE did
}

func (p *place) beganOnNR() bool {
	return p.firstClaim == radio.NR || p.firstRAT == radio.NR || p.toldOf17
}

func (p *place) fellBack() bool { return p.toldOf17 || p.beganOnNR() && p.earlyLTE }

func (p *place) hasLTECell() bool { return p.location.RAT == radio.LTE && p.location.HasCell() }

// wantsLTECell reports whether the 4G cell may yet come, so that it is worth asking again.
func (p *place) wantsLTECell() bool { return p.beganOnNR() && !p.hasLTECell() }

func (p *place) hearUE(rat radio.RAT, isAnswered bool) {
	if rat == radio.UnknownRAT {
		return
	}
	if p.claim = rat; p.firstClaim == radio.UnknownRAT {
		p.firstClaim = rat
	}
	p.earlyClaimOfLTE = p.earlyClaimOfLTE || rat == radio.LTE && !isAnswered
}

func (p *place) hearPCF(r *policy.Report, isAnswered bool) {
	rat := r.RAT
	if r.Location.Known() {
		if p.firstRAT == radio.UnknownRAT {
			p.firstRAT = r.Location.RAT
		}
		if rat != radio.LTE { // LTE beside an NR cell: the UE has left that cell
			rat = r.Location.RAT
		}
	}
	if p.firstRAT == radio.UnknownRAT {
		p.firstRAT = rat
	}
	// A UE that fell back stays on LTE while the call is set up: news of NR is then a late or repeated report.
	stale := rat == radio.NR && p.fellBack() && (!isAnswered || r.Location.Cell == p.nrCell)
	outdated := r.Location.Known() && !r.LocatedAt.IsZero() && r.LocatedAt.Unix() < p.locatedAt
	if r.Location.Known() && !outdated && (!stale || p.location.RAT != radio.LTE) {
		p.locate(r)
	}
	if rat != radio.UnknownRAT && !stale && !outdated {
		p.rat = rat
		p.earlyLTE = p.earlyLTE || rat == radio.LTE && !isAnswered
	}
	if r.Fallback {
		p.toldOf17, p.rat = true, radio.LTE
	}
}

func (p *place) locate(r *policy.Report) {
	p.location = r.Location
	if !r.LocatedAt.IsZero() {
		p.locatedAt = r.LocatedAt.Unix()
	}
	if r.Location.RAT == radio.NR {
		p.nrCell = r.Location.Cell
	}
}

// callType takes the UE's word where the network gave none, so that calls without reports can be compared with the rest.
func (p *place) callType() Type {
	switch {
	case p.fellBack(), p.beganOnNR() && p.earlyClaimOfLTE:
		return EPSFallback
	case p.beganOnNR():
		return VoNR
	case p.firstRAT == radio.LTE, p.firstClaim == radio.LTE:
		return VoLTE
	}
	return Other
}
