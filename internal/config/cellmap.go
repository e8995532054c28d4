package config

import (
	"fmt"
	"maps"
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
	Files   []string
	Reading cellmap.File   // how Files are read; it has no Path
	PerFile []cellmap.File // those with settings of their own, which start from Reading
	Default cellmap.Area
	Strict  bool

	Watch            bool
	Settle           time.Duration
	MaxShrinkPercent int
}

func (c *CellMap) read(s *section) {
	s.require("file")
	readFileSettings(s, &c.Reading)
	c.readFiles(s)
	s.section("default", func(s *section) {
		if s.doc.surveying || len(s.entries) > 0 {
			required(s, "area_code", &c.Default.Code, areaCode)
			required(s, "region_code", &c.Default.Region, areaCode)
		}
	})
	optional(s, "strict", &c.Strict, boolean)

	c.Watch, c.Settle, c.MaxShrinkPercent = true, 2*time.Second, 50
	optional(s, "watch", &c.Watch, boolean)
	optional(s, "settle", &c.Settle, duration(10*time.Millisecond, time.Hour))
	optional(s, "max_shrink_percent", &c.MaxShrinkPercent, integer(1, 100))
}

// readFiles reads one item or a list. An item is a path, or a mapping with a path and its settings.
func (c *CellMap) readFiles(s *section) {
	e, ok := s.take("file")
	if s.doc.surveying {
		e.value = &yaml.Node{Kind: yaml.MappingNode}
	} else if !ok {
		return
	}
	items := itemsOf(e.value)
	if len(items) == 0 {
		s.fault("file", "names no file")
	}
	for i, item := range items {
		if resolve(item).Kind != yaml.MappingNode {
			var path string
			if scalar(s.doc, s.name("file"), item.Line, resolve(item), &path, s.file) {
				c.Files = append(c.Files, path)
			}
			continue
		}
		file := c.Reading
		s.doc.readSection(fmt.Sprintf("%s[%d]", s.name("file"), i), item.Line, resolve(item), func(s *section) {
			required(s, "path", &file.Path, s.file)
			readFileSettings(s, &file)
		})
		c.PerFile = append(c.PerFile, file)
	}
}

func readFileSettings(s *section, f *cellmap.File) {
	optional(s, "base", &f.Hex, cellmap.ParseBase)
	optional(s, "gnb_id_length", &f.GNBIDLength, integer(radio.MinGNBIDLength, radio.MaxGNBIDLength))
	readColumns(s, f)
	optional(s, "encoding", &f.Encoding, sheet.ParseEncoding)
	values(s, "sheets", &f.Sheets, text)
	var plmns []string
	if values(s, "plmn", &plmns, checkedBy(cellmap.CheckPLMN)) {
		f.PLMN = strings.Join(plmns, "/")
		if err := cellmap.CheckPLMN(f.PLMN); len(plmns) > 1 && err != nil {
			s.fault("plmn", "write each PLMN of a list as 46001 or 460-01")
		}
	}
	optional(s, "rat", &f.RAT, checkedBy(cellmap.CheckRAT))
	optional(s, "places", &f.Places, s.file)
}

func checkedBy(check func(string) error) func(string) (string, error) {
	return func(s string) (string, error) { return s, check(s) }
}

// readColumns reads a mapping whose keys are the operator's own. It adds to the columns that f has inherited.
func readColumns(s *section, f *cellmap.File) {
	e, ok := s.take("columns")
	if !ok || isNull(e.value) {
		return
	}
	if e.value.Kind != yaml.MappingNode {
		s.fault("columns", `want a header and its column on each line, such as "CI: cell_id", not %s`, describe(e.value))
		return
	}
	own := map[string]string{}
	for pair := range slices.Chunk(e.value.Content, 2) {
		var left, right string
		name, line := s.name("columns"), pair[0].Line
		if scalar(s.doc, name, line, resolve(pair[0]), &left, text) && scalar(s.doc, name, line, resolve(pair[1]), &right, text) {
			if err := cellmap.MapColumn(own, left, right); err != nil {
				s.doc.fault(line, name, "%v", err)
			}
		}
	}
	all := map[string]string{}
	maps.Copy(all, f.Columns)
	maps.Copy(all, own)
	f.Columns = all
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
	r := c.Reading
	return cellmap.Options{
		Files: c.Files, PerFile: c.PerFile, Default: c.Default, Strict: c.Strict,
		Hex: r.Hex, GNBIDLength: r.GNBIDLength, Columns: r.Columns, Encoding: r.Encoding, Sheets: r.Sheets, PLMN: r.PLMN, RAT: r.RAT, Places: r.Places,
		MaxShrink: float64(c.MaxShrinkPercent) / 100, Settle: c.Settle,
	}
}
