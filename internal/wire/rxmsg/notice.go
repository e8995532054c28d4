package rxmsg

import (
	"math"
	"time"

	"github.com/fiorix/go-diameter/v4/diam/avp"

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
		case AVPSpecificAction:
			n.Actions |= ReadAction(a)
		case AVPSupportedFeatures:
			n.Features.Read(a)
		case AVPLocation:
			if !r.Location.Known() {
				n.ULI = a.Data()
				r.Location, n.ULIFault = ReadULI(n.ULI, spare, order)
			}
		case AVPLocationTime:
			if seconds, ok := a.Uint32(); ok && seconds != 0 {
				r.LocatedAt = ntpTime(seconds)
			}
		case AVPRATType:
			if v, ok := a.Uint32(); ok {
				r.RAT = ratOf(v)
			}
		case avpFlows:
			readFlows(a.Group(), r)
		case avp.AuthorizationLifetime:
			// All ones is no limit. Zero asks for a refresh at once (RFC 6733 clause 8.9), which would never end.
			if seconds, ok := a.Uint32(); ok && seconds != math.MaxUint32 {
				r.Lifetime = time.Duration(seconds) * time.Second
			}
		case avpNetLocSupport:
			unsupported = a.Is(netLocNotSupported)
		}
	}
	r.Fallback, r.Bearer = n.Actions.has(ActionFallback), n.Actions.bearerEvent()
	switch {
	case r.Location.Known():
	case unsupported:
		r.NoLocation = policy.AccessUnsupported
	case n.Actions.has(ActionLocationFailed):
		r.NoLocation = policy.ReportingFailed
	case n.Actions.has(ActionLocation):
		r.NoLocation = policy.EmptyReport
	}
	return n
}

// lastComponent stands in policy.Components for every higher number.
const lastComponent = 63

// readFlows adds a Flows AVP to the report. One without a Flow-Number names all flows of its component (TS 29.214 clause 5.3.10).
func readFlows(flows diameter.Group, r *policy.Report) {
	number, ok := flows.Find(AVPMediaNumber).Uint32()
	if !ok {
		return
	}
	component := policy.Components(1) << min(number, lastComponent)
	for i := range r.Spared {
		named := flows.Find(AVPFlowNumber) == nil
		for a := range flows.All() {
			named = named || a.Key() == AVPFlowNumber && a.Is(uint32(i+1))
		}
		if named {
			r.Spared[i] &^= component
		} else {
			r.Spared[i] |= component &^ r.Affected
		}
	}
	r.Affected |= component
}

// bearerEvent returns the gravest that the actions tell of.
func (s Actions) bearerEvent() policy.BearerEvent {
	switch {
	case s.has(ActionBearerReleased):
		return policy.BearerReleased
	case s.has(ActionAllocationFailed):
		return policy.BearerFailed
	case s.has(ActionBearerLost):
		return policy.BearerLost
	case s.has(ActionBearerRecovered):
		return policy.BearerRecovered
	}
	return 0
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
