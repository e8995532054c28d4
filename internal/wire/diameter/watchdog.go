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

// Silence returns the time since the peer's last message.
func (l *Link) Silence() time.Duration { return time.Since(l.born) - time.Duration(l.heard.Load()) }

// Doubt sends a DWR without waiting for Tw, and makes the link Suspect if the peer stays silent for grace more.
// It never blocks, and repeating it does not extend the grace.
func (l *Link) Doubt(grace time.Duration) {
	select {
	case l.doubts <- grace:
	default:
	}
}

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
	timer := time.NewTimer(l.interval() - l.Silence())
	defer timer.Stop()
	var heard int64
	doubted := false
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
		case grace := <-l.doubts:
			if !doubted && !l.suspect.Load() {
				doubted, heard = true, l.heard.Load()
				if !l.awaiting.Load() {
					l.probe()
				}
				timer.Reset(grace)
			}
			continue
		case <-timer.C:
		}
		doubted = false
		wait := l.interval()
		switch latest := l.heard.Load(); {
		case latest != heard: // traffic moves the timer, without touching it for each message
			heard = latest
			wait -= l.Silence()
		case !l.awaiting.Load():
			l.probe()
		case !l.suspect.Load():
			l.change(Up, Suspect)
			select {
			case <-l.doubts: // it is settled, and must not be held against the peer once that is back
			default:
			}
			l.suspect.Store(true)
			if l.heard.Load() != heard && l.suspect.Swap(false) { // the peer spoke before the reader could see the flag
				l.change(Suspect, Up)
			}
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
