package config

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"epsfb/cellmap"
	"epsfb/internal/radio"
	"epsfb/internal/sheet"
)

// CellMap is the cellmap section.
type CellMap struct {
	Files       []string
	Hex         bool
	GNBIDLength int
	Columns     map[string]string
	Encoding    string
	Sheets      []string
	Default     cellmap.Area

	Watch            bool
	Settle           time.Duration
	MaxShrinkPercent int
}

func (c *CellMap) read(s *section) {
	s.require("file")
	if values(s, "file", &c.Files, s.file) && len(c.Files) == 0 {
		s.fault("file", "names no file")
	}
	optional(s, "base", &c.Hex, cellmap.ParseBase)
	optional(s, "gnb_id_length", &c.GNBIDLength, integer(radio.MinGNBIDLength, radio.MaxGNBIDLength))
	c.readColumns(s)
	optional(s, "encoding", &c.Encoding, sheet.ParseEncoding)
	values(s, "sheets", &c.Sheets, text)
	s.section("default", func(s *section) {
		if s.doc.surveying || len(s.entries) > 0 {
			required(s, "area_code", &c.Default.Code, areaCode)
			required(s, "region_code", &c.Default.Region, areaCode)
		}
	})

	c.Watch, c.Settle, c.MaxShrinkPercent = true, 2*time.Second, 50
	optional(s, "watch", &c.Watch, boolean)
	optional(s, "settle", &c.Settle, duration(10*time.Millisecond, time.Hour))
	optional(s, "max_shrink_percent", &c.MaxShrinkPercent, integer(1, 100))
}

// readColumns reads a mapping whose keys are the operator's own.
func (c *CellMap) readColumns(s *section) {
	e, ok := s.take("columns")
	if !ok || isNull(e.value) {
		return
	}
	if e.value.Kind != yaml.MappingNode {
		s.fault("columns", `want a header and its column on each line, such as "CI: cell_id", not %s`, describe(e.value))
		return
	}
	c.Columns = map[string]string{}
	for pair := range slices.Chunk(e.value.Content, 2) {
		var left, right string
		name, line := s.name("columns"), pair[0].Line
		if scalar(s.doc, name, line, resolve(pair[0]), &left, text) && scalar(s.doc, name, line, resolve(pair[1]), &right, text) {
			if err := cellmap.MapColumn(c.Columns, left, right); err != nil {
				s.doc.fault(line, name, "%v", err)
			}
		}
	}
}

func areaCode(s string) (string, error) {
	s = strings.TrimSpace(s)
	if err := cellmap.CheckCode(s); err != nil {
		return "", fmt.Errorf("%q %w", s, err)
	}
	return s, nil
}

// Options returns what the map is loaded from.
func (c CellMap) Options() cellmap.Options {
	return cellmap.Options{
		Files: c.Files, Hex: c.Hex, GNBIDLength: c.GNBIDLength, Columns: c.Columns, Encoding: c.Encoding, Sheets: c.Sheets,
		Default: c.Default, MaxShrink: float64(c.MaxShrinkPercent) / 100, Settle: c.Settle,
	}
}
