// Package rxwire is the Diameter of the simulated network: Rx messages (TS 29.214) and a plain link over TCP. It shares
// no code with the sidecar, so that a fault there cannot hide behind the same fault here.
package rxwire

import (
	"encoding/binary"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
)

const (
	application = 16777236
	vendor3GPP  = 10415
)

// Code names an AVP and gives the flags that it is sent with.
type Code struct {
	code, vendor uint32
	flags        uint8
}

func base(code uint32) Code     { return Code{code, 0, avp.Mbit} }
func required(code uint32) Code { return Code{code, vendor3GPP, avp.Mbit | avp.Vbit} }
func optional(code uint32) Code { return Code{code, vendor3GPP, avp.Vbit} }

// The AVPs of RFC 6733, RFC 7155 and RFC 8506 that Rx uses.
var (
	FramedIPAddress        = base(8)
	CalledStationID        = base(30)
	FramedIPv6Prefix       = base(97)
	HostIPAddress          = base(257)
	AuthApplicationID      = base(258)
	VendorApplicationID    = base(260)
	SessionID              = base(263)
	OriginHost             = base(264)
	SupportedVendorID      = base(265)
	VendorID               = base(266)
	ResultCode             = base(268)
	ProductName            = Code{code: 269}
	DisconnectCause        = base(273)
	DestinationRealm       = base(283)
	ProxyInfo              = base(284)
	DestinationHost        = base(293)
	TerminationCause       = base(295)
	OriginRealm            = base(296)
	ExperimentalResult     = base(297)
	ExperimentalResultCode = base(298)
	SubscriptionID         = base(443)
	SubscriptionIDData     = base(444)
	SubscriptionIDType     = base(450)
)

// The AVPs of TS 29.214 tables 5.3.0.1 and 5.4.0.1.
var (
	UserLocationInfo     = optional(22)
	AbortCause           = required(500)
	AFChargingIdentifier = required(505)
	FlowDescription      = required(507)
	FlowNumber           = required(509)
	FlowStatus           = required(511)
	FlowUsage            = required(512)
	SpecificAction       = required(513)
	MaxBandwidthDL       = required(515)
	MaxBandwidthUL       = required(516)
	MediaComponent       = required(517)
	MediaComponentNumber = required(518)
	MediaSubComponent    = required(519)
	MediaType            = required(520)
	SIPForkingIndication = required(523)
	ServiceURN           = required(525)
	ServiceInfoStatus    = required(527)
	RxRequestType        = optional(533)
	RequiredAccessInfo   = optional(536)
	IPDomainID           = optional(537)
	SupportedFeatures    = optional(628)
	FeatureListID        = optional(629)
	FeatureList          = optional(630)
	RATType              = optional(1032)
	NetLocAccessSupport  = optional(2824)
)

// Number builds an Unsigned32 or Enumerated AVP.
func (c Code) Number(n uint32) *AVP {
	return diam.NewAVP(c.code, c.flags, c.vendor, datatype.Unsigned32(n))
}

// Text builds an AVP of any string type.
func (c Code) Text(s string) *AVP {
	return diam.NewAVP(c.code, c.flags, c.vendor, datatype.OctetString(s))
}

// Group builds a Grouped AVP.
func (c Code) Group(members ...*AVP) *AVP {
	return diam.NewAVP(c.code, c.flags, c.vendor, &diam.GroupedAVP{AVP: members})
}

// AVP is one AVP.
type AVP = diam.AVP

// AVPs are the AVPs of a message or a group. The look-ups do not descend into groups.
type AVPs []*AVP

// All returns each AVP with that code and vendor.
func (list AVPs) All(c Code) AVPs {
	var found AVPs
	for _, a := range list {
		if a.Code == c.code && a.VendorID == c.vendor {
			found = append(found, a)
		}
	}
	return found
}

// Text returns the data of the first such AVP, or "".
func (list AVPs) Text(c Code) string {
	if found := list.All(c); found != nil {
		// Serialize pads some string types.
		return string(found[0].Data.Serialize()[:found[0].Data.Len()])
	}
	return ""
}

// Numbers returns the value of each such AVP.
func (list AVPs) Numbers(c Code) []uint32 {
	var numbers []uint32
	for _, a := range list.All(c) {
		if data := a.Data.Serialize(); len(data) == 4 {
			numbers = append(numbers, binary.BigEndian.Uint32(data))
		}
	}
	return numbers
}

// Number returns the value of the first such AVP, or 0.
func (list AVPs) Number(c Code) uint32 {
	if numbers := list.Numbers(c); numbers != nil {
		return numbers[0]
	}
	return 0
}

// Groups returns the members of each such AVP.
func (list AVPs) Groups(c Code) []AVPs {
	var groups []AVPs
	for _, a := range list.All(c) {
		if g, ok := a.Data.(*diam.GroupedAVP); ok {
			groups = append(groups, g.AVP)
		}
	}
	return groups
}
