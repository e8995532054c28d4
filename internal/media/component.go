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

// pair is one m= line of an offer and of its answer, which is nil until it comes.
type pair struct {
	offer, answer *stream
	offerByUE     bool
	wasTwoWay     bool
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

func (p pair) component(number int) policy.Media {
	m := policy.Media{Number: uint32(number), Type: p.offer.kind, Status: p.status()}
	if m.Status == removed {
		return m
	}
	ue, remote := p.sides()
	decider, _ := p.decider()
	// b=AS says what its author wants to receive.
	m.Downlink, m.Uplink = p.maxRequested(ue), p.maxRequested(remote)
	m.RR, m.RS = decider.rr.avp(), decider.rs.avp()
	m.CodecData = []string{codecData(p.offerByUE, "offer", p.offer)}
	if p.answer != nil {
		m.CodecData = append(m.CodecData, codecData(!p.offerByUE, "answer", p.answer))
	}

	var ueMedia, ueRTCP, remoteMedia, remoteRTCP netip.AddrPort
	if ue != nil {
		ueMedia, ueRTCP = ue.media, ue.rtcp
	}
	if remote != nil {
		remoteMedia, remoteRTCP = remote.media, remote.rtcp
	}
	// A stream on hold keeps both filters, and only its gate closes.
	down, up := p.wasTwoWay || m.Status != uplinkOnly, p.wasTwoWay || m.Status != downlinkOnly
	m.Flows = []policy.Flow{{Number: 1, Filters: filters(p.offer.tcp, ueMedia, remoteMedia, down, up)}}
	if p.offer.rtp && !p.muxed() {
		m.Flows = append(m.Flows, policy.Flow{Number: 2, RTCP: true, Filters: filters(p.offer.tcp, ueRTCP, remoteRTCP, true, true)})
		if ueRTCP.Port() < ueMedia.Port() { // flows are numbered by rising downlink port (annex B.1)
			m.Flows[0].Number, m.Flows[1].Number = 2, 1
		}
	}
	return m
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

func codecData(byUE bool, role string, s *stream) string {
	way := "downlink"
	if byUE {
		way = "uplink"
	}
	return way + "\n" + role + "\n" + s.codec + "\n"
}

// filters returns Flow-Descriptions (clause 5.3.8), in which "out" is the downlink.
func filters(tcp bool, ue, remote netip.AddrPort, down, up bool) (rules []string) {
	protocol := 17
	if tcp {
		protocol = 6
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
