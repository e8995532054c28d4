package sidecar

import (
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/call"
	"epsfb/internal/config"
)

// The Sidecar here has no observer, so that every note panics.
func TestPanicsOnTheTimerAreCountedAndStopNoDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := config.Config{Hold: config.Hold{Timeout: time.Second}, Limits: config.Limits{Calls: 10}}
		e := newEngine(&Sidecar{log: zap.NewNop()}, cfg, nil)
		defer e.stop()
		for _, id := range []string{"a", "b"} {
			e.do(func(m *call.Machine, now call.Instant) {
				m.SetLinked(now, true)
				m.SIP(now, &call.Message{FromUE: true, Method: call.INVITE, CallID: id, FromTag: "1", Branch: id})
			})
		}
		before := e.panics.Load()
		if before == 0 || e.activeCalls() != 2 {
			t.Fatalf("%d panics and %d calls, want some and 2", before, e.activeCalls())
		}
		time.Sleep(time.Hour)
		if got := e.panics.Load() - before; got != 4 || e.activeCalls() != 0 {
			t.Errorf("%d panics and %d calls left, want one for each release and each end, and none", got, e.activeCalls())
		}
	})
}
