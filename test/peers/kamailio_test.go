//go:build peers && linux

package peers

import (
	"regexp"
	"strconv"
	"strings"
	"testing"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

// kamailio is a rig whose P-CSCF is Kamailio, on the files of configs/kamailio as they are.
type kamailio struct {
	*rig
	process *lab.Process
}

// withKamailio starts the PCF, epsfb and Kamailio.
func withKamailio(t *testing.T) *kamailio {
	r := newRig(t)
	r.startPCF(lab.PCF)
	r.startSidecar()
	k := r.startKamailio()
	k.awaitSidecar(1)
	return k
}

func (r *rig) startKamailio(standbyEdits ...string) *kamailio {
	r.Helper()
	r.copyConfig("kamailio/", "kamailio.cfg")
	r.copyConfig("kamailio/", "epsfb.cfg", standbyEdits...)
	r.copyConfig("kamailio/", "diameter.xml", standbyEdits...)
	process, err := r.lab.Start("kamailio", append([]string{"-DD", "-E", "-w", ".", "-f", r.lab.Path("kamailio.cfg")}, r.kamailioFlags...)...)
	r.must(err)
	r.must(process.AwaitUDP(lab.PCSCF.Port()))
	return &kamailio{r, process}
}

// awaitSidecar waits until Kamailio has found epsfb alive so many times, and has it as its only Rx peer.
func (k *kamailio) awaitSidecar(times int) {
	k.Helper()
	k.must(k.process.AwaitLog("epsfb is up", times))
	k.awaitOnlyRxPeer("epsfb")
}

var peerState = regexp.MustCompile(`FQDN: (\w+)\S*\s+Details: \{\s+State: (\w+)`)

func (k *kamailio) awaitOnlyRxPeer(name string) {
	k.Helper()
	var list string
	err := k.process.Await(name+" to be the only open Rx peer", func() bool {
		list, _ = lab.Output("kamcmd", "cdp.list_peers") // fails until Kamailio has started
		var open []string
		for _, peer := range peerState.FindAllStringSubmatch(list, -1) {
			if strings.HasSuffix(peer[2], "_Open") {
				open = append(open, peer[1])
			}
		}
		return len(open) == 1 && open[0] == name
	})
	if err != nil {
		k.Fatalf("%v\n%s", err, list)
	}
}

// originate has each phone call through Kamailio.
func (k *kamailio) originate(phones []sim.Phone, flow lab.Flow) *calls {
	k.Helper()
	flow.Handsets = true
	return k.place(lab.Calls{Flow: flow, Phones: phones, Caller: phones[0].Addr, NextHop: lab.PCSCF, Callee: lab.SCSCF})
}

// wantAuthorized checks that Kamailio has had success for so many AARs, and for every AAR that it sent.
func (k *kamailio) wantAuthorized(aars int) {
	k.Helper()
	if got := k.counter("successful_media_aars"); got != aars {
		k.Errorf("Kamailio had success for %d AARs, want %d", got, aars)
	}
	if strings.Contains(k.process.Log(), "the AAR failed") {
		k.Error("an AAR of Kamailio's failed")
	}
}

func (k *kamailio) counter(name string) int {
	k.Helper()
	out, err := lab.Output("kamcmd", "stats.get_statistics", name)
	k.must(err)
	_, value, _ := strings.Cut(out, "=")
	n, err := strconv.Atoi(strings.TrimSpace(value))
	k.must(err)
	return n
}

func TestBehindKamailioThePRACKCarriesThe4GCell(t *testing.T) {
	k := withKamailio(t)
	phones := k.newPhones(10, sim.Fallback)
	k.originate(phones, lab.Flow{Move: afterFallback}).finish().wantFallback(phones, "PRACK", "BYE")
	k.wantAuthorized(len(phones))
	k.awaitRest()
}

func TestBehindKamailioTheUPDATEMakesUpForAPRACKThatBeatTheReport(t *testing.T) {
	k := withKamailio(t)
	phones := k.newPhones(10, sim.Fallback)
	c := k.originate(phones, lab.Flow{Update: afterFallback}).finish()
	c.wantFallback(phones, "UPDATE", "BYE")
	k.wantAuthorized(2 * len(phones))
	k.awaitRest()
}

func TestBehindKamailioAVoNRCallKeepsIts5GCellAndGetsNoMarker(t *testing.T) {
	k := withKamailio(t)
	phones := k.newPhones(3, sim.VoNR)
	c := k.originate(phones, lab.Flow{StaysOnNR: true, Move: afterFallback}).finish()
	for _, p := range phones {
		for _, message := range []string{"INVITE", "PRACK", "BYE"} {
			c.wantAtCallee(p, message, onNR(p))
		}
	}
	k.awaitRest()
}

func TestBehindKamailioEveryEndingFreesTheCallAndItsSessions(t *testing.T) {
	for _, ending := range []lab.Ending{lab.CalleeHangsUp, lab.Cancelled, lab.Busy} {
		t.Run(string(ending), func(t *testing.T) {
			k := withKamailio(t)
			phones := k.newPhones(5, sim.Fallback)
			k.originate(phones, lab.Flow{Ending: ending}).finish().wantFallback(phones)
			k.wantAuthorized(len(phones))
			k.awaitRest()
		})
	}
}

func TestBehindKamailioTheResponsesOfACalledPhoneCarryItsCell(t *testing.T) {
	k := withKamailio(t)
	phones := k.newPhones(1, sim.Fallback)
	p := phones[0]
	c := k.place(lab.Calls{
		Flow: lab.Flow{Terminating: true, Move: afterFallback}, Phones: phones, Caller: lab.SCSCF, NextHop: lab.Core, Callee: p.Addr,
	}).finish()
	c.wantCalleeLocated(p)
	k.wantAuthorized(1)
	k.awaitRest()
}

func TestKamailioOverwritesTheAddressThatAPhoneClaims(t *testing.T) {
	k := withKamailio(t)
	other := k.newPhones(1, sim.Fallback)[0].Addr.Addr().String()
	for _, claim := range []string{
		";ue-ip=" + other, `; "UE-IP=` + other + `"`, ";network-provided;ue-ip=" + other, ", 3GPP-NR;ue-ip=" + other,
		"\nP-Access-Network-Info: 3GPP-NR;network-provided;ue-ip=" + other,
	} {
		phones := k.newPhones(1, sim.Fallback)
		k.originate(phones, lab.Flow{Claim: claim}).finish().wantFallback(phones)
	}
	k.awaitRest()
}
