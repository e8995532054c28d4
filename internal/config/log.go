package config

import (
	"go.uber.org/zap/zapcore"
)

// Log is the log section.
type Log struct {
	Level   zapcore.Level
	Console bool // else JSON
	Calls   bool // one line for each call
}

// ParseLogLevel reads a value of log.level.
func ParseLogLevel(s string) (zapcore.Level, error) {
	return oneOf(map[string]zapcore.Level{
		"debug": zapcore.DebugLevel, "info": zapcore.InfoLevel, "warn": zapcore.WarnLevel, "error": zapcore.ErrorLevel,
	})(s)
}

func (c *Log) read(s *section) {
	c.readOutput(s)
	optional(s, "calls", &c.Calls, boolean)
}

func (c *Log) readOutput(s *section) {
	optional(s, "level", &c.Level, ParseLogLevel)
	optional(s, "format", &c.Console, oneOf(map[string]bool{"json": false, "console": true}))
}

// Trace is the trace section.
type Trace struct {
	Calls int
}

func (c *Trace) read(s *section) {
	c.Calls = 2000
	optional(s, "calls", &c.Calls, integer(0, 1_000_000))
}
