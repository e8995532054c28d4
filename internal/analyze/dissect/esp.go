package dissect

import (
	"encoding/binary"

	"github.com/gopacket/gopacket/layers"

	"epsfb/internal/analyze/loss"
)

const (
	espHeaderSize  = 8 // SPI and sequence number
	espTrailerSize = 2 // pad length and next header

	udpHeaderSize  = 8
	tcpHeaderSize  = 20
	ipv4HeaderSize = 20
	ipv6HeaderSize = 40
)

// espLayouts are the sizes of the IV and the integrity value, which only the two ends know. They are tried in turn, as in
// RFC 5879: HMAC with 96, 128, 192 and 256 bits, AES-GMAC, and no integrity.
var espLayouts = [...]struct{ iv, icv int }{{0, 12}, {0, 16}, {0, 24}, {0, 32}, {8, 16}, {0, 0}}

func (d *Dissector) esp(p packet) {
	if p.missing > 0 {
		d.lost[loss.CutBySnapLength]++
		return
	}
	for _, layout := range espLayouts {
		start, end := espHeaderSize+layout.iv, len(p.data)-layout.icv-espTrailerSize
		if end < start {
			continue
		}
		padding, next := int(p.data[end]), layers.IPProtocol(p.data[end+1])
		if end -= padding; end >= start && isPadding(p.data[end:end+padding]) && beginsAs(next, p.data[start:end]) {
			p.protocol, p.data = next, p.data[start:end]
			d.transport(p)
			return
		}
	}
	d.lost[loss.EncryptedESP]++
}

// isPadding accepts 1, 2, 3... (RFC 4303 section 2.4), and zeros.
func isPadding(padding []byte) bool {
	for i, b := range padding {
		if b != 0 && int(b) != i+1 {
			return false
		}
	}
	return true
}

// beginsAs reports whether data has the header of protocol, by fields that cipher text is unlikely to get right.
func beginsAs(protocol layers.IPProtocol, data []byte) bool {
	field := func(at int) int { return int(binary.BigEndian.Uint16(data[at:])) }
	switch protocol {
	case layers.IPProtocolUDP:
		return len(data) >= udpHeaderSize && field(4) == len(data)
	case layers.IPProtocolTCP:
		if len(data) < tcpHeaderSize {
			return false
		}
		size, urgent := int(data[12]>>4)*4, field(18)
		return size >= tcpHeaderSize && size <= len(data) && urgent == 0
	case layers.IPProtocolIPv4:
		return len(data) >= ipv4HeaderSize && ipVersion(data) == 4 && field(2) <= len(data)
	case layers.IPProtocolIPv6:
		return len(data) >= ipv6HeaderSize && ipVersion(data) == 6 && field(4) <= len(data)
	case layers.IPProtocolSCTP:
		return len(data) >= sctpHeaderSize+chunkHeaderSize && field(sctpHeaderSize+2) <= len(data)
	default:
		return false
	}
}
