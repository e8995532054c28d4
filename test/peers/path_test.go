//go:build peers && linux

package peers

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"epsfb/internal/sim"
	"epsfb/internal/sim/sipwire"
	"epsfb/test/lab"
)

// withPath is the edit that turns sip.path on.
var withPath = []string{"\nsip:\n", "\nsip:\n  path: true\n"}

const (
	pathOfKamailio = "<sip:127.0.0.1:5060;lr;ob>"
	pathOfSidecar  = "<sip:127.0.0.1:5072;lr;ob>"
)

// withKamailioAndPath is withKamailio with sip.path on, and one phone.
func withKamailioAndPath(t *testing.T, kamailioFlags ...string) (*kamailio, sim.Phone) {
	r := newRig(t)
	r.kamailioFlags = kamailioFlags
	r.startPCF(lab.PCF)
	r.startSidecar(withPath...)
	k := r.startKamailio()
	k.awaitSidecar(1)
	return k, r.newPhones(1, sim.Fallback)[0]
}

// register has the phone register with outbound at Kamailio's own registrar, and checks the Path that it stores.
func (k *kamailio) register(p sim.Phone, wantPath ...string) string {
	k.Helper()
	registrar, err := k.lab.Registrar()
	k.must(err)
	defer registrar.Kill()
	responses := make(chan *sipwire.Message, 16)
	socket, err := sipwire.ListenAt("udp", p.Addr, func(m *sipwire.Message, _ netip.AddrPort) { responses <- m })
	k.must(err)
	defer socket.Close()

	identity := "<sip:" + p.Number + "@" + lab.Realm + ">"
	d := sipwire.Dialog{
		CallID: "register" + time.Now().Format("150405.000000"), Local: identity + ";tag=r", Remote: identity, Target: "sip:" + lab.Realm,
		Vias: []string{socket.Via()},
	}
	contact := "<sip:" + p.Number + "@" + p.Addr.String() + `>;reg-id=1;+sip.instance="<urn:gsma:imei:35000000-000000-0>"`
	k.must(socket.Send(d.Request("REGISTER").Add("Contact", contact).Add("Supported", "path, outbound").Bytes(), lab.PCSCF))
	if !eventually(func() bool { return len(responses) > 0 }) {
		k.Fatal("the REGISTER got no response")
	}
	response := <-responses
	path := strings.Join(response.Values("Path"), ", ")
	if response.Status != 200 || response.Get("Require") != "outbound" || path != strings.Join(wantPath, ", ") {
		k.Fatalf("want 200 with outbound and the Path %s, but got:\n%s", wantPath, response.Bytes())
	}
	return path
}

// terminate calls the phone as an S-CSCF does, along its Path.
func (k *kamailio) terminate(p sim.Phone, path string, flow lab.Flow) *calls {
	k.Helper()
	first, _, _ := strings.Cut(strings.TrimPrefix(path, "<sip:"), ";")
	flow.Terminating, flow.Path = true, path
	return k.place(lab.Calls{Flow: flow, Phones: []sim.Phone{p}, Caller: lab.SCSCF, NextHop: netip.MustParseAddrPort(first), Callee: p.Addr})
}

func (c *calls) wantCalleeLocated(p sim.Phone) {
	c.Helper()
	if got, _ := c.pani(p, "BYE", false); got != onLTE(p)+marker {
		c.Errorf("the 200 to the BYE has P-Access-Network-Info\n got %s\nwant %s", got, onLTE(p)+marker)
	}
}

func TestCalledPhoneBehindKamailioIsReachedWhetherTheSidecarIsAliveOrDead(t *testing.T) {
	k, p := withKamailioAndPath(t)
	path := k.register(p, pathOfKamailio)
	// A phone that is slow to answer paging must not look like a dead sidecar.
	c := k.terminate(p, path, lab.Flow{Paging: 3 * time.Second, Move: afterFallback, DialogHop: lab.Core}).finish()
	if got, _ := c.pani(p, "183", false); got != onNR(p) {
		t.Errorf("the 183 has P-Access-Network-Info\n got %s\nwant %s", got, onNR(p))
	}
	c.wantCalleeLocated(p)
	k.awaitRest()
	if strings.Contains(k.process.Log(), "it goes around") {
		t.Error("the INVITE went around a live sidecar")
	}

	k.blindProbe()
	k.sidecar.Kill()
	k.terminate(p, path, lab.Flow{}).finish()
	k.must(k.process.AwaitLog("epsfb did not answer a INVITE", 1))

	k.awaitBypass()
	k.terminate(p, path, lab.Flow{}).finish()
	path = k.register(p, pathOfKamailio)

	k.startSidecar(withPath...)
	k.awaitSidecar(2)
	p = k.newPhones(1, sim.Fallback)[0]
	k.terminate(p, path, lab.Flow{Move: afterFallback, DialogHop: lab.Core}).finish().wantCalleeLocated(p)
}

func TestEveryEndingOfACallThatKamailioSendsToTheSidecarAndBackFreesIt(t *testing.T) {
	k, _ := withKamailioAndPath(t)
	for _, ending := range []lab.Ending{lab.CalleeHangsUp, lab.Cancelled, lab.Busy} {
		k.terminate(k.newPhones(1, sim.Fallback)[0], pathOfKamailio, lab.Flow{Ending: ending}).finish()
	}
	k.awaitMetric("epsfb_calls_total", 3)
	k.awaitRest()
}

// This is what any P-CSCF gets that sends its REGISTERs through a sidecar with sip.path.
func TestSidecarInThePathKeepsOutboundAndStopsTerminatingCallsUntilItIsBack(t *testing.T) {
	k, p := withKamailioAndPath(t, "-A", "EPSFB_REGISTERS=1")
	path := k.register(p, pathOfSidecar, pathOfKamailio)
	k.terminate(p, path, lab.Flow{Move: afterFallback}).finish().wantCalleeLocated(p)
	k.awaitRest()

	k.sidecar.Kill()
	c := k.terminate(p, path, lab.Flow{})
	c.awaitAtCaller([]sim.Phone{p}, "INVITE")
	k.awaitBypass()
	if _, came := c.pani(p, "INVITE", true); came {
		t.Error("the INVITE passed a dead sidecar")
	}
	k.startSidecar(withPath...)
	c.finish() // on a retransmission
}
