package call

import (
	"testing"
	"time"
)

// BenchmarkFallbackCall is every step of one call at 1,000 calls a second. The harness allocates some of what it counts.
func BenchmarkFallbackCall(b *testing.B) {
	n := newNetwork(b, func(r *Rules) { r.MaxCalls = 1_000_000 })
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		p := n.phone(i, 1)
		p.aar()
		p.wantHeld(p.invite())
		p.locate(nrCell)
		p.fallbackReport()
		p.respond(183)
		p.update()
		p.locate(lteCell)
		p.caller(PRACK, 0)
		p.respond(180)
		p.respond(200)
		p.caller(BYE, 0)
		p.caller(BYE, 200)
		p.str()
		n.wait(time.Millisecond)
		n.m.Take(&n.out)
		n.out.Reset()
	}
	n.wantActive(0)
}
