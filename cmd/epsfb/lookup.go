package main

import (
	"fmt"
	"io"

	"epsfb/cellmap"
	"epsfb/internal/radio"
)

func lookupCommand(args []string, stdout, _ io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "lookup",
		synopsis: "--cells FILE CELL",
		about:    "Print the area of CELL, a utran-cell-id-3gpp value. The exit status is 1 when no row covers it.",
		example:  "epsfb lookup --cells configs/cells.csv 46001DE0400DE0575000",
	})
	path := flags.requiredString("cells", "the cell map `file`")
	positional, err := flags.parse(args, "CELL")
	if err != nil {
		return err
	}
	cell, err := radio.ParseCellID(positional[0])
	if err != nil {
		return err
	}
	m, err := cellmap.Load(cellmap.Options{Files: []string{*path}})
	if err != nil {
		return err
	}
	area, match := m.Lookup(cell)
	if match == cellmap.NoMatch {
		return fmt.Errorf("no match: no row covers %s %s cell 0x%X or its TAC 0x%X", cell.RAT, cell.Cell.PLMN, cell.Cell.ID, cell.TAI.TAC)
	}
	_, err = fmt.Fprintf(stdout, "area_code=%s region_code=%s match=%s\n", area.Code, area.Region, match)
	return err
}
