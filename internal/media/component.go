package media

import (
	"fmt"
	"net/netip"

	"epsfb/internal/policy"
)

// The values of Flow-Status (TS 29.214 clause 5.3.11).
const (
	uplinkOnly policy.FlowStatus = iota
	downlinkOnly
	enabled
	disabled
	removed
)

// IP protocol numbers.
const (
	protocolTCP = 6
	protocolUDP = 17
)

// discardPort is what the end that opens a TCP connection writes for a port that it does not know yet (RFC 4145 section 4.1).
const discardPort = 9

// history is what the PCF has been told of one media component.
type history struct {
	kind      policy.MediaType
	wasTwoWay bool
	rtcpFlow  uint32 // the number of its RTCP flow, 1 or 2, or zero if it has had none
}

// pair is one m= line of an offer and of its answer, which is nil until it comes.
type pair struct {
	offer, answer *stream
	offerByUE     bool
}

// sides returns the stream that the UE sent (uplink SDP) and the one that it was sent (downlink SDP). One may be nil.
func (p pair) sides() (ue, remote *stream) {
	if p.offerByUE {
		return p.offer, p.answer
	}
	return p.answer, p.offer
}

// decider is the answer, or the offer while there is none.
func (p pair) decider() (s *stream, byUE bool) {
	if p.answer == nil {
		return p.offer, p.offerByUE
	}
	return p.answer, !p.offerByUE
}

func (p pair) muxed() bool { return p.offer.mux && p.answer != nil && p.answer.mux }

func (p pair) status() policy.FlowStatus {
	s, byUE := p.decider()
	switch {
	case s.media.Port() == 0 || p.offer.media.Port() == 0:
		return removed
	case s.alwaysOpen || p.muxed():
		return enabled
	case s.direction == inactive || p.offer.direction == inactive:
		return disabled
	case s.direction == twoWay:
		return enabled
	case (s.direction == sends) == byUE:
		return uplinkOnly
	}
	return downlinkOnly
}

// connects reports whether the author of s opens the TCP connection, so that its port is not known. Without a=setup that
// is the offerer (RFC 4145 section 4.1).
func (p pair) connects(s *stream) bool {
	switch {
	case !s.tcp:
		return false
	case s.role == active, s.media.Port() == discardPort:
		return true
	case s.role == passive, s == p.answer, p.answer == nil:
		return false
	}
	return p.answer.role != active
}

// endpoints returns where the author of s, which may be nil, receives media and RTCP.
func (p pair) endpoints(s *stream) (media, rtcp netip.AddrPort) {
	switch {
	case s == nil:
		return media, rtcp
	case p.connects(s):
		return netip.AddrPortFrom(s.media.Addr(), 0), netip.AddrPortFrom(s.rtcp.Addr(), 0)
	}
	return s.media, s.rtcp
}

// component describes the pair, and brings told up to date.
func (p pair) component(number int, told *history) policy.Media {
	m := policy.Media{Number: uint32(number), Type: p.offer.kind, Status: p.status()}
	told.kind = m.Type
	if m.Status == removed {
		return m
	}
	ue, remote := p.sides()
	decider, _ := p.decider()
	// b=AS says what its author wants to receive.
	m.Downlink, m.Uplink = p.maxRequested(ue), p.maxRequested(remote)
	m.RR, m.RS = decider.rr.avp(), decider.rs.avp()
	m.CodecData = appendCodecData(nil, p.offerByUE, "offer", p.offer)
	m.CodecData = appendCodecData(m.CodecData, !p.offerByUE, "answer", p.answer)
	m.Flows = p.flows(m.Status, told)
	if m.Status == enabled && p.answer != nil {
		told.wasTwoWay = true
	}
	return m
}

func (p pair) flows(status policy.FlowStatus, told *history) []policy.Flow {
	ue, remote := p.sides()
	ueMedia, ueRTCP := p.endpoints(ue)
	remoteMedia, remoteRTCP := p.endpoints(remote)
	hasRTCP := p.offer.rtp && !p.muxed()
	if hasRTCP && told.rtcpFlow == 0 {
		// Flows are numbered by rising downlink port, and keep their numbers (annex B.1).
		if told.rtcpFlow = 2; ueRTCP.Port() < ueMedia.Port() {
			told.rtcpFlow = 1
		}
	}
	// A stream on hold keeps both filters, and only its gate closes.
	down := told.wasTwoWay || status != uplinkOnly
	up := told.wasTwoWay || status != downlinkOnly
	media := policy.Flow{Number: 1, Filters: filters(p.offer.tcp, ueMedia, remoteMedia, down, up)}
	if told.rtcpFlow == 1 {
		media.Number = 2
	}
	switch {
	case hasRTCP:
		return []policy.Flow{media, {Number: told.rtcpFlow, RTCP: true, Filters: filters(p.offer.tcp, ueRTCP, remoteRTCP, true, true)}}
	case told.rtcpFlow != 0: // every later AAR says so, since any one may be lost
		return []policy.Flow{media, {Number: told.rtcpFlow, Removed: true}}
	}
	return []policy.Flow{media}
}

func (p pair) maxRequested(s *stream) *uint32 {
	if s == nil || !s.as.given {
		return nil
	}
	rate := uint64(s.as.rate)
	if p.muxed() { // RTCP shares the flow: its own figures, or else the 5% of RFC 3550
		if a := p.answer; a.rr.given || a.rs.given {
			rate += uint64(a.rr.rate) + uint64(a.rs.rate)
		} else {
			rate += rate / 20
		}
	}
	return newBandwidth(rate).avp()
}

// appendCodecData appends nothing for a stream that is nil, or was restored without its text. The PCF then keeps what it has.
func appendCodecData(dst []string, byUE bool, part string, s *stream) []string {
	if s == nil || s.codec == "" {
		return dst
	}
	way := "downlink"
	if byUE {
		way = "uplink"
	}
	return append(dst, way+"\n"+part+"\n"+s.codec+"\n")
}

// filters returns Flow-Descriptions (clause 5.3.8), in which "out" is the downlink.
func filters(tcp bool, ue, remote netip.AddrPort, down, up bool) (rules []string) {
	protocol := protocolUDP
	if tcp {
		protocol = protocolTCP
	}
	if down {
		rules = append(rules, fmt.Sprintf("permit out %d from %s to %s", protocol, source(remote.Addr()), destination(ue)))
	}
	if up {
		rules = append(rules, fmt.Sprintf("permit in %d from %s to %s", protocol, source(ue.Addr()), destination(remote)))
	}
	return rules
}

func source(a netip.Addr) string {
	switch {
	case !a.IsValid():
		return "any"
	case a.Is6(): // a host may send from any address of its /64 (annex A.1)
		return netip.PrefixFrom(a, 64).Masked().String()
	}
	return a.String()
}

func destination(to netip.AddrPort) string {
	host := "any"
	if to.Addr().IsValid() {
		host = to.Addr().String()
	}
	if to.Port() == 0 {
		return host
	}
	return fmt.Sprintf("%s %d", host, to.Port())
}
