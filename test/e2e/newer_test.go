package e2e

import (
	"testing"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
)

// fallenBack is an answered call that has had its 4G cell.
func fallenBack(t *testing.T) *call {
	c := newBench(t, setup{}).call()
	c.pcf.report(c.releasedOnNR(), lteCell, located, fellBack)
	c.campOn(lteCell)
	wantPANI(t, c.answer(), onLTE+marker)
	return c
}

func TestBYEHasTheNewestCellThatAnyoneKnows(t *testing.T) {
	const elsewhere = 7
	newCell := sim.NewPhone(elsewhere, sim.Fallback).LTE
	byTheNetwork := "3GPP-E-UTRAN;utran-cell-id-3gpp=" + newCell.String() + ";network-provided" + domainOf(elsewhere, false) + ueAddress + marker
	t.Run("the STA's", func(t *testing.T) {
		c := fallenBack(t)
		c.af.Request(rxwire.SessionTermination, c.session(), rxwire.Identity{Realm: sim.Realm}, rxwire.TerminationCause.Number(1))
		c.pcf.Answer(c.pcf.expect("STR"), rxwire.Success, rxwire.Located(newCell)...)
		c.af.expect("STA")
		wantPANI(t, c.request("BYE"), byTheNetwork)
	})
	t.Run("the P-CSCF's", func(t *testing.T) {
		c := fallenBack(t)
		c.pani[1] = c.phone.NetworkPANI(newCell.Class(), newCell)
		wantPANI(t, c.request("BYE"), byTheNetwork)
	})
	t.Run("the phone's, without the P-CSCF's copy of the 5G cell", func(t *testing.T) {
		c := fallenBack(t)
		c.pani = []string{sim.OwnPANI(newCell), c.phone.NetworkPANI(nrCell.Class(), nrCell)}
		wantPANI(t, c.request("BYE"), sim.OwnPANI(newCell)+domainOf(elsewhere, false))
	})
}

func TestMNCInTheOtherOrderIsCorrectedAndCounted(t *testing.T) {
	c := newBench(t, setup{}).call()
	right, swapped := lteCell, lteCell
	right.MCC, right.MNC, swapped.MCC, swapped.MNC = "310", "410", "310", "104"
	c.campOn(right)
	c.pcf.report(c.authorize(), swapped, located)
	wantPANI(t, c.invitePasses(), "3GPP-E-UTRAN;utran-cell-id-3gpp="+right.String()+";network-provided"+ueAddress)
	equal(t, "faults", c.at.metric(t, "epsfb_rx_errors_total", `kind="bad_location"`), 1)
}
