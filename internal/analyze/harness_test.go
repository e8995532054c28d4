package analyze

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"epsfb/internal/analyze/capture"
	"epsfb/internal/analyze/report"
	"epsfb/internal/analyze/script"
	"epsfb/internal/sim/pcap"
)

// eightCalls overlap, so that a message on the wrong call shows.
func eightCalls() []script.Call { return script.Mix(8, 130*time.Millisecond) }

// asScripted is what eightCalls give on the default network.
const asScripted = `calls=8 call_types.eps_fallback.calls=4 call_types.vonr.calls=2 call_types.volte.calls=2
	call_types.eps_fallback.aaa_mean_ms=81 call_types.eps_fallback.location_mean_ms=971 call_types.eps_fallback.location_calls=4
	call_types.eps_fallback.leaving_p95_ms=972 call_types.eps_fallback.progress_median_ms=2173 call_types.eps_fallback.setup_mean_ms=2775
	call_types.eps_fallback.setup_calls=4 call_types.vonr.location_mean_ms=121 call_types.vonr.setup_mean_ms=1925
	call_types.volte.location_calls=2 pcscf.aar_on="invite" pcscf.holds_invite=true calls_with_estimated_start=0
	pcf.netloc=true pcf.eps_fallback_report=false pcf.nci_spare="leading" pcf.mnc_order=null pcf.aars_accepted=8 `

const nothingLost = ` capture.unreadable={} warnings=[] limits=[] `

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func pcapOf(messages []pcap.Message) []byte {
	var file bytes.Buffer
	w := must(pcap.NewWriter(&file))
	for _, m := range messages {
		must(0, w.Write(m))
	}
	return file.Bytes()
}

func without(messages []pcap.Message, drop func(pcap.Message) bool) []pcap.Message {
	return slices.DeleteFunc(slices.Clone(messages), drop)
}

func isAccess(m pcap.Message) bool {
	return m.From.Port() == script.Access.Port() || m.To.Port() == script.Access.Port()
}

func isRx(m pcap.Message) bool { return m.From == script.PCF || m.To == script.PCF }

// edited replaces text in the SIP messages.
func edited(messages []pcap.Message, oldNew ...string) []pcap.Message {
	messages = slices.Clone(messages)
	for i, m := range messages {
		if !isRx(m) {
			messages[i].Data = []byte(strings.NewReplacer(oldNew...).Replace(string(m.Data)))
		}
	}
	return messages
}

func inOrder(parts ...[]pcap.Message) []pcap.Message {
	all := slices.Concat(parts...)
	slices.SortStableFunc(all, func(a, b pcap.Message) int { return a.At.Compare(b.At) })
	return all
}

func analyzeStream(in io.Reader, opts Options) (*report.Report, error) {
	set, err := capture.Open([]string{capture.Stdin}, in)
	if err != nil {
		return nil, err
	}
	defer set.Close()
	return Run(set, opts)
}

func analyzeMessages(messages []pcap.Message, opts Options) *report.Report {
	return must(analyzeStream(bytes.NewReader(pcapOf(messages)), opts))
}

func analyzeFiles(t *testing.T, contents ...[]byte) *report.Report {
	var names []string
	for i, content := range contents {
		names = append(names, filepath.Join(t.TempDir(), fmt.Sprint("capture", i)))
		must(0, os.WriteFile(names[i], content, 0o600))
	}
	set := must(capture.Open(names, nil))
	defer set.Close()
	return must(Run(set, Options{}))
}

// want checks values of the JSON, given as path=value. Of two with one path, the later counts.
func want(t *testing.T, r *report.Report, values string) {
	t.Helper()
	wanted := map[string]string{}
	for pair := range strings.FieldsSeq(values) {
		path, value, _ := strings.Cut(pair, "=")
		wanted[path] = value
	}
	whole := must(json.Marshal(r))
	for path, value := range wanted {
		got := json.RawMessage(whole)
		for key := range strings.SplitSeq(path, ".") {
			var object map[string]json.RawMessage
			_ = json.Unmarshal(got, &object) // what is no object has no keys, and fails below
			got = object[key]
		}
		if string(got) != value {
			t.Errorf("%s is %s, want %s", path, got, value)
		}
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}
