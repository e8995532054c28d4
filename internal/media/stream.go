package media

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"epsfb/internal/policy"
)

// direction is an SDP direction attribute, as its author sees it. The values are stored.
type direction uint8

const (
	inactive direction = 0
	sends    direction = 1
	receives direction = 2
	twoWay             = sends | receives
)

var directions = map[string]direction{"inactive": inactive, "sendonly": sends, "recvonly": receives, "sendrecv": twoWay}

// The values of Media-Type (TS 29.214 clause 5.3.19).
const (
	audio policy.MediaType = iota
	videoMedia
	dataMedia
	application
	control
	textMedia
	message
	otherMedia policy.MediaType = math.MaxUint32
)

// T.38 fax is "image", for which Media-Type has no value. A PCF is likelier to have a rule for an application than for OTHER.
var mediaTypes = map[string]policy.MediaType{
	"audio": audio, "video": videoMedia, "data": dataMedia, "application": application, "image": application, "control": control,
	"text": textMedia, "message": message,
}

// role is the a=setup attribute of TCP media (RFC 4145 section 4). The values are stored: only append.
type role uint8

const (
	unstated role = iota
	active
	passive
	eitherRole
)

var roles = map[string]role{"active": active, "passive": passive, "actpass": eitherRole}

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
	role          role
	codec         string // the m= line and its attributes
	codecSum      uint32
}

// section gathers the lines of the session or of one m= section.
type section struct {
	mediaLine    string
	address      netip.Addr
	hasAddress   bool
	circuit      bool // c=PSTN (RFC 7195)
	direction    direction
	hasDirection bool
	role         role
	mux          bool
	rtcp         string
	as, rr, rs   bandwidth
	codec        []byte
}

func (s *section) read(kind, value string) {
	switch kind {
	case "m":
		s.mediaLine = value
		s.codec = append(append(make([]byte, 0, 512), "m="...), value...)
	case "c":
		s.readConnection(value)
	case "b":
		s.readBandwidth(value)
	case "a":
		s.readAttribute(value)
	}
}

// readConnection reads "IN IP4 address[/ttl]".
func (s *section) readConnection(value string) {
	fields := strings.Fields(value)
	if len(fields) < 3 {
		return
	}
	address, _, _ := strings.Cut(fields[2], "/")
	s.address, s.hasAddress, s.circuit = parseAddr(address), true, strings.EqualFold(fields[0], "PSTN")
}

func (s *section) readBandwidth(value string) {
	kind, number, _ := strings.Cut(value, ":")
	rate, err := strconv.ParseUint(strings.TrimSpace(number), 10, 64)
	if err != nil {
		return
	}
	switch strings.ToUpper(strings.TrimSpace(kind)) {
	case "AS": // in kbit/s
		s.as = newBandwidth(min(rate, math.MaxUint32) * 1000)
	case "RR":
		s.rr = newBandwidth(rate)
	case "RS":
		s.rs = newBandwidth(rate)
	}
}

func (s *section) readAttribute(attribute string) {
	name, value, _ := strings.Cut(attribute, ":")
	name = strings.ToLower(strings.TrimSpace(name))
	if d, ok := directions[name]; ok {
		s.direction, s.hasDirection = d, true
		return
	}
	switch name {
	case "rtcp-mux":
		s.mux = true
	case "rtcp":
		s.rtcp = value
	case "setup":
		s.role = roles[strings.ToLower(strings.TrimSpace(value))]
	case "crypto", "key-mgmt", "": // the PCF has no use for the media's keys
		return
	}
	if s.codec != nil {
		s.codec = append(append(s.codec, "\na="...), attribute...)
	}
}

// stream joins an m= section with what it inherits from the session. If the m= line, "media port[/count] protocol
// formats", cannot be read, the stream has port 0 and ok is false.
func (s *section) stream(session *section) (_ stream, ok bool) {
	fields := strings.Fields(s.mediaLine)
	out := stream{kind: otherMedia}
	if len(fields) > 0 {
		if kind, known := mediaTypes[strings.ToLower(fields[0])]; known {
			out.kind = kind
		}
	}
	if len(fields) < 3 {
		return out, false
	}
	portText, _, _ := strings.Cut(fields[1], "/")
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return out, false
	}
	protocols := strings.Split(strings.ToUpper(fields[2]), "/")
	connection := session
	if s.hasAddress {
		connection = s
	}
	if connection.circuit || protocols[0] == "PSTN" { // circuit-switched media need no bearer
		return stream{kind: application}, true
	}
	out.tcp, out.rtp, out.mux = slices.Contains(protocols, "TCP"), slices.Contains(protocols, "RTP"), s.mux
	out.alwaysOpen = out.tcp || slices.Contains(protocols, "SCTP")
	out.media = netip.AddrPortFrom(connection.address, uint16(port))
	out.rtcp = netip.AddrPortFrom(connection.address, uint16(port+1))
	out.readRTCP(s.rtcp)
	switch {
	case s.hasDirection:
		out.direction = s.direction
	case session.hasDirection:
		out.direction = session.direction
	default:
		out.direction = twoWay
	}
	out.role, out.as, out.rr, out.rs = cmp.Or(s.role, session.role), s.as, s.rr, s.rs
	out.codec, out.codecSum = string(s.codec), uint32(xxhash.Sum64(s.codec))
	return out, true
}

// parseAddr gives the zero Addr for a name, and for the 0.0.0.0 of old-style hold.
func parseAddr(text string) netip.Addr {
	addr, err := netip.ParseAddr(strings.Trim(text, "[]"))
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
