package main

import (
	"fmt"
	"io"
	"os"

	"epsfb/cellmap"
	"epsfb/internal/config"
	"epsfb/internal/state/handover"
)

func checkCommand(args []string, stdout, stderr io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "check",
		synopsis: "--config FILE",
		about:    "Validate the configuration and its cell map, then exit. Nothing is bound or contacted.",
		example:  "epsfb check --config configs/epsfb.yaml",
	})
	path := flags.requiredString("config", "the configuration `file`")
	forHandover := flags.Bool(handover.CheckFlag, false, "answer a running sidecar that is about to hand over; only epsfb itself uses this")
	if _, err := flags.parse(args); err != nil {
		return err
	}
	cfg, err := config.Load(*path)
	if err != nil {
		return err
	}
	if *forHandover {
		return handover.Vet(cfg, os.Stdin, stdout)
	}
	for _, warning := range cfg.Warnings {
		fmt.Fprintln(stderr, "warning:", warning)
	}
	m, err := cellmap.Load(cfg.CellMap.Options())
	if err != nil {
		return fmt.Errorf("cell map: %w", err)
	}
	fmt.Fprintf(stdout, "%s: ok\n", *path)
	describeMap(stdout, stderr, m)
	return nil
}
