package sim

import (
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"epsfb/internal/sim/sipwire"
)

const ms = time.Millisecond

func quick() Delays {
	return Delays{Answer: ms, FallbackAnswer: ms, Report: 5 * ms, Progress: 10 * ms, Acknowledge: 10 * ms, Alert: 10 * ms}
}

// direct starts a network with no sidecar in it.
func direct(t *testing.T, opts Options) *Network {
	t.Helper()
	n, err := Start(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	if err := n.Connect(n.CoreAddr(), n.PCF().Addr()); err != nil {
		t.Fatal(err)
	}
	return n
}

// place returns the results of calls that all succeeded. A call that cannot go on fails by its own timers.
func place(t *testing.T, n *Network, calls ...Call) []Result {
	t.Helper()
	done := make(chan Result, len(calls))
	for _, c := range calls {
		c.Dial = "tel:+8613900001111"
		n.Place(c, func(r Result) { done <- r })
	}
	var results []Result
	for range calls {
		r := <-done
		if r.Err != nil {
			t.Fatal(r.Err)
		}
		results = append(results, r)
	}
	return results
}

func TestPaperDelaysAddUpToThePapersMeans(t *testing.T) {
	d := PaperDelays()
	rest := d.Progress + d.Acknowledge + d.Alert
	var sum time.Duration
	for i := range 50 {
		sum += d.FallbackOf(i, 50)
	}
	got := []time.Duration{d.Report + rest, (sum/50 + rest).Round(ms), d.FallbackOf(0, 50)}
	if want := []time.Duration{1967 * ms, 2927 * ms, 970 * ms}; !slices.Equal(got, want) {
		t.Errorf("VoNR, fallback and the traced report take %v, want %v", got, want)
	}
}

func TestPCSCFThatHoldsWaitsForThe4GCell(t *testing.T) {
	t.Parallel()
	phone, d := PaperPhone(Fallback), quick()
	phone.Move = 200 * ms
	r := place(t, direct(t, Options{Delays: d}), Call{Phone: phone, Hold: true})[0]
	if least := phone.Move + d.Progress + d.Acknowledge + d.Alert; r.Setup < least {
		t.Errorf("set up in %v, but the steps take %v", r.Setup, least)
	}
	want := []string{
		"3GPP-NR-TDD;utran-cell-id-3gpp=46001DE0400DE0575000",
		"3GPP-E-UTRAN;utran-cell-id-3gpp=46001D80A599A41F;network-provided;ue-ip=[2001:db8::1];ue-port=44726",
	}
	if !slices.Equal(r.PANI["INVITE"], want) {
		t.Errorf("INVITE has %q, want %q", r.PANI["INVITE"], want)
	}
}

func TestPhoneSendsNoPRACKBeforeItIsOnLTE(t *testing.T) {
	t.Parallel()
	phone, d := PaperPhone(Fallback), quick()
	phone.Move, d.Progress = 800*ms, 300*ms
	r := place(t, direct(t, Options{Delays: d}), Call{Phone: phone, Trace: true})[0]
	at := func(name string) time.Duration {
		return r.Events[slices.IndexFunc(r.Events, func(e Event) bool { return e.Name == name })].At
	}
	if at("PRACK") < phone.Move || at("180 INVITE") < at("PRACK")+d.Alert {
		t.Errorf("PRACK at %v and 180 at %v, with a fallback of %v", at("PRACK"), at("180 INVITE"), phone.Move)
	}
	if own := r.PANI["PRACK"][0]; !strings.HasPrefix(own, "3GPP-E-UTRAN-TDD;") {
		t.Errorf("the phone's PRACK says %s", own)
	}
}

func TestRetransmissionCarriesCallsThroughLoss(t *testing.T) {
	t.Parallel()
	var calls []Call
	for i := range 100 {
		calls = append(calls, Call{Phone: NewPhone(i, VoNR), Authorize: Authorize(i % 4)})
	}
	results := place(t, direct(t, Options{Delays: quick(), Loss: 0.02}), calls...)
	if !slices.ContainsFunc(results, func(r Result) bool { return r.Setup > t1 }) {
		t.Error("no call waited for a retransmission, so nothing was lost")
	}
}

func TestPCSCFConnectsAgainAndRepeatsAnAARThatHadNoAnswer(t *testing.T) {
	t.Parallel()
	d := quick()
	d.Answer, d.Report = 300*ms, 300*ms
	n := direct(t, Options{Delays: d})
	done := make(chan Result, 1)
	n.Place(Call{Phone: PaperPhone(VoNR), Dial: "tel:110", Hold: true}, func(r Result) { done <- r })
	for n.PCF().Sessions() == 0 {
		time.Sleep(ms)
	}
	n.PCF().Restart()
	r := <-done
	if r.Err != nil || r.FirstReport != r.Phone.NR || n.RxLinksOpened() > 2 || !strings.Contains(r.PANI["INVITE"][1], r.Phone.NR.String()) {
		t.Errorf("%d links, and the call ended as %+v", n.RxLinksOpened(), r)
	}
}

func TestTimersRunInTheOrderOfTheirDeadlinesAfterAStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c clock
		var ran []int
		c.Lock()
		for _, wait := range []int{3, 1, 4, 2} {
			timer := c.after(time.Duration(wait)*ms, func() { ran = append(ran, wait) })
			if wait == 2 {
				timer.stop()
			}
		}
		c.alarm.Reset(10 * ms) // as if the process had not run until then
		c.Unlock()
		time.Sleep(20 * ms)
		c.stop()
		if !slices.Equal(ran, []int{1, 3, 4}) {
			t.Errorf("ran %v", ran)
		}
	})
}

func TestPCSCFSendsAnINVITEThatGot503StraightToTheCore(t *testing.T) {
	t.Parallel()
	n := direct(t, Options{Delays: quick()})
	var busy atomic.Pointer[sipwire.Socket]
	socket, err := sipwire.Listen("udp", n.CoreAddr().Addr(), func(m *sipwire.Message, from netip.AddrPort) {
		if m.Method == "INVITE" {
			_ = busy.Load().Send(m.Reply(503, "busy").Bytes(), from) // the INVITE comes again if this is lost
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	busy.Store(socket)
	if err := n.Connect(socket.Addr(), netip.AddrPort{}); err != nil {
		t.Fatal(err)
	}
	if r := place(t, n, Call{Phone: PaperPhone(VoNR)})[0]; !r.WentAround {
		t.Error("the call did not go around")
	}
}
