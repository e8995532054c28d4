// Package config reads epsfb's YAML configuration. Each section has a file with its type and its read method.
package config

import (
	"fmt"
	"io"
	"os"
)

// maxFileSize keeps a wrong path, such as a device or a capture, from filling the memory.
const maxFileSize = 4 << 20

// Config is a valid configuration, with defaults filled in.
type Config struct {
	SIP     SIP
	Rx      Rx
	Hold    Hold
	CellMap CellMap
	PANI    PANI
	HTTP    HTTP

	// Warnings are about settings that work but are probably not meant. Each names its file, line and key.
	Warnings []string
}

func (c *Config) read(s *section) {
	s.requiredSection("sip", c.SIP.read)
	s.requiredSection("rx", c.Rx.read)
	s.section("hold", c.Hold.read)
	s.requiredSection("cellmap", c.CellMap.read)
	s.section("pani", c.PANI.read)
	s.section("http", c.HTTP.read)
	c.checkListeners(s)
}

// Load reads the file at path.
func Load(path string) (Config, error) {
	f, err := os.Open(path)
	if err != nil {
		return Config{}, fmt.Errorf("configuration: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return Config{}, fmt.Errorf("configuration: %w", err)
	}
	if len(data) > maxFileSize {
		return Config{}, fmt.Errorf("%s: over %d MiB, too large for a configuration", path, maxFileSize>>20)
	}
	return Parse(path, data)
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
	c.Warnings = d.format(d.warnings)
	return c, nil
}
