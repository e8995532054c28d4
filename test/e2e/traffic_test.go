package e2e

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"epsfb/internal/sim"
)

const (
	// secondsInFlight bounds the calls in progress, which slows the callers down on a machine that cannot keep up.
	secondsInFlight = 4
	// lockstep is how long the simulated network waits for the sidecar. It is less than longHold.
	lockstep = 8 * time.Second
	// bearableLoss is how many datagrams a call may lose and still be held to its exact outcome. With more, the
	// retransmissions can outlast the network's patience.
	bearableLoss = 3
	// longTalk keeps some calls up, so that every fault meets calls in progress.
	longTalk = 3 * time.Second
)

// variant is a way to run the sidecar under traffic.
type variant struct {
	client bool
	probe  string // rx.probe_form; empty for no probes
}

func (v variant) String() string {
	mode := map[bool]string{false: "proxy", true: "client"}[v.client]
	if v.probe == "" {
		return mode + " without probes"
	}
	return mode + " with " + v.probe + " probes"
}

func (v variant) setup() setup {
	// The simulated core loses datagrams and shares the machine, so it may be silent for long.
	s := setup{client: v.client, hold: longHold, sip: "next_hop_timeout: 30s"}
	if !*soakSheds {
		s.sip += ", overload_wait: 0s"
	}
	if v.probe != "" {
		s.rx = "probe: true, probe_form: " + v.probe
	}
	return s
}

// traffic is calls of every kind in the simulated network, and the judge of what reaches the core.
type traffic struct {
	variant
	t       *testing.T
	dir     string
	network *sim.Network
	at      addresses
	// outages is odd while the PCF or the sidecar is away. A call during which it changed may go without a location.
	outages atomic.Int64

	mu                             sync.Mutex
	calls, lost, wrong, shed       int
	exact, exactFallbacks, early   int // of the calls that met no fault
	disturbed, keptThroughTheFault int
	unprobed                       int // of the calls that met no fault and needed a probe ahead of their AAR
}

func newTraffic(t *testing.T, v variant, loss float64) *traffic {
	t.Helper()
	const ms = time.Millisecond
	network, err := sim.Start(sim.Options{Loss: loss, Lockstep: lockstep, Delays: sim.Delays{
		Answer: 2 * ms, FallbackAnswer: 3 * ms, Report: 5 * ms, Progress: 40 * ms, Acknowledge: 20 * ms, Alert: 20 * ms,
		Ring: 20 * ms, Talk: 100 * ms,
	}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(network.Close)
	return &traffic{variant: v, t: t, dir: t.TempDir(), network: network}
}

func (tr *traffic) connect() {
	tr.t.Helper()
	rx := tr.at.rx
	if tr.client {
		rx = addresses{}.rx
	}
	if err := tr.network.Connect(tr.at.access, rx); err != nil {
		tr.t.Fatal(err)
	}
}

// The lengths of these lists and longTalkEvery share no factor, so calls go through every combination.
var (
	voices        = []sim.Voice{sim.Fallback, sim.VoNR, sim.Fallback, sim.VoLTE, sim.Fallback}
	cores         = []sim.Core{sim.Standard, sim.Upgraded, sim.Legacy}
	pcscfs        = []sim.Call{{Authorize: sim.BeforeInvite}, {Authorize: sim.AfterInvite}, {Authorize: sim.OnAnswer}, {Hold: true}}
	fatesOfProbes = [11]sim.WithoutMedia{sim.Refuse, sim.AcceptAndNeverReport, sim.AcceptSignalling}
)

const longTalkEvery = 7

func (tr *traffic) call(serial int) sim.Call {
	c := pcscfs[serial%len(pcscfs)]
	if tr.client {
		c = sim.Call{Authorize: sim.Never}
	}
	c.Phone, c.Dial = sim.NewPhone(serial, voices[serial%len(voices)]), mobile
	c.Phone.Core, c.Phone.Move = cores[serial%len(cores)], 250*time.Millisecond
	// Only where the AAR with audio is sure to be there: a failed probe for a call without one ends the wait.
	if c.Hold || tr.client {
		c.Phone.WithoutMedia = fatesOfProbes[serial%len(fatesOfProbes)]
	}
	if serial%longTalkEvery == 0 {
		c.Talk = longTalk
	}
	return c
}

// run places the calls and waits for their ends, which the simulator's own timers bound. It calls between after each.
func (tr *traffic) run(calls, rate int, between func(serial int)) {
	inFlight := make(chan struct{}, secondsInFlight*rate)
	next := time.Now()
	for serial := range calls {
		inFlight <- struct{}{}
		if next = next.Add(time.Second / time.Duration(rate)); time.Since(next) > 50*time.Millisecond {
			next = time.Now() // a stall is not made up for with a burst
		}
		time.Sleep(time.Until(next))
		began := tr.outages.Load()
		tr.network.Place(tr.call(serial), func(r sim.Result) {
			tr.judge(serial, r, began%2 == 1 || began != tr.outages.Load())
			<-inFlight
		})
		between(serial)
	}
	for range cap(inFlight) {
		inFlight <- struct{}{}
	}
}

// duringOutage runs a fault, which must return once the sidecar has its links again.
func (tr *traffic) duringOutage(fault func()) {
	tr.outages.Add(1)
	defer tr.outages.Add(1)
	fault()
}

// truths lists every value that is true of the phone at some time in its call.
func truths(serial int, p sim.Phone) []string {
	var values []string
	for _, nr := range []bool{true, false} {
		cell := p.LTE
		if nr {
			cell = p.NR
		}
		if p.Voice == sim.Fallback || cell == p.Idle() {
			values = append(values, written(serial, nr), sim.OwnPANI(cell), sim.OwnPANI(cell)+domainOf(serial, nr),
				p.NetworkPANI(cell.Class(), cell), p.NetworkPANI(cell.Class(), noCell))
		}
	}
	if p.Voice == sim.Fallback {
		moving := p.NetworkPANI("3GPP-E-UTRAN", noCell) + marker
		values = append(values, written(serial, false)+marker, moving, strings.Replace(moving, ";ue-ip", domainOf(serial, true)+";ue-ip", 1))
	}
	return values
}

// reportsEarly says whether the core must have given the 5G cell of a call that falls back.
func (tr *traffic) reportsEarly(c sim.Call) bool {
	return c.Phone.Core == sim.Upgraded || c.Authorize == sim.OnAnswer || tr.needsProbeAhead(c)
}

// needsProbeAhead says whether a call falls back, and has its 5G cell thanks to a probe ahead of its AAR.
func (tr *traffic) needsProbeAhead(c sim.Call) bool {
	switch {
	case c.Phone.Voice != sim.Fallback, c.Phone.Core == sim.Upgraded, c.Authorize == sim.OnAnswer:
		return false
	case c.Phone.WithoutMedia == sim.AcceptSignalling:
		return tr.probe == "signalling"
	default:
		return tr.probe != "" && c.Phone.WithoutMedia == sim.Accept
	}
}

// outcome is the one value that the INVITE must carry, and the one that each later request must.
func (tr *traffic) outcome(serial int, r sim.Result) (invite, later string) {
	if r.Phone.Voice != sim.Fallback {
		idle := written(serial, r.Phone.Voice == sim.VoNR)
		return idle, idle
	}
	later = written(serial, false) + marker
	// Without probes, a late AAR can still make the sidecar ask first on a session of its own.
	if tr.reportsEarly(r.Call) || r.FirstReport == r.Phone.NR {
		return written(serial, true), later
	}
	return later, later
}

// asWritten leaves out ue-ip and ue-port in client mode, where there is no P-CSCF value to take them from.
func (tr *traffic) asWritten(p sim.Phone, value string) string {
	if !tr.client {
		return value
	}
	return strings.Replace(value, fmt.Sprintf(";ue-ip=[%s];ue-port=44726", p.Addr.Addr()), "", 1)
}

var requestsOfACall = []string{"INVITE", "PRACK", "ACK", "BYE"}

func (tr *traffic) judge(serial int, r sim.Result, metOutage bool) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.calls++
	complain := func(count *int, fault error) {
		if *count++; *count <= 10 {
			_, ladder, _ := tr.at.fetch(http.MethodGet, "/calls?format=text&number="+url.QueryEscape(r.Phone.Number)) // none if it is down
			tr.t.Errorf("%s: call %d (voice %d, core %d, without media %d, authorize %d, hold %t, lost %d, outage %t, set-up %v): %v\n%s",
				tr.variant, serial, r.Phone.Voice, r.Phone.Core, r.Phone.WithoutMedia, r.Authorize, r.Hold, r.Lost, metOutage, r.Setup, fault, ladder)
		}
	}
	if r.Err != nil {
		complain(&tr.lost, r.Err)
		return
	}
	check := tr.checkExact
	if r.BothWays && !metOutage { // a sidecar that was killed does not know what it had refused
		complain(&tr.wrong, errors.New("one copy of the INVITE was refused, and another was passed on"))
	}
	if r.WentAround {
		tr.shed++
	}
	if metOutage || r.WentAround || r.Lost > bearableLoss {
		check = tr.checkDisturbed
	}
	if err := check(serial, r); err != nil {
		complain(&tr.wrong, err)
	}
}

func (tr *traffic) checkExact(serial int, r sim.Result) error {
	invite, later := tr.outcome(serial, r)
	if tr.needsProbeAhead(r.Call) && r.FirstReport == r.Phone.LTE {
		tr.unprobed++ // settle asks why
		invite = later
	}
	for _, method := range requestsOfACall {
		want := later
		if method == "INVITE" {
			want = invite
		}
		got, came := r.PANI[method]
		if !came && method == "ACK" && r.Lost > 0 {
			continue // the BYE can end the call before the ACK is sent again
		}
		if want = tr.asWritten(r.Phone, want); !slices.Equal(got, []string{want}) {
			return fmt.Errorf("the %s has\n got %q\nwant %q", method, got, want)
		}
	}
	tr.exact++
	if r.Phone.Voice == sim.Fallback {
		tr.exactFallbacks++
		if invite != later {
			tr.early++
		}
	}
	return nil
}

// checkDisturbed allows a call to go without a location. It may not carry a false one, or lose the one that it had.
func (tr *traffic) checkDisturbed(serial int, r sim.Result) error {
	allowed := truths(serial, r.Phone)
	for i, value := range allowed {
		allowed[i] = tr.asWritten(r.Phone, value)
	}
	for _, method := range slices.Sorted(maps.Keys(r.PANI)) {
		values := r.PANI[method]
		if len(values) == 0 || slices.ContainsFunc(values, func(v string) bool { return !slices.Contains(allowed, v) }) {
			return fmt.Errorf("the %s has %q", method, values)
		}
	}
	tr.disturbed++
	_, later := tr.outcome(serial, r)
	final := []string{tr.asWritten(r.Phone, later)}
	if !slices.Equal(r.PANI["PRACK"], final) {
		return nil
	}
	if !slices.Equal(r.PANI["BYE"], final) {
		return fmt.Errorf("the PRACK had %q, but the BYE has %q", final, r.PANI["BYE"])
	}
	tr.keptThroughTheFault++
	return nil
}

// checkUnprobed allows a call to go without its probe only while the sidecar says that it has paused them. A burst of the
// probes that the PCF is set to refuse, or a stall, can cause that. The next probe that gains must end it.
func (tr *traffic) checkUnprobed(paused bool) {
	tr.t.Helper()
	if tr.unprobed == 0 {
		return
	}
	say := tr.t.Errorf
	if paused && tr.unprobed < tr.early/2 {
		say = tr.t.Logf
	}
	say("%s: %d calls had no probe ahead. Probes were paused at some time: %t.", tr.variant, tr.unprobed, paused)
}

// settle checks that the calls left no session behind on either side.
func (tr *traffic) settle(probesPaused bool) {
	tr.t.Helper()
	tr.t.Logf("%s: %d calls, %d lost, %d with a wrong PANI. %d met no fault and had their exact outcome: %d of them fell back, "+
		"%d with the 5G cell on the INVITE. %d met a fault: %d of them had their last cell by the PRACK and kept it.",
		tr.variant, tr.calls, tr.lost, tr.wrong, tr.exact, tr.exactFallbacks, tr.early, tr.disturbed, tr.keptThroughTheFault)
	if tr.shed > 0 {
		tr.t.Logf("%s: the sidecar was overloaded, and %d calls went around it. Use a lower -rate, or -shed=false.", tr.variant, tr.shed)
	}
	if tr.early == 0 || tr.exact < tr.calls/10 {
		tr.t.Error("too few calls met no fault for the run to show anything")
	}
	tr.checkUnprobed(probesPaused)
	pcf := tr.network.PCF()
	if !withinAMinute(func() bool { return pcf.Sessions() == 0 }) {
		left := pcf.SessionIDs()
		tr.t.Errorf("the PCF has %d sessions left, such as %q", len(left), left[:min(len(left), 10)])
	}
	for _, gauge := range []string{"epsfb_calls_active", "epsfb_rx_sessions_active"} {
		if !withinAMinute(func() bool { return tr.at.metric(tr.t, gauge) == 0 }) {
			tr.t.Errorf("%s is still %v", gauge, tr.at.metric(tr.t, gauge))
		}
	}
}

// withinAMinute is eventually for any goroutine, and for waits that may be long.
func withinAMinute(holds func() bool) bool {
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}
