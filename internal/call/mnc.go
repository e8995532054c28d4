package call

import (
	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

// otherOrders returns what a PLMN is if its bytes were read in the wrong order. TS 38.413 and TS 29.274 put the digits of
// a three-digit MNC in different places, so that 410 is read as 041 or 104. A two-digit MNC is the same in both.
func otherOrders(p radio.PLMN) [2]radio.PLMN {
	mnc := p.MNC()
	rotatedLeft, _ := radio.NewPLMN(p.MCC(), mnc%100*10+mnc/100, 3)
	rotatedRight, _ := radio.NewPLMN(p.MCC(), mnc%10*100+mnc/10, 3)
	return [2]radio.PLMN{rotatedLeft, rotatedRight}
}

// withMNCInOrder returns a reported location with the PLMN that the UE or the cell map shows to be meant.
func (m *Machine) withMNCInOrder(c *call, reported radio.Location, ue cellKey) radio.Location {
	if reported.Cell.PLMN.MNCDigits() == 2 && reported.TAI.PLMN.MNCDigits() == 2 {
		return reported
	}
	for order := range 2 {
		meant := reported
		for _, plmn := range [...]*radio.PLMN{&meant.Cell.PLMN, &meant.TAI.PLMN} {
			if plmn.MNCDigits() == 3 {
				*plmn = otherOrders(*plmn)[order]
			}
		}
		if meant != reported && m.isMeant(meant, reported, ue) {
			c.place.noteCell(keyOf(reported)) // the P-CSCF may have misread it too
			m.note(c, Note{Kind: MNCOutOfOrder, Report: policy.Report{Location: reported}, Summary: Summary{Location: meant}})
			return meant
		}
	}
	return reported
}

// isMeant reports whether the UE's cell or the map shows that the reordered location is the true one. It needs such
// evidence because both readings can be real networks, as 310-120 and 310-012 are.
func (m *Machine) isMeant(meant, reported radio.Location, ue cellKey) bool {
	mapHas := func(l radio.Location) bool { return m.rules.MapHas != nil && m.rules.MapHas(l) }
	switch {
	case ue.plmn().MNCDigits() == 3 && hasPLMN(reported, ue.plmn()):
		return false
	case mapHas(reported):
		return keyOf(meant) == ue && mapHas(meant)
	case ue.plmn().MNCDigits() == 3 && hasPLMN(meant, ue.plmn()):
		return true
	}
	return mapHas(meant)
}

func hasPLMN(l radio.Location, p radio.PLMN) bool { return l.Cell.PLMN == p || l.TAI.PLMN == p }

// hearUE reads the PANI of a message from the UE. The UE's first cell may show that an earlier report was misread.
func (m *Machine) hearUE(c *call, msg *Message) {
	p, before := &c.place, c.place
	if p.ueCell.plmn() == 0 && msg.UECell.Known() && p.location.Known() {
		if meant := m.withMNCInOrder(c, p.location, keyOf(msg.UECell)); meant != p.location {
			p.locate(meant)
		}
	}
	p.hearUE(msg, c.phase >= answered)
	m.markIfMoved(c, &before)
}
