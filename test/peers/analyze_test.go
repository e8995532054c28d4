//go:build peers && linux

package peers

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

// analysis is the JSON of epsfb analyze.
type analysis struct {
	Calls     int
	CallTypes map[string]map[string]float64 `json:"call_types"`
	PCSCF     struct {
		AAROn       string `json:"aar_on"`
		HoldsInvite *bool  `json:"holds_invite"`
	}
	Warnings, Limits []string
}

func (r *rig) analyze(file string) (a analysis) {
	r.Helper()
	out, err := lab.Output(binaryIn(lab.WorkDir()), "analyze", "--json", file)
	r.must(err)
	r.must(json.Unmarshal([]byte(out), &a))
	return a
}

// firstTimes returns, by Call-ID, the time in ms of the first packet that passes a filter.
func (d decoded) firstTimes(filter string) map[string]float64 {
	d.Helper()
	times := map[string]float64{}
	for _, line := range slices.Backward(d.fields(filter, "sip.Call-ID", "frame.time_relative")) {
		callID, text, _ := strings.Cut(line, "\t")
		seconds, err := strconv.ParseFloat(text, 64)
		d.must(err)
		times[callID] = 1000 * seconds
	}
	return times
}

// The capture has every hop on one address: SIPp, Kamailio, epsfb and SIPp again, and Rx on both sides of epsfb.
func TestAnalyzeAgreesWithTsharkOnCallsThroughKamailio(t *testing.T) {
	r := newRig(t)
	stop := r.startCapture()
	r.startPCF(lab.PCF)
	r.startSidecar()
	k := r.startKamailio()
	k.awaitSidecar(1)
	phones := r.newPhones(5, sim.Fallback)
	k.originate(phones, lab.Flow{Move: afterFallback}).finish()
	r.awaitRest()
	d := stop()

	a := r.analyze(d.file)
	arrivals := d.firstTimes(fmt.Sprint(`sip.Method == "INVITE" && udp.srcport == `, phonePort))
	figures := a.CallTypes["eps_fallback"]
	if len(arrivals) != len(phones) || a.Calls != len(phones) || int(figures["calls"]) != len(phones) {
		t.Fatalf("tshark finds %d calls and analyze %d, with %v fallbacks; want %d", len(arrivals), a.Calls, figures["calls"], len(phones))
	}
	for key, filter := range map[string]string{
		"leaving":  fmt.Sprint(`sip.Method == "INVITE" && udp.srcport == `, lab.PCSCF.Port()),
		"progress": fmt.Sprint("sip.Status-Code == 183 && udp.dstport == ", phonePort),
		"setup":    fmt.Sprint("sip.Status-Code == 180 && udp.dstport == ", phonePort),
	} {
		var times []float64
		mean := 0.0
		for callID, at := range d.firstTimes(filter) {
			times, mean = append(times, at-arrivals[callID]), mean+(at-arrivals[callID])/float64(len(phones))
		}
		slices.Sort(times)
		for name, want := range map[string]float64{"_mean_ms": mean, "_median_ms": times[len(times)/2], "_p95_ms": times[len(times)-1]} {
			t.Logf("%s: analyze %v, tshark %.2f", key+name, figures[key+name], want)
			if math.Abs(figures[key+name]-want) > 0.51 {
				t.Errorf("%s differs", key+name)
			}
		}
	}
	if holds := a.PCSCF.HoldsInvite; a.PCSCF.AAROn != "answer" || holds == nil || *holds {
		t.Errorf("Kamailio is taken for %+v, but sends its AAR on the answer and holds nothing", a.PCSCF)
	}
	if int(figures["aaa_calls"]) != len(phones) || len(a.Warnings)+len(a.Limits) > 0 {
		t.Errorf("%v calls have an AAA, with warnings %q and limits %q", figures["aaa_calls"], a.Warnings, a.Limits)
	}
}

func TestTsharkDecodesTheDemosCapture(t *testing.T) {
	r := newRig(t)
	d := decoded{r, r.lab.Path("demo.pcap")}
	_, err := lab.Output(binaryIn(lab.WorkDir()), "demo", "--pcap", d.file, "--calls", "5")
	r.must(err)
	for _, line := range d.fields(faulty, "frame.number", "_ws.col.Info", "_ws.expert.message") {
		t.Errorf("tshark objects to frame %s", line)
	}
	if rang := d.firstTimes("sip.Status-Code == 180"); len(rang) != 5 || r.analyze(d.file).Calls != 5 {
		t.Errorf("tshark finds %d calls that rang and analyze %d, want 5", len(rang), r.analyze(d.file).Calls)
	}
}
