package rx

import (
	"encoding/binary"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/diameter"
)

// The AVPs that an AAR can gain, encoded once. Supported-Features has no M bit, so that an old PCRF may ignore it.
var (
	addedLocation   = diameter.Encode(diameter.Unsigned(avpSpecificAction, uint32(actionLocation)))
	addedFallback   = diameter.Encode(diameter.Unsigned(avpSpecificAction, uint32(actionFallback)))
	addedBearer     = encodeActions(actionBearerLost, actionBearerRecovered, actionBearerReleased, actionAllocationFailed)
	addedAccessInfo = diameter.Encode(diameter.Optional(diameter.Unsigned(avpRequiredAccessInfo, userLocation)))
	addedLists      = [2][]byte{
		diameter.Encode(supportedFeatures(1, featureReleases|featureNetLoc)),
		diameter.Encode(supportedFeatures(2, featureFallback)),
	}
)

func encodeActions(list ...action) (encoded []byte) {
	for _, a := range list {
		encoded = append(encoded, diameter.Encode(diameter.Unsigned(avpSpecificAction, uint32(a)))...)
	}
	return encoded
}

func supportedFeatures(id, bits uint32) *diam.AVP {
	return diameter.Optional(diameter.Grouped(avpSupportedFeatures,
		diameter.Unsigned(avp.VendorID, vendor3GPP),
		diameter.Optional(diameter.Unsigned(avpFeatureListID, id)),
		diameter.Optional(diameter.Unsigned(avpFeatureList, bits))))
}

// additions is what an AAR lacks for a Subscription.
type additions struct {
	actions    actions
	accessInfo bool
	bits       [2]uint32 // for each feature list
}

func (add additions) any() bool { return add != additions{} }

func (add additions) asksFallback() bool { return add != add.withoutFallback() }

func (add additions) withoutFallback() additions {
	add.actions &^= 1 << actionFallback
	add.bits[fallbackList] = 0
	return add
}

func (add additions) locationOnly() additions {
	add.actions &= 1 << actionLocation
	return add.withoutFallback()
}

func (c *aarContents) lacks(want Subscription, first bool) additions {
	var add additions
	if want.Location {
		add.actions |= 1 << actionLocation
		add.accessInfo = !c.location
		if first {
			add.bits[netLocList] = (featureReleases | featureNetLoc) &^ c.features[netLocList].Bits
		}
	}
	if want.Fallback && first {
		add.actions |= 1 << actionFallback
		add.bits[fallbackList] = featureFallback &^ c.features[fallbackList].Bits
	}
	add.actions &^= c.actions
	return add
}

// edit is how a request changes on its way through. Every AVP that it does not name keeps its bytes and its order.
type edit struct {
	add         additions
	hide        actions
	dropHost    bool   // its Destination-Host goes
	host        string // the Destination-Host that it gains, if it then has none
	realm       string // its new Destination-Realm
	routeRecord string
}

// apply appends the edited request to an empty buffer.
func (e *edit) apply(out, request diameter.Message) diameter.Message {
	out = append(out, request[:diameter.HeaderSize]...)
	var merged [2]bool
	addressed := false
	for a := range request.Body().All() {
		switch a.Key() {
		case avp.DestinationHost:
			if e.dropHost {
				continue
			}
			addressed = true
		case avp.DestinationRealm:
			if e.realm != "" {
				continue
			}
		case avpSpecificAction:
			if v, ok := a.Uint32(); ok && e.hide.has(action(v)) {
				continue
			}
		case avpSupportedFeatures:
			out = out.Append(a)
			if i, list := featureList(lastAVP(out, a)); list != nil {
				bits, _ := list.Uint32()
				binary.BigEndian.PutUint32(list.Data(), bits|e.add.bits[i])
				merged[i] = true
			}
			continue
		}
		out = out.Append(a)
	}
	if e.realm != "" {
		out = out.AppendString(avp.DestinationRealm, e.realm)
	}
	if e.host != "" && !addressed {
		out = out.AppendString(avp.DestinationHost, e.host)
	}
	out = e.add.appendTo(out, merged)
	if e.routeRecord != "" {
		out = out.AppendString(avp.RouteRecord, e.routeRecord)
	}
	out.Seal()
	return out
}

func (add additions) appendTo(out diameter.Message, merged [2]bool) diameter.Message {
	if add.actions.has(actionLocation) {
		out = append(out, addedLocation...)
	}
	if add.actions.has(actionFallback) {
		out = append(out, addedFallback...)
	}
	if add.actions&bearerReports != 0 {
		out = append(out, addedBearer...)
	}
	for i, list := range addedLists {
		if add.bits[i] != 0 && !merged[i] {
			out = append(out, list...)
		}
	}
	if add.accessInfo {
		out = append(out, addedAccessInfo...)
	}
	return out
}

// keepOffered appends an AAA to an empty buffer, less the features that the P-CSCF did not offer.
func keepOffered(out, aaa diameter.Message, offered features) diameter.Message {
	out = append(out, aaa[:diameter.HeaderSize]...)
	for a := range aaa.Body().All() {
		before := len(out)
		out = out.Append(a)
		if a.Key() != avpSupportedFeatures {
			continue
		}
		switch i, list := featureList(lastAVP(out, a)); {
		case list == nil:
		case offered[i].Present:
			bits, _ := list.Uint32()
			binary.BigEndian.PutUint32(list.Data(), bits&offered[i].Bits)
		default:
			out = out[:before]
		}
	}
	out = append(out, aaa.Body().Malformed()...)
	out.Seal()
	return out
}

// lastAVP returns the copy of a that was just appended to m.
func lastAVP(m diameter.Message, a diameter.AVP) diameter.AVP {
	padded := (len(a) + 3) &^ 3 // to a multiple of four bytes: RFC 6733 clause 4
	return diameter.AVP(m[len(m)-padded:][:len(a)])
}
