// Package logging builds the sidecar's logger. No flood, stalled reader or text from the network can harm a call or a terminal.
package logging

import (
	"io"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"epsfb/internal/config"
)

// Of the lines with one level and message in a second, the first sampleFirst are written and then one in sampleEvery.
const (
	sampleFirst = 20
	sampleEvery = 1000
)

// Controls are the parts of a logger that are used at run time.
type Controls struct {
	// Level is nil if the logger's level cannot be changed.
	Level *zap.AtomicLevel
	// Calls is for the record of each call: no level or sampling holds it back.
	Calls   *zap.Logger
	dropped atomic.Uint64
}

// Dropped counts the lines lost to sampling or to a full queue.
func (c *Controls) Dropped() uint64 { return c.dropped.Load() }

// New returns a logger that writes to w, and a function that stops it and waits at most that long for w to take the rest.
func New(cfg config.Log, w io.Writer) (*zap.Logger, func(time.Duration)) {
	level := zap.NewAtomicLevelAt(cfg.Level)
	controls := &Controls{Level: &level}
	out := newQueue(w, &controls.dropped)
	controls.Calls = zap.New(zapcore.NewCore(encoder(cfg), out, zap.InfoLevel)).Named("call")
	sampled := zapcore.NewSamplerWithOptions(zapcore.NewCore(encoder(cfg), out, level), time.Second, sampleFirst, sampleEvery,
		zapcore.SamplerHook(func(_ zapcore.Entry, decision zapcore.SamplingDecision) {
			if decision&zapcore.LogDropped != 0 {
				controls.dropped.Add(1)
			}
		}))
	return zap.New(core{sampled, controls}), out.close
}

func encoder(cfg config.Log) zapcore.Encoder {
	c := zap.NewProductionEncoderConfig()
	c.EncodeTime, c.EncodeDuration = zapcore.TimeEncoderOfLayout("2006-01-02T15:04:05.000Z07:00"), zapcore.StringDurationEncoder
	if cfg.Console {
		c.EncodeLevel, c.ConsoleSeparator = zapcore.CapitalLevelEncoder, " "
		return zapcore.NewConsoleEncoder(c)
	}
	return zapcore.NewJSONEncoder(c)
}

// core lets the Controls travel with the logger.
type core struct {
	zapcore.Core
	controls *Controls
}

func (c core) With(fields []zapcore.Field) zapcore.Core { return core{c.Core.With(fields), c.controls} }

// ControlsOf returns the controls of a logger from New, and for any other logger controls that leave it as it is.
func ControlsOf(log *zap.Logger) *Controls {
	if c, ok := log.Core().(core); ok {
		return c.controls
	}
	return &Controls{Calls: log.Named("call")}
}
