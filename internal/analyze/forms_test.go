package analyze

import (
	"bytes"
	"compress/gzip"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"epsfb/internal/analyze/script"
	"epsfb/internal/sim/pcap"
)

func gzipped(data []byte) []byte {
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	must(w.Write(data))
	must(0, w.Close())
	return file.Bytes()
}

// forms holds eightCalls in every form of capture.
func forms() map[string][]byte {
	overUDP := script.Network{IPv6: true}.Messages(eightCalls()...)
	overTCP := script.Network{IPv6: true, SIPOverTCP: true}.Messages(eightCalls()...)
	plain, eth := transport{}.packets(overUDP), ethernet()
	lateCopies := each(transport{size: 100}.packets(overTCP), func(p packet) []packet {
		again := p
		again.at = p.at.Add(200 * time.Millisecond)
		return []packet{p, again}
	})
	slices.SortStableFunc(lateCopies, func(a, b packet) int { return a.at.Compare(b.at) })
	var resent []pcap.Message
	for _, m := range without(overUDP, isRx) {
		m.At = m.At.Add(500 * time.Millisecond)
		resent = append(resent, m)
	}
	keptAlive := edited(overTCP, "INVITE tel:", "\r\n\r\nINVITE tel:", "Content-Length:", "l :", "Call-ID:", "i:", "Via:", "v:")
	return map[string][]byte{
		"pcap with handshakes":        pcapOf(overTCP),
		"pcap in nanoseconds":         eth.pcap(plain),
		"pcap in big-endian":          bigEndianPcap(plain),
		"pcap of Kuznetzov":           pcapWith(0xA1B2CD34, make([]byte, 8), plain),
		"pcap gzipped":                gzipped(eth.pcap(plain)),
		"pcapng":                      pcapng(plain, eth),
		"pcapng gzipped":              gzipped(pcapng(plain, eth)),
		"pcapng of three links":       pcapng(plain, eth, cooked2, rawIP),
		"pcapng of two sections":      append(pcapng(plain[:50], eth), pcapng(plain[50:], cooked)...),
		"VLAN":                        ethernet(0x81, 0, 0, 7).pcap(plain),
		"QinQ":                        ethernet(0x88, 0xA8, 0, 7, 0x81, 0, 0, 8).pcap(plain),
		"Linux cooked v1":             cooked.pcap(plain),
		"Linux cooked v2":             cooked2.pcap(plain),
		"cooked v1, long address":     link{cooked.kind, func(p packet) []byte { return append([]byte{5: 16, 13: 0}, p.etherType()...) }}.pcap(plain),
		"cooked v2, long address":     link{cooked2.kind, func(p packet) []byte { return append(p.etherType(), []byte{9: 16, 17: 0}...) }}.pcap(plain),
		"pcap files end to end":       slices.Concat(eth.pcap(plain[:1]), eth.pcap(nil), bigEndianPcap(plain[1:50]), cooked.pcap(plain[50:])),
		"raw IP":                      rawIP.pcap(plain),
		"loopback":                    link{layers.LinkTypeNull, func(packet) []byte { return []byte{2, 0, 0, 0} }}.pcap(plain),
		"MPLS":                        link{layers.LinkTypeEthernet, func(packet) []byte { return append(make([]byte, 12), 0x88, 0x47, 0, 1, 0, 9, 0, 2, 1, 9) }}.pcap(plain),
		"fragments":                   eth.pcap(fragmented(plain)),
		"fragments backwards, twice":  eth.pcap(twice(backwards(fragmented(plain)))),
		"TCP in small segments":       eth.pcap(transport{size: 7}.packets(overTCP)),
		"TCP backwards":               eth.pcap(backwards(transport{size: 150}.packets(overTCP))),
		"TCP backwards in many parts": eth.pcap(backwards(transport{size: 30}.packets(overTCP))),
		"TCP retransmitted":           eth.pcap(lateCopies),
		"TCP with compact headers":    eth.pcap(transport{size: 90}.packets(keptAlive)),
		"SIP retransmitted":           pcapOf(inOrder(overUDP, resent)),
		"mirrored twice":              eth.pcap(twice(plain)),
		"SCTP":                        eth.pcap(transport{sctp: true}.packets(overUDP)),
		"SCTP in fragments":           eth.pcap(twice(backwards(transport{sctp: true, size: 50}.packets(overTCP)))),
		"GTP-U":                       eth.pcap(tunnelled(plain, layers.IPProtocolUDP, inGTP)),
		"GTP-U with ESP, fragmented":  eth.pcap(fragmented(tunnelled(fragmented(inESP(plain, 12)), layers.IPProtocolUDP, inGTP))),
		"ESP with 96 bits":            eth.pcap(inESP(transport{}.packets(overTCP), 12)),
		"ESP with 128 bits":           eth.pcap(inESP(plain, 16)),
		"ESP tunnel in UDP": eth.pcap(tunnelled(transport{}.packets(script.Network{}.Messages(eightCalls()...)), layers.IPProtocolUDP,
			func(p packet) []byte { return udp(4500, 4500, espOf(layers.IPProtocolIPv4, p.bytes(), 12)) })),
		"VXLAN": eth.pcap(tunnelled(plain, layers.IPProtocolUDP,
			func(p packet) []byte {
				return udp(50000, 4789, append([]byte{8, 0, 0, 0, 0, 0, 1, 0}, eth.frame(p)...))
			})),
		"ERSPAN": eth.pcap(tunnelled(plain, layers.IPProtocolGRE,
			func(p packet) []byte {
				return slices.Concat([]byte{0x10, 0, 0x88, 0xBE}, u32(1), u32(1<<28), u32(0), eth.frame(p))
			})),
	}
}

func TestEveryFormOfCaptureGivesTheSameFigures(t *testing.T) {
	for name, file := range forms() {
		t.Run(name, func(t *testing.T) { want(t, analyzeFiles(t, file), asScripted+nothingLost) })
	}
}

func TestRotatedFilesAreReadInTheOrderOfTimeWhateverTheirNames(t *testing.T) {
	packets := transport{size: 100}.packets(script.Network{SIPOverTCP: true}.Messages(eightCalls()...))
	third := len(packets) / 3
	r := analyzeFiles(t, gzipped(rawIP.pcap(packets[2*third:])), pcapng(packets[:third], cooked), rawIP.pcap(nil), rawIP.pcap(packets[third:2*third]))
	want(t, r, asScripted+nothingLost)
}

func TestFilesOfSeveralInterfacesAreMerged(t *testing.T) {
	all := script.Network{}.Messages(script.Mix(600, 10*time.Millisecond)...)
	r := analyzeFiles(t, pcapOf(without(all, isRx)), pcapOf(without(all, func(m pcap.Message) bool { return !isRx(m) })))
	want(t, r, "calls=600 call_types.eps_fallback.location_calls=300 call_types.eps_fallback.location_p95_ms=971"+nothingLost)
}

func TestAStreamThatBeginsInsideAMessageIsReadFromTheNext(t *testing.T) {
	network := script.Network{SIPOverTCP: true}
	calls := network.Messages(eightCalls()...)
	var tails []pcap.Message
	for _, m := range calls {
		if !isAccess(m) && !slices.ContainsFunc(tails, func(tail pcap.Message) bool { return tail.From == m.From }) {
			m.At, m.Data = script.Epoch.Add(-time.Second), m.Data[23:]
			tails = append(tails, m)
		}
	}
	r := analyzeFiles(t, rawIP.pcap(transport{size: 64}.packets(inOrder(tails, calls))))
	want(t, r, asScripted+`capture.unreadable={"partial_message":4}`)
}

func TestASegmentThatTheCaptureLacksCostsOnlyItsMessage(t *testing.T) {
	packets := transport{size: 100}.packets(script.Network{}.Messages(eightCalls()...))
	lost := slices.IndexFunc(packets, func(p packet) bool { return p.at.Equal(script.Epoch.Add(script.Step + script.Move)) })
	r := analyzeFiles(t, rawIP.pcap(slices.Delete(packets, lost, lost+1)))
	want(t, r, asScripted+`call_types.eps_fallback.location_calls=3 capture.unreadable={"stream_gap":1}`)
}

func TestWhatCannotBeReadIsCountedByCause(t *testing.T) {
	messages := script.Network{}.Messages(eightCalls()...)
	noise := make([]byte, 300)
	must(rand.NewChaCha8([32]byte{}).Read(noise))
	from, to := netip.MustParseAddrPort("10.9.9.9:999"), script.Access
	one := func(tcp bool, data []byte) []packet {
		return transport{}.packets([]pcap.Message{{At: script.Epoch, From: from, To: to, TCP: tcp, Data: data}})
	}
	badAVP := slices.Clone(messages[slices.IndexFunc(messages, isRx)].Data)
	badAVP[25] = 0xFF // the length of the first AVP
	packets := slices.Concat(
		fragmented(one(false, noise))[1:], one(true, append([]byte{23, 3, 3}, noise...)), one(false, noise),
		one(false, []byte("INVITE tel:1 SIP/2.0\r\nVia: x\r\n\r\n")),
		[]packet{{at: script.Epoch, from: from.Addr(), to: to.Addr(), protocol: layers.IPProtocolESP, payload: noise}},
		[]packet{{at: script.Epoch, from: from.Addr(), to: to.Addr(), protocol: layers.IPProtocolTCP, payload: noise[:5]}},
		transport{}.packets(append(messages, pcap.Message{At: script.Epoch.Add(9 * time.Second), From: script.AF, To: script.PCF, TCP: true, Data: badAVP})))
	r := analyzeFiles(t, rawIP.pcap(packets), link{layers.LinkTypeFDDI, rawIP.header}.pcap(one(false, noise)))
	want(t, r, asScripted+`capture.unreadable={"encrypted_esp":1,"encrypted_tls":1,"incomplete_fragments":1,"malformed_diameter":1,`+
		`"malformed_packet":1,"malformed_sip":1,"unknown_link_type":1}`)
	wantText(t, r.Warnings[0], "encrypted ESP packets: 1")
}

func TestASnapLengthThatSparesTheHeadersCostsNoFigure(t *testing.T) {
	r := analyzeFiles(t, rawIP.snapped(transport{}.packets(script.Network{}.Messages(eightCalls()...)), 660))
	want(t, r, asScripted)
	wantText(t, r.Warnings[0], "cut by the snap length")
}

func TestAFileThatIsCutShortIsReadUpToTheCut(t *testing.T) {
	packets := transport{}.packets(script.Network{}.Messages(eightCalls()...))
	whole := rawIP.pcap(packets)
	afterLastHeader := len(whole) - len(packets[len(packets)-1].bytes())
	ng, zipped := pcapng(packets, rawIP), gzipped(whole)
	for name, file := range map[string][]byte{
		"in a packet": whole[:len(whole)-9], "after a packet's header": whole[:afterLastHeader], "in that header": whole[:afterLastHeader-3],
		"pcapng": ng[:len(ng)-30], "gzip": zipped[:len(zipped)-30],
	} {
		t.Run(name, func(t *testing.T) {
			r := analyzeFiles(t, file)
			want(t, r, asScripted)
			wantText(t, strings.Join(r.Warnings, "\n"), "capture0 is cut short")
		})
	}
	r := analyzeFiles(t, append(whole, bytes.Repeat([]byte{0x7F}, 99)...), nil)
	want(t, r, asScripted)
	wantText(t, strings.Join(r.Warnings, "\n"), "capture0 is damaged", "capture1 is empty")
}

func TestAFileThatIsNoCaptureIsRefusedWithTheReason(t *testing.T) {
	for content, reason := range map[string]string{
		"": "it is empty", "rat,mcc,mnc": `no pcap or pcapng capture: it begins with "rat,"`, "x": "no pcap or pcapng",
		string(gzipped([]byte("some text"))): "no pcap or pcapng", "\x28\xB5\x2F\xFD....": "packed with zstd",
	} {
		if _, err := analyzeStream(strings.NewReader(content), Options{}); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("%q gives %v, want %q", content, err, reason)
		}
	}
}
