package demo

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/sim"
)

// MaxRate bounds the calls a second of a Stream.
const MaxRate = 1000

// Stream describes calls that keep coming.
type Stream struct {
	HTTP     netip.AddrPort
	Rate     int           // calls a second
	Duration time.Duration // 0 for as long as the context lasts
	Delays   sim.Delays
}

// kind is one kind of call in the mix.
type kind struct {
	voice    sim.Voice
	core     sim.Core
	pcscf    sim.Authorize
	dial     string // a mobile number if empty
	unmapped bool
}

// mix is placed in turn. About half of its 5G calls fall back, as in the paper's busy hour.
var mix = []kind{
	{voice: sim.Fallback, core: sim.Standard},
	{voice: sim.VoNR},
	{voice: sim.Fallback, core: sim.Legacy},
	{voice: sim.VoLTE},
	{voice: sim.VoNR, unmapped: true},
	{voice: sim.VoNR, core: sim.Silent},
	{voice: sim.Fallback, core: sim.Standard, dial: "urn:service:sos"},
	{voice: sim.Fallback, core: sim.Standard, pcscf: sim.OnAnswer},
	{voice: sim.VoNR, pcscf: sim.AfterInvite},
	{voice: sim.Fallback, unmapped: true},
	{voice: sim.VoNR},
	{voice: sim.VoLTE},
	{voice: sim.Fallback, core: sim.Standard, dial: shortNumber},
	{voice: sim.VoNR},
	{voice: sim.Fallback, core: sim.Standard, pcscf: sim.AfterInvite},
	{voice: sim.VoNR},
	{voice: sim.Fallback},
}

// reloadEvery is how often the cell map is reloaded, so that the dashboards have reloads to show.
const reloadEvery = time.Minute

// Serve runs one sidecar under a mix of calls, and says on out where to watch it.
func Serve(ctx context.Context, s Stream, out io.Writer) error {
	bed, err := newTestbed(ctx, sim.Options{Delays: s.Delays}, &settings{http: s.HTTP.String(), policy: "always", probe: true}, zap.NewNop())
	if err != nil {
		return err
	}
	defer bed.close()
	fmt.Fprintf(out, "Status page: http://%s/\nMetrics:     http://%[1]s/metrics\n", bed.sidecar.HTTPAddr())
	fmt.Fprintf(out, "Placing %d simulated calls a second. Ctrl-C stops.\n", s.Rate)

	if s.Duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.Duration)
		defer cancel()
	}
	var completed, failed atomic.Int64
	count := func(r sim.Result) {
		if r.Err != nil {
			failed.Add(1)
		} else {
			completed.Add(1)
		}
	}
	tick := time.NewTicker(time.Second / time.Duration(s.Rate))
	defer tick.Stop()
	var reloaded time.Time
	for serial := 0; ctx.Err() == nil; serial++ {
		if time.Since(reloaded) > reloadEvery {
			if err := bed.sidecar.Reload(false); err != nil {
				return err
			}
			reloaded = time.Now()
		}
		bed.network.Place(mix[serial%len(mix)].call(serial, &s.Delays), count)
		select {
		case <-ctx.Done():
		case <-tick.C:
		}
	}
	fmt.Fprintf(out, "Calls completed: %d\n", completed.Load())
	if n := failed.Load(); n > 0 {
		return fmt.Errorf("calls failed: %d", n)
	}
	return nil
}

func (k kind) call(serial int, delays *sim.Delays) sim.Call {
	const steps = 50 // in the spread of fallback times
	phone := sim.NewPhone(serial%sim.MaxPhones, k.voice)
	switch {
	case k.unmapped:
		phone.NR.TAC, phone.NR.ID = "C10001", fmt.Sprintf("C0000000%d", serial%5)
		phone.LTE.TAC, phone.LTE.ID = "C101", fmt.Sprintf("C00000%d", serial%5)
	case serial%len(mix) == 0: // the only cells that have rows of their own in the map
		paper := sim.PaperPhone(k.voice)
		phone.NR, phone.LTE = paper.NR, paper.LTE
	}
	phone.Core, phone.Move = k.core, delays.FallbackOf(serial%steps, steps)
	call := sim.Call{Phone: phone, Dial: k.dial, Authorize: k.pcscf}
	if k.dial == "" {
		call.Dial = mobile
	}
	return call
}
