package script

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
)

// The tracking areas of all phones.
const (
	NRTAC  = 0xDE0400
	LTETAC = 0xD80A
)

// Codes and values of TS 29.214 and TS 29.061.
const (
	vendor3GPP            = 10415
	avpRequiredAccessInfo = 536

	actionLocation, actionFallback = 12, 17
	featuresRel10, featureNetLoc   = 0x13, 0x20
	featureFallback                = 0x100
	uliLTE, uliNR                  = 130, 137
)

// nrCell ends in a zero and begins with one, so that only the phone's own value shows where the spare bits are.
func (c *Call) nrCell() uint64 { return 0x0A0000000 + uint64(c.Serial%1000)<<4 }

func (c *Call) lteCell() uint32 { return 0x5990000 + uint32(c.Serial%1000) }

func number(v uint32) []byte { return binary.BigEndian.AppendUint32(nil, v) }

func base(code uint32, parts ...[]byte) []byte {
	data := slices.Concat(parts...)
	return padded(slices.Concat(number(code), number(avp.Mbit<<24|uint32(8+len(data))), data))
}

func tgpp(code uint32, parts ...[]byte) []byte {
	data := slices.Concat(parts...)
	return padded(slices.Concat(number(code), number(avp.Vbit<<24|uint32(12+len(data))), number(vendor3GPP), data))
}

func padded(b []byte) []byte { return append(b, make([]byte, -len(b)&3)...) }

func features(list, bits uint32) []byte {
	return tgpp(avp.SupportedFeatures, base(avp.VendorID, number(vendor3GPP)), tgpp(avp.FeatureListID, number(list)), tgpp(avp.FeatureList, number(bits)))
}

// transaction writes a request and, after took, its answer.
func (p *player) transaction(command uint32, at, took time.Duration, request, answer []byte) {
	from, to := AF, PCF
	if command == diam.ReAuth {
		from, to = to, from
	}
	p.requests++
	id := number(uint32(p.Serial)<<4 | p.requests)
	message := func(flags uint32, avps []byte) []byte {
		body := slices.Concat(base(avp.SessionID, fmt.Appendf(nil, "pcscf.%s;%d", domain, p.Serial)), base(avp.OriginRealm, []byte(domain)), avps)
		return slices.Concat(number(1<<24|uint32(diam.HeaderLength+len(body))), number(flags<<24|command), number(diam.RX_APP_ID), id, id, body)
	}
	p.send(at, from, to, true, message(diam.RequestFlag|diam.ProxiableFlag, request))
	p.send(at+took, to, from, true, message(diam.ProxiableFlag, append(base(avp.ResultCode, number(diam.Success)), answer...)))
}

// authorize writes the first AAR and its reports. It returns the time of the first report, and that of the phone being on LTE.
func (p *player) authorize(at time.Duration) (located, moved time.Duration) {
	binding := base(avp.FramedIPAddress, p.phone().Addr().AsSlice())
	if p.IPv6 {
		binding = base(avp.FramedIPv6Prefix, []byte{0, 64}, p.phone().Addr().AsSlice()[:8])
	}
	if !p.NoICID {
		binding = append(binding, tgpp(avp.AFChargingIdentifier, []byte(p.icid()))...)
	}
	action := func(a uint32) []byte { return tgpp(avp.SpecificAction, number(a)) }
	asked := slices.Concat(binding, tgpp(avp.MediaComponentDescription, tgpp(avp.MediaComponentNumber, number(1)), tgpp(avp.MediaType, number(0))),
		action(actionLocation), tgpp(avpRequiredAccessInfo, number(0)), features(1, featuresRel10|featureNetLoc))
	agreed := features(1, featuresRel10|featureNetLoc)
	if p.NoNetLoc {
		agreed = features(1, featuresRel10)
	}
	if p.Upgraded {
		asked, agreed = slices.Concat(asked, action(actionFallback), features(2, featureFallback)), append(agreed, features(2, featureFallback)...)
	}
	p.transaction(diam.AA, at, Answer, asked, agreed)
	report := func(at time.Duration, onLTE bool, more ...byte) {
		if !p.NoNetLoc {
			p.transaction(diam.ReAuth, at, Step, slices.Concat(action(actionLocation), tgpp(avp.TGPPUserLocationInfo, p.uli(onLTE)), more), nil)
		}
	}
	switch {
	case p.Voice != Fallback:
		report(at+Report, p.Voice == VoLTE)
		return at + Report, 0
	case p.Upgraded:
		report(at+Report, false)
		report(at+Move, true, action(actionFallback)...)
		return at + Report, at + Move
	}
	report(at+Move, true)
	return at + Move, at + Move
}

func (p *player) release(at time.Duration) {
	p.transaction(diam.SessionTermination, at, Answer, nil, nil)
}

func (p *player) uli(onLTE bool) []byte {
	plmn := []byte{0x64, 0xF0, 0x10}
	if p.LongMNC {
		if plmn = []byte{0x13, 0x20, 0x06}; p.OrderGTP || onLTE {
			plmn = []byte{0x13, 0x00, 0x62}
		}
	}
	if onLTE {
		return slices.Concat([]byte{uliLTE}, plmn, number(LTETAC)[2:], plmn, number(p.lteCell()))
	}
	cell := p.nrCell()
	if p.SpareTrailing {
		cell <<= 4
	}
	return slices.Concat([]byte{uliNR}, plmn, number(NRTAC)[1:], plmn, binary.BigEndian.AppendUint64(nil, cell)[3:])
}
