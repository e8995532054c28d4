package report

import (
	"cmp"
	"slices"

	"epsfb/cellmap"
	"epsfb/internal/analyze/calls"
	"epsfb/internal/call"
	"epsfb/internal/radio"
	"epsfb/internal/wire/rxmsg"
)

const (
	maxUnmapped = 200_000 // more cells than one P-CSCF serves
	maxListed   = 1000
)

// ballot counts the calls that fit only one of the two values of a setting.
type ballot [2]int

func (b *ballot) cast(first, second bool) bool {
	switch {
	case first == second:
		return false
	case first:
		b[0]++
	default:
		b[1]++
	}
	return true
}

func (b *ballot) winner() int {
	if b[1] > b[0] {
		return 1
	}
	return 0
}

func (b *ballot) result(names ...string) *string {
	if b[0] == b[1] {
		return nil
	}
	return &names[b.winner()]
}

type cellTally struct {
	spare, order ballot // by rxmsg.NCISpare and rxmsg.MNCOrder
	earlyNR      int    // fallback calls whose first report was of NR

	cellMap                                  *cellmap.Map
	compared, differentArea, differentRegion int
	unmapped                                 map[radio.Location]int
}

func newCellTally(m *cellmap.Map) cellTally {
	return cellTally{cellMap: m, unmapped: map[radio.Location]int{}}
}

func (t *cellTally) add(c *calls.Call) {
	if c.Type == call.EPSFallback && c.FirstReport == radio.NR {
		t.earlyNR++
	}
	nr := c.OwnNR
	if c.ReportedNR != nil {
		t.vote(c.ReportedNR, c.OwnNR)
		reported, _ := rxmsg.ReadULI(c.ReportedNR, rxmsg.NCISpare(t.spare.winner()), rxmsg.MNCOrder(t.order.winner()))
		nr = cmp.Or(reported, nr)
	}
	if t.cellMap == nil {
		return
	}
	on5G, has5G := t.lookup(nr)
	on4G, has4G := t.lookup(cmp.Or(c.ReportedLTE, c.OwnLTE))
	if !has5G || !has4G || c.Type != call.EPSFallback {
		return
	}
	t.compared++
	switch {
	case on5G.Code != on4G.Code:
		t.differentArea++
	case on5G.Region != on4G.Region:
		t.differentRegion++
	}
}

// vote reads a 5G location in every way. The UE's own cell decides, or else a spare bit that is set.
func (t *cellTally) vote(uli []byte, own radio.Location) {
	leading, errLeading := rxmsg.ReadULI(uli, rxmsg.SpareLeading, rxmsg.OrderNGAP)
	trailing, errTrailing := rxmsg.ReadULI(uli, rxmsg.SpareTrailing, rxmsg.OrderGTP)
	isOwn := func(l radio.Location, err error) bool {
		return err == nil && own.HasCell() && l.HasCell() && l.Cell.ID == own.Cell.ID
	}
	if !t.spare.cast(isOwn(leading, errLeading), isOwn(trailing, errTrailing)) {
		t.spare.cast(errLeading == nil, errTrailing == nil)
	}
	t.order.cast(plmnOf(leading) == own.Cell.PLMN, plmnOf(trailing) == own.Cell.PLMN)
}

func plmnOf(l radio.Location) radio.PLMN { return cmp.Or(l.Cell.PLMN, l.TAI.PLMN) }

func (t *cellTally) encoding() (spare, order *string, conflicts int) {
	conflicts = max(slices.Min(t.spare[:]), slices.Min(t.order[:]))
	return t.spare.result("leading", "trailing"), t.order.result("ngap", "gtp"), conflicts
}

// lookup also notes a location that no row covers.
func (t *cellTally) lookup(l radio.Location) (cellmap.Area, bool) {
	if !l.Known() {
		return cellmap.Area{}, false
	}
	area, match := t.cellMap.Lookup(l)
	if match != cellmap.NoMatch && match != cellmap.MatchDefault {
		return area, true
	}
	if len(t.unmapped) < maxUnmapped || t.unmapped[l] > 0 {
		t.unmapped[l]++
	}
	return area, false
}

func (t *cellTally) result() Cells {
	if t.cellMap == nil {
		return Cells{}
	}
	missing := make([]MissingCell, 0, len(t.unmapped))
	for l, seen := range t.unmapped {
		missing = append(missing, MissingCell{RAT: l.RAT.String(), Cell: l.String(), Calls: seen})
	}
	slices.SortFunc(missing, func(a, b MissingCell) int { return cmp.Or(b.Calls-a.Calls, cmp.Compare(a.Cell, b.Cell)) })
	return Cells{
		Compared: &t.compared, DifferentArea: &t.differentArea, DifferentRegion: &t.differentRegion,
		Unmapped: new(len(missing)), Missing: missing[:min(len(missing), maxListed)],
	}
}
