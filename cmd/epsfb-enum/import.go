package main

import (
	"crypto/rand"
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"sync"
	"time"

	"epsfb/internal/enum/numbers"
	"epsfb/internal/enum/recordfile"
	"epsfb/internal/enum/soap"
	"epsfb/internal/ops/cli"
)

const progressInterval = time.Second

func importCommand(args []string, stdout, stderr io.Writer) error {
	flags := newConfigFlags(stdout, cli.Help{
		Name: "import", Synopsis: "[--replace] [--dry-run] RECORDS",
		About: "Give each number and block of the file RECORDS the records that the file has for it, in one change.\n" +
			"RECORDS is CSV or xlsx with the columns number and uri, and optionally service, order and preference.\n" +
			"If any row is bad, nothing is imported.",
		Example: "epsfb-enum import --config epsfb-enum.yaml configs/enum-records.csv",
	})
	replace := flags.Bool("replace", false, "also remove this operator's entries that the file does not name")
	dryRun := flags.Bool("dry-run", false, "print the records as they were read, and change nothing; needs no server")
	cfg, positional, err := flags.load(args, "RECORDS")
	if err != nil {
		return err
	}
	var server console
	if !*dryRun { // before a long file is read
		if server, _, err = connect(cfg); err != nil {
			return err
		}
		defer server.client.Close()
	}
	progress := showProgress(stderr, progressInterval)
	defer progress.stop()
	table, err := recordfile.Read(positional[0], recordfile.Options{
		Warn:     progress.warn,
		Progress: func(rows int) { progress.set("read %d rows", rows) },
	})
	if err != nil {
		return fmt.Errorf("nothing was imported: %w", err)
	}
	if *dryRun {
		return printRecords(stdout, table)
	}
	out, err := sendImport(server, table, *replace, progress)
	if err != nil {
		return err
	}
	progress.stop()
	fmt.Fprintf(stdout, "imported %s; entries changed: %d\n", holding(table.Numbers(), table.Blocks()), out.Changed)
	printDeliveries(stdout, out)
	return nil
}

func sendImport(server console, table *numbers.Table, replace bool, progress *progress) (soap.ChangeResponse, error) {
	in := soap.ImportRequest{ImportID: rand.Text(), Replace: replace}
	total, sent := table.Numbers()+table.Blocks(), 0
	for after := (numbers.Key{}); ; in.Piece++ {
		piece := soap.Pack(table.After(after), soap.PieceSize)
		in.Entries, in.Last, after = piece.Entries, !piece.More, piece.Last
		if in.Last {
			progress.set("the server is storing %d entries", total)
		} else {
			progress.set("sent %d of %d entries", sent, total)
		}
		out, err := request(server, soap.Import, in)
		if err != nil || in.Last {
			return out, err
		}
		sent += piece.Count
	}
}

func printRecords(w io.Writer, table *numbers.Table) error {
	out := csv.NewWriter(w) // which keeps its first error for the end
	_ = out.Write([]string{"number", "uri", "service", "order", "preference"})
	for e := range table.All() {
		if e.Set == numbers.NoRecord {
			_ = out.Write([]string{e.Key.String(), numbers.None, "", "", ""})
		}
		for r := range e.Set.Records() {
			_ = out.Write([]string{e.Key.String(), r.URI, r.Service, strconv.Itoa(int(r.Order)), strconv.Itoa(int(r.Preference))})
		}
	}
	out.Flush()
	return out.Error()
}

// progress prints the latest step at intervals, so a short import prints none.
type progress struct {
	stop func()

	mu   sync.Mutex
	to   io.Writer
	step string
}

func showProgress(to io.Writer, every time.Duration) *progress {
	p, stopped := &progress{to: to, step: "reading"}, make(chan struct{})
	var printer sync.WaitGroup
	printer.Go(func() {
		for ticks := time.Tick(every); ; {
			select {
			case <-ticks:
				p.mu.Lock()
				fmt.Fprintln(to, "progress:", p.step)
				p.mu.Unlock()
			case <-stopped:
				return
			}
		}
	})
	p.stop = sync.OnceFunc(func() {
		close(stopped)
		printer.Wait()
	})
	return p
}

func (p *progress) set(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.step = fmt.Sprintf(format, args...)
}

func (p *progress) warn(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	fmt.Fprintln(p.to, "warning:", text)
}
