//go:build linux

// Command bench measures epsfb beside Kamailio and a bare relay under the same SIPp load, in a network namespace that has
// only loopback. docs/benchmarks.md explains the method.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/prometheus/procfs"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

type options struct {
	runs, warm, seconds, rate, maxRate int
	established, up, rows, share       int
	parts                              []part
	profiles                           string
	profiled, others                   []string
	alone                              *contender
}

type part func(*options, *report) error

var parts = map[string]part{
	"cost":   costOf(slices.Concat(sipPairs, jobPairs)...),
	"sip":    costOf(sipPairs...),
	"job":    costOf(jobPairs...),
	"extras": costOf(slices.Concat(statePairs, []pair{clientPair})...),
	"probe":  costOf(probePair),
	"state":  costOf(statePairs...),

	"handover": handoverOf(withState, wholeJob), "handover-client": handoverOf(clientWithState),
	"latency": measureLatency, "rate": measureRate, "scale": measureScale, "overload": measureOverload,
}

// pick returns the names in a list, which must all be keys of table.
func pick[T any](flagName, list string, table map[string]T) ([]string, error) {
	names := strings.Split(list, ",")
	for _, name := range names {
		if _, ok := table[name]; !ok {
			return nil, fmt.Errorf("-%s: %q is not one of %s", flagName, name, keysOf(table))
		}
	}
	return names, nil
}

func keysOf[T any](table map[string]T) string {
	return strings.Join(slices.Sorted(maps.Keys(table)), ", ")
}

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
	flag.IntVar(&o.seconds, "seconds", 8, "seconds of a run that are counted")
	flag.IntVar(&o.warm, "warm", 0, "seconds of load before those; 0 gives each contender as long as its memory grows")
	flag.IntVar(&o.rate, "rate", 1000, "calls a second; the two contenders of a pair share them")
	flag.IntVar(&o.maxRate, "max-rate", 16000, "ceiling of the search for the highest rate")
	flag.IntVar(&o.established, "established", 500_000, "calls that the scale part leaves up")
	flag.IntVar(&o.up, "up", 100_000, "calls that are up during a handover")
	flag.IntVar(&o.rows, "rows", 2_000_000, "rows of the cell map during a handover")
	flag.IntVar(&o.share, "share", 5, "`percent` of a core that the overload part leaves to epsfb")
	flag.StringVar(&o.profiles, "profile", "", "write profiles of epsfb to this `directory` instead of measuring")
	others := flag.String("against", "", "compare the CPU with these other `builds` of epsfb, by absolute paths, instead of measuring parts")
	profiled := flag.String("of", "sip,whole", "what to profile or compare: "+keysOf(builds))
	alone := flag.String("alone", "", "print the cost of one `contender` as JSON, which is how each half of a pair is run")
	list := flag.String("parts", "cost,extras,probe,latency,rate,scale,handover,handover-client,overload",
		"what to measure: "+keysOf(parts)+"; cost is sip and job in one")
	flag.Parse()
	names, err := pick("parts", *list, parts)
	if err == nil {
		o.profiled, err = pick("of", *profiled, builds)
	}
	for _, name := range names {
		o.parts = append(o.parts, parts[name])
	}
	if *others != "" {
		o.parts, o.others = []part{compareBuilds}, strings.Split(*others, ",")
	}
	o.alone = entry(*alone).contender()
	switch {
	case err != nil:
		return nil, err
	case *alone != "" && o.alone == nil:
		return nil, fmt.Errorf("-alone: %q is not one of %s, %s", *alone, keysOf(builds), keysOf(rivals))
	case flag.NArg() > 0:
		return nil, fmt.Errorf("%q is not a flag", flag.Arg(0))
	case min(o.runs, o.warm+1, o.seconds, o.rate, o.rows, o.share) < 1 || min(o.maxRate, o.established, o.up) < 100:
		return nil, errors.New("-runs, -seconds, -rate, -rows and -share must be at least 1, and -max-rate, -established and -up at least 100")
	case max(o.steady(wholeJob).calls, o.maxRate*stepSeconds, o.established, o.up) > sim.MaxPhones:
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
	if o.alone != nil {
		return o.measureAlone()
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
