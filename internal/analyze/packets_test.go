package analyze

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"epsfb/internal/sim/pcap"
)

// packet is an IP packet before it is written. Every checksum in it is wrong.
type packet struct {
	at       time.Time
	from, to netip.Addr
	protocol layers.IPProtocol
	payload  []byte
	id, frag uint16 // of IPv4
}

func u16(v int) []byte    { return binary.BigEndian.AppendUint16(nil, uint16(v)) }
func u32(v uint32) []byte { return binary.BigEndian.AppendUint32(nil, v) }

func (p packet) bytes() []byte {
	addresses := slices.Concat(p.from.AsSlice(), p.to.AsSlice())
	if p.from.Is6() {
		return slices.Concat([]byte{0x60, 0, 0, 0}, u16(len(p.payload)), []byte{byte(p.protocol), 64}, addresses, p.payload)
	}
	return slices.Concat([]byte{0x45, 0}, u16(20+len(p.payload)), u16(int(p.id)), u16(int(p.frag)),
		[]byte{64, byte(p.protocol), 0xBA, 0xD0}, addresses, p.payload)
}

func (p packet) etherType() []byte {
	if p.from.Is6() {
		return u16(int(layers.EthernetTypeIPv6))
	}
	return u16(int(layers.EthernetTypeIPv4))
}

func udp(from, to int, data []byte) []byte {
	return slices.Concat(u16(from), u16(to), u16(8+len(data)), u16(0xBAD), data)
}

// transport says how the messages of a connection are cut up.
type transport struct {
	size int // of a segment or a chunk; 0 for a whole message
	sctp bool
}

// packets writes connections without their handshake, and with sequence numbers that wrap.
func (tr transport) packets(messages []pcap.Message) (packets []packet) {
	sent := map[[2]netip.AddrPort]uint32{}
	for _, m := range messages {
		p := packet{at: m.At, from: m.From.Addr(), to: m.To.Addr(), protocol: layers.IPProtocolUDP}
		from, to := int(m.From.Port()), int(m.To.Port())
		if !m.TCP {
			p.payload = udp(from, to, m.Data)
			packets = append(packets, p)
			continue
		}
		size := tr.size
		if size == 0 {
			size = len(m.Data)
		}
		way, parts := [2]netip.AddrPort{m.From, m.To}, slices.Collect(slices.Chunk(m.Data, size))
		for i, part := range parts {
			if tr.sctp {
				p.protocol, p.payload = layers.IPProtocolSCTP, sctpData(from, to, crc32.ChecksumIEEE(fmt.Append(nil, way)), sent[way]-3, i == 0, i == len(parts)-1, part)
				sent[way]++
			} else {
				ack := sent[[2]netip.AddrPort{m.To, m.From}]
				p.protocol = layers.IPProtocolTCP
				p.payload = slices.Concat(u16(from), u16(to), u32(sent[way]-700), u32(ack-700), []byte{0x50, 0x18}, u16(9999), u16(0xBAD), u16(0), part)
				sent[way] += uint32(len(part))
			}
			packets = append(packets, p)
		}
	}
	return packets
}

// sctpData bundles a DATA chunk behind a SACK.
func sctpData(from, to int, tag, tsn uint32, first, last bool, data []byte) []byte {
	var flags byte
	if first {
		flags |= 2
	}
	if last {
		flags |= 1
	}
	sack := append([]byte{3, 0, 0, 16}, make([]byte, 12)...)
	return slices.Concat(u16(from), u16(to), u32(tag), u32(0xBAD), sack,
		[]byte{0, flags}, u16(16+len(data)), u32(tsn), make([]byte, 8), data, make([]byte, -len(data)&3))
}

func each(packets []packet, change func(packet) []packet) (changed []packet) {
	for _, p := range packets {
		changed = append(changed, change(p)...)
	}
	return changed
}

func twice(packets []packet) []packet {
	return each(packets, func(p packet) []packet { return []packet{p, p} })
}

// backwards reverses each run of packets that have the same time.
func backwards(packets []packet) []packet {
	packets = slices.Clone(packets)
	slices.Reverse(packets)
	slices.SortStableFunc(packets, func(a, b packet) int { return a.at.Compare(b.at) })
	return packets
}

func fragmented(packets []packet) []packet {
	const size = 200
	id := uint16(0)
	return each(packets, func(whole packet) (parts []packet) {
		id++
		for offset := 0; offset < len(whole.payload); offset += size {
			p, more := whole, 0
			if p.payload = whole.payload[offset:]; len(p.payload) > size {
				p.payload, more = p.payload[:size], 1
			}
			if p.id, p.frag = id, uint16(more<<13|offset/8); p.from.Is6() {
				p.payload = slices.Concat([]byte{byte(p.protocol), 0}, u16(offset|more), u32(uint32(id)), p.payload)
				p.protocol = layers.IPProtocolIPv6Fragment
			}
			parts = append(parts, p)
		}
		return parts
	})
}

// tunnelled puts each packet behind a header, between two routers.
func tunnelled(packets []packet, protocol layers.IPProtocol, wrap func(packet) []byte) []packet {
	return each(packets, func(p packet) []packet {
		return []packet{{at: p.at, from: netip.MustParseAddr("203.0.113.1"), to: netip.MustParseAddr("203.0.113.2"), protocol: protocol, payload: wrap(p)}}
	})
}

// inGTP has the PDU Session Container of a 5G network.
func inGTP(p packet) []byte {
	inner := p.bytes()
	return udp(2152, 2152, slices.Concat([]byte{0x34, 0xFF}, u16(8+len(inner)), u32(7), []byte{0, 0, 0, 0x85, 1, 0x10, 5, 0}, inner))
}

func espOf(next layers.IPProtocol, data []byte, icv int) []byte {
	padding := []byte{1, 2, 3}[:-(len(data)+2)&3]
	return slices.Concat(u32(0x1234), u32(1), data, padding, []byte{byte(len(padding)), byte(next)}, bytes.Repeat([]byte{0xC7}, icv))
}

func inESP(packets []packet, icv int) []packet {
	return each(packets, func(p packet) []packet {
		p.protocol, p.payload = layers.IPProtocolESP, espOf(p.protocol, p.payload, icv)
		return []packet{p}
	})
}

// link is a link type, and how it frames a packet.
type link struct {
	kind   layers.LinkType
	header func(packet) []byte
}

func (l link) frame(p packet) []byte { return append(l.header(p), p.bytes()...) }

func ethernet(tags ...byte) link {
	return link{layers.LinkTypeEthernet, func(p packet) []byte { return slices.Concat(make([]byte, 12), tags, p.etherType()) }}
}

var (
	rawIP   = link{layers.LinkTypeRaw, func(packet) []byte { return nil }}
	cooked  = link{layers.LinkTypeLinuxSLL, func(p packet) []byte { return append(make([]byte, 14), p.etherType()...) }}
	cooked2 = link{layers.LinkTypeLinuxSLL2, func(p packet) []byte { return append(p.etherType(), make([]byte, 18)...) }}
)

func infoOf(p packet, frame []byte) gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: p.at, CaptureLength: len(frame), Length: len(frame)}
}

func (l link) pcap(packets []packet) []byte { return l.snapped(packets, 1<<16) }

func (l link) snapped(packets []packet, snapLength int) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriterNanos(&file)
	must(0, w.WriteFileHeader(uint32(snapLength), l.kind))
	for _, p := range packets {
		frame := l.frame(p)
		info := infoOf(p, frame)
		info.CaptureLength = min(len(frame), snapLength)
		must(0, w.WritePacket(info, frame[:info.CaptureLength]))
	}
	return file.Bytes()
}

// pcapng takes turns between an interface for each link.
func pcapng(packets []packet, links ...link) []byte {
	var file bytes.Buffer
	w := must(pcapgo.NewNgWriter(&file, links[0].kind))
	for _, l := range links[1:] {
		must(w.AddInterface(pcapgo.NgInterface{LinkType: l.kind, TimestampResolution: 9}))
	}
	for i, p := range packets {
		frame := links[i%len(links)].frame(p)
		info := infoOf(p, frame)
		info.InterfaceIndex = i % len(links)
		must(0, w.WritePacket(info, frame))
	}
	must(0, w.Flush())
	return file.Bytes()
}

func bigEndianPcap(packets []packet) []byte { return pcapWith(0xA1B2C3D4, nil, packets) }

// pcapWith puts extra after each record's header.
func pcapWith(magic uint32, extra []byte, packets []packet) []byte {
	file := slices.Concat(u32(magic), u16(2), u16(4), u32(0), u32(0), u32(1<<16), u32(uint32(layers.LinkTypeRaw)))
	for _, p := range packets {
		size := u32(uint32(len(p.bytes())))
		file = append(file, slices.Concat(u32(uint32(p.at.Unix())), u32(uint32(p.at.Nanosecond()/1000)), size, size, extra, p.bytes())...)
	}
	return file
}
