//go:build peers && linux

package peers

import (
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/test/lab"
)

const (
	// fallbackTime is how long the PCF takes to move a phone to LTE.
	fallbackTime = 700 * time.Millisecond
	// afterFallback is a pause by whose end the 4G report has come, even on a busy machine.
	afterFallback = 2 * time.Second
	phonePort     = 6000
)

// rig is one test's network. The PCF is simulated, since no open-source PCF sends location reports.
type rig struct {
	*testing.T
	lab     *lab.Lab
	pcf     *sim.PCF
	sidecar *lab.Process
	phones  sync.Map // netip.Addr to sim.Phone
	serial  int

	// These apply to the phones and the Kamailio that are made after they are set.
	core          sim.Core
	withoutMedia  sim.WithoutMedia
	kamailioFlags []string
}

func newRig(t *testing.T) *rig {
	l, err := lab.New()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(l.Logs(12))
		}
		l.Close()
	})
	return &rig{T: t, lab: l}
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) startPCF(listen netip.AddrPort) {
	var err error
	r.pcf, err = sim.StartPCF(sim.PCFOptions{
		Listen: listen, Identity: rxwire.Identity{Host: "pcf." + lab.Realm, Realm: lab.Realm}, Log: zap.NewNop(),
		Delays: sim.Delays{Report: 20 * time.Millisecond},
		Phone: func(ue netip.Addr) (sim.Phone, bool) {
			found, _ := r.phones.Load(ue)
			phone, known := found.(sim.Phone)
			return phone, known
		},
	})
	r.must(err)
	r.Cleanup(r.pcf.Close)
}

// copyConfig puts a file that we ship into the lab, with each pair of old and new text applied.
func (r *rig) copyConfig(dir, name string, edits ...string) {
	r.Helper()
	shipped, err := os.ReadFile("../../configs/" + dir + name)
	r.must(err)
	text := string(shipped)
	for edit := range slices.Chunk(edits, 2) {
		if !strings.Contains(text, edit[0]) {
			r.Fatalf("configs/%s%s does not hold %q", dir, name, edit[0])
		}
		text = strings.ReplaceAll(text, edit[0], edit[1])
	}
	r.must(r.lab.Write(name, text))
}

// clientMode is the edit that turns the sample configuration into that of an AF.
var clientMode = []string{"mode: proxy", "mode: client", "listen: 127.0.0.1:3868", ""}

// startSidecar runs epsfb on the sample configuration, and waits for its Rx link.
func (r *rig) startSidecar(edits ...string) {
	r.Helper()
	// A busy machine must not make a hold run out.
	r.copyConfig("", "epsfb.yaml", append([]string{" timeout: 1500ms", " timeout: 10s"}, edits...)...)
	r.must(r.lab.Write("cells.csv", string(sim.CellMap())))
	var err error
	r.sidecar, err = r.lab.Sidecar(binaryIn(lab.WorkDir()), "epsfb.yaml")
	r.must(err)
	r.must(r.sidecar.AwaitLog("Rx link is open", 1))
}

func (r *rig) metric(name string) float64 {
	r.Helper()
	values, err := lab.Metrics(name)
	r.must(err)
	return values[0]
}

func (r *rig) awaitMetric(name string, want float64) {
	r.Helper()
	if !eventually(func() bool { return r.metric(name) == want }) {
		r.Fatalf("%s is %v, want %v", name, r.metric(name), want)
	}
}

// eventually polls for up to 20 s.
func eventually(done func() bool) bool {
	for deadline := time.Now().Add(20 * time.Second); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

func (r *rig) awaitNoPCFSession() {
	r.Helper()
	if !eventually(func() bool { return r.pcf.Sessions() == 0 }) {
		r.Fatalf("the PCF has %d sessions left", r.pcf.Sessions())
	}
}

// awaitRest waits until epsfb and the PCF hold no call and no session, and checks that epsfb met no fault.
func (r *rig) awaitRest() {
	r.Helper()
	r.awaitMetric("epsfb_calls_active", 0)
	r.awaitMetric("epsfb_rx_sessions_active", 0)
	r.awaitNoPCFSession()
	for _, name := range []string{"epsfb_sip_errors_total", "epsfb_rx_errors_total"} {
		if n := r.metric(name); n != 0 {
			r.Errorf("%s is %v\n%s", name, n, r.sidecar.Log())
		}
	}
}

// newPhones attaches phones that share no number, address or cell, so that a location on the wrong call shows.
func (r *rig) newPhones(n int, voice sim.Voice) []sim.Phone {
	phones := make([]sim.Phone, n)
	for i := range phones {
		r.serial++
		p := sim.NewPhone(r.serial, voice)
		p.Addr, p.Move = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 1, byte(r.serial)}), phonePort), fallbackTime
		p.Core, p.WithoutMedia = r.core, r.withoutMedia
		r.phones.Store(p.Addr.Addr(), p)
		phones[i] = p
	}
	return phones
}
