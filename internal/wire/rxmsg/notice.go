package rxmsg

import (
	"time"

	"epsfb/internal/policy"
	"epsfb/internal/wire/diameter"
)

// Notice is what the PCF says in a message.
type Notice struct {
	Report   policy.Report
	Actions  Actions
	Features Features
	// ULI is the 3GPP-User-Location-Info that the Report's location was read from. It is a view of the message.
	ULI      []byte
	ULIFault error
}

// ReadNotice reads an AAA, RAR or ASR.
func ReadNotice(m diameter.Message, spare NCISpare, order MNCOrder) Notice {
	var n Notice
	r := &n.Report
	unsupported := false
	for a := range m.Body().All() {
		switch a.Key() {
		case avpSpecificAction:
			n.Actions |= ReadAction(a)
		case avpSupportedFeatures:
			n.Features.read(a)
		case avpLocation:
			if !r.Location.Known() {
				n.ULI = a.Data()
				r.Location, n.ULIFault = ReadULI(n.ULI, spare, order)
			}
		case avpLocationTime:
			if seconds, ok := a.Uint32(); ok && seconds != 0 {
				r.LocatedAt = ntpTime(seconds)
			}
		case avpRATType:
			if v, ok := a.Uint32(); ok {
				r.RAT = ratOf(v)
			}
		case avpNetLocSupport:
			unsupported = a.Is(netLocNotSupported)
		}
	}
	r.Fallback = n.Actions.has(actionFallback)
	switch {
	case r.Location.Known():
	case unsupported:
		r.NoLocation = policy.AccessUnsupported
	case n.Actions.has(actionLocationFailed):
		r.NoLocation = policy.ReportingFailed
	case n.Actions.has(actionLocation):
		r.NoLocation = policy.EmptyReport
	}
	return n
}

// ntpTime reads seconds since 1900, which wrap in 2036 (RFC 6733 clause 4.3.1).
func ntpTime(seconds uint32) time.Time {
	const unixEpoch = 2208988800
	t := int64(seconds) - unixEpoch
	if seconds < 1<<31 {
		t += 1 << 32
	}
	return time.Unix(t, 0)
}
