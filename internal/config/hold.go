package config

import "time"

// HoldPolicy says which INVITEs wait for a location.
type HoldPolicy string

// The values of hold.policy.
const (
	HoldAlways            HoldPolicy = "always"
	HoldLocationDependent HoldPolicy = "location_dependent"
)

// maxHold keeps a held request within its sender's 32 s (RFC 3261 timers B and F).
const maxHold = 30 * time.Second

// Hold is the hold section.
type Hold struct {
	Policy                                    HoldPolicy
	Timeout, EmergencyTimeout, AARWait, PRACK time.Duration
}

func (c *Hold) read(s *section) {
	*c = Hold{
		Policy:           HoldAlways,
		Timeout:          1500 * time.Millisecond,
		EmergencyTimeout: 500 * time.Millisecond,
		AARWait:          10 * time.Millisecond,
	}
	optional(s, "policy", &c.Policy, oneOf(map[string]HoldPolicy{
		string(HoldAlways): HoldAlways, string(HoldLocationDependent): HoldLocationDependent,
	}))
	optional(s, "timeout", &c.Timeout, duration(time.Millisecond, maxHold))
	emergency := optional(s, "emergency_timeout", &c.EmergencyTimeout, duration(0, maxHold))
	optional(s, "aar_wait", &c.AARWait, duration(0, maxHold))
	optional(s, "prack", &c.PRACK, duration(0, maxHold))
	if emergency && c.EmergencyTimeout > c.Timeout {
		s.warn("emergency_timeout", "an emergency call may wait %v, longer than any other (%v)", c.EmergencyTimeout, c.Timeout)
	}
}
