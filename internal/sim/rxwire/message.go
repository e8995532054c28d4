package rxwire

import (
	"net/netip"
	"slices"
	"strconv"

	"github.com/fiorix/go-diameter/v4/diam"
)

// Values of Specific-Action (TS 29.214 clause 5.3.13).
const (
	ReleaseOfBearer  = 4
	AccessInfoReport = 12
	ReportingFailure = 14
	EPSFallback      = 17
)

// Feature bits (TS 29.214 clause 5.4.1).
const (
	Releases          = 0x13  // list 1: Rel8, Rel9 and Rel10
	NetLoc            = 0x20  // list 1
	EPSFallbackReport = 0x100 // list 2
)

// Values of Result-Code (RFC 6733 section 7.1) and Experimental-Result-Code (TS 29.214 clause 5.5).
const (
	Success            = 2001
	CommandUnsupported = 3001
	UnableToDeliver    = 3002
	TooBusy            = 3004
	UnknownSession     = 5002
	InvalidServiceInfo = 5061
	NoIPCANSession     = 5065
)

// Values of other enumerations (TS 29.214 clause 5.3, RFC 6733 section 8.15).
const (
	UpdateRequest = 1 // Rx-Request-Type
	Preliminary   = 1 // Service-Info-Status
	AFSignalling  = 2 // Flow-Usage
	Logout        = 1 // Termination-Cause
)

// Command is a Diameter command code.
type Command uint32

// The commands of a link and of Rx.
const (
	capabilities Command = 257
	watchdog     Command = 280
	disconnect   Command = 282

	AA                 Command = 265
	ReAuth             Command = 258
	SessionTermination Command = 275
	AbortSession       Command = 274
)

var initials = map[Command]string{
	capabilities: "CE", watchdog: "DW", disconnect: "DP", AA: "AA", ReAuth: "RA", SessionTermination: "ST", AbortSession: "AS",
}

// Message is a message that was received.
type Message struct {
	AVPs
	Raw    []byte // as it came
	header *diam.Header
}

// Command is the message's command code.
func (m *Message) Command() Command { return Command(m.header.CommandCode) }

// ID is the Hop-by-Hop Identifier, which pairs an answer with its request.
func (m *Message) ID() RequestID { return RequestID(m.header.HopByHopID) }

// IsRequest tells a request from an answer.
func (m *Message) IsRequest() bool { return m.header.CommandFlags&diam.RequestFlag != 0 }

// Name is the message's abbreviation, such as AAR.
func (m *Message) Name() string {
	name, known := initials[m.Command()]
	switch {
	case !known:
		return "command " + strconv.Itoa(int(m.Command()))
	case m.IsRequest():
		return name + "R"
	default:
		return name + "A"
	}
}

// Session is the Session-Id.
func (m *Message) Session() string { return m.Text(SessionID) }

// Origin is the node that made the message.
func (m *Message) Origin() Identity { return Identity{m.Text(OriginHost), m.Text(OriginRealm)} }

// Result is the Result-Code or the Experimental-Result-Code.
func (m *Message) Result() uint32 {
	if groups := m.Groups(ExperimentalResult); groups != nil {
		return groups[0].Number(ExperimentalResultCode)
	}
	return m.Number(ResultCode)
}

// Actions are the Specific-Actions, in ascending order.
func (m *Message) Actions() []uint32 {
	actions := m.Numbers(SpecificAction)
	slices.Sort(actions)
	return actions
}

// Features is one list of Supported-Features, or 0.
func (m *Message) Features(list uint32) uint32 {
	for _, g := range m.Groups(SupportedFeatures) {
		if g.Number(FeatureListID) == list {
			return g.Number(FeatureList)
		}
	}
	return 0
}

// AsksLocation reports whether an AAR has both halves of a location request (TS 29.214 clause 4.4.6.7).
func (m *Message) AsksLocation() bool {
	return slices.Contains(m.Actions(), AccessInfoReport) && slices.Contains(m.Numbers(RequiredAccessInfo), 0)
}

// HasVoice reports whether an AAR describes an audio stream.
func (m *Message) HasVoice() bool {
	return slices.ContainsFunc(m.Groups(MediaComponent), func(g AVPs) bool {
		return slices.Equal(g.Numbers(MediaType), []uint32{0}) && g.Number(MediaComponentNumber) != 0
	})
}

// HasSignallingFlow reports whether an AAR has media component 0 with a flow for AF signalling (TS 29.214 clause A.10.3).
func (m *Message) HasSignallingFlow() bool {
	isSignalling := func(flow AVPs) bool { return flow.Number(FlowUsage) == AFSignalling }
	return slices.ContainsFunc(m.Groups(MediaComponent), func(g AVPs) bool {
		return slices.Equal(g.Numbers(MediaComponentNumber), []uint32{0}) && slices.ContainsFunc(g.Groups(MediaSubComponent), isSignalling)
	})
}

// UE is the address that an AAR binds to, if it has one.
func (m *Message) UE() netip.Addr {
	if addr, ok := netip.AddrFromSlice([]byte(m.Text(FramedIPAddress))); ok {
		return addr
	}
	if prefix := m.Text(FramedIPv6Prefix); len(prefix) > 2 {
		var addr [16]byte
		copy(addr[:], prefix[2:])
		return netip.AddrFrom16(addr)
	}
	return netip.Addr{}
}

// Cell is the cell in 3GPP-User-Location-Info, if there is one.
func (m *Message) Cell() Cell { return cellOf([]byte(m.Text(UserLocationInfo))) }

// Bind builds the AVP that binds an AAR to a UE's address.
func Bind(ue netip.Addr) *AVP {
	if ue.Is4() {
		return FramedIPAddress.Text(string(ue.AsSlice()))
	}
	return FramedIPv6Prefix.Text("\x00\x80" + string(ue.AsSlice()))
}

// Subscriber builds a Subscription-Id of type E.164.
func Subscriber(number string) *AVP {
	return SubscriptionID.Group(SubscriptionIDType.Number(0), SubscriptionIDData.Text(number))
}

// Voice builds the description of one enabled audio stream.
func Voice() *AVP {
	return MediaComponent.Group(MediaComponentNumber.Number(1), MediaType.Number(0), FlowStatus.Number(2),
		MaxBandwidthUL.Number(49000), MaxBandwidthDL.Number(49000))
}

// Features builds one Supported-Features.
func Features(list, bits uint32) *AVP {
	return SupportedFeatures.Group(VendorID.Number(vendor3GPP), FeatureListID.Number(list), FeatureList.Number(bits))
}

// AskLocation builds a location request for a first AAR.
func AskLocation() AVPs {
	return AVPs{SpecificAction.Number(AccessInfoReport), RequiredAccessInfo.Number(0), Features(1, Releases|NetLoc)}
}

// Located builds the AVPs that say where a UE is.
func Located(c Cell) AVPs {
	rat := uint32(1004)
	if c.NR() {
		rat = 1006
	}
	return AVPs{UserLocationInfo.Text(string(c.ULI())), RATType.Number(rat)}
}
