package rx

import (
	"bytes"

	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/diameter"
	"epsfb/internal/wire/rxmsg"
)

// aarContents is what the rules read in every AAR.
type aarContents struct {
	actions    actions
	features   features
	accessInfo bool // any Required-Access-Info
	location   bool // Required-Access-Info USER_LOCATION
	identities bool // AF-Requested-Data
	initial    bool // by its Rx-Request-Type, as is update
	update     bool
	stateless  bool // no STR will follow
	media      bool
	audio      bool
	otherMedia bool
	signalling bool // it describes signalling flows
	emergency  bool
}

func (c *aarContents) asksLocation() bool { return c.location && c.actions.has(actionLocation) }

// isForRegistration reports whether the first AAR that is seen of a session is no call's. A call's has media, or asks
// for the location (TS 29.214 annex A.10.2). An emergency registration's may ask for the UE's identities (annex A.5).
func (c *aarContents) isForRegistration() bool {
	switch {
	case c.media:
		return false
	case c.signalling:
		return true
	case c.update:
		return false
	}
	return c.identities || !c.asksLocation()
}

func readAAR(aar diameter.Message) aarContents {
	var c aarContents
	for a := range aar.Body().All() {
		switch a.Key() {
		case avpSpecificAction:
			c.actions |= actions(rxmsg.ReadAction(a))
		case avpSupportedFeatures:
			c.features.Read(a)
		case avpRequiredAccessInfo:
			c.accessInfo = true
			c.location = c.location || a.Is(userLocation)
		case avpRequestedData:
			c.identities = true
		case avpServiceURN:
			c.emergency = isEmergency(a.Data())
		case avpRequestType:
			c.initial, c.update = a.Is(requestInitial), a.Is(requestUpdate)
			c.stateless = c.stateless || a.Is(requestRestoration) // TS 29.214 clause 4.4.7
		case avp.AuthSessionState:
			c.stateless = c.stateless || a.Is(noStateMaintained)
		case avpMediaComponent:
			if rxmsg.IsSignalling(a.Group()) {
				c.signalling = true
			} else {
				isAudio := a.Group().Find(avpMediaType).Is(mediaAudio)
				c.media, c.audio, c.otherMedia = true, c.audio || isAudio, c.otherMedia || !isAudio
			}
		}
	}
	return c
}

func featureList(supported diameter.AVP) (int, diameter.AVP) { return rxmsg.FindFeatureList(supported) }

// readAuthorization describes a first AAR.
func readAuthorization(aar diameter.Message, c *aarContents) Authorization {
	return Authorization{
		First: true, Audio: c.audio, OtherMedia: c.media && !c.audio, AsksLocation: c.asksLocation(), Emergency: c.emergency,
		Binding: rxmsg.ReadBinding(aar),
	}
}

// isEmergency also accepts the "urn:service:" that TS 29.214 clause 5.3.23 tells the P-CSCF to drop.
func isEmergency(urn []byte) bool {
	return bytes.HasPrefix(bytes.TrimPrefix(bytes.ToLower(urn), []byte("urn:service:")), []byte("sos"))
}

// notice is what the rules read in an AAA, RAR or ASR.
type notice struct {
	report   Report
	actions  actions
	features features
	uliFault error
}

func readNotice(m diameter.Message, from *Peer) notice {
	read := rxmsg.ReadNotice(m, from.NCISpare, from.MNCOrder)
	return notice{report: read.Report, features: read.Features, actions: actions(read.Actions), uliFault: read.ULIFault}
}
