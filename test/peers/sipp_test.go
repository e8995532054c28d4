//go:build peers && linux

package peers

import (
	"testing"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

func TestInClientModeSIPpSeesThe5GCellAndThenThe4GCell(t *testing.T) {
	r := newRig(t)
	r.startPCF(lab.PCF)
	r.startSidecar(clientMode...)
	phones := r.newPhones(10, sim.Fallback)
	r.placeAsPCSCF(phones, lab.Flow{Move: afterFallback}).finish().wantFallback(phones, "PRACK", "BYE")
	r.awaitRest()
}
