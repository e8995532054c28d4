package media

import (
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"

	"epsfb/internal/policy"
)

// direction is an SDP direction attribute, as its author sees it.
type direction uint8

const (
	inactive direction = 0
	sends    direction = 1
	receives direction = 2
	twoWay             = sends | receives
)

var directions = map[string]direction{"inactive": inactive, "sendonly": sends, "recvonly": receives, "sendrecv": twoWay}

// The values of Media-Type (TS 29.214 clause 5.3.19) for the media that the parser knows.
var mediaTypes = map[string]policy.MediaType{"audio": 0, "video": 1, "application": 3, "text": 5, "message": 6}

// bandwidth is in bit/s.
type bandwidth struct {
	rate  uint32
	given bool
}

func newBandwidth(rate uint64) bandwidth { return bandwidth{uint32(min(rate, math.MaxUint32)), true} }

func (b bandwidth) avp() *uint32 {
	if !b.given {
		return nil
	}
	return &b.rate
}

// stream is one m= section.
type stream struct {
	kind          policy.MediaType
	media, rtcp   netip.AddrPort // the address is zero where the SDP gives none
	direction     direction
	tcp, rtp, mux bool
	alwaysOpen    bool // TCP and data channels need both directions, whatever the SDP says
	as, rr, rs    bandwidth
	codec         string // the m= line and its attributes
}

func readStream(session *sdp.SessionDescription, m *sdp.MediaDescription) stream {
	protos := m.MediaName.Protos
	s := stream{
		kind: mediaTypes[m.MediaName.Media], direction: twoWay,
		tcp: slices.Contains(protos, "TCP"), rtp: slices.Contains(protos, "RTP"),
	}
	s.alwaysOpen = s.tcp || slices.Contains(protos, "SCTP")

	var addr netip.Addr
	for _, c := range []*sdp.ConnectionInformation{session.ConnectionInformation, m.ConnectionInformation} {
		if c != nil && c.Address != nil {
			addr = parseAddr(c.Address.Address)
		}
	}
	port := uint16(m.MediaName.Port.Value) // the parser has checked its range
	s.media, s.rtcp = netip.AddrPortFrom(addr, port), netip.AddrPortFrom(addr, port+1)

	for _, b := range m.Bandwidth {
		switch b.Type {
		case "AS":
			s.as = newBandwidth(min(b.Bandwidth, math.MaxUint32) * 1000)
		case "RR":
			s.rr = newBandwidth(b.Bandwidth)
		case "RS":
			s.rs = newBandwidth(b.Bandwidth)
		}
	}
	for _, a := range session.Attributes {
		if d, ok := directions[a.Key]; ok {
			s.direction = d
		}
	}
	codec := []string{"m=" + m.MediaName.String()}
	for _, a := range m.Attributes {
		if d, ok := directions[a.Key]; ok {
			s.direction = d
			continue
		}
		switch a.Key {
		case "rtcp-mux":
			s.mux = true
		case "rtcp":
			s.readRTCP(a.Value)
		case "crypto": // the PCF has no use for the media's keys
			continue
		}
		codec = append(codec, "a="+a.String())
	}
	s.codec = strings.Join(codec, "\n")
	return s
}

// parseAddr gives the zero Addr for a name, and for the 0.0.0.0 of old-style hold.
func parseAddr(text string) netip.Addr {
	addr, err := netip.ParseAddr(text)
	if err != nil || addr.IsUnspecified() {
		return netip.Addr{}
	}
	return addr.Unmap().WithZone("")
}

// readRTCP reads "port [IN IP4 address]" (RFC 3605).
func (s *stream) readRTCP(value string) {
	fields := strings.Fields(value)
	if len(fields) == 0 {
		return
	}
	addr := s.media.Addr()
	if len(fields) == 4 {
		addr = parseAddr(fields[3])
	}
	if port, err := strconv.ParseUint(fields[0], 10, 16); err == nil {
		s.rtcp = netip.AddrPortFrom(addr, uint16(port))
	}
}
