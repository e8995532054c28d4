package call

import (
	"testing"
	"time"

	"epsfb/internal/policy"
)

// fallbackCall takes every step of one call, and after each what it produced, as the sidecar does.
func fallbackCall(p *phone) {
	steps := []func(){
		func() { p.aar() }, func() { p.invite() }, func() { p.report(policy.Report{Kind: policy.Accepted, First: true}) },
		func() { p.locate(nrCell) }, func() { p.respond(100) }, p.fallbackReport, func() { p.respond(183) },
		func() { p.update() }, func() { p.report(policy.Report{Kind: policy.Accepted}) }, func() { p.locate(lteCell) },
		func() { p.caller(PRACK, 0) }, func() { p.caller(PRACK, 200) }, func() { p.respond(180) }, func() { p.respond(200) },
		func() { p.caller(ACK, 0) }, func() { p.caller(BYE, 0) }, func() { p.caller(BYE, 200) }, p.str,
		func() { p.wait(time.Millisecond) },
	}
	if p.m.rules.Client {
		steps[0], steps[7], steps[17] = func() {}, func() {}, func() {}
	}
	for _, step := range steps {
		step()
		p.m.Take(&p.out)
		for _, a := range p.out.Actions {
			if a.Kind == Authorize {
				p.session = a.Session
			}
		}
		p.out.Reset()
	}
}

func manyCalls(r *Rules) { r.MaxCalls = 1_000_000 }

// BenchmarkFallbackCall is one call at 1,000 calls a second. The harness allocates some of what it counts.
func BenchmarkFallbackCall(b *testing.B) {
	for name, mode := range map[string]func(*Rules){"proxy": func(*Rules) {}, "client": clientMode} {
		run := func(b *testing.B, n *network) {
			withSDP := n.phone(0, 0).withSDP().edit
			offerAndAnswer := func(m *Message) {
				if m.initialInvite() || m.Status == 183 {
					withSDP(m)
				}
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				p := n.phone(i, 1)
				p.edit = offerAndAnswer
				fallbackCall(p)
			}
			n.wantActive(0)
		}
		b.Run(name, func(b *testing.B) { run(b, newNetwork(b, mode, manyCalls)) })
		b.Run(name+" with a journal", func(b *testing.B) { run(b, newJournalled(b, mode, manyCalls).network) })
	}
}

// BenchmarkResume is the time until a Machine serves with 100,000 answered calls, and until it has woken them all.
func BenchmarkResume(b *testing.B) {
	const calls = 100_000
	n := newJournalled(b, clientMode, manyCalls)
	for sub := range calls {
		p := n.phone(sub, 1).withSDP().ring()
		p.report(accepted)
		p.respond(200)
		n.m.Take(&n.out)
		n.out.Reset()
	}
	var serving, saving time.Duration
	for b.Loop() {
		b.StopTimer()
		n.journal = n.journal.Next(b)
		b.StartTimer()
		began := time.Now()
		n.m = Resume(n.m.rules, n.journal.Journal, n.now.add(time.Minute))
		serving += time.Since(began)
		n.m.WakeSome(n.now.add(time.Minute), calls)
		b.StopTimer()
		n.wantActive(calls)
		began = time.Now()
		n.m.SaveSome(calls)
		saving += time.Since(began)
		b.StartTimer()
	}
	b.ReportMetric(float64(serving.Microseconds())/float64(b.N), "µs-until-serving")
	b.ReportMetric(float64(saving.Milliseconds())/float64(b.N), "ms-to-save-all")
}
