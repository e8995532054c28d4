package trace

import (
	"slices"
	"time"

	"epsfb/internal/call"
)

// Setups sums up the times from INVITE to 180 of one kind of call.
type Setups struct {
	Type        string
	Optimised   bool
	Calls       int
	Median, P95 Millis
	MedianHold  Millis
}

// Setups covers the recent calls that rang. The older notable ones would skew it.
func (v View) Setups() []Setups {
	type kind struct {
		callType  call.Type
		optimised bool
	}
	setups, holds := map[kind][]time.Duration{}, map[kind][]time.Duration{}
	for i := range v.Ring.recent {
		s := &v.Ring.recent[i]
		s.mu.Lock()
		h := s.header
		s.mu.Unlock()
		if k := (kind{h.callType, h.optimised}); h.setup > 0 {
			setups[k], holds[k] = append(setups[k], h.setup), append(holds[k], h.hold)
		}
	}
	var all []Setups
	for _, t := range [...]call.Type{call.EPSFallback, call.VoNR, call.VoLTE, call.Other} {
		for _, optimised := range [...]bool{true, false} {
			k := kind{t, optimised}
			if d := setups[k]; len(d) > 0 {
				all = append(all, Setups{t.String(), optimised, len(d), percentile(d, 50), percentile(d, 95), percentile(holds[k], 50)})
			}
		}
	}
	return all
}

// percentile is by nearest rank. It sorts times.
func percentile(times []time.Duration, percent int) Millis {
	slices.Sort(times)
	return MillisOf(times[(len(times)*percent+99)/100-1])
}
