package dissect

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"epsfb/internal/analyze/loss"
)

const (
	// maxNesting bounds the headers that one frame may stack.
	maxNesting = 16

	// The BSDs write their own numbers for raw IP.
	linkRawBSD     layers.LinkType = 12
	linkRawOpenBSD layers.LinkType = 14

	etherTypeOldQinQ layers.EthernetType = 0x9100

	portESPInUDP = 4500 // RFC 3948
	portVXLAN    = 4789

	gtpVersion1   = 0x30 // the upper half of the first byte: version 1, and GTP rather than GTP'
	gtpUserData   = 0xFF // G-PDU
	gtpHeaderSize = 8

	cookedSize, cooked2Size = 16, 20

	mplsLabelSize = 4
	fragmentUnit  = 8
)

// decoders are used again for each frame, and for each level of a tunnel.
type decoders struct {
	ethernet layers.Ethernet
	vlan     layers.Dot1Q
	loopback layers.Loopback
	ipv4     layers.IPv4
	ipv6     layers.IPv6
	fragment layers.IPv6Fragment
	gre      layers.GRE
	erspan   layers.ERSPANII
	vxlan    layers.VXLAN
	gtp      layers.GTPv1U
	udp      layers.UDP
	tcp      layers.TCP
	sctp     layers.SCTP
}

// packet is the payload of an IP packet.
type packet struct {
	from, to netip.Addr
	protocol layers.IPProtocol
	data     []byte
	missing  int // bytes that the snap length took
	depth    int
}

type decoder interface {
	DecodeFromBytes([]byte, gopacket.DecodeFeedback) error
}

func (d *Dissector) decode(layer decoder, data []byte) bool {
	if layer.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
		d.lost[loss.MalformedPacket]++
		return false
	}
	return true
}

func (d *Dissector) link(link layers.LinkType, data []byte) {
	l := &d.layers
	switch link {
	case layers.LinkTypeEthernet:
		d.ethernet(data, 0)
	case layers.LinkTypeLinuxSLL:
		d.cooked(data, cookedSize, cookedSize-2)
	case layers.LinkTypeLinuxSLL2:
		d.cooked(data, cooked2Size, 0)
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		if d.decode(&l.loopback, data) {
			d.ip(l.loopback.Payload, 0)
		}
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, linkRawBSD, linkRawOpenBSD:
		d.ip(data, 0)
	default:
		d.lost[loss.UnknownLink]++
	}
}

// cooked reads Linux's own header. gopacket refuses one from an interface whose address is longer than 8 bytes, such as
// an IPv6 tunnel.
func (d *Dissector) cooked(data []byte, size, typeAt int) {
	if len(data) < size {
		d.lost[loss.MalformedPacket]++
		return
	}
	d.etherType(layers.EthernetType(binary.BigEndian.Uint16(data[typeAt:])), data[size:], 0)
}

func (d *Dissector) ethernet(data []byte, depth int) {
	if eth := &d.layers.ethernet; d.decode(eth, data) {
		d.etherType(eth.EthernetType, eth.Payload, depth+1)
	}
}

func (d *Dissector) etherType(kind layers.EthernetType, data []byte, depth int) {
	if depth > maxNesting {
		d.lost[loss.MalformedPacket]++
		return
	}
	switch l := &d.layers; kind {
	case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
		d.ip(data, depth)
	case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ, etherTypeOldQinQ:
		if d.decode(&l.vlan, data) {
			d.etherType(l.vlan.Type, l.vlan.Payload, depth+1)
		}
	case layers.EthernetTypeMPLSUnicast:
		for bottom := false; !bottom && len(data) >= mplsLabelSize; data = data[mplsLabelSize:] {
			bottom = data[2]&1 != 0
		}
		d.ip(data, depth)
	case layers.EthernetTypeTransparentEthernetBridging:
		d.ethernet(data, depth)
	case layers.EthernetTypeERSPAN:
		if d.decode(&l.erspan, data) {
			d.ethernet(l.erspan.Payload, depth)
		}
	default: // ARP and the like carry no signalling
	}
}

func ipVersion(data []byte) byte {
	if len(data) == 0 {
		return 0
	}
	return data[0] >> 4
}

func (d *Dissector) ip(data []byte, depth int) {
	switch ipVersion(data) {
	case 4:
		d.ipv4(data, depth)
	case 6:
		d.ipv6(data, depth)
	default:
		d.lost[loss.MalformedPacket]++
	}
}

func address(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip) // a decoded header has 4 or 16 bytes
	return addr.Unmap()
}

func (d *Dissector) ipv4(data []byte, depth int) {
	ip := &d.layers.ipv4
	if !d.decode(ip, data) {
		return
	}
	p := packet{
		from: address(ip.SrcIP), to: address(ip.DstIP), protocol: ip.Protocol, data: ip.Payload,
		missing: max(int(ip.Length)-len(data), 0), depth: depth,
	}
	if more := ip.Flags&layers.IPv4MoreFragments != 0; more || ip.FragOffset != 0 {
		d.fragment(p, uint32(ip.Id), int(ip.FragOffset)*fragmentUnit, more)
		return
	}
	d.transport(p)
}

func (d *Dissector) ipv6(data []byte, depth int) {
	ip := &d.layers.ipv6
	if !d.decode(ip, data) {
		return
	}
	p := packet{
		from: address(ip.SrcIP), to: address(ip.DstIP), protocol: ip.NextHeader, data: ip.Payload,
		missing: max(len(ip.Contents)+int(ip.Length)-len(data), 0), depth: depth,
	}
	if ip.HopByHop != nil {
		p.protocol = ip.HopByHop.NextHeader
	}
	d.transport(p)
}

func (d *Dissector) transport(p packet) {
	if p.depth++; p.depth > maxNesting {
		d.lost[loss.MalformedPacket]++
		return
	}
	switch l := &d.layers; p.protocol {
	case layers.IPProtocolUDP:
		d.udp(p)
	case layers.IPProtocolTCP:
		d.tcp(p)
	case layers.IPProtocolSCTP:
		d.sctp(p)
	case layers.IPProtocolESP:
		d.esp(p)
	case layers.IPProtocolIPv4, layers.IPProtocolIPv6:
		d.ip(p.data, p.depth)
	case layers.IPProtocolGRE:
		if d.decode(&l.gre, p.data) {
			d.etherType(l.gre.Protocol, l.gre.Payload, p.depth)
		}
	case layers.IPProtocolIPv6Fragment:
		if f := &l.fragment; d.decode(f, p.data) {
			p.protocol, p.data = f.NextHeader, f.Payload
			d.fragment(p, f.Identification, int(f.FragmentOffset)*fragmentUnit, f.MoreFragments)
		}
	case layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
		d.skipHeader(p, 8) // RFC 8200 section 4.4
	case layers.IPProtocolAH:
		d.skipHeader(p, 4) // RFC 4302 section 2.2
	default: // ICMP quotes a message, which must not count twice
	}
}

// skipHeader passes over a header whose second byte gives, in units, its length beyond the first 8 bytes.
func (d *Dissector) skipHeader(p packet, unit int) {
	const fixed = 8
	if len(p.data) < fixed || len(p.data) < fixed+unit*int(p.data[1]) {
		d.lost[loss.MalformedPacket]++
		return
	}
	p.protocol, p.data = layers.IPProtocol(p.data[0]), p.data[fixed+unit*int(p.data[1]):]
	d.transport(p)
}

func (d *Dissector) hop(p packet, from, to uint16) Hop {
	return Hop{At: d.now, From: netip.AddrPortFrom(p.from, from), To: netip.AddrPortFrom(p.to, to)}
}

func (d *Dissector) udp(p packet) {
	l := &d.layers
	if !d.decode(&l.udp, p.data) {
		return
	}
	from, to, data := uint16(l.udp.SrcPort), uint16(l.udp.DstPort), l.udp.Payload
	switch text := bytes.TrimLeft(data, lineEnd); {
	case startOfSIP(text) == certain:
		if p.missing > 0 {
			d.lost[loss.CutBySnapLength]++ // its first lines may still tell enough
		}
		d.emit(Message{Hop: d.hop(p, from, to), Protocol: SIP, Data: text})
	case p.missing > 0 && len(text) > 0 && startOfSIP(text) == possible:
		d.lost[loss.CutBySnapLength]++
	case isGTPUserData(data, p.missing):
		if p.missing > 0 {
			d.lost[loss.CutBySnapLength]++
		} else if d.decode(&l.gtp, data) {
			d.ip(l.gtp.Payload, p.depth)
		}
	case to == portVXLAN:
		if d.decode(&l.vxlan, data) {
			d.ethernet(l.vxlan.Payload, p.depth)
		}
	case from == portESPInUDP, to == portESPInUDP:
		// IKE begins with four zeros, and a keep-alive is one byte.
		if len(data) > espHeaderSize && binary.BigEndian.Uint32(data) != 0 {
			p.data = data
			d.esp(p)
		}
	}
}

// isGTPUserData follows TS 29.281 clause 5.1.
func isGTPUserData(data []byte, missing int) bool {
	return len(data) > gtpHeaderSize && data[0]&0xF0 == gtpVersion1 && data[1] == gtpUserData &&
		gtpHeaderSize+int(binary.BigEndian.Uint16(data[2:])) == len(data)+missing
}
