// Package pcap writes messages as the packets that a capture on Ethernet would hold.
package pcap

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	snapLength = 1 << 18
	hopLimit   = 64
	window     = 1<<16 - 1
)

// Message is one datagram, or one segment of a TCP connection. Its addresses are of one family.
type Message struct {
	At       time.Time
	From, To netip.AddrPort
	TCP      bool
	Data     []byte
}

type direction struct{ from, to netip.AddrPort }

// Writer writes a pcap file.
type Writer struct {
	file   *pcapgo.Writer
	frame  gopacket.SerializeBuffer
	sent   map[direction]uint32 // the next sequence number
	serial uint16
}

// NewWriter writes the file's header.
func NewWriter(w io.Writer) (*Writer, error) {
	file := pcapgo.NewWriter(w)
	return &Writer{file: file, frame: gopacket.NewSerializeBuffer(), sent: map[direction]uint32{}},
		file.WriteFileHeader(snapLength, layers.LinkTypeEthernet)
}

// Write adds a message. The first one of a connection is preceded by the handshake.
func (w *Writer) Write(m Message) error {
	if !m.TCP {
		return w.packet(m, layers.IPProtocolUDP, &layers.UDP{SrcPort: layers.UDPPort(m.From.Port()), DstPort: layers.UDPPort(m.To.Port())})
	}
	if _, open := w.sent[direction{m.From, m.To}]; !open {
		there, back := Message{At: m.At, From: m.From, To: m.To}, Message{At: m.At, From: m.To, To: m.From}
		if err := w.segment(there, layers.TCP{SYN: true}); err != nil {
			return err
		}
		if err := w.segment(back, layers.TCP{SYN: true, ACK: true}); err != nil {
			return err
		}
	}
	return w.segment(m, layers.TCP{ACK: true, PSH: true})
}

func (w *Writer) segment(m Message, tcp layers.TCP) error {
	there := direction{m.From, m.To}
	tcp.SrcPort, tcp.DstPort, tcp.Window = layers.TCPPort(m.From.Port()), layers.TCPPort(m.To.Port()), window
	tcp.Seq, tcp.Ack = w.sent[there], w.sent[direction{m.To, m.From}]
	if w.sent[there] += uint32(len(m.Data)); tcp.SYN {
		w.sent[there]++
	}
	return w.packet(m, layers.IPProtocolTCP, &tcp)
}

type transportLayer interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

type networkLayer interface {
	gopacket.SerializableLayer
	gopacket.NetworkLayer
}

func (w *Writer) packet(m Message, protocol layers.IPProtocol, transport transportLayer) error {
	from, to := m.From.Addr().AsSlice(), m.To.Addr().AsSlice()
	link := &layers.Ethernet{SrcMAC: hardwareAddr(from), DstMAC: hardwareAddr(to), EthernetType: layers.EthernetTypeIPv6}
	var ip networkLayer = &layers.IPv6{Version: 6, HopLimit: hopLimit, NextHeader: protocol, SrcIP: from, DstIP: to}
	if m.From.Addr().Is4() {
		w.serial++
		link.EthernetType = layers.EthernetTypeIPv4
		ip = &layers.IPv4{Version: 4, Id: w.serial, TTL: hopLimit, Protocol: protocol, SrcIP: from, DstIP: to}
	}
	if err := transport.SetNetworkLayerForChecksum(ip); err != nil {
		return err
	}
	opts := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(w.frame, opts, link, ip, transport, gopacket.Payload(m.Data)); err != nil {
		return fmt.Errorf("make a packet from %s to %s: %w", m.From, m.To, err)
	}
	frame := w.frame.Bytes()
	return w.file.WritePacket(gopacket.CaptureInfo{Timestamp: m.At, CaptureLength: len(frame), Length: len(frame)}, frame)
}

// hardwareAddr makes up a locally administered address from the end of an IP address.
func hardwareAddr(ip []byte) net.HardwareAddr {
	return append(net.HardwareAddr{2, 0}, ip[len(ip)-4:]...)
}
