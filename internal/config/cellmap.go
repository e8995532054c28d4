package config

import "epsfb/cellmap"

// CellMap is the cellmap section.
type CellMap struct {
	Files []string
}

func (c *CellMap) read(s *section) {
	s.require("file")
	if values(s, "file", &c.Files, s.file) && len(c.Files) == 0 {
		s.fault("file", "names no file")
	}
}

// Options returns what the map is loaded from.
func (c CellMap) Options() cellmap.Options {
	return cellmap.Options{Files: c.Files}
}
