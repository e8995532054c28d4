//go:build linux

package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"regexp"
	"slices"
	"strconv"

	"epsfb/test/lab"
)

const (
	knotPort = 5354
	// knotConfig has one UDP worker, as epsfb-enum has.
	knotConfig = `server:
  listen: 127.0.0.1@5354
  rundir: %[1]q
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: %[1]q
zone:
  - domain: e164.arpa
    storage: %[1]q
    file: knot.zone
    journal-content: none
    zonefile-sync: -1
`
	zoneHead = "$TTL 60\n@ SOA ns.example.org. hostmaster 1 300 30 1209600 60\n@ NS ns.example.org.\n"
)

type contender struct {
	name    string
	port    int
	process *lab.Process
	micros  []float64 // of CPU for a query, in each round
	memory  float64
}

func (c *contender) median() float64 { return slices.Sorted(slices.Values(c.micros))[len(c.micros)/2] }

// besideKnot gives both servers the same records and the same queries.
func besideKnot(b *bed) (err error) {
	const maxMemoryRatio, maxCPURatio = 0.2, 1.25
	ours, knot := &contender{name: "epsfb-enum", port: ourPort}, &contender{name: "Knot", port: knotPort}
	if ours.process, err = b.startLoaded(); err != nil {
		return err
	}
	if knot.process, err = b.startKnot(); err != nil {
		return err
	}
	// The queries come in another order than the one in which Knot allocated its records.
	const stride = 15_485_863
	err = b.writeLines("queries", "", func(w io.Writer, i int) { fmt.Fprintln(w, lab.ENUMName(b.number(i*stride%b.numbers), suffix), "NAPTR") })
	if err := errors.Join(err, b.checkSample(ourPort), b.checkSample(knotPort)); err != nil {
		return err
	}
	for round := range b.rounds {
		log.Printf("round %d of %d", round+1, b.rounds)
		if err := errors.Join(b.measure(ours), b.measure(knot)); err != nil {
			return err
		}
	}
	for _, c := range []*contender{ours, knot} {
		fmt.Printf("%-10s  %4.0f MiB  %.1f µs of CPU a query at %d a second (median; %.1f to %.1f)\n",
			c.name, c.memory/(1<<20), c.median(), b.rate, slices.Min(c.micros), slices.Max(c.micros))
	}
	b.target("memory / Knot's", ours.memory/knot.memory, maxMemoryRatio)
	b.target("CPU a query / Knot's", ours.median()/knot.median(), maxCPURatio)
	return nil
}

func (b *bed) startKnot() (*lab.Process, error) {
	err := errors.Join(b.Write("knot.conf", fmt.Sprintf(knotConfig, b.Path(""))), b.writeLines("knot.zone", zoneHead, func(w io.Writer, i int) {
		fmt.Fprintf(w, "%s NAPTR 100 10 u E2U+sip \"!^.*$!%s!\" .\n", lab.ENUMName(b.number(i), suffix), b.uri(i))
	}))
	if err != nil {
		return nil, err
	}
	knot, err := b.Start("knotd", "-c", b.Path("knot.conf"))
	if err != nil {
		return nil, err
	}
	return knot, knot.Await("its zone", func() bool { return b.answers(knotPort, 0) })
}

var allAnswered = regexp.MustCompile(`Response codes:\s+NOERROR (\d+) \(100\.00%\)`)

func (b *bed) measure(c *contender) error {
	before, err := cpuSeconds(c.process)
	if err != nil {
		return err
	}
	report, err := lab.Output("dnsperf", "-s", "127.0.0.1", "-p", strconv.Itoa(c.port), "-d", b.Path("queries"), "-e",
		"-Q", strconv.Itoa(b.rate), "-l", strconv.Itoa(b.seconds))
	if err != nil {
		return err
	}
	after, err := cpuSeconds(c.process)
	if err != nil {
		return err
	}
	match := allAnswered.FindStringSubmatch(report)
	if match == nil {
		return fmt.Errorf("%s did not answer every query with NOERROR:\n%s", c.name, report)
	}
	answered, _ := strconv.ParseFloat(match[1], 64) // it is digits
	if offered := float64(b.rate * b.seconds); answered < 0.95*offered {
		log.Printf("%s answered only %.0f of %.0f queries: the machine is too busy for a fair figure", c.name, answered, offered)
	}
	c.micros = append(c.micros, (after-before)*1e6/answered)
	c.memory, err = memory(c.process)
	return err
}
