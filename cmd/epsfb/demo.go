package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"epsfb/internal/demo"
	"epsfb/internal/sim"
)

func demoCommand(args []string, stdout, stderr io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "demo",
		synopsis: "[--calls N] [--json] [delays]",
		about: "Run the sidecar in a simulated network on loopback, and compare call set-up times with and without it.\n" +
			"The default delays are fitted to the measurements of Wang and Cai (2024).",
		example: "epsfb demo --calls 20 --progress 600ms",
	})
	opts := demo.DefaultOptions()
	flags.IntVar(&opts.Calls, "calls", opts.Calls, "the `number` of calls in each scenario")
	asJSON := flags.Bool("json", false, "print the figures as JSON, and no progress")
	opts.Delays.Flags(flags.FlagSet)
	sim.DelayFlag(flags.FlagSet, &opts.FastProgress, "progress-fast", "INVITE at the core to a fast callee's 183")
	if _, err := flags.parse(args); err != nil {
		return err
	}
	if opts.Calls < 1 || opts.Calls > demo.MaxCalls {
		return flags.usageErrorf("--calls is %d, but must be from 1 to %d", opts.Calls, demo.MaxCalls)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return compare(ctx, opts, *asJSON, stdout, stderr)
}

func compare(ctx context.Context, opts demo.Options, asJSON bool, stdout, stderr io.Writer) error {
	if !asJSON {
		fmt.Fprint(stderr, "Placing calls on loopback:")
		opts.Progress = func(done, total int) {
			if tenths := 10 * done / total; tenths > 10*(done-1)/total {
				fmt.Fprintf(stderr, " %d%%", 10*tenths)
			}
		}
	}
	report, err := demo.Run(ctx, opts)
	if !asJSON {
		fmt.Fprint(stderr, "\n\n")
	}
	switch {
	case ctx.Err() != nil:
		return errors.New("the demo was interrupted")
	case err != nil:
		return err
	case asJSON:
		return report.WriteJSON(stdout)
	default:
		return report.WriteText(stdout)
	}
}
