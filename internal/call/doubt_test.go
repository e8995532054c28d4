package call

import (
	"strings"
	"testing"
	"time"

	"epsfb/internal/radio"
)

func TestBehindAnSBCTheCellOfAnUnseenCalleeStaysOffTheCallersMessages(t *testing.T) {
	for _, icid := range []bool{false, true} {
		caller := newNetwork(t).phone(1, 1).behindSBC().leaveUnlocated()
		callee := caller.calleeOf(2) // its INVITE does not pass epsfb
		if callee.binding.Subscribers = caller.binding.Subscribers; !icid {
			callee.withoutICID()
		}
		callee.aar()
		callee.locate(nrCell)
		callee.fallbackReport()
		caller.respond(183)
		caller.ueCell = nrCell // even from the callee's cell, the caller has not fallen back
		caller.wantStamp(caller.caller(PRACK, 0), unlocated)
		callee.locate(lteCell)
		caller.access, caller.ueCell = radio.LTE, nextCell
		caller.wantStamp(caller.caller(UPDATE, 0), unlocated)
		caller.respond(486)
		if l := caller.lastNote(Ended).Summary.Location; l.Known() {
			t.Errorf("the call's summary has %v", l)
		}
	}
}

func TestBehindAnSBCALateSessionCountsAfterThe183OrWhereTheUENamesItsCell(t *testing.T) {
	p := newNetwork(t).phone(1, 1).behindSBC().leaveUnlocated()
	p.respond(183)
	p.aar()
	p.locate(nrCell)
	p.wantStamp(p.caller(PRACK, 0), onNR)

	p = newNetwork(t).phone(1, 1).behindSBC().leaveUnlocated()
	p.aar()
	p.respond(183)
	p.locate(lteCell)
	p.access, p.ueCell = radio.LTE, lteCell
	p.wantStamp(p.caller(PRACK, 0), fellBack)
}

// orders returns every order of the letters.
func orders(letters string) (all []string) {
	if letters == "" {
		return []string{""}
	}
	for _, first := range letters {
		for _, rest := range orders(strings.Replace(letters, string(first), "", 1)) {
			all = append(all, string(first)+rest)
		}
	}
	return all
}

func TestBehindAnSBCTwoDevicesOfOneNumberDoNotSwapCells(t *testing.T) {
	// A capital is a device's INVITE, and a small letter its AAR.
	for _, order := range orders("ABab") {
		t.Run(order, func(t *testing.T) {
			n := newNetwork(t)
			a, b := n.phone(1, 1).behindSBC().withoutICID(), n.phone(1, 2).behindSBC().withoutICID()
			b.binding.IPv4 = b.binding.IPv4.Next()
			a.ueCell, b.ueCell = nrCell, nrCell
			b.ueCell.Cell.ID++
			for _, step := range order {
				p := map[rune]*phone{'A': a, 'a': a, 'B': b, 'b': b}[step]
				if step < 'a' {
					p.invite()
				} else {
					p.aar()
				}
			}
			a.locate(a.ueCell)
			b.locate(b.ueCell)
			n.wait(2 * time.Second)
			for _, p := range []*phone{a, b} {
				for _, s := range []Stamp{p.take(p.id, Release)[0].Stamp, p.caller(UPDATE, 0).Stamp} {
					if s.Location.Known() && s.Location != p.ueCell {
						t.Errorf("the device in %v got %v", p.ueCell, s.Location)
					}
				}
			}
		})
	}
}

func TestINVITEThatLeavesInDoubtSaysSo(t *testing.T) {
	n := newNetwork(t)
	a, b := n.phone(1, 1).behindSBC().withoutICID(), n.phone(1, 2).behindSBC().withoutICID()
	b.binding.IPv4 = b.binding.IPv4.Next()
	a.invite()
	b.aar()
	a.aar()
	b.locate(nrCell)
	a.wantReleased(unlocated)
	a.wantReason(Ambiguous)
}

func TestBehindAnSBCACalleesAARDoesNotTakeTheCallersCellAway(t *testing.T) {
	caller := newNetwork(t).phone(1, 1).behindSBC().withoutICID().start()
	callee := caller.calleeOf(2).withoutICID()
	callee.binding.Subscribers = caller.binding.Subscribers
	callee.aar()
	callee.locate(lteCell)
	caller.wantStamp(caller.caller(PRACK, 0), onNR)
}
