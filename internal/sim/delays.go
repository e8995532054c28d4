// Package sim is a model of the network around the sidecar: phones behind a P-CSCF, a PCF, and an IMS core with a callee.
// The nodes speak SIP and Diameter over real sockets. All that is modelled is how long each one takes, and Delays says that.
package sim

import (
	"errors"
	"flag"
	"time"
)

// Delays are all the times in the model.
type Delays struct {
	Answer         time.Duration // AAR to AAA
	FallbackAnswer time.Duration // the same when the AAR makes the phone fall back
	Report         time.Duration // location request to RAR, unless the report has to wait for a fallback
	Fallback       time.Duration // first AAR with voice to the phone being on LTE, on average
	FallbackSpread time.Duration // phones take from Fallback minus this to Fallback plus this
	Progress       time.Duration // INVITE at the core to 183
	Acknowledge    time.Duration // 183 at the P-CSCF, or the end of the fallback if that is later, to PRACK
	Alert          time.Duration // PRACK at the core to 180
	Ring           time.Duration // 180 to 200
	Talk           time.Duration // ACK to BYE
}

// PaperDelays fits the model to Wang and Cai (2024, doi:10.12045/j.issn.1007-3043.2024.01.011).
//
// Their traces give the AAA at 62 and 81 ms and the location at 120 and 970 ms. Their means of INVITE to 180, 1,967 and
// 2,927 ms, lie 960 ms apart, and they put that down to the wait for the location. So the mean fallback here ends at
// 120 + 960 ms, and the quickest at the traced 970 ms. How the remaining 1,847 ms divide among Progress, Acknowledge and
// Alert is an assumption.
func PaperDelays() Delays {
	const ms = time.Millisecond
	return Delays{
		Answer: 62 * ms, FallbackAnswer: 81 * ms, Report: 120 * ms, Fallback: 1080 * ms, FallbackSpread: 110 * ms,
		Progress: 1200 * ms, Acknowledge: 180 * ms, Alert: 467 * ms, Ring: 200 * ms, Talk: 200 * ms,
	}
}

// PCFFlags adds a flag for each delay that a PCF uses.
func (d *Delays) PCFFlags(fs *flag.FlagSet) {
	DelayFlag(fs, &d.Answer, "aaa", "AAR to AAA")
	DelayFlag(fs, &d.FallbackAnswer, "aaa-fallback", "AAR to AAA when the phone falls back")
	DelayFlag(fs, &d.Report, "report", "location request to its report")
	DelayFlag(fs, &d.Fallback, "fallback", "first AAR with voice to the phone being on LTE")
}

// Flags adds a flag for each delay.
func (d *Delays) Flags(fs *flag.FlagSet) {
	d.PCFFlags(fs)
	DelayFlag(fs, &d.FallbackSpread, "fallback-spread", "the mean fallback to the quickest, and to the slowest")
	DelayFlag(fs, &d.Progress, "progress", "INVITE at the core to 183")
	DelayFlag(fs, &d.Acknowledge, "prack", "183, or the end of the fallback, to PRACK")
	DelayFlag(fs, &d.Alert, "alert", "PRACK at the core to 180")
	DelayFlag(fs, &d.Ring, "ring", "180 to 200")
	DelayFlag(fs, &d.Talk, "talk", "ACK to BYE")
}

// DelayFlag adds a flag for one delay, whose present value is the default.
func DelayFlag(fs *flag.FlagSet, d *time.Duration, name, usage string) {
	fs.Var((*delay)(d), name, "`time` from "+usage)
}

// maxDelay keeps every step of a call inside the 32 s that SIP allows a transaction.
const maxDelay = 10 * time.Second

type delay time.Duration

func (d *delay) String() string { return time.Duration(*d).String() }

func (d *delay) Set(text string) error {
	value, err := time.ParseDuration(text)
	if err != nil || value < 0 || value > maxDelay {
		return errors.New("want a time from 0s to 10s, such as 120ms")
	}
	*d = delay(value)
	return nil
}

// FallbackOf spreads the fallback times of n phones evenly around the mean, and returns that of phone i.
func (d *Delays) FallbackOf(i, n int) time.Duration {
	if n < 2 {
		return d.Fallback
	}
	spread := min(d.FallbackSpread, d.Fallback)
	return d.Fallback - spread + 2*spread*time.Duration(i)/time.Duration(n-1)
}
