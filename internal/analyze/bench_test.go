package analyze

import (
	"bytes"
	"testing"
	"time"

	"epsfb/internal/analyze/script"
	"epsfb/internal/sim/pcap"
)

func BenchmarkCapture(b *testing.B) {
	var file bytes.Buffer
	must(0, script.Network{IPv6: true}.Write(must(pcap.NewWriter(&file)), 2000, 10*time.Millisecond))
	b.SetBytes(int64(file.Len()))
	b.ReportAllocs()
	for b.Loop() {
		must(analyzeStream(bytes.NewReader(file.Bytes()), Options{}))
	}
}
