package rx

import (
	"slices"
	"strings"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/diameter"
)

// priorityService is the MPS-Identifier of the service that the ets and wps namespaces of Resource-Priority stand for.
const priorityService = "NGN GETS"

// stage is how far a session's SDP exchange has come. An AAR without media repeats it, because
// leaving it out would mean "final" and "one dialog" (TS 29.214 clauses 5.3.22 and 5.3.25).
type stage struct{ preliminary, severalDialogs bool }

// requestAVPs lays out an AAR (TS 29.214 clause 5.6.1), less its subscription and destination.
func requestAVPs(r *Request, first bool, st stage) []*diam.AVP {
	avps := append(make([]*diam.AVP, 0, 16), diameter.Unsigned(avp.AuthApplicationID, application))
	if r.Service != nil {
		avps = appendText(avps, avpApplicationID, r.Service.Application)
		for i := range r.Service.Media {
			avps = append(avps, mediaAVP(&r.Service.Media[i]))
		}
	}
	if st.preliminary {
		avps = append(avps, diameter.Unsigned(avpServiceStatus, statusPreliminary))
	} else if r.Service != nil {
		avps = append(avps, diameter.Unsigned(avpServiceStatus, statusFinal))
	}
	if st.severalDialogs {
		avps = append(avps, diameter.Unsigned(avpForking, severalDialogs))
	}
	avps = appendBinding(avps, &r.Binding)
	avps = appendText(avps, avpServiceURN, r.ServiceURN)
	if r.Priority != 0 {
		avps = append(avps, diameter.Optional(diameter.Octets(avpMPSIdentifier, priorityService)),
			diameter.Optional(diameter.Unsigned(avpReservationPriority, uint32(r.Priority))))
	}
	if !first {
		return append(avps, diameter.Optional(diameter.Unsigned(avpRequestType, requestUpdate)))
	}
	return append(avps, diameter.Optional(diameter.Unsigned(avpRequestType, requestInitial)), supportedFeatures(1, featureReleases))
}

// withoutCodecs returns a copy without Codec-Data, which is optional and holds most of the SDP's text.
func withoutCodecs(r *Request) Request {
	bare := *r
	if r.Service != nil {
		service := *r.Service
		service.Media = slices.Clone(service.Media)
		for i := range service.Media {
			service.Media[i].CodecData = nil
		}
		bare.Service = &service
	}
	return bare
}

func appendBinding(avps []*diam.AVP, b *Binding) []*diam.AVP {
	avps = appendText(avps, avpChargingIdentifier, b.ICID)
	for _, subscriber := range b.Subscribers {
		kind := uint32(subscriberSIPURI)
		if digits := strings.TrimPrefix(strings.TrimPrefix(subscriber, "tel:+"), "+"); strings.Trim(digits, "0123456789") == "" {
			kind, subscriber = subscriberE164, digits
		}
		if subscriber != "" {
			avps = append(avps, diameter.Grouped(avp.SubscriptionID,
				diameter.Unsigned(avp.SubscriptionIDType, kind), diameter.Octets(avp.SubscriptionIDData, subscriber)))
		}
	}
	if ip := b.IPv4.Unmap(); ip.Is4() {
		avps = append(avps, diameter.Octets(avp.FramedIPAddress, string(ip.AsSlice())))
	}
	if b.IPv6.IsValid() && b.IPv6.Addr().Is6() {
		prefix := append([]byte{0, byte(b.IPv6.Bits())}, b.IPv6.Masked().Addr().AsSlice()...)
		avps = append(avps, diameter.Octets(avp.FramedIPv6Prefix, string(prefix)))
	}
	return avps
}

// mediaAVP lays out a Media-Component-Description (TS 29.214 clause 5.3.16).
func mediaAVP(m *Media) *diam.AVP {
	avps := append(make([]*diam.AVP, 0, 12), diameter.Unsigned(avpMediaNumber, m.Number))
	for _, flow := range m.Flows {
		members := append(make([]*diam.AVP, 0, 4), diameter.Unsigned(avpFlowNumber, flow.Number))
		for _, filter := range flow.Filters {
			members = appendText(members, avpFlowDescription, filter)
		}
		if flow.Removed {
			members = append(members, diameter.Unsigned(avpFlowStatus, flowRemoved))
		}
		if flow.RTCP {
			members = append(members, diameter.Unsigned(avpFlowUsage, usageRTCP))
		}
		avps = append(avps, diameter.Grouped(avpMediaSubComponent, members...))
	}
	avps = append(avps, diameter.Unsigned(avpMediaType, uint32(m.Type)))
	avps = appendBandwidth(avps, avpBandwidthUp, m.Uplink)
	avps = appendBandwidth(avps, avpBandwidthDown, m.Downlink)
	avps = append(avps, diameter.Unsigned(avpFlowStatus, uint32(m.Status)))
	avps = appendBandwidth(avps, avpBandwidthRS, m.RS)
	avps = appendBandwidth(avps, avpBandwidthRR, m.RR)
	for _, codec := range m.CodecData {
		avps = appendText(avps, avpCodecData, codec)
	}
	return diameter.Grouped(avpMediaComponent, avps...)
}

func appendText(avps []*diam.AVP, key diameter.Key, text string) []*diam.AVP {
	if text == "" {
		return avps
	}
	return append(avps, diameter.Octets(key, text))
}

func appendBandwidth(avps []*diam.AVP, key diameter.Key, bits *uint32) []*diam.AVP {
	if bits == nil {
		return avps
	}
	return append(avps, diameter.Unsigned(key, *bits))
}
