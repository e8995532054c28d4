//go:build peers && linux

package peers

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

// probeForms holds, by form, what its PCF accepts.
var probeForms = map[string]sim.WithoutMedia{"bare": sim.Accept, "signalling": sim.AcceptSignalling}

func probeForm(form string) []string {
	return []string{"  probe: true", "  probe_form: " + form + "\n  probe: true"}
}

// callThrough places one call from each kind of simulated P-CSCF, checks the cells that reach the core, and waits
// until nothing is left.
func (r *rig) callThrough(pcscfs ...sim.Call) (last sim.Phone) {
	r.Helper()
	network, err := sim.Start(sim.Options{NoPCF: true, Core: lab.SCSCF, Delays: sim.Delays{Acknowledge: afterFallback - fallbackTime}})
	r.must(err)
	defer network.Close()
	if pcscfs[0].Authorize == sim.Never {
		r.must(network.Connect(lab.Access, netip.AddrPort{}))
	} else {
		r.must(network.Connect(lab.Access, lab.Rx))
	}
	done := make(chan sim.Result, len(pcscfs))
	for _, c := range pcscfs {
		c.Phone, c.Dial = r.newPhones(1, sim.Fallback)[0], "tel:12315;phone-context="+lab.Realm
		network.Place(c, func(result sim.Result) { done <- result })
	}
	for range pcscfs {
		result := <-done
		r.must(result.Err)
		last = result.Phone
		kept := fmt.Sprintf(";ue-ip=%s;ue-port=%d", last.Addr.Addr(), last.Addr.Port())
		if result.Authorize == sim.Never {
			kept = ""
		}
		for method, want := range map[string]string{"INVITE": onNR(last) + kept, "PRACK": onLTE(last) + kept + marker} {
			if got := result.PANI[method]; !slices.Equal(got, []string{want}) {
				r.Errorf("%+v: the %s has\n got %q\nwant %q", result.Call, method, got, want)
			}
		}
	}
	r.awaitRest()
	network.Disconnect(afterFallback)
	return last
}

var pcscfsWithRx = []sim.Call{{Authorize: sim.BeforeInvite}, {Hold: true}, {Authorize: sim.OnAnswer}}

// The PCF is behind freeDiameter, which checks each request against its dictionary and routes the reports by name.
func TestProbesOnAStandardCorePassFreeDiameterAndTshark(t *testing.T) {
	for form, accepted := range probeForms {
		for _, mode := range []string{"proxy", "client"} {
			t.Run(mode+"/"+form, func(t *testing.T) {
				r := newRig(t)
				r.core, r.withoutMedia = sim.Standard, accepted
				stop := r.startCapture()
				dra := r.startDRA()
				edits, pcscfs := probeForm(form), pcscfsWithRx
				if mode == "client" {
					edits, pcscfs = append(edits, clientMode...), []sim.Call{{Authorize: sim.Never}}
				}
				r.startSidecar(edits...)
				r.must(lab.AwaitDRALinks(dra, 2))
				phone := r.callThrough(pcscfs...)
				r.wantNoComplaint(dra.Log())
				d := stop()
				d.wantWholeCall(phone)
				d.wantProbes(form)
				if mode == "proxy" {
					d.wantBothCellsAtThePCSCF()
				}
			})
		}
	}
}

func (d decoded) wantProbes(form string) {
	d.Helper()
	probes := fmt.Sprintf(`diameter.cmd.code == 265 && tcp.dstport == %d && diameter.Session-Id contains "probe"`, lab.PCF.Port())
	d.wantAll("what a probe asks for", d.column(probes, "diameter.Required-Access-Info"), "0")
	const afSignalling = "2"
	if got := slices.Contains(d.column(probes, "diameter.Flow-Usage"), afSignalling); got != (form == "signalling") {
		d.Errorf("a %s probe has a signalling flow: %t", form, got)
	}
}

// wantBothCellsAtThePCSCF checks the RARs of the P-CSCF that holds: first the probe's report, then the PCF's own.
func (d decoded) wantBothCellsAtThePCSCF() {
	d.Helper()
	const nr, lte = "137", "130" // types of location (TS 29.061 clause 16.4.7.2)
	rars := fmt.Sprintf("diameter.cmd.code == 258 && tcp.srcport == %d", lab.Rx.Port())
	if got := d.column(rars, "gtpv2.glt"); !slices.Equal(got, []string{nr, lte}) {
		d.Errorf("the P-CSCFs got locations of the types %q", got)
	}
}

func TestBehindKamailioAStandardCoreGivesBothCells(t *testing.T) {
	k := withKamailio(t)
	k.core = sim.Standard
	phones := k.newPhones(10, sim.Fallback)
	k.originate(phones, lab.Flow{Move: afterFallback}).finish().wantFallback(phones, "PRACK", "BYE")
	k.wantAuthorized(len(phones))
	k.awaitRest()
}
