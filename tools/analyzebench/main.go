// Command analyzebench times epsfb analyze against tshark, and checks its memory on a capture ten times the size.
// It fails if either misses its target. Run it from the repository: go run ./tools/analyzebench
package main

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"text/tabwriter"
	"time"

	"epsfb/internal/analyze/script"
	"epsfb/internal/sim/pcap"
)

const (
	callGap = 10 * time.Millisecond
	// epsfb's runs are short, so the median of several is taken.
	epsfbRuns    = 3
	scale        = 10
	minSpeedup   = 10
	maxGrowth    = 1.5
	megabyte     = 1e6
	sipPerCall   = 20
	kilobyteSize = 1024
)

func main() {
	calls := flag.Int("calls", 10000, "the `number` of calls in the smaller capture")
	flag.Parse()
	if err := run(*calls); err != nil {
		fmt.Fprintln(os.Stderr, "analyzebench:", err)
		os.Exit(1)
	}
}

// cost is what one run of a program took.
type cost struct {
	wall, cpu time.Duration
	memory    int64 // the peak of resident bytes
	output    []byte
}

func run(calls int) error {
	dir, err := os.MkdirTemp("", "epsfb-analyzebench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	epsfb, small, large := filepath.Join(dir, "epsfb"), filepath.Join(dir, "small.pcap"), filepath.Join(dir, "large.pcap")
	if out, err := exec.Command("go", "build", "-o", epsfb, "epsfb/cmd/epsfb").CombinedOutput(); err != nil {
		return fmt.Errorf("build epsfb: %w\n%s", err, out)
	}
	if err := errors.Join(writeCapture(small, calls), writeCapture(large, scale*calls)); err != nil {
		return err
	}
	theirs, err := runTshark(small, calls)
	if err != nil {
		return err
	}
	ours, err := runEpsfb(epsfb, small, calls)
	if err != nil {
		return err
	}
	scaled, err := runEpsfb(epsfb, large, scale*calls)
	if err != nil {
		return err
	}

	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\tcalls\tfile\ttime\tCPU\tpeak memory")
	row := func(name, file string, calls int, c cost) {
		info, _ := os.Stat(file) // it has just been read
		fmt.Fprintf(table, "%s\t%d\t%.0f MB\t%.2f s\t%.2f s\t%.0f MB\n",
			name, calls, float64(info.Size())/megabyte, c.wall.Seconds(), c.cpu.Seconds(), float64(c.memory)/megabyte)
	}
	row("tshark -q -z sip,stat", small, calls, theirs)
	row("epsfb analyze", small, calls, ours)
	row("epsfb analyze", large, scale*calls, scaled)
	_ = table.Flush()
	speedup, growth := theirs.wall.Seconds()/ours.wall.Seconds(), float64(scaled.memory)/float64(ours.memory)
	fmt.Printf("\n%.1f times as fast as tshark (target: %d), and %.1f times by CPU.\n", speedup, minSpeedup, theirs.cpu.Seconds()/ours.cpu.Seconds())
	fmt.Printf("%.2f times the memory at %d times the size (target: at most %v).\n", growth, scale, maxGrowth)
	if speedup < minSpeedup || growth > maxGrowth {
		return errors.New("a target is missed")
	}
	return nil
}

func writeCapture(path string, calls int) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriterSize(file, 1<<20)
	w, err := pcap.NewWriter(buffered)
	if err == nil {
		err = script.Network{IPv6: true}.Write(w, calls, callGap)
	}
	return errors.Join(err, buffered.Flush(), file.Close())
}

var sipMessages = regexp.MustCompile(`Number of SIP messages: (\d+)`)

// runTshark tells it the Diameter port, which is not the usual one, and checks that it saw every SIP message.
func runTshark(file string, calls int) (cost, error) {
	c, err := measure("tshark", "-n", "-r", file, "-d", fmt.Sprintf("tcp.port==%d,diameter", script.PCF.Port()), "-q", "-z", "sip,stat")
	if err != nil {
		return c, err
	}
	if found := sipMessages.FindSubmatch(c.output); found == nil || string(found[1]) != strconv.Itoa(sipPerCall*calls) {
		return c, fmt.Errorf("tshark did not count %d SIP messages:\n%s", sipPerCall*calls, c.output)
	}
	return c, nil
}

func runEpsfb(epsfb, file string, calls int) (cost, error) {
	var runs []cost
	for range epsfbRuns {
		c, err := measure(epsfb, "analyze", "--json", file)
		if err != nil {
			return c, err
		}
		var report struct{ Calls int }
		if err := json.Unmarshal(c.output, &report); err != nil || report.Calls != calls {
			return c, fmt.Errorf("epsfb did not count %d calls:\n%s", calls, c.output)
		}
		runs = append(runs, c)
	}
	slices.SortFunc(runs, func(a, b cost) int { return cmp.Compare(a.wall, b.wall) })
	return runs[len(runs)/2], nil
}

var highWaterMark = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// measure reads the peak memory from /proc while the program runs. That of its exit status would include this process's own.
func measure(name string, args ...string) (cost, error) {
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(name, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	began := time.Now()
	if err := cmd.Start(); err != nil {
		return cost{}, err
	}
	exited := make(chan error)
	go func() { exited <- cmd.Wait() }()
	var c cost
	for ticks := time.Tick(5 * time.Millisecond); ; {
		select {
		case err := <-exited:
			if err != nil {
				return c, fmt.Errorf("%s: %w\n%s", name, err, &stderr)
			}
			c.wall, c.cpu, c.output = time.Since(began), cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime(), stdout.Bytes()
			if c.memory == 0 {
				return c, fmt.Errorf("the memory of %s could not be read from /proc", name)
			}
			return c, nil
		case <-ticks:
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid)) // gone at the exit
			if found := highWaterMark.FindSubmatch(status); found != nil {
				kilobytes, _ := strconv.ParseInt(string(found[1]), 10, 64) // digits
				c.memory = kilobytes * kilobyteSize
			}
		}
	}
}
