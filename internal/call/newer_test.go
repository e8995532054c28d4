package call

import (
	"slices"
	"testing"

	"epsfb/internal/policy"
	"epsfb/internal/radio"
)

var (
	outdated = Stamp{Kind: Outdated}
	otherNR  = mustCell("46001DE0400DE0575001")
)

// says sets the cells in the UE's and the P-CSCF's values of p's next messages.
func (p *phone) says(ue, pcscf radio.Location) *phone {
	p.access, p.ueCell, p.pcscfCell = ue.RAT, ue, pcscf
	return p
}

// answeredOnLTE is a call that fell back. Its P-CSCF goes on writing the 5G cell.
func answeredOnLTE(t *testing.T) *phone {
	p := newNetwork(t).phone(1, 1).says(nrCell, nrCell).start()
	p.locate(lteCell)
	p.wantStamp(p.says(lteCell, nrCell).caller(PRACK, 0), fellBack)
	p.respond(200)
	p.wantStamp(p.caller(ACK, 0), fellBack)
	return p
}

func TestNewerCellWinsAfterTheAnswer(t *testing.T) {
	var none radio.Location
	inNextCell := Stamp{Kind: Network, Location: nextCell, FellBack: true}
	for name, tc := range map[string]struct {
		ue, pcscf radio.Location
		want      Stamp
	}{
		"nobody has news":                      {lteCell, lteCell, fellBack},
		"the P-CSCF's copy of the 5G cell":     {none, nrCell, fellBack},
		"the P-CSCF has a new cell":            {lteCell, nextCell, inNextCell},
		"only the P-CSCF speaks":               {none, nextCell, inNextCell},
		"both have the new cell":               {nextCell, nextCell, inNextCell},
		"the UE has moved":                     {nextCell, none, unlocated},
		"it has left the P-CSCF's 4G cell":     {nextCell, lteCell, outdated},
		"it has left the P-CSCF's 5G cell":     {nextCell, nrCell, outdated},
		"it is back on NR":                     {otherNR, none, unlocated},
		"it is back on NR, and names no cell":  {radio.Location{RAT: radio.NR}, none, unlocated},
		"both say it is back in the 5G cell":   {nrCell, nrCell, Stamp{Kind: Network, Location: nrCell, FellBack: true}},
		"the P-CSCF's new cell is not its RAT": {lteCell, otherNR, fellBack},
		"it is on Wi-Fi":                       {radio.Location{RAT: radio.NonCellular}, nrCell, outdated},
		"it is on 3G":                          {radio.Location{RAT: radio.OtherRadio}, none, unlocated},
	} {
		t.Run(name, func(t *testing.T) {
			p := answeredOnLTE(t).says(tc.ue, tc.pcscf)
			if !tc.ue.Known() && tc.ue.RAT == radio.UnknownRAT {
				p.access = tc.pcscf.RAT
			}
			p.wantStamp(p.caller(UPDATE, 0), tc.want)
			p.wantStamp(p.caller(BYE, 0), tc.want)
			p.wantStamp(p.caller(BYE, 0), tc.want) // a retransmission
		})
	}
}

func TestReportThatFollowsTheUEsMoveWinsAgain(t *testing.T) {
	p := answeredOnLTE(t).says(nextCell, nrCell)
	p.wantStamp(p.caller(UPDATE, 0), outdated)
	p.locate(lteCell) // a repeat tells nothing new
	p.wantStamp(p.caller(UPDATE, 0), outdated)
	p.locate(nextCell)
	p.wantStamp(p.caller(BYE, 0), Stamp{Kind: Network, Location: nextCell, FellBack: true})
}

func TestUEThatAlwaysNamesAnotherCellHasNotMoved(t *testing.T) {
	p := newNetwork(t).phone(1, 1).says(otherNR, otherNR).start()
	p.respond(200)
	p.wantStamp(p.caller(BYE, 0), onNR)
}

func TestCellOfTheSTAGoesOnTheBYEAndOnItsResponse(t *testing.T) {
	want := Stamp{Kind: Network, Location: nextCell, FellBack: true}
	release := func(p *phone, l radio.Location) {
		p.str()
		p.m.Released(p.now, &policy.Report{Session: p.session, Location: l})
	}
	p := answeredOnLTE(t).says(mustCell("46001D80A599A421"), nrCell)
	release(p, nextCell)
	p.wantStamp(p.caller(BYE, 0), want)

	p = answeredOnLTE(t)
	p.callee(BYE, 0)
	release(p, nextCell)
	p.wantStamp(p.callee(BYE, 200), want)

	p = answeredOnLTE(t)
	release(p, nrCell) // a PCF that has kept its first location
	p.wantStamp(p.caller(BYE, 0), fellBack)
}

func TestPCSCFsCopyOfThe5GCellGoesOnceTheUEIsOnLTE(t *testing.T) {
	p := newNetwork(t).phone(1, 1).says(nrCell, nrCell).start()
	p.wantStamp(p.says(lteCell, nrCell).caller(PRACK, 0), outdated)
	p.fallbackReport()
	p.wantStamp(p.caller(UPDATE, 0), moving)
	p.wantStamp(p.says(lteCell, lteCell).caller(UPDATE, 0), fellBack)
}

func TestPCSCFsValueStaysWhereThePCFHasReportedNothing(t *testing.T) {
	p := newNetwork(t).phone(1, 1).says(nrCell, nrCell).leaveUnlocated()
	p.respond(200)
	p.wantStamp(p.says(lteCell, nrCell).caller(BYE, 0), unlocated)
}

func TestRATTypeAloneDoesNotPutAUEThatSaysNROnLTE(t *testing.T) {
	for _, kind := range []policy.ReportKind{policy.Accepted, policy.ReAuth} {
		eutran := policy.Report{Kind: kind, RAT: radio.LTE}
		p := newNetwork(t).phone(1, 1)
		p.aar()
		p.report(eutran)
		p.leaveUnlocated().respond(183)
		p.wantStamp(p.caller(PRACK, 0), unlocated)
		p.locate(nrCell)
		p.report(eutran)
		p.wantStamp(p.caller(UPDATE, 0), onNR)
		p.respond(200)
		p.wantStamp(p.caller(ACK, 0), onNR)
		p.locate(lteCell) // a handover
		p.wantStamp(p.says(lteCell, radio.Location{}).caller(BYE, 0), onLTE)
	}
}

func TestRATTypeOfAnAAAIsAFallbackOnceTheUEAgrees(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.report(policy.Report{Kind: policy.Accepted, RAT: radio.LTE})
	p.access = radio.UnknownRAT
	p.wantStamp(p.caller(PRACK, 0), onNR)
	p.access = radio.LTE
	p.wantStamp(p.caller(UPDATE, 0), moving)
}

func TestMNCDigitsInTheOtherOrderAreCorrectedAndNoted(t *testing.T) {
	const nr, lte = "000007000000ABC", "00070000ABC"
	for name, tc := range map[string]struct {
		reported, ue, want string
		mapped             []string
	}{
		"NR, by the UE":            {"310041" + nr, "310410" + nr, "310410" + nr, nil},
		"NR, the other way":        {"310104" + nr, "310410" + nr, "310410" + nr, nil},
		"LTE, by the UE":           {"310104" + lte, "310410" + lte, "310410" + lte, nil},
		"LTE, by the UE's 5G cell": {"310104" + lte, "310410" + nr, "310410" + lte, nil},
		"by the map":               {"310026" + nr, "", "310260" + nr, []string{"310-260"}},
		"both in the map":          {"310012" + nr, "", "310012" + nr, []string{"310-012", "310-120"}},
		"both, and the UE's cell":  {"310012" + nr, "310120" + nr, "310120" + nr, []string{"310-012", "310-120"}},
		"a UE against the map":     {"310410" + nr, "310041" + nr, "310410" + nr, []string{"310-410"}},
		"another network":          {"311480" + nr, "310410" + nr, "311480" + nr, []string{"310-410"}},
		"two digits":               {"46010" + nr, "46001" + nr, "46010" + nr, []string{"460-01"}},
	} {
		for _, inviteFirst := range []bool{false, true} {
			p := newNetwork(t, func(r *Rules) {
				r.MapHas = func(l radio.Location) bool { return slices.Contains(tc.mapped, l.Cell.PLMN.String()) }
			}).phone(1, 1)
			if tc.ue != "" {
				p.says(mustCell(tc.ue), radio.Location{})
			}
			p.aar()
			if inviteFirst {
				p.invite()
			}
			p.locate(mustCell(tc.reported))
			got := p.invite().Stamp.Location
			p.m.Take(&p.out)
			noted := slices.ContainsFunc(p.out.Notes, func(n Note) bool { return n.Kind == MNCOutOfOrder })
			if got != mustCell(tc.want) || noted != (tc.want != tc.reported) {
				t.Errorf("%s, INVITE first %v: got %v, noted %v", name, inviteFirst, got, noted)
			}
		}
	}
}
