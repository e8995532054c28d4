package rx

import (
	"bytes"
	"slices"
	"testing"

	"epsfb/internal/radio"
	"epsfb/internal/wire/diameter"
	"epsfb/internal/wire/rxmsg"
)

func FuzzULI(f *testing.F) {
	for _, seed := range []string{"89 64f010 de0400 64f010 0de0575000", "82 64f010 d80a 64f010 0599a41f", "87 132006 de05750000", "80 64f010 d80a"} {
		f.Add(unhex(seed), false, true)
	}
	f.Fuzz(func(t *testing.T, data []byte, trailing, gtp bool) {
		spare, order := SpareLeading, OrderNGAP
		if trailing {
			spare = SpareTrailing
		}
		if gtp {
			order = OrderGTP
		}
		l, _ := rxmsg.ReadULI(data, spare, order)
		maxCell, maxTAC := radio.MaxNRCell, radio.MaxNRTAC
		if l.RAT == radio.LTE {
			maxCell, maxTAC = radio.MaxLTECell, radio.MaxLTETAC
		}
		if l.Cell.ID > maxCell || l.TAI.TAC > maxTAC {
			t.Fatalf("%x reads as %+v, which is too wide", data, l)
		}
		if shorter, _ := rxmsg.ReadULI(data[:max(len(data)-1, 0)], spare, order); l.Known() && shorter.Known() {
			t.Fatalf("%x still gives %v when it is cut short", data, shorter)
		}
	})
}

// FuzzStream cuts a stream into messages, and reads and edits each as the proxy would.
func FuzzStream(f *testing.F) {
	f.Add([]byte(slices.Concat(aar("s", audio, list(1, 3)), rar("s", specificAction(12), specificAction(17)), str("s"))))
	f.Add([]byte(aar("s").answer(pcfHost, experimental(5065), list(2, 0x100))))
	f.Fuzz(func(t *testing.T, stream []byte) {
		in, rest := diameter.NewReader(bytes.NewReader(stream)), stream
		for m, err := in.Next(); err == nil; m, err = in.Next() {
			if !bytes.HasPrefix(rest, m) {
				t.Fatalf("%x is not the next message", m)
			}
			rest = rest[len(m):]
			o := readAAR(m)
			readAuthorization(m, &o)
			readNotice(m, &Peer{})
			if len(m.Body().Malformed()) > 0 {
				continue // refused before any edit
			}
			e := edit{add: o.lacks(both, true), hide: 1 << actionFallback, dropHost: true, routeRecord: pcscfHost}
			for _, out := range []diameter.Message{e.apply(nil, m), keepOffered(nil, m, features{})} {
				if int(frame(out).word(0)&0xFFFFFF) != len(out) || len(out.Body().Malformed()) > 0 {
					t.Fatalf("%x was edited into the unsound %x", m, out)
				}
			}
		}
	})
}
