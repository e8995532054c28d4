package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"epsfb/cellmap"
	"epsfb/internal/analyze"
	"epsfb/internal/analyze/capture"
	"epsfb/internal/analyze/render"
	"epsfb/internal/analyze/report"
	"epsfb/internal/config"
)

const progressEvery = 200 * time.Millisecond

// analyzeOutputs say where a report goes.
type analyzeOutputs struct {
	json           bool
	html, settings string
}

func analyzeCommand(args []string, stdout, stderr io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "analyze",
		synopsis: "[--cells FILE | --config FILE] [--json] [--html FILE] CAPTURE...",
		about: "Tell, from a capture taken at the P-CSCF, what epsfb would save. CAPTURE is a pcap or pcapng file, gzipped or not,\n" +
			"or - for standard input. Nothing is sent, and subscribers are masked.",
		example: "epsfb demo --pcap demo.pcap && epsfb analyze demo.pcap\n" +
			"epsfb analyze --cells cells.csv --html report.html busy-hour-*.pcapng.gz\nepsfb analyze --call 1 demo.pcap",
	})
	var (
		opts  analyze.Options
		to    analyzeOutputs
		files []string
	)
	flags.Func("cells", "a cell map `file`; can be repeated", func(path string) error {
		files = append(files, path)
		return nil
	})
	how := newMapFlags(flags, "take the cell map and the dial plan from this configuration `file`")
	flags.BoolVar(&to.json, "json", false, "print the report as JSON")
	flags.StringVar(&to.html, "html", "", "also write the report to this `file`, as one page with plots")
	flags.StringVar(&to.settings, "settings", "", "also write a configuration to start from to this new `file`")
	flags.StringVar(&opts.Call, "call", "", "print the ladder of the call with this `id`: its Call-ID, its ICID, or its number from 1")
	flags.BoolVar(&opts.Masking.Reveal, "show-subscribers", false, "do not mask numbers and the addresses of UEs")
	flags.Func("pcscf", "an `address` of the P-CSCF, with or without a port; can be repeated (default found from the traffic)", func(s string) error {
		node, err := parseNode(s)
		opts.PCSCF = append(opts.PCSCF, node)
		return err
	})
	names, err := flags.parse(args, "[CAPTURE]...")
	if err != nil {
		return err
	}
	if len(names) == 0 && isTerminal(os.Stdin) {
		return flags.usageErrorf("CAPTURE is needed")
	}
	if len(names) == 0 {
		names = []string{capture.Stdin}
	}
	if first := slices.Index(names, capture.Stdin); first >= 0 && slices.Contains(names[first+1:], capture.Stdin) {
		return flags.usageErrorf("standard input can be read only once")
	}
	if err := to.check(slices.Concat(names, files, []string{how.config})); err != nil {
		return err
	}
	if err := loadMapAndPlan(&opts.Options, how, files, stderr); err != nil {
		return err
	}
	r, err := analyzeFiles(names, opts, stderr)
	if err != nil {
		return err
	}
	warn(stderr, r.Warnings)
	if opts.Call != "" && r.Ladder == nil {
		return fmt.Errorf("none of the capture's %s has the Call-ID, ICID or number %q", counted(r.Calls, "originating call"), opts.Call)
	}
	return to.write(r, stdout)
}

func parseNode(s string) (netip.AddrPort, error) {
	if addr, err := netip.ParseAddr(strings.Trim(s, "[]")); err == nil {
		return netip.AddrPortFrom(addr.Unmap(), 0), nil
	}
	node, err := netip.ParseAddrPort(s)
	if err != nil {
		return node, errors.New("write an IP address, such as 192.0.2.10 or 192.0.2.10:5060")
	}
	return netip.AddrPortFrom(node.Addr().Unmap(), node.Port()), nil
}

func loadMapAndPlan(opts *report.Options, how *mapFlags, files []string, stderr io.Writer) error {
	if how.config == "" && len(files) == 0 {
		return nil
	}
	if how.config != "" {
		cfg, err := config.Load(how.config)
		if err != nil {
			return err
		}
		opts.Plan = cfg.DialPlan.Plan
	}
	source, err := how.options(files...)
	if err != nil {
		return err
	}
	if opts.Map, err = cellmap.Load(source); err != nil {
		return err
	}
	// The settings that are proposed may be written to another folder.
	for i := range source.PerFile {
		for _, path := range []*string{&source.PerFile[i].Path, &source.PerFile[i].Places} {
			if *path == "" {
				continue
			}
			if *path, err = filepath.Abs(*path); err != nil {
				return err
			}
		}
	}
	opts.MapSource = source
	warnOfReading(stderr, opts.Map)
	return nil
}

func analyzeFiles(names []string, opts analyze.Options, stderr io.Writer) (*report.Report, error) {
	set, err := capture.Open(names, os.Stdin)
	if err != nil {
		return nil, err
	}
	defer set.Close()
	if isTerminal(stderr) {
		defer showProgress(set, stderr)()
	}
	return analyze.Run(set, opts)
}

func isTerminal(stream io.Writer) bool {
	file, ok := stream.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

// showProgress rewrites one line until stop is called, and then clears it.
func showProgress(set *capture.Set, terminal io.Writer) (stop func()) {
	const clearLine, megabyte = "\r\x1b[K", 1_000_000
	done := make(chan struct{})
	var showing sync.WaitGroup
	showing.Go(func() {
		for ticks := time.Tick(progressEvery); ; {
			select {
			case <-done:
				fmt.Fprint(terminal, clearLine)
				return
			case <-ticks:
			}
			if read, size := set.Progress(); size > 0 {
				fmt.Fprintf(terminal, "%sReading: %d%% of %d MB", clearLine, min(100*read/size, 100), size/megabyte)
			} else {
				fmt.Fprintf(terminal, "%sReading: %d MB", clearLine, read/megabyte)
			}
		}
	})
	return func() {
		close(done)
		showing.Wait()
	}
}

// check refuses, before a long run, an output that cannot be written or that would take the place of something of value.
func (o *analyzeOutputs) check(inputs []string) error {
	if _, err := os.Stat(o.settings); err == nil {
		return fmt.Errorf("--settings: %s exists, and a configuration is never overwritten", o.settings)
	}
	if page, err := os.Stat(o.html); err == nil && page.Mode().IsRegular() {
		for _, name := range inputs {
			if input, err := os.Stat(name); err == nil && os.SameFile(page, input) {
				return fmt.Errorf("--html: %s is also an input", o.html)
			}
		}
		if capture.IsCapture(o.html) { // as after: --html *.pcap
			return fmt.Errorf("--html: %s is a capture, and would be overwritten", o.html)
		}
	}
	for _, path := range []string{o.html, o.settings} {
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return fmt.Errorf("cannot write %s: %w", path, err)
		}
	}
	return nil
}

func (o *analyzeOutputs) write(r *report.Report, stdout io.Writer) error {
	var err error
	switch {
	case o.json:
		err = r.WriteJSON(stdout)
	case r.Ladder != nil:
		err = render.Ladder(stdout, r.Ladder)
	default:
		err = render.Text(stdout, r)
	}
	if o.html != "" {
		var page bytes.Buffer
		if err := render.HTML(&page, r); err != nil {
			return err
		}
		err = errors.Join(err, os.WriteFile(o.html, page.Bytes(), 0o666))
	}
	if o.settings != "" {
		err = errors.Join(err, os.WriteFile(o.settings, []byte(r.Settings.YAML), 0o666))
	}
	return err
}
