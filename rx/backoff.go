package rx

import (
	"math/rand/v2"
	"time"
)

const (
	maxBackoff = 30 * time.Second // Tc of RFC 6733 clause 12
	// A PCF that restarts is back within a minute, and every second without it costs calls their location.
	earlyOutage  = time.Minute
	earlyBackoff = 2 * time.Second
	// steadyLink is how long a link must last to count as a recovery, so that a flapping peer is not hammered.
	steadyLink = time.Second
)

// backoff spaces the attempts to reconnect.
type backoff struct {
	first, last, waited time.Duration
}

func (b *backoff) next() time.Duration {
	limit := maxBackoff
	if b.waited < earlyOutage {
		limit = earlyBackoff
	}
	b.last = max(b.first, min(2*b.last, limit))
	b.waited += b.last
	// The jitter keeps the sidecars of one PCF from calling in step.
	return b.last - rand.N(b.last/5+1)
}

func (b *backoff) linkLasted(d time.Duration) {
	if d >= steadyLink {
		b.last, b.waited = 0, 0
	}
}
