//go:build linux

// Command enumbench measures epsfb-enum in a network namespace that has only loopback.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"

	"epsfb/test/lab"
)

type options struct{ numbers, destinations, rate, seconds, rounds int }

var parts = map[string]struct {
	numbers  int
	programs []string
	run      func(*bed) error
}{
	"knot":  {1_000_000, []string{"knotd", "dnsperf"}, besideKnot},
	"large": {10_000_000, nil, large},
}

func main() {
	log.SetFlags(log.Ltime)
	var o options
	flag.IntVar(&o.numbers, "numbers", 0, "how many numbers to load (default a million for knot, ten million for large)")
	flag.IntVar(&o.destinations, "destinations", 16, "how many hosts the numbers are routed to")
	flag.IntVar(&o.rate, "rate", 20_000, "queries a second")
	flag.IntVar(&o.seconds, "seconds", 5, "the length of a round")
	flag.IntVar(&o.rounds, "rounds", 5, "the rounds of each server, taken in turns")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage: go run ./tools/enumbench [flags] knot|large")
		flag.PrintDefaults()
	}
	flag.Parse()
	part, known := parts[flag.Arg(0)]
	if o.numbers == 0 {
		o.numbers = part.numbers
	}
	if !known || flag.NArg() != 1 || min(o.numbers, o.destinations, o.rate, o.seconds, o.rounds) < 1 || o.numbers > maxNumbers {
		flag.Usage()
		os.Exit(2)
	}
	status, err := 0, lab.Require(part.programs...)
	switch {
	case err != nil:
	case lab.Inside():
		err = inLab(o, part.run)
	default:
		status, err = lab.Enter(lab.BuildENUM)
	}
	if err != nil {
		log.Fatal("enumbench: ", err)
	}
	os.Exit(status)
}

func inLab(o options, run func(*bed) error) error {
	if err := lab.Furnish(); err != nil {
		return err
	}
	l, err := lab.New()
	if err != nil {
		return err
	}
	defer l.Close()
	b := &bed{Lab: l, options: o}
	if err := run(b); err != nil {
		return fmt.Errorf("%w\n%s", err, l.Logs(5))
	}
	if b.missed {
		return errors.New("a target was missed")
	}
	return nil
}
