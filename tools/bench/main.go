//go:build linux

// Command bench measures epsfb beside Kamailio and a bare relay under the same SIPp load, in a network namespace that has
// only loopback. docs/performance.md explains the method.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/prometheus/procfs"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

type options struct {
	runs, seconds, rate, maxRate, established int
	parts                                     []part
	profiles                                  string
}

type part func(*options, *report) error

var parts = map[string]part{"cost": measureCost, "latency": measureLatency, "rate": measureRate, "scale": measureScale}

func main() {
	log.SetFlags(log.Ltime)
	o, err := parseFlags()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	status := 0
	if lab.Inside() {
		err = o.run()
	} else if err = lab.Require("sipp", "kamailio", "freeDiameterd", "dumpcap", "tshark"); err == nil {
		status, err = lab.Enter(build)
	}
	if err != nil {
		log.Fatal("bench: ", err)
	}
	os.Exit(status)
}

func parseFlags() (*options, error) {
	o := &options{}
	flag.IntVar(&o.runs, "runs", 3, "runs of each contender")
	flag.IntVar(&o.seconds, "seconds", 10, "length of a run")
	flag.IntVar(&o.rate, "rate", 1000, "calls a second")
	flag.IntVar(&o.maxRate, "max-rate", 16000, "ceiling of the search for the highest rate")
	flag.IntVar(&o.established, "established", 500_000, "calls that the scale part leaves up")
	flag.StringVar(&o.profiles, "profile", "", "write profiles of epsfb to this `directory` instead of measuring")
	names := flag.String("parts", "cost,latency,rate,scale", "what to measure")
	flag.Parse()
	for name := range strings.SplitSeq(*names, ",") {
		if parts[name] == nil {
			return nil, fmt.Errorf("-parts: %q is not cost, latency, rate or scale", name)
		}
		o.parts = append(o.parts, parts[name])
	}
	switch {
	case flag.NArg() > 0:
		return nil, fmt.Errorf("%q is not a flag", flag.Arg(0))
	case min(o.runs, o.seconds, o.rate) < 1 || min(o.maxRate, o.established) < 100:
		return nil, errors.New("-runs, -seconds and -rate must be at least 1, and -max-rate and -established at least 100")
	case max(o.rate*o.seconds, o.maxRate*stepSeconds, o.established) > sim.MaxPhones:
		return nil, fmt.Errorf("a run has at most %d calls", sim.MaxPhones)
	}
	return o, nil
}

func (o *options) run() error {
	if err := lab.Furnish(); err != nil {
		return err
	}
	debug.SetGCPercent(800) // this process plays the Rx nodes, on the cores that the contender needs
	if o.profiles != "" {
		return takeProfiles(o)
	}
	var r report
	var errs []error
	for _, measure := range o.parts {
		errs = append(errs, measure(o, &r))
	}
	fmt.Printf("\n%s, %d cores, %s. Medians, with the range of the runs.\n", processor(), runtime.NumCPU(), runtime.Version())
	return errors.Join(append(errs, r.print(os.Stdout))...)
}

func processor() string {
	if fs, err := procfs.NewDefaultFS(); err == nil {
		if info, err := fs.CPUInfo(); err == nil && len(info) > 0 {
			return info[0].ModelName
		}
	}
	return runtime.GOARCH
}
