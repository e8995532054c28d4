package main

import (
	"fmt"
	"io"

	"epsfb/cellmap"
)

func lookupCommand(args []string, stdout, stderr io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "lookup",
		synopsis: "(--cells FILE | --config FILE) CELL",
		about:    "Print the area of CELL. The exit status is 1 when no row covers it.\nCELL is " + cellForms + ".",
		example: "epsfb lookup --cells configs/cells.csv 46001DE0400DE0575000\n" +
			"epsfb lookup --config configs/epsfb.yaml 460-01-367012-31",
	})
	var files []string
	flags.Func("cells", "a cell map `file`; can be repeated", func(path string) error {
		files = append(files, path)
		return nil
	})
	how := newMapFlags(flags, "read the map as this configuration `file` says; other flags override it")
	positional, err := flags.parse(args, "CELL")
	if err != nil {
		return err
	}
	if len(files) == 0 && how.config == "" {
		return flags.usageErrorf("--cells is needed, or --config")
	}
	m, err := how.load(files...)
	if err != nil {
		return err
	}
	warnOfReading(stderr, m)
	cell, err := parseCell(m, positional[0], stderr)
	if err != nil {
		return err
	}
	area, match := m.Lookup(cell)
	if match == cellmap.NoMatch {
		return fmt.Errorf("no match: no row covers %s", describeCell(m, cell))
	}
	_, err = fmt.Fprintf(stdout, "area_code=%s region_code=%s match=%s\n", area.Code, area.Region, match)
	return err
}
