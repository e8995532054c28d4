package rx

import (
	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/diameter"
	"epsfb/internal/wire/rxmsg"
)

const (
	application = diam.RX_APP_ID
	vendor3GPP  = rxmsg.Vendor3GPP
	vendorETSI  = 13019
	tgpp        = diameter.Key(vendor3GPP) << 32
)

// AVPs of TS 29.214 tables 5.3.0.1 and 5.4.0.1.
const (
	avpApplicationID       = tgpp | avp.AFApplicationIdentifier
	avpBandwidthDown       = tgpp | avp.MaxRequestedBandwidthDL
	avpBandwidthRR         = tgpp | avp.RRBandwidth
	avpBandwidthRS         = tgpp | avp.RSBandwidth
	avpBandwidthUp         = tgpp | avp.MaxRequestedBandwidthUL
	avpChargingIdentifier  = rxmsg.AVPChargingIdentifier
	avpCodecData           = tgpp | 524
	avpFeatureList         = rxmsg.AVPFeatureList
	avpFeatureListID       = rxmsg.AVPFeatureListID
	avpFlowDescription     = tgpp | avp.FlowDescription
	avpFlowNumber          = rxmsg.AVPFlowNumber
	avpFlowStatus          = tgpp | avp.FlowStatus
	avpFlowUsage           = rxmsg.AVPFlowUsage
	avpForking             = tgpp | 523
	avpIPDomainID          = tgpp | 537
	avpLocation            = rxmsg.AVPLocation
	avpLocationTime        = rxmsg.AVPLocationTime
	avpMPSIdentifier       = tgpp | 528
	avpMediaComponent      = rxmsg.AVPMediaComponent
	avpMediaNumber         = rxmsg.AVPMediaNumber
	avpMediaSubComponent   = rxmsg.AVPMediaSubComponent
	avpMediaType           = rxmsg.AVPMediaType
	avpRATType             = rxmsg.AVPRATType
	avpRequestedData       = tgpp | 551
	avpRequestType         = rxmsg.AVPRequestType
	avpRequiredAccessInfo  = rxmsg.AVPRequiredAccessInfo
	avpReservationPriority = diameter.Key(vendorETSI)<<32 | 458
	avpServiceStatus       = tgpp | 527
	avpServiceURN          = tgpp | 525
	avpSpecificAction      = rxmsg.AVPSpecificAction
	avpSupportedFeatures   = rxmsg.AVPSupportedFeatures
)

// Values of enumerated AVPs.
const (
	mediaAudio         = rxmsg.MediaAudio // Media-Type
	flowRemoved        = 4                // Flow-Status
	usageRTCP          = 1                // Flow-Usage
	usageSignalling    = rxmsg.UsageSignalling
	requestInitial     = 0 // Rx-Request-Type
	requestUpdate      = rxmsg.RequestUpdate
	requestRestoration = 2
	noStateMaintained  = 1                      // Auth-Session-State
	signallingNumber   = rxmsg.SignallingNumber // Media-Component-Number
	userLocation       = rxmsg.UserLocation     // Required-Access-Info
	subscriberE164     = rxmsg.SubscriberE164   // Subscription-Id-Type
	subscriberSIPURI   = rxmsg.SubscriberSIPURI
	statusFinal        = 0 // Service-Info-Status
	statusPreliminary  = 1
	severalDialogs     = 1 // SIP-Forking-Indication
	causeLogout        = 1 // Termination-Cause
)

// Values of Experimental-Result-Code.
const (
	featureUnsupported = 5011 // TS 29.229 clause 6.2.2.11
	duplicatedSession  = 5064 // TS 29.214 clause 5.5
)

// action is a value of Specific-Action (TS 29.214 clause 5.3.13).
type action uint32

const (
	actionBearerLost       action = rxmsg.ActionBearerLost
	actionBearerRecovered  action = rxmsg.ActionBearerRecovered
	actionBearerReleased   action = rxmsg.ActionBearerReleased
	actionAllocationFailed action = rxmsg.ActionAllocationFailed
	actionLocation         action = rxmsg.ActionLocation
	actionLocationFailed   action = rxmsg.ActionLocationFailed
	actionFallback         action = rxmsg.ActionFallback
)

// actions is a set of the actions below 32, which are all that are defined. Bit 0, a void value, stands for any other.
type actions uint32

const (
	// locationReports are the actions that epsfb's additions can cause, and that tell only where the UE is.
	locationReports actions = 1<<actionLocation | 1<<actionLocationFailed | 1<<actionFallback
	bearerReports   actions = 1<<actionBearerLost | 1<<actionBearerRecovered | 1<<actionBearerReleased | 1<<actionAllocationFailed
)

func (s actions) has(a action) bool { return s&(1<<a) != 0 }

type features = rxmsg.Features

// The places of the lists in features.
const (
	netLocList   = 0
	fallbackList = 1
)

const (
	featureReleases = 0x13                  // list 1: Rel8, Rel9 and Rel10, which NetLoc builds on
	featureNetLoc   = rxmsg.FeatureNetLoc   // list 1
	featureFallback = rxmsg.FeatureFallback // list 2: EPSFallbackReport
)
