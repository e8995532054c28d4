//go:build peers && linux

package peers

import (
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
	"epsfb/test/lab"
)

// awaitBypass waits until Kamailio knows that epsfb is dead, on SIP and on Rx.
func (k *kamailio) awaitBypass() {
	k.Helper()
	k.must(k.process.AwaitLog("epsfb is down", 1))
	k.awaitOnlyRxPeer("pcf")
}

// wantBypassed checks that the callee saw the phone's own value, as Kamailio passes it on.
func (c *calls) wantBypassed(p sim.Phone, message, access string, cell rxwire.Cell) {
	c.Helper()
	c.wantAtCallee(p, message, fmt.Sprintf("%s;ue-ip=%s;ue-port=%d;utran-cell-id-3gpp=%s", access, p.Addr.Addr(), p.Addr.Port(), cell))
}

func TestKamailioSendsNewCallsAroundADeadSidecarUntilItIsBack(t *testing.T) {
	k := withKamailio(t)
	k.sidecar.Kill()
	k.awaitBypass()
	around := k.newPhones(5, sim.Fallback)
	c := k.originate(around, lab.Flow{}).finish()
	for _, p := range around {
		c.wantBypassed(p, "INVITE", "3GPP-NR-TDD", p.NR)
	}
	k.wantAuthorized(len(around))
	k.awaitNoPCFSession()

	k.startSidecar()
	k.awaitSidecar(2)
	through := k.newPhones(5, sim.Fallback)
	k.originate(through, lab.Flow{Move: afterFallback}).finish().wantFallback(through, "PRACK")
	k.wantAuthorized(len(around) + len(through))
	k.awaitRest()
}

func TestAnINVITEThatKamailioSentToADeadSidecarGoesAroundIt(t *testing.T) {
	k := withKamailio(t)
	k.blindProbe()
	k.sidecar.Kill()
	phones := k.newPhones(5, sim.Fallback)
	c := k.originate(phones, lab.Flow{}).finish()
	for _, p := range phones {
		c.wantBypassed(p, "INVITE", "3GPP-NR-TDD", p.NR)
	}
	k.must(k.process.AwaitLog("epsfb did not answer a INVITE", len(phones)))
	k.awaitNoPCFSession()
}

// blindProbe gives the probe a head start of 3 s, so that calls are sure to be placed before it finds epsfb dead.
func (k *kamailio) blindProbe() {
	k.Helper()
	_, err := lab.Output("kamcmd", "pv.shvSet", "epsfb_missed", "int", "--", "-12")
	k.must(err)
}

func TestCallsInProgressGoAroundADeadSidecar(t *testing.T) {
	for name, talk := range map[string]time.Duration{
		"BYE after Kamailio has noticed": 5 * time.Second, "BYE before it has": 700 * time.Millisecond,
	} {
		t.Run(name, func(t *testing.T) {
			k := withKamailio(t)
			phones := k.newPhones(3, sim.Fallback)
			c := k.originate(phones, lab.Flow{Move: afterFallback, Talk: talk, ByeFromPCSCF: true})
			c.awaitAtCaller(phones, "ACK")
			time.Sleep(100 * time.Millisecond)
			k.sidecar.Kill()
			c.finish().wantFallback(phones, "PRACK")
			for _, p := range phones {
				c.wantBypassed(p, "BYE", "3GPP-E-UTRAN-FDD", p.LTE)
			}
		})
	}
}

// Without probes the sidecar has a session of its own for the whole call, which the BYE must end.
func TestCallsInProgressBehindKamailioOutliveARestart(t *testing.T) {
	withoutProbes := []string{"probe: true", "probe: false"}
	r := newRig(t)
	r.startPCF(lab.PCF)
	r.startSidecar(withoutProbes...)
	k := r.startKamailio()
	k.awaitSidecar(1)
	phones := k.newPhones(3, sim.Fallback)
	c := k.originate(phones, lab.Flow{Move: 4 * time.Second, Talk: 6 * time.Second})
	c.awaitAtCaller(phones, "183")
	k.sidecar.Kill()
	k.startSidecar(withoutProbes...)
	c.finish()
	k.awaitNoPCFSession()
}

func TestAnINVITEThatAnOverloadedSidecarRefusesGoesAroundIt(t *testing.T) {
	r := newRig(t)
	r.startPCF(lab.PCF)
	for _, side := range []netip.AddrPort{lab.Access, lab.Core} {
		var overloaded atomic.Pointer[sipwire.Socket]
		socket, err := sipwire.ListenAt("udp", side, func(m *sipwire.Message, from netip.AddrPort) {
			if status, answers := map[string]int{"OPTIONS": 200, "INVITE": 503}[m.Method]; answers {
				_ = overloaded.Load().Send(m.Reply(status, "busy").Bytes(), from) // Kamailio asks again
			}
		})
		r.must(err)
		overloaded.Store(socket)
		t.Cleanup(socket.Close)
	}
	k := r.startKamailio()
	k.must(k.process.AwaitLog("epsfb is up", 1))
	phones := k.newPhones(1, sim.Fallback)
	k.originate(phones, lab.Flow{}).finish().wantBypassed(phones[0], "INVITE", "3GPP-NR-TDD", phones[0].NR)
	k.must(k.process.AwaitLog("epsfb refused a INVITE", 1))
	k.terminate(k.newPhones(1, sim.Fallback)[0], pathOfKamailio, lab.Flow{}).finish()
	k.must(k.process.AwaitLog("epsfb refused a INVITE", 2))
}
