//go:build peers && linux

package peers

import (
	"net/netip"
	"strings"
	"testing"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

// startDRA puts freeDiameter where the sample configuration expects the PCF, and the PCF behind it.
func (r *rig) startDRA() *lab.Process {
	r.Helper()
	r.startPCF(netip.AddrPortFrom(lab.PCF.Addr(), 3870))
	dra, err := r.lab.DRA(lab.PCF.Port(), r.pcf.Addr())
	r.must(err)
	return dra
}

// wantNoComplaint checks that freeDiameter could parse and route every message.
func (r *rig) wantNoComplaint(log string) {
	r.Helper()
	for line := range strings.Lines(log) {
		if strings.Contains(line, "ERROR") {
			r.Errorf("freeDiameter: %s", line)
		}
	}
}

func TestClientModeWorksThroughFreeDiameter(t *testing.T) {
	r := newRig(t)
	dra := r.startDRA()
	r.startSidecar(clientMode...)
	r.must(lab.AwaitDRALinks(dra, 2))
	phones := r.newPhones(10, sim.Fallback)
	r.placeAsPCSCF(phones, lab.Flow{Move: afterFallback}).finish().wantFallback(phones, "PRACK", "BYE")
	r.awaitRest()
	r.must(r.sidecar.Stop())
	r.must(dra.AwaitLog("sent a DPR with cause: REBOOTING", 1))
	r.wantNoComplaint(dra.Log())
}

// The reports name Kamailio as their destination, so they reach epsfb only while Kamailio's own link to the DRA is shut.
func TestProxyModeWorksBetweenKamailioAndFreeDiameter(t *testing.T) {
	r := newRig(t)
	dra := r.startDRA()
	r.startSidecar()
	r.must(lab.AwaitDRALinks(dra, 2))
	r.wantNoComplaint(dra.Log())
	k := r.startKamailio(`"pcf.`, `"dra.`)
	k.awaitSidecar(1)
	whileKamailioStarted := dra.Log() // its first CER on the direct link may lack Host-IP-Address
	phones := r.newPhones(10, sim.Fallback)
	k.originate(phones, lab.Flow{Move: afterFallback}).finish().wantFallback(phones, "PRACK", "BYE")
	k.wantAuthorized(len(phones))
	r.awaitRest()
	r.wantNoComplaint(strings.TrimPrefix(dra.Log(), whileKamailioStarted))
}
