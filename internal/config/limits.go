package config

import "time"

// Limits is the limits section.
type Limits struct {
	Calls    int
	CallIdle time.Duration
}

func (c *Limits) read(s *section) {
	*c = Limits{Calls: 1_000_000, CallIdle: 24 * time.Hour}
	optional(s, "calls", &c.Calls, integer(1, 100_000_000))
	optional(s, "call_idle", &c.CallIdle, duration(time.Second, 30*24*time.Hour))
}
