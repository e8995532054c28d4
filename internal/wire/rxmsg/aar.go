package rxmsg

import (
	"net/netip"

	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/policy"
	"epsfb/internal/wire/diameter"
)

// maxSubscribers bounds what one AAR can make the Handler keep.
const maxSubscribers = 8

// Asked is what an AAR asks of the PCF.
type Asked struct {
	Audio, Location, Fallback bool
	Update                    bool // by its Rx-Request-Type
	Features                  Features
}

// ReadAsked reads an AAR.
func ReadAsked(aar diameter.Message) (asked Asked) {
	var actions Actions
	for a := range aar.Body().All() {
		switch a.Key() {
		case AVPSpecificAction:
			actions |= ReadAction(a)
		case AVPSupportedFeatures:
			asked.Features.Read(a)
		case AVPRequiredAccessInfo:
			asked.Location = asked.Location || a.Is(UserLocation)
		case AVPRequestType:
			asked.Update = a.Is(RequestUpdate)
		case AVPMediaComponent:
			isAudio := a.Group().Find(AVPMediaType).Is(MediaAudio) && !IsSignalling(a.Group())
			asked.Audio = asked.Audio || isAudio
		}
	}
	asked.Location, asked.Fallback = asked.Location && actions.has(ActionLocation), actions.has(ActionFallback)
	return asked
}

// IsSignalling reports whether a Media-Component-Description is for the signalling flows of a registration.
func IsSignalling(component diameter.Group) bool {
	for a := range component.All() {
		if a.Key() == AVPMediaSubComponent && a.Group().Find(AVPFlowUsage).Is(UsageSignalling) {
			return true
		}
	}
	return component.Find(AVPMediaNumber).Is(SignallingNumber) && component.Find(AVPMediaType) == nil
}

// ReadBinding reads what ties an AAR to a UE and a call.
func ReadBinding(aar diameter.Message) (b policy.Binding) {
	for a := range aar.Body().All() {
		switch a.Key() {
		case AVPChargingIdentifier:
			b.ICID = string(a.Data())
		case avp.FramedIPAddress:
			b.IPv4 = readIPv4(a.Data())
		case avp.FramedIPv6Prefix:
			b.IPv6 = readIPv6Prefix(a.Data())
		case avp.SubscriptionID:
			kind, data := a.Group().Find(avp.SubscriptionIDType), a.Group().Find(avp.SubscriptionIDData).Data()
			usable := kind.Is(SubscriberE164) || kind.Is(SubscriberSIPURI)
			if usable && len(data) > 0 && len(b.Subscribers) < maxSubscribers {
				b.Subscribers = append(b.Subscribers, string(data))
			}
		}
	}
	return b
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
