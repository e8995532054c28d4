package admin

import (
	"fmt"
	"math"

	"epsfb/internal/call"
	"epsfb/internal/ops/trace"
)

// chart has one bar for each kind of call, on an axis from zero to a round time.
type chart struct {
	Bars  []trace.Setups
	Ticks []trace.Millis
}

func newChart(bars []trace.Setups) chart {
	longest := trace.Millis(1)
	for _, b := range bars {
		longest = max(longest, b.P95)
	}
	const mostSteps = 7
	step := trace.Millis(math.Pow10(int(math.Log10(float64(max(1, longest/mostSteps))))))
	for _, factor := range [...]trace.Millis{1, 2, 5, 10} {
		if factor*step*mostSteps >= longest {
			step *= factor
			break
		}
	}
	c := chart{Bars: bars}
	for t := trace.Millis(0); t < longest+step; t += step {
		c.Ticks = append(c.Ticks, t)
	}
	return c
}

// X is the place of t on the axis.
func (c chart) X(t trace.Millis) string {
	return fmt.Sprintf("%.2f%%", 100*t/c.Ticks[len(c.Ticks)-1])
}

// FallbackShare is the share of the chart's 5G calls that fell back.
func (c chart) FallbackShare() string {
	calls := map[string]float64{}
	for _, b := range c.Bars {
		calls[b.Type] += float64(b.Calls)
	}
	fellBack, stayed := calls[call.EPSFallback.String()], calls[call.VoNR.String()]
	if fellBack+stayed == 0 {
		return "–"
	}
	return fmt.Sprintf("%.0f%%", 100*fellBack/(fellBack+stayed))
}

// ladder is a call laid out for the page.
type ladder struct {
	trace.Call
	Rungs []rung
}

type rung struct {
	trace.Step
	Class    string       // where the arrow begins and ends, and its protocol
	Wait     trace.Millis // since the step before, if that is long enough to point out
	SamePANI bool
}

const notedWait trace.Millis = 200

func newLadder(c trace.Call) ladder {
	l := ladder{Call: c}
	lastPANI := ""
	for i, s := range c.Steps {
		left, right, rightwards := s.Span()
		r := rung{Step: s, Class: fmt.Sprintf("left%d right%d", left, right), SamePANI: s.PANI != "" && s.PANI == lastPANI}
		if !rightwards {
			r.Class += " back"
		}
		if s.From == trace.PCF || s.To == trace.PCF {
			r.Class += " rx"
		}
		if i > 0 && s.At-c.Steps[i-1].At >= notedWait {
			r.Wait = s.At - c.Steps[i-1].At
		}
		if s.PANI != "" {
			lastPANI = s.PANI
		}
		l.Rungs = append(l.Rungs, r)
	}
	return l
}
