//go:build linux

package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/miekg/dns"
	"github.com/prometheus/procfs"

	"epsfb/test/lab"
)

const (
	suffix     = "e164.arpa"
	ourPort    = 5353
	maxNumbers = 1_000_000_000
	ourConfig  = "operator: a\ndata_dir: data\ndns: {listen: 127.0.0.1:5353}\nhttp: {listen: 127.0.0.1:8053}\n"
)

var ourHTTP = netip.MustParseAddrPort("127.0.0.1:8053")

// bed is one run.
type bed struct {
	*lab.Lab
	options
	missed bool
}

// number returns the numbers in no order, as one in ten of a range, so that neither server gains from a dense one.
func (b *bed) number(i int) string {
	const prime, spacing = 2_147_483_647, 10 // multiplying by a prime above the count shuffles
	return fmt.Sprint("+", 8613000000000+i*prime%b.numbers*spacing+i%spacing)
}

func (b *bed) uri(i int) string {
	return fmt.Sprintf("sip:%s@ims%d.example.org;user=phone", b.number(i), i%b.destinations)
}

// writeLines makes a file with a head and one line for each number.
func (b *bed) writeLines(name, head string, line func(w io.Writer, i int)) error {
	f, err := os.Create(b.Path(name))
	if err != nil {
		return err
	}
	w := bufio.NewWriter(f)
	fmt.Fprint(w, head)
	for i := range b.numbers {
		line(w, i)
	}
	return errors.Join(w.Flush(), f.Close())
}

// startLoaded starts epsfb-enum and imports the numbers, as an operator would.
func (b *bed) startLoaded() (*lab.Process, error) {
	log.Printf("importing %d numbers", b.numbers)
	err := errors.Join(b.Write("enum.yaml", ourConfig),
		b.writeLines("records.csv", "number,uri\n", func(w io.Writer, i int) { fmt.Fprintf(w, "%s,%s\n", b.number(i), b.uri(i)) }))
	if err != nil {
		return nil, err
	}
	server, err := b.ENUMServer("enum.yaml", ourHTTP)
	if err != nil {
		return nil, err
	}
	began := time.Now()
	importer, err := b.Start(lab.ENUMBinary(), "import", "--config", "enum.yaml", "records.csv")
	if err == nil {
		err = importer.Wait(10 * time.Minute)
	}
	fmt.Printf("import of %d numbers: %.1f s\n", b.numbers, time.Since(began).Seconds())
	return server, err
}

// answers reports whether the server on a port routes the number i rightly.
func (b *bed) answers(port, i int) bool {
	reply, err := dns.Exchange(new(dns.Msg).SetQuestion(lab.ENUMName(b.number(i), suffix), dns.TypeNAPTR), fmt.Sprint("127.0.0.1:", port))
	return err == nil && len(reply.Answer) == 1 && strings.Contains(reply.Answer[0].String(), "!"+b.uri(i)+"!")
}

func (b *bed) checkSample(port int) error {
	const sample = 1000
	for i := 0; i < b.numbers; i += max(1, b.numbers/sample) {
		if !b.answers(port, i) {
			return fmt.Errorf("the server on port %d does not route %s", port, b.number(i))
		}
	}
	return nil
}

// target prints a figure beside its limit.
func (b *bed) target(what string, got, limit float64) {
	verdict := "met"
	if got > limit {
		verdict, b.missed = "MISSED", true
	}
	fmt.Printf("%s: %.2f, target at most %v: %s\n", what, got, limit, verdict)
}

// memory is the proportional set size in bytes.
func memory(p *lab.Process) (float64, error) {
	proc, err := procfs.NewProc(p.Group())
	if err != nil {
		return 0, err
	}
	rollup, err := proc.ProcSMapsRollup()
	return float64(rollup.Pss), err
}

// cpuSeconds is user and system time together.
func cpuSeconds(p *lab.Process) (float64, error) {
	proc, err := procfs.NewProc(p.Group())
	if err != nil {
		return 0, err
	}
	stat, err := proc.Stat()
	return stat.CPUTime(), err
}
