// Package rxmsg reads the AVPs of Rx messages (TS 29.214). The Rx agent and the analysis of captures share it.
package rxmsg

import (
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/diameter"
)

// The vendor of Rx, and the part of a key that its AVPs share.
const (
	Vendor3GPP = 10415
	tgpp       = diameter.Key(Vendor3GPP) << 32
)

// AVPs of TS 29.214 tables 5.3.0.1 and 5.4.0.1.
const (
	AVPChargingIdentifier = tgpp | avp.AFChargingIdentifier
	AVPFeatureList        = tgpp | avp.FeatureList
	AVPFeatureListID      = tgpp | avp.FeatureListID
	AVPFlowNumber         = tgpp | avp.FlowNumber
	avpFlows              = tgpp | 510
	AVPFlowUsage          = tgpp | avp.FlowUsage
	AVPLocation           = tgpp | avp.TGPPUserLocationInfo
	AVPLocationTime       = tgpp | 2812
	AVPMediaComponent     = tgpp | avp.MediaComponentDescription
	AVPMediaNumber        = tgpp | avp.MediaComponentNumber
	AVPMediaSubComponent  = tgpp | avp.MediaSubComponent
	AVPMediaType          = tgpp | avp.MediaType
	avpNetLocSupport      = tgpp | 2824
	AVPRATType            = tgpp | avp.RATType
	AVPRequestType        = tgpp | 533
	AVPRequiredAccessInfo = tgpp | 536
	AVPSpecificAction     = tgpp | avp.SpecificAction
	AVPSupportedFeatures  = tgpp | avp.SupportedFeatures
)

// Values of enumerated AVPs.
const (
	MediaAudio         = 0 // Media-Type
	UsageSignalling    = 2 // Flow-Usage
	RequestUpdate      = 1 // Rx-Request-Type
	SignallingNumber   = 0 // Media-Component-Number
	UserLocation       = 0 // Required-Access-Info
	netLocNotSupported = 0 // NetLoc-Access-Support
	SubscriberE164     = 0 // Subscription-Id-Type
	SubscriberSIPURI   = 2
)

// Values of Specific-Action (TS 29.214 clause 5.3.13).
const (
	actionUnknown          = 0 // a value that is left void
	ActionBearerLost       = 2
	ActionBearerRecovered  = 3
	ActionBearerReleased   = 4
	ActionAllocationFailed = 9
	ActionLocation         = 12
	ActionLocationFailed   = 14
	ActionFallback         = 17
)

// Actions has a bit for each Specific-Action below 32, which are all that are defined. Bit 0 stands for any other.
type Actions uint32

// ReadAction returns the bit of a Specific-Action AVP.
func ReadAction(a diameter.AVP) Actions {
	if v, ok := a.Uint32(); ok && v < 32 {
		return 1 << v
	}
	return 1 << actionUnknown
}

func (s Actions) has(action int) bool { return s&(1<<action) != 0 }

// Features holds Feature-List 1 and 2 (TS 29.214 clause 5.4.1).
type Features [2]struct {
	Bits    uint32
	Present bool
}

// Bits of the feature lists.
const (
	FeatureNetLoc   = 0x20  // list 1
	FeatureFallback = 0x100 // list 2: EPSFallbackReport
)

// NetLoc reports whether that feature is listed.
func (f *Features) NetLoc() bool { return f[0].Bits&FeatureNetLoc != 0 }

// Fallback reports whether EPSFallbackReport is listed.
func (f *Features) Fallback() bool { return f[1].Bits&FeatureFallback != 0 }

// Listed reports whether there is any list.
func (f *Features) Listed() bool { return f[0].Present || f[1].Present }

// Read adds the list in a Supported-Features AVP.
func (f *Features) Read(a diameter.AVP) {
	if i, list := FindFeatureList(a); list != nil {
		bits, _ := list.Uint32()
		f[i].Bits, f[i].Present = f[i].Bits|bits, true
	}
}

// FindFeatureList returns the Feature-List in a Supported-Features AVP and its index in Features.
// It returns nil unless that is a sound list 1 or 2 of 3GPP.
func FindFeatureList(supported diameter.AVP) (int, diameter.AVP) {
	var id uint32
	var list diameter.AVP
	for a := range supported.Group().All() {
		switch a.Key() {
		case avp.VendorID:
			if !a.Is(Vendor3GPP) {
				return 0, nil
			}
		case AVPFeatureListID:
			id, _ = a.Uint32()
		case AVPFeatureList:
			list = a
		}
	}
	if known := id == 1 || id == 2; !known || len(list.Data()) != 4 {
		return 0, nil
	}
	return int(id - 1), list
}
