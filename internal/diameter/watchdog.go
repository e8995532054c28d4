package diameter

import (
	"math/rand/v2"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
)

// Distrust keeps the link Down until it has answered three watchdogs, as RFC 3539 clause 3.4.1 asks of a peer that
// had fallen silent. Each is sent on the answer to the last, and not Tw later: calls may have no other peer.
// It is called before Serve.
func (l *Link) Distrust() { l.proofs = 3 }

func (l *Link) probe() {
	l.awaiting.Store(true)
	_ = l.Send(l.node.baseRequest(diam.DeviceWatchdog))
}

func (l *Link) watchdogAnswered() {
	if !l.awaiting.Swap(false) || l.proofs == 0 {
		return
	}
	if l.proofs--; l.proofs > 0 {
		l.probe()
	} else {
		l.change(Down, Up)
	}
}

// watch is the watchdog of RFC 3539 clause 3.4.1: one silent Tw sends a DWR, the next makes the link Suspect,
// and the third closes it. It also ends a disconnect that the peer leaves hanging.
func (l *Link) watch(stop <-chan struct{}) {
	timer := time.NewTimer(l.interval())
	defer timer.Stop()
	var heard int64
	for {
		select {
		case <-stop:
			return
		case <-l.leaving:
			timer.Reset(disconnectGrace)
			select {
			case <-stop:
			case <-timer.C:
				l.Close()
			}
			return
		case <-timer.C:
		}
		wait := l.interval()
		switch latest := l.heard.Load(); {
		case latest != heard: // traffic moves the timer, without touching it for each message
			heard = latest
			wait -= time.Since(l.born) - time.Duration(latest)
		case !l.awaiting.Load():
			l.probe()
		case !l.suspect.Load():
			l.change(Up, Suspect)
			l.suspect.Store(true)
		default:
			l.leave(ErrWatchdog)
			l.Close()
			return
		}
		timer.Reset(wait)
	}
}

// interval is Tw with its jitter: 2 s either way at the default of 30 s.
func (l *Link) interval() time.Duration {
	jitter := l.node.Watchdog / 15
	return l.node.Watchdog - jitter + rand.N(2*jitter+1)
}
