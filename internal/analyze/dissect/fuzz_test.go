package dissect

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"epsfb/internal/analyze/capture"
	"epsfb/internal/analyze/loss"
	"epsfb/internal/wire/diameter"
)

const (
	options  = "OPTIONS sip:a SIP/2.0\r\nl: 2\r\n\r\nab"
	watchdog = "\x01\x00\x00\x20\x80\x00\x01\x18\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x01\x00\x00\x01\x08\x40\x00\x00\x0cpcf1"
)

func ipv4(protocol layers.IPProtocol, fragment uint16, payload string) []byte {
	header := []byte{0x45, 0, 0, byte(ipv4HeaderSize + len(payload)), 0, 1, 0, 0, 64, byte(protocol), 0, 0, 10, 0, 0, 1, 10, 0, 0, 2}
	binary.BigEndian.PutUint16(header[6:], fragment)
	return append(header, payload...)
}

func tcpSegment(seq byte, data string) []byte {
	return ipv4(layers.IPProtocolTCP, 0, "\x00\x01\x00\x02\x00\x00\x00"+string([]byte{seq})+"\x00\x00\x00\x00\x50\x18\x00\x00\x00\x00\x00\x00"+data)
}

func sctpChunk(tsn, flags byte, data string) []byte {
	header := []byte{0, flags, 0, byte(dataHeaderSize + len(data)), 0, 0, 0, tsn, dataHeaderSize - 1: 0}
	return ipv4(layers.IPProtocolSCTP, 0, string(make([]byte, sctpHeaderSize))+string(header)+data)
}

func udpDatagram(data string) string {
	return "\x00\x01\x00\x02\x00" + string([]byte{byte(udpHeaderSize + len(data))}) + "\x00\x00" + data
}

// FuzzPackets gives three packets, the first of them twice, and checks that what comes out is whole.
func FuzzPackets(f *testing.F) {
	const moreFragments = 1 << 13
	datagram := udpDatagram(options)
	inner := ipv4(layers.IPProtocolUDP, 0, datagram)
	f.Add(tcpSegment(9, options[9:]), tcpSegment(0, options[:9]), tcpSegment(99, options))
	f.Add(tcpSegment(0, watchdog[5:]+watchdog[:9]), tcpSegment(36, watchdog[9:]), tcpSegment(99, watchdog))
	f.Add(sctpChunk(2, lastFragment, watchdog[8:]), sctpChunk(1, firstFragment, watchdog[:8]), sctpChunk(3, firstFragment|lastFragment, options))
	f.Add(ipv4(layers.IPProtocolUDP, 2, datagram[16:]), ipv4(layers.IPProtocolUDP, moreFragments, datagram[:16]),
		ipv4(layers.IPProtocolESP, 0, "spi!seq!"+datagram+"\x01\x01\x11123456789012"))
	f.Add(ipv4(layers.IPProtocolUDP, 0, udpDatagram(string(slices.Concat([]byte{gtpVersion1, gtpUserData, 0, byte(len(inner)), 0, 0, 0, 1}, inner)))),
		ipv4(layers.IPProtocolGRE, 0, "\x00\x00\x08\x00"+string(inner)),
		slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(8 + len(datagram)), byte(layers.IPProtocolIPv6Fragment), ipv6HeaderSize - 1: 0},
			[]byte{byte(layers.IPProtocolUDP), 7: 0}, []byte(datagram)))
	f.Fuzz(func(t *testing.T, first, second, third []byte) {
		d := New(func(m *Message) {
			if m.Protocol == SIP && !bytes.Contains(m.Data, []byte(sipVersion)) {
				t.Errorf("%q is taken for SIP", m.Data)
			}
			if m.Protocol == Diameter && int(binary.BigEndian.Uint32(m.Data)&0xFFFFFF) != max(len(m.Data), diameter.HeaderSize) {
				t.Errorf("%x is taken for a whole Diameter message", m.Data)
			}
		}, &loss.Counts{})
		for _, packet := range [][]byte{first, second, first, third} {
			d.Frame(capture.Frame{Link: layers.LinkTypeRaw, Data: packet})
		}
		d.Close()
		if len(d.streams)+len(d.gapped) > 0 {
			t.Error("a stream outlives the capture")
		}
	})
}
