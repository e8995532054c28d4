// Package config reads the YAML configurations of epsfb and epsfb-enum. Each section has a file with its type and its read method.
package config

import (
	"fmt"
	"io"
	"os"
	"time"
)

// maxFileSize keeps a wrong path, such as a device or a capture, from filling the memory.
const maxFileSize = 4 << 20

// Config is a valid configuration, with defaults filled in.
type Config struct {
	SIP      SIP
	Rx       Rx
	Hold     Hold
	DialPlan DialPlan
	CellMap  CellMap
	PANI     PANI
	HTTP     HTTP
	Log      Log
	Trace    Trace
	Limits   Limits
	State    State

	Bypass          bool
	RolloutPercent  int
	ShutdownTimeout time.Duration
	MaskSubscribers bool

	Source Source
	// Warnings are about settings that work but are probably not meant. Each names its file, line and key.
	Warnings []string
}

func (c *Config) read(s *section) {
	s.requiredSection("sip", c.SIP.read)
	s.requiredSection("rx", c.Rx.read)
	s.section("hold", c.Hold.read)
	c.readDialPlan(s)
	s.requiredSection("cellmap", c.CellMap.read)
	s.section("pani", c.PANI.read)
	s.section("http", c.HTTP.read)
	s.section("log", c.Log.read)
	s.section("trace", c.Trace.read)
	s.section("limits", c.Limits.read)
	s.section("state", c.State.read)

	c.RolloutPercent, c.ShutdownTimeout, c.MaskSubscribers = 100, 5*time.Second, true
	optional(s, "bypass", &c.Bypass, boolean)
	optional(s, "rollout_percent", &c.RolloutPercent, integer(0, 100))
	optional(s, "shutdown_timeout", &c.ShutdownTimeout, duration(time.Millisecond, 10*time.Minute))
	optional(s, "mask_subscribers", &c.MaskSubscribers, boolean)
	c.checkListeners(s)
}

// Load reads the file at path.
func Load(path string) (Config, error) {
	data, err := readFile(path)
	if err != nil {
		return Config{}, err
	}
	c, err := Parse(path, data)
	if err == nil {
		c.Source.Path = path
		c.Source.add(data)
	}
	return c, err
}

func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("configuration: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("configuration: %w", err)
	}
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s: over %d MiB, too large for a configuration", path, maxFileSize>>20)
	}
	return data, nil
}

// Parse reads data as the file of that name: paths in it are relative to the name's folder.
// The error has one line for each fault.
func Parse(name string, data []byte) (Config, error) {
	d := newDocument(name)
	var c Config
	if root := d.parse(data); root != nil {
		d.readSection("", root.Line, root, c.read)
	}
	if err := d.err(); err != nil {
		return Config{}, err
	}
	c.Warnings, c.Source = d.format(d.warnings), d.source
	c.Source.add([]byte(c.HTTP.Token))
	return c, nil
}
