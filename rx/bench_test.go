package rx

import (
	"testing"

	"epsfb/internal/wire/diameter"
)

func BenchmarkEditAAR(b *testing.B) {
	in := diameter.Message(aar("s", audio, list(1, 3)))
	var out diameter.Message
	b.ReportAllocs()
	for b.Loop() {
		o := readAAR(in)
		e := edit{add: o.lacks(both, true), routeRecord: pcscfHost}
		out = e.apply(out[:0], in)
	}
	if !frame(out).has(action17) {
		b.Fatal("the AAR was not edited")
	}
}

func BenchmarkReadRAR(b *testing.B) {
	in, peer := diameter.Message(rar("s", action12, nrCell)), &Peer{}
	b.ReportAllocs()
	for b.Loop() {
		if n := readNotice(in, peer); !n.report.Location.Known() {
			b.Fatal("no location was read")
		}
	}
}
