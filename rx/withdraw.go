package rx

import (
	"strings"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"go.uber.org/zap"

	"epsfb/internal/wire/diameter"
)

const (
	// fallbackRefusalLife is how long a PCF that refused EPS_FALLBACK is not asked for it. Asking costs one call a round trip.
	fallbackRefusalLife = 10 * time.Minute
	// maxFallbackRefusals bounds the PCFs that are remembered behind one peer.
	maxFallbackRefusals = 256
)

// blame is what the Failed-AVPs of a refusal name.
type blame struct {
	location  bool // what epsfb added to ask for the location
	fallback  bool // what it added to ask for EPS_FALLBACK
	bearer    bool // what it added to hear of the bearer
	anAction  bool // a Specific-Action, without saying which
	aFeature  bool // a feature list, without saying which
	elsewhere bool // none of epsfb's additions
}

func (b blame) namesAddition() bool { return b != blame{elsewhere: b.elsewhere} }

func (add additions) blamedBy(refusal diameter.Message) (b blame) {
	for failed := range refusal.Body().All() {
		if failed.Key() != avp.FailedAVP {
			continue
		}
		for field := range failed.Group().All() {
			add.judge(field, &b)
		}
	}
	return b
}

// judge sorts one member of a Failed-AVP. It may have an empty or zero value, or only part of a group (RFC 6733 clause 7.5).
func (add additions) judge(field diameter.AVP, b *blame) {
	addedFeatures := add.bits != [2]uint32{}
	switch key := field.Key(); {
	case key == avpSpecificAction && add.actions != 0:
		value, _ := field.Uint32()
		switch named := action(value); {
		case value == 0:
			b.anAction = true
		case !add.actions.has(named):
			b.elsewhere = true
		case named == actionLocation:
			b.location = true
		case named == actionFallback:
			b.fallback = true
		default:
			b.bearer = true
		}
	case key == avpSupportedFeatures && addedFeatures:
		switch i, list := featureList(field); {
		case list == nil:
			b.aFeature = true
		case add.bits[i] == 0:
			b.elsewhere = true
		case i == netLocList:
			b.location = true
		default:
			b.fallback = true
		}
	case key == avpFeatureList && addedFeatures, key == avpFeatureListID && addedFeatures:
		b.aFeature = true
	case key == avpRequiredAccessInfo && add.accessInfo:
		b.location = true
	default:
		b.elsewhere = true
	}
}

// after returns what a retry keeps. Each retry loses at least one of the three kinds of addition, so there are at most three.
// An INVITE waits for the location, so a PCF that is too old for EPS_FALLBACK, or names no cause, is asked for that alone.
func (add additions) after(b blame) additions {
	kept := add
	switch {
	case b.location, b.fallback, b.bearer:
		if b.location {
			kept = additions{actions: add.actions & bearerReports}
		}
		if b.fallback {
			kept = kept.locationOnly()
		}
		if b.bearer {
			kept.actions &^= bearerReports
		}
	case !b.namesAddition() && b.elsewhere: // the original still earns its try: the PCF may name the wrong AVP
	case b.aFeature && !add.asksFallback():
		kept = additions{actions: add.actions & bearerReports}
	default:
		kept = add.locationOnly()
	}
	if kept == add {
		return additions{}
	}
	return kept
}

// withdraw takes additions out of an AAR that a PCF may have refused for them, and reports whether it did.
func (a *Agent) withdraw(x *exchange, refusal diameter.Message) bool {
	if !x.carried.any() {
		return false
	}
	result, blamed := refusal.Result(), x.carried.blamedBy(refusal)
	aboutAnAVP := result == diam.AVPUnsupported || result == diam.InvalidAVPValue || result == featureUnsupported
	if !aboutAnAVP && !blamed.namesAddition() {
		return false
	}
	a.fault(faultEditRefused, zap.String("peer", x.to.peer.Address), zap.Uint32("result", result))

	if namesNothing := blamed == (blame{}); namesNothing && result == featureUnsupported {
		blamed.aFeature = true
	}
	kept := x.carried.after(blamed)
	locationLost := x.carried.locationOnly() != kept.locationOnly()
	x.fallbackSuspected = x.carried.asksFallback() && kept == x.carried.locationOnly() && blamed != blame{elsewhere: true}
	x.add = kept
	x.withdrawals++
	if locationLost {
		contents := readAAR(x.request)
		x.locationNotAsked = !contents.asksLocation()
	}
	a.locked(func() {
		if blamed.fallback {
			x.to.peer.fallback.refused(holderOf(x.to, refusal).host(), a.now())
		}
		s := x.session
		s.editRefused = s.editRefused || locationLost
		if x.first {
			s.edited = kept.any()
			s.first.added, s.first.withdrawals = kept, x.withdrawals
		}
	})
	return true
}

// endToEnd returns the End-to-End Identifier that the request has on the wire. A request that has changed needs a new one,
// or the PCF would repeat its refusal from its cache of answers. The two highest bits count 1024 s of the sender's clock,
// so the sender has not used this value within the 4 minutes of RFC 6733 clause 3, and each copy of the request gets the same.
func (x *exchange) endToEnd() uint32 { return x.request.EndToEnd() ^ uint32(x.withdrawals)<<30 }

// fallbackSupport is what the PCFs behind one peer have shown of EPS_FALLBACK. It is guarded by Agent.mu.
type fallbackSupport struct {
	refusedUntil map[string]time.Duration // by host, in lower case
	anyUntil     time.Duration            // the latest of them
	acceptedBy   string                   // the last PCF that took it
}

func (f *fallbackSupport) refused(host string, now time.Duration) {
	if f.refusedUntil == nil || len(f.refusedUntil) >= maxFallbackRefusals {
		f.refusedUntil = map[string]time.Duration{}
	}
	f.anyUntil = now + fallbackRefusalLife
	f.refusedUntil[strings.ToLower(host)] = f.anyUntil
}

// learn takes note of an AAR that host has accepted.
func (f *fallbackSupport) learn(x *exchange, host string, now time.Duration) {
	switch {
	case x.carried.asksFallback():
		f.acceptedBy = host
	case x.fallbackSuspected:
		f.refused(host, now)
	}
}

// isRefused reports whether to leave EPS_FALLBACK out of an AAR. Behind a DRA the PCF is not known beforehand, so there it
// stays in as long as one of the PCFs takes it.
func (f *fallbackSupport) isRefused(destinationHost diameter.AVP, now time.Duration) bool {
	if now >= f.anyUntil {
		return false
	}
	refuses := func(host string) bool { return now < f.refusedUntil[strings.ToLower(host)] }
	return refuses(string(destinationHost.Data())) || f.acceptedBy == "" || refuses(f.acceptedBy)
}
