package logging

import (
	"bytes"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"go.uber.org/zap"

	"epsfb/internal/config"
)

// written returns the lines that use causes. Time stands still in it unless it sleeps.
func written(t *testing.T, cfg config.Log, use func(*zap.Logger)) []string {
	t.Helper()
	var out bytes.Buffer
	synctest.Test(t, func(*testing.T) {
		log, stop := New(cfg, &out)
		use(log)
		stop(time.Second)
	})
	return strings.Split(strings.TrimSuffix(out.String(), "\n"), "\n")
}

func TestTheLevelChangesAtRunTime(t *testing.T) {
	lines := written(t, config.Log{}, func(log *zap.Logger) {
		part := log.Named("sip").With(zap.Int("n", 1))
		part.Debug("before")
		ControlsOf(part).Level.SetLevel(zap.DebugLevel)
		part.Debug("after")
	})
	if len(lines) != 1 || !strings.Contains(lines[0], `"msg":"after"`) {
		t.Errorf("lines: %q", lines)
	}
}

func TestAFloodIsSampledButOtherLinesAndCallRecordsAreNot(t *testing.T) {
	var dropped uint64
	all := strings.Join(written(t, config.Log{Level: zap.WarnLevel}, func(log *zap.Logger) {
		for range 500 {
			log.Warn("flood")
			ControlsOf(log).Calls.Info("record")
		}
		log.Warn("rare")
		time.Sleep(2 * time.Second)
		log.Warn("flood")
		dropped = ControlsOf(log).Dropped()
	}), "\n")
	for word, want := range map[string]int{"flood": 21, "record": 500, "rare": 1} {
		if got := strings.Count(all, word); got != want {
			t.Errorf("%d lines of %s, want %d", got, word, want)
		}
	}
	if dropped != 480 {
		t.Errorf("dropped = %d, want 480", dropped)
	}
}

func TestHostileTextStaysOnePrintableLine(t *testing.T) {
	const hostile = "a\nb\x1b[2J\u009b\u202e\x7f\U000e0041 南京"
	for _, console := range []bool{false, true} {
		lines := written(t, config.Log{Console: console}, func(log *zap.Logger) { log.Info(hostile, zap.String("text", hostile)) })
		if len(lines) != 1 || strings.ContainsFunc(lines[0], func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Fatalf("console=%v: %q", console, lines)
		}
		var entry struct{ Msg, Text string }
		if err := json.Unmarshal([]byte(lines[0]), &entry); console == (err == nil) {
			t.Errorf("console=%v, but reading %s as JSON gave %v", console, lines[0], err)
		}
		if !console && (entry.Msg != hostile || entry.Text != hostile) {
			t.Errorf("the JSON reads back as %+q", entry)
		}
	}
}

func TestAStalledReaderCostsLinesAndBlocksNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unread, w := io.Pipe()
		defer unread.Close()
		log, stop := New(config.Log{}, w)
		controls := ControlsOf(log)
		controls.Calls.Info("first")
		synctest.Wait()
		for range 10 {
			controls.Calls.Info(strings.Repeat("x", maxQueued/5))
		}
		stop(time.Second)
		if got := controls.Dropped(); got != 6 {
			t.Errorf("dropped = %d, want the 6 that did not fit", got)
		}
	})
}
