package main

import (
	"fmt"
	"io"
	"slices"

	"epsfb/cellmap"
)

const cellmapDiffExample = "epsfb cellmap diff cells.csv cells-new.xlsx"

func cellmapCommand(args []string, stdout, stderr io.Writer) error {
	return dispatch("epsfb cellmap", []command{
		{"check", "validate cell map files without a configuration", cellmapCheckCommand},
		{"diff", "show the cells whose area would change", cellmapDiffCommand},
	}, cellmapDiffExample, args, stdout, stderr)
}

func cellmapCheckCommand(args []string, stdout, stderr io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "cellmap check",
		synopsis: "FILE...",
		about:    "Read the files as one cell map, and print what it holds and how it was read, or what is wrong with it.",
		example:  "epsfb cellmap check configs/cells.csv",
	})
	how := newMapFlags(flags, "read the files with the settings of this configuration `file`")
	files, err := flags.parse(args, "FILE...")
	if err != nil {
		return err
	}
	m, err := how.load(files...)
	if err != nil {
		return err
	}
	describeMap(stdout, stderr, m)
	return nil
}

func cellmapDiffCommand(args []string, stdout, stderr io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "cellmap diff",
		synopsis: "OLD NEW",
		about: "Print, as CSV, each cell, tracking area and PLMN whose area would change if NEW replaced OLD.\n" +
			"If OLD is one of several files in the configuration, NEW is read with its settings and the others count on both sides.\n" +
			"The exit status is 0 whether or not anything changes.",
		example: cellmapDiffExample,
	})
	how := newMapFlags(flags, "read both with the settings of this configuration `file`")
	paths, err := flags.parse(args, "OLD", "NEW")
	if err != nil {
		return err
	}
	o, err := how.configured()
	if err != nil {
		return err
	}
	own, others := partition(o, paths[0])
	if len(own) == 0 {
		own, others = []cellmap.File{o.File(paths[0])}, nil
	}
	// NEW may already lie where a pattern finds it.
	_, withoutNew := partition(cellmap.Options{PerFile: others}, paths[1])
	var maps [2]*cellmap.Map
	for i, path := range paths {
		for j := range own {
			own[j].Path = path
		}
		if maps[i], err = how.loadFiles(o, slices.Concat(own, withoutNew)); err != nil {
			return err
		}
		warnOfReading(stderr, maps[i])
	}
	changes, err := cellmap.WriteDiff(stdout, maps[0], maps[1])
	if err != nil {
		return err
	}
	fmt.Fprintf(stderr, "%s; %s before, %d after\n", counted(changes, "change"), counted(maps[0].Rows(), "row"), maps[1].Rows())
	return nil
}
