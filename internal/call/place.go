package call

import (
	"slices"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

// place is where the UE is and how it got there. "Fell back" and "cell" are apart because EPS_FALLBACK need not bring a
// cell (TS 29.214 annex E.3).
type place struct {
	// What the network has said.
	location         radio.Location
	locatedAt        int64     // the PCF's time for it, in Unix seconds, or zero
	atRelease        bool      // location came in an STA
	rat              radio.RAT // the latest access that was reported, which can be newer than location
	firstRAT         radio.RAT
	nrCell           cellKey    // the last NR cell
	pastCells        [4]cellKey // the cells that the PCF or the P-CSCF has named, newest first
	fallbackReported bool
	earlyLTECell     bool // an LTE location came before the answer
	earlyLTERAT      bool // RAT-Type said E-UTRAN before the answer
	// lteInDoubt is set while RAT-Type is the only sign of E-UTRAN, and the UE's header or the reported cell still says NR.
	// Some PCRFs write E-UTRAN in every AAA.
	lteInDoubt bool

	// What the UE's messages have said. A claim is the access type in their P-Access-Network-Info.
	firstClaim, claim radio.RAT
	earlyClaimOfLTE   bool    // before the answer
	ueCell            cellKey // in the UE's own latest value
	ueMoved           bool    // since the answer, to a cell that the network has not reported
	pcscfCell         cellKey // in the P-CSCF's value on the UE's latest message
}

// cellKey is a RAT and a cell in one word: from the top the RAT, 22 bits of PLMN and 36 of cell identity. It is stored.
type cellKey uint64

const (
	plmnShift = 36
	ratShift  = plmnShift + 22
)

func keyOf(l radio.Location) cellKey {
	return cellKey(l.RAT)<<ratShift | cellKey(l.Cell.PLMN)<<plmnShift | cellKey(l.Cell.ID)
}

func (k cellKey) rat() radio.RAT   { return radio.RAT(k >> ratShift) }
func (k cellKey) plmn() radio.PLMN { return radio.PLMN(k % (1 << ratShift) >> plmnShift) }

func (p *place) beganOnNR() bool {
	return p.firstClaim == radio.NR || p.firstRAT == radio.NR || p.fallbackReported
}

func (p *place) fellBack() bool {
	if p.fallbackReported {
		return true
	}
	byRATType := p.earlyLTERAT && !p.lteInDoubt
	reachedLTE := p.earlyLTECell || byRATType
	return reachedLTE && p.beganOnNR()
}

func (p *place) hasLTECell() bool { return p.location.RAT == radio.LTE && p.location.HasCell() }

// wantsLTECell reports whether the 4G cell may yet come, so that it is worth asking again.
func (p *place) wantsLTECell() bool { return p.beganOnNR() && !p.hasLTECell() }

// mayBeFallingBack reports whether the UE has left NR, or may have, and no LTE location has come.
func (p *place) mayBeFallingBack() bool {
	staysOnNR := p.claim == radio.NR && !p.fellBack()
	return p.beganOnNR() && p.location.RAT != radio.LTE && !staysOnNR
}

// networkRAT is the access that the network's reports show.
func (p *place) networkRAT() radio.RAT {
	if p.rat == radio.LTE && p.lteInDoubt {
		return p.location.RAT
	}
	return p.rat
}

// isCurrent reports whether there is a location, and on the access that the network last named.
func (p *place) isCurrent() bool { return p.location.Known() && p.location.RAT == p.networkRAT() }

// awaitsLTECell reports whether the UE has fallen back to a place that the network has not named yet.
func (p *place) awaitsLTECell() bool {
	return !p.isCurrent() && p.networkRAT() == radio.LTE && p.fellBack()
}

// ueIsAhead reports whether the UE tells of a move that the network has not reported.
func (p *place) ueIsAhead() bool {
	switch {
	case p.ueMoved, p.claim == radio.NonCellular, p.claim == radio.OtherRadio:
		return true
	}
	return p.claim == radio.LTE && p.networkRAT() == radio.NR
}

// pcscfIsBehind reports whether the P-CSCF's value names a cell that the UE has left. Where the PCF has reported neither
// a location nor a fallback, the P-CSCF's value is not epsfb's to judge.
func (p *place) pcscfIsBehind() bool {
	switch {
	case p.pcscfCell == 0, p.pcscfCell == p.ueCell, !p.location.Known() && !p.fellBack():
		return false
	case p.ueMoved:
		return true
	case p.ueIsAhead():
		return p.pcscfCell.rat() != p.claim
	}
	return p.pcscfCell.rat() != p.networkRAT()
}

// hearUE reads the PANI of a message from the UE.
func (p *place) hearUE(msg *Message, isAnswered bool) {
	isFirst := p.firstClaim == radio.UnknownRAT
	p.hearClaim(msg.Access, isAnswered)
	p.closeDoubt(isAnswered)
	if key := keyOf(msg.UECell); key != 0 && key != p.ueCell {
		// A BYE is written before the STR that it causes, so the STA's cell is the newer one.
		overtaken := p.atRelease && msg.Method == BYE
		isTheFallback := p.awaitsLTECell() && key.rat() == radio.LTE && p.ueCell.rat() != radio.LTE
		p.ueMoved = isAnswered && !overtaken && !isTheFallback && !p.fits(msg.UECell)
		p.ueCell = key
	}
	previous := p.pcscfCell
	if p.pcscfCell = keyOf(msg.PCSCFCell); p.pcscfCell == 0 {
		return
	}
	if !isFirst && p.pcscfIsAhead(previous, isAnswered) {
		p.locate(msg.PCSCFCell)
		p.rat, p.lteInDoubt, p.ueMoved = msg.PCSCFCell.RAT, false, false
	}
	p.noteCell(p.pcscfCell)
}

func (p *place) hearClaim(rat radio.RAT, isAnswered bool) {
	if rat == radio.UnknownRAT {
		return
	}
	if p.claim = rat; p.firstClaim == radio.UnknownRAT {
		p.firstClaim = rat
	}
	switch {
	case rat == radio.NR:
		p.doubtLTE()
	case rat == radio.LTE && !isAnswered:
		p.earlyClaimOfLTE, p.lteInDoubt = true, false
	}
}

func (p *place) doubtLTE() {
	p.lteInDoubt = p.rat == radio.LTE && !p.fallbackReported && p.location.RAT != radio.LTE
}

// closeDoubt keeps a handover from confirming a fallback that was still in doubt at the answer.
func (p *place) closeDoubt(isAnswered bool) {
	if isAnswered && p.lteInDoubt {
		p.earlyLTERAT = false
	}
}

// fits reports whether the UE's location agrees with the network's, in the parts that both have.
func (p *place) fits(ue radio.Location) bool {
	switch {
	case ue.RAT != p.location.RAT:
		return false
	case !ue.Known():
		return true
	case p.location.HasCell():
		return ue.Cell.ID == p.location.Cell.ID // in a shared RAN the UE may name another PLMN
	}
	return ue.TAI.TAC == p.location.TAI.TAC
}

// pcscfIsAhead reports whether the P-CSCF's value is newer than the PCF's last report. The value has no time in it, so
// it counts as new if the call has not seen its cell before, or if the UE has just named the same cell.
func (p *place) pcscfIsAhead(previous cellKey, isAnswered bool) bool {
	cell := p.pcscfCell
	isNew := cell != previous && cell != p.nrCell && !slices.Contains(p.pastCells[:], cell)
	switch {
	case cell.rat() != p.claim:
		return false
	case p.awaitsLTECell():
		return isNew && cell.rat() == radio.LTE
	case !isAnswered, !p.location.Known():
		return false
	case p.ueMoved && cell == p.ueCell:
		return true
	}
	return isNew
}

func (p *place) noteCell(cell cellKey) {
	if !slices.Contains(p.pastCells[:], cell) {
		copy(p.pastCells[1:], p.pastCells[:])
		p.pastCells[0] = cell
	}
}

// hearPCF reads an AAA or a RAR.
func (p *place) hearPCF(r *policy.Report, isAnswered bool) {
	p.closeDoubt(isAnswered)
	rat, located := r.RAT, r.Location.Known()
	if located && rat != radio.LTE { // LTE beside an NR cell: the UE has left that cell
		rat = r.Location.RAT
	}
	isFirstLocation := located && !p.location.Known() && !isAnswered
	if p.firstRAT == radio.UnknownRAT || isFirstLocation {
		p.firstRAT = firstAccess(p.firstRAT, r)
	}
	// A UE that fell back stays on LTE while the call is set up: news of NR is then a late or repeated report.
	couldBeLate := !isAnswered || keyOf(r.Location) == p.nrCell
	lateNR := rat == radio.NR && p.fellBack() && couldBeLate
	older := located && !r.LocatedAt.IsZero() && r.LocatedAt.Unix() < p.locatedAt
	superseded := lateNR && p.location.RAT == radio.LTE
	if located && !older && !superseded {
		p.ueMoved = p.ueMoved && r.Location == p.location
		p.locate(r.Location)
		if !r.LocatedAt.IsZero() {
			p.locatedAt = r.LocatedAt.Unix()
		}
	}
	if rat != radio.UnknownRAT && !lateNR && !older {
		p.hearRAT(rat, r, isAnswered)
	}
	if r.Fallback {
		p.fallbackReported, p.rat, p.lteInDoubt = true, radio.LTE, false
	}
}

// firstAccess is the access on which the call began, given the network's first RAT-Type or first location.
func firstAccess(sofar radio.RAT, r *policy.Report) radio.RAT {
	switch {
	case sofar == radio.NR:
		return sofar
	case r.Location.Known():
		return r.Location.RAT
	}
	return r.RAT
}

func (p *place) hearRAT(rat radio.RAT, r *policy.Report, isAnswered bool) {
	wasBelieved := p.rat == radio.LTE && !p.lteInDoubt
	p.rat, p.lteInDoubt = rat, false
	if !isAnswered {
		p.earlyLTERAT = rat == radio.LTE
		p.earlyLTECell = p.earlyLTECell || r.Location.RAT == radio.LTE
	}
	// A RAR tells of a change. An AAA may only repeat what its PCRF always writes.
	if r.Kind != policy.ReAuth && !wasBelieved && p.beganOnNR() && p.claim != radio.LTE {
		p.doubtLTE()
	}
}

// hearRelease reads the location in an STA, which is the last that the network knew (TS 29.214 annex A.10.5).
func (p *place) hearRelease(r *policy.Report) {
	if !r.LocatedAt.IsZero() && r.LocatedAt.Unix() < p.locatedAt {
		return
	}
	if p.fellBack() && keyOf(r.Location) == p.nrCell && p.claim != radio.NR {
		return
	}
	p.closeDoubt(true)
	p.ueMoved = p.ueMoved && r.Location == p.location
	p.locate(r.Location)
	p.rat, p.lteInDoubt, p.atRelease = r.Location.RAT, false, true
}

func (p *place) locate(l radio.Location) {
	p.location, p.atRelease = l, false
	if l.RAT == radio.NR {
		p.nrCell = keyOf(l)
	}
	p.noteCell(keyOf(l))
}

// callType uses the UE's claim where the network reported nothing, so that calls without reports can be compared with the rest.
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
