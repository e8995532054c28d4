package rx

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/diameter"
)

// maxSubscribers bounds what one AAR can make the Handler keep.
const maxSubscribers = 8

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
			c.actions.read(a)
		case avpSupportedFeatures:
			c.features.read(a)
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
			if isSignalling(a.Group()) {
				c.signalling = true
			} else {
				c.media = true
				c.audio = c.audio || a.Group().Find(avpMediaType).Is(mediaAudio)
			}
		}
	}
	return c
}

func isSignalling(component diameter.Group) bool {
	for a := range component.All() {
		if a.Key() == avpMediaSubComponent && a.Group().Find(avpFlowUsage).Is(usageSignalling) {
			return true
		}
	}
	return component.Find(avpMediaNumber).Is(signallingNumber) && component.Find(avpMediaType) == nil
}

func (s *actions) read(a diameter.AVP) {
	if v, ok := a.Uint32(); ok && v < 32 {
		*s |= 1 << v
	} else {
		*s |= 1 << actionUnknown
	}
}

func (f *features) read(a diameter.AVP) {
	if i, list := featureList(a); list != nil {
		bits, _ := list.Uint32()
		f[i].bits |= bits
		f[i].present = true
	}
}

// featureList returns the Feature-List in a Supported-Features AVP and its index in features.
// It returns nil unless that is a sound list 1 or 2 of 3GPP.
func featureList(supported diameter.AVP) (int, diameter.AVP) {
	var id uint32
	var list diameter.AVP
	for a := range supported.Group().All() {
		switch a.Key() {
		case avp.VendorID:
			if !a.Is(vendor3GPP) {
				return 0, nil
			}
		case avpFeatureListID:
			id, _ = a.Uint32()
		case avpFeatureList:
			list = a
		}
	}
	if known := id == 1 || id == 2; !known || len(list.Data()) != 4 {
		return 0, nil
	}
	return int(id - 1), list
}

// readAuthorization describes a first AAR.
func readAuthorization(aar diameter.Message, c *aarContents) Authorization {
	auth := Authorization{
		First: true, Audio: c.audio, OtherMedia: c.media && !c.audio, AsksLocation: c.asksLocation(), Emergency: c.emergency,
	}
	b := &auth.Binding
	for a := range aar.Body().All() {
		switch a.Key() {
		case avpChargingIdentifier:
			b.ICID = string(a.Data())
		case avp.FramedIPAddress:
			b.IPv4 = readIPv4(a.Data())
		case avp.FramedIPv6Prefix:
			b.IPv6 = readIPv6Prefix(a.Data())
		case avp.SubscriptionID:
			kind, data := a.Group().Find(avp.SubscriptionIDType), a.Group().Find(avp.SubscriptionIDData).Data()
			usable := kind.Is(subscriberE164) || kind.Is(subscriberSIPURI)
			if usable && len(data) > 0 && len(b.Subscribers) < maxSubscribers {
				b.Subscribers = append(b.Subscribers, string(data))
			}
		}
	}
	return auth
}

// isEmergency also accepts the "urn:service:" that TS 29.214 clause 5.3.23 tells the P-CSCF to drop.
func isEmergency(urn []byte) bool {
	return bytes.HasPrefix(bytes.TrimPrefix(bytes.ToLower(urn), []byte("urn:service:")), []byte("sos"))
}

func readIPv4(data []byte) netip.Addr {
	if len(data) == 6 && data[0] == 0 && data[1] == 1 { // written as an Address, with its family
		data = data[2:]
	}
	if len(data) != 4 {
		return netip.Addr{}
	}
	return netip.AddrFrom4([4]byte(data))
}

// readIPv6Prefix reads a reserved byte, a length, and as many bytes as the length needs (RFC 3162 clause 2.3).
// A prefix of length 0 would match every UE, and is no binding.
func readIPv6Prefix(data []byte) netip.Prefix {
	if len(data) < 2 || len(data) > 18 || data[1] == 0 || int(data[1]) > 8*(len(data)-2) {
		return netip.Prefix{}
	}
	var addr [16]byte
	copy(addr[:], data[2:])
	return netip.PrefixFrom(netip.AddrFrom16(addr), int(data[1])).Masked()
}

// notice is what the rules read in an AAA, RAR or ASR.
type notice struct {
	report   Report
	actions  actions
	features features
	uliFault error
}

func readNotice(m diameter.Message, from *Peer) notice {
	var n notice
	r := &n.report
	unsupported := false
	for a := range m.Body().All() {
		switch a.Key() {
		case avpSpecificAction:
			n.actions.read(a)
		case avpSupportedFeatures:
			n.features.read(a)
		case avpLocation:
			if !r.Location.Known() {
				r.Location, n.uliFault = readULI(a.Data(), from.NCISpare, from.MNCOrder)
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
	r.Fallback = n.actions.has(actionFallback)
	switch {
	case r.Location.Known():
	case unsupported:
		r.NoLocation = AccessUnsupported
	case n.actions.has(actionLocationFailed):
		r.NoLocation = ReportingFailed
	case n.actions.has(actionLocation):
		r.NoLocation = EmptyReport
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
