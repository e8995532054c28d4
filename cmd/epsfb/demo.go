package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"epsfb/internal/sim"
	"epsfb/internal/sim/demo"
)

func demoCommand(args []string, stdout, stderr io.Writer) error {
	flags := newFlagSet(stdout, help{
		name: "demo",
		synopsis: "[--calls N] [--json] [delays]\n       epsfb demo --serve [--http ADDRESS] [--rate N] [--duration TIME] [delays]\n" +
			"       epsfb demo --pcap FILE [--calls N] [delays]",
		about: "Run the sidecar in a simulated network on loopback, and compare call set-up times with and without it.\n" +
			"The default delays are fitted to the measurements of Wang and Cai (2024).",
		example: "epsfb demo --calls 20 --progress 600ms\nepsfb demo --serve --http 127.0.0.1:9464",
	})
	opts := demo.DefaultOptions()
	flags.IntVar(&opts.Calls, "calls", opts.Calls, "the `number` of calls in each scenario, or in the capture")
	pcap := flags.String("pcap", "", "instead, write a capture of the network without epsfb to this `file`, for epsfb analyze")
	asJSON := flags.Bool("json", false, "print the figures as JSON, and no progress")
	serving := flags.Bool("serve", false, "keep a mix of calls flowing, for the status page and the dashboards")
	stream := demo.Stream{HTTP: netip.MustParseAddrPort("127.0.0.1:9464"), Rate: 5}
	flags.TextVar(&stream.HTTP, "http", stream.HTTP, "with --serve, the loopback `address` of the sidecar's HTTP server")
	flags.IntVar(&stream.Rate, "rate", stream.Rate, "with --serve, the `number` of calls a second")
	flags.DurationVar(&stream.Duration, "duration", 0, "with --serve, the `time` after which to stop; without it, when interrupted")
	opts.Delays.Flags(flags.FlagSet)
	sim.DelayFlag(flags.FlagSet, &opts.FastProgress, "progress-fast", "INVITE at the core to a fast callee's 183")
	if _, err := flags.parse(args); err != nil {
		return err
	}
	switch stray := flagOfOtherMode(flags, *serving); {
	case stray != "" && *serving:
		return flags.usageErrorf("--%s has no use with --serve", stray)
	case stray != "":
		return flags.usageErrorf("--%s needs --serve", stray)
	case *pcap != "" && *asJSON:
		return flags.usageErrorf("--json has no use with --pcap")
	case opts.Calls < 1 || opts.Calls > demo.MaxCalls:
		return flags.usageErrorf("--calls is %d, but must be from 1 to %d", opts.Calls, demo.MaxCalls)
	case stream.Rate < 1 || stream.Rate > demo.MaxRate:
		return flags.usageErrorf("--rate is %d, but must be from 1 to %d", stream.Rate, demo.MaxRate)
	case stream.Duration < 0:
		return flags.usageErrorf("--duration cannot be negative")
	case !stream.HTTP.Addr().IsLoopback():
		return flags.usageErrorf("--http is %s, but the demo listens only on loopback", stream.HTTP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if *serving {
		stream.Delays = opts.Delays
		return demo.Serve(ctx, stream, stdout)
	}
	if *pcap != "" {
		return writeDemoCapture(ctx, opts, *pcap, stdout)
	}
	return compare(ctx, opts, *asJSON, stdout, stderr)
}

// flagOfOtherMode names a flag that was given and would be ignored.
func flagOfOtherMode(flags *flagSet, serving bool) (name string) {
	onlyWhenServing := map[string]bool{"http": true, "rate": true, "duration": true, "calls": false, "json": false, "progress-fast": false, "pcap": false}
	flags.Visit(func(f *flag.Flag) {
		if only, listed := onlyWhenServing[f.Name]; listed && only != serving {
			name = f.Name
		}
	})
	return name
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
