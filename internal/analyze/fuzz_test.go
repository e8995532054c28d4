package analyze

import (
	"bytes"
	"io"
	"testing"

	"epsfb/internal/analyze/render"
	"epsfb/internal/analyze/script"
	"epsfb/internal/sim/pcap"
)

func reportsWithoutFault(t *testing.T, file []byte) {
	r, err := analyzeStream(bytes.NewReader(file), Options{Call: "1"})
	if err != nil {
		return
	}
	if r.Calls > r.Capture.SIPMessages {
		t.Errorf("%d calls in %d SIP messages", r.Calls, r.Capture.SIPMessages)
	}
	for _, err := range []error{r.WriteJSON(io.Discard), render.Text(io.Discard, r), render.HTML(io.Discard, r)} {
		if err != nil {
			t.Error(err)
		}
	}
	if r.Ladder != nil {
		must(0, render.Ladder(io.Discard, r.Ladder))
	}
}

// FuzzCapture reaches the files, the layers and the reassembly.
func FuzzCapture(f *testing.F) {
	for _, file := range forms() {
		f.Add(file[:min(len(file), 3000)])
	}
	f.Fuzz(reportsWithoutFault)
}

// FuzzMessage reaches the reading of SIP and Rx and the calls, by putting one message among those of sound calls.
func FuzzMessage(f *testing.F) {
	first := script.Call{}
	messages := script.Network{}.Messages(first, script.Call{Serial: 1, Terminating: true, CalledBy: &first, At: script.Progress})
	for i, m := range messages {
		f.Add(uint8(i), false, m.Data)
	}
	f.Fuzz(func(t *testing.T, place uint8, keepOriginal bool, data []byte) {
		i := int(place) % len(messages)
		changed := messages[i]
		changed.Data = data[:min(len(data), 1<<15)]
		after := messages[i+1:]
		if keepOriginal {
			after = messages[i:]
		}
		reportsWithoutFault(t, pcapOf(inOrder(messages[:i], []pcap.Message{changed}, after)))
	})
}
