package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"epsfb/cellmap"
	"epsfb/internal/dialplan"
	"epsfb/internal/enum"
)

const progressInterval = 2 * time.Second

func auditCommand(args []string, stdout, stderr io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "audit",
		synopsis: "--config FILE --dial NUMBER[,NUMBER...] [--rate N] [--all]",
		about: "Ask ENUM for each NUMBER as dialled from every area and region of the cell map, and list those that have no record\n" +
			"or only a wildcard's or a block's. The exit status is 1 unless every one is known to have a record of its own.",
		example: "epsfb audit --config epsfb.yaml --dial 110,119,120",
	})
	path := flags.requiredString("config", "the configuration `file`, with dialplan.enum set")
	var dialled dialList
	flags.Var(&dialled, "dial", "the `numbers` as dialled, with commas between them; may be repeated")
	flags.Require("dial")
	perSecond := flags.Int("rate", 100, "send at most `n` DNS queries a second")
	all := flags.Bool("all", false, "also list the numbers that have a record, with their routes")
	if _, err := flags.parse(args); err != nil {
		return err
	}
	if *perSecond < 1 {
		return flags.usageErrorf("--rate must be 1 or more")
	}
	cfg, cells, err := loadPlanAndMap(*path, stderr)
	if err != nil {
		return err
	}
	if cfg.DialPlan.ENUM == nil {
		return fmt.Errorf("%s names no ENUM server: set dialplan.enum.server and dialplan.enum.suffix", *path)
	}
	a := audit{resolver: *cfg.DialPlan.ENUM, all: *all, stdout: stdout, stderr: stderr, progressEvery: progressInterval}
	a.resolver.Limit = rate.NewLimiter(rate.Limit(*perSecond), 1)
	areas := cells.Areas()
	if a.calls, err = auditedCalls(cfg.DialPlan.Plan, areas, dialled); err != nil {
		return err
	}
	fmt.Fprintf(stderr, "asking %s, at most %d queries a second; regions: %d, calls to check: %d\n",
		a.resolver.Server, *perSecond, len(areas), len(a.calls))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return a.run(ctx)
}

// dialList is the value of --dial. A repeated flag adds to it, so that no number is dropped unseen.
type dialList []string

func (d *dialList) String() string { return strings.Join(*d, ",") }

func (d *dialList) Set(list string) error {
	for item := range strings.SplitSeq(list, ",") {
		if item = strings.TrimSpace(item); item != "" && !slices.Contains(*d, item) {
			*d = append(*d, item)
		}
	}
	return nil
}

// auditedCall is one number as dialled from one area.
type auditedCall struct {
	area   cellmap.Area
	dial   string
	number string // global
	why    string // the reason, if the plan gives no number
}

func auditedCalls(plan *dialplan.Plan, areas []cellmap.Area, dialled []string) ([]auditedCall, error) {
	if len(areas) == 0 {
		return nil, errors.New("the cell map has no area to audit")
	}
	uris := make([]string, len(dialled))
	for i, typed := range dialled {
		// "110 119" would otherwise be audited as 110119.
		if strings.Contains(typed, " ") {
			return nil, fmt.Errorf("--dial: %q holds a space; put commas between the numbers", typed)
		}
		var err error
		if uris[i], err = dialplan.RequestURI(typed); err != nil {
			return nil, fmt.Errorf("--dial: %w", err)
		}
		if !slices.ContainsFunc(areas, func(area cellmap.Area) bool { _, ok := plan.Number(uris[i], area); return ok }) {
			return nil, fmt.Errorf("--dial %s: there is nothing to look up: %s", typed, plan.WhyNoNumber(uris[i], areas[0]))
		}
	}
	var calls []auditedCall
	for _, area := range areas {
		for i, uri := range uris {
			c, ok := auditedCall{area: area, dial: dialled[i]}, false
			if c.number, ok = plan.Number(uri, area); !ok {
				c.why = plan.WhyNoNumber(uri, area)
			}
			calls = append(calls, c)
		}
	}
	return calls, nil
}

// audit is one run of the command.
type audit struct {
	calls          []auditedCall
	resolver       enum.Resolver
	all            bool
	progressEvery  time.Duration
	stdout, stderr io.Writer

	checked int // calls[:checked] have been reported
	counts  map[enum.Status]int
}

// run reports each call as soon as those before it are known, so that an interrupted audit keeps its findings.
func (a *audit) run(ctx context.Context) error {
	a.counts = map[enum.Status]int{}
	results := map[string]enum.Result{"": {Status: noNumber}}
	numbers := a.distinctNumbers()
	shown := time.Now()
	for i, result := range a.resolver.ResolveAll(ctx, numbers) {
		results[numbers[i]] = result
		if err := a.reportKnown(results); err != nil {
			return err
		}
		if time.Since(shown) >= a.progressEvery {
			shown = time.Now()
			fmt.Fprintf(a.stderr, "progress: %d of %d checked, %d with a record of their own\n", a.checked, len(a.calls), a.counts[enum.Found])
		}
	}
	fmt.Fprintf(a.stderr, "checked=%d", a.checked)
	for _, status := range []enum.Status{enum.Found, enum.Wildcard, enum.Missing, enum.TimedOut, enum.Failed, noNumber, enum.NotPOSIX} {
		fmt.Fprintf(a.stderr, " %s=%d", status, a.counts[status])
	}
	fmt.Fprintln(a.stderr)
	return a.verdict()
}

// distinctNumbers saves queries: all the regions of an area share its 400 and fixed numbers.
func (a *audit) distinctNumbers() []string {
	var numbers []string
	seen := map[string]bool{"": true}
	for _, c := range a.calls {
		if !seen[c.number] {
			seen[c.number], numbers = true, append(numbers, c.number)
		}
	}
	return numbers
}

func (a *audit) reportKnown(results map[string]enum.Result) error {
	for ; a.checked < len(a.calls); a.checked++ {
		c := a.calls[a.checked]
		result, known := results[c.number]
		if !known {
			break
		}
		a.counts[result.Status]++
		if a.all || result.Status != enum.Found {
			if _, err := fmt.Fprintln(a.stdout, auditLine(c, result)); err != nil {
				return err
			}
		}
	}
	return nil
}

func auditLine(c auditedCall, r enum.Result) string {
	line := fmt.Sprintf("area_code=%s region_code=%s dial=%s enum=%s", c.area.Code, c.area.Region, c.dial, r.Status)
	if c.number != "" {
		line += " number=tel:" + c.number
	}
	if r.URI != "" {
		line += " enum_uri=" + r.URI
	}
	if r.Route != "" {
		line += " route=" + r.Route
	}
	detail := cmp.Or(c.why, r.Cause, strings.Join(r.Skipped, "; "))
	if r.Err != nil {
		detail = r.Err.Error()
	}
	if detail != "" {
		line += fmt.Sprintf(" detail=%q", detail)
	}
	return line
}

// verdict keeps what is known to be absent apart from what could not be found out.
func (a *audit) verdict() error {
	var faults []string
	for _, kind := range []struct {
		count int
		text  string
	}{
		{a.counts[enum.Missing], "with no record"},
		{a.counts[enum.Wildcard], "with only a wildcard"},
		{a.counts[enum.NotPOSIX], "with a pattern that is not POSIX"},
		{a.counts[noNumber], "with no number to look up"},
		{a.counts[enum.TimedOut], "unknown after a time-out"},
		{a.counts[enum.Failed], "unknown after an error"},
		{len(a.calls) - a.checked, "not checked before the interruption"},
	} {
		if kind.count > 0 {
			faults = append(faults, fmt.Sprint(kind.count, " ", kind.text))
		}
	}
	if len(faults) == 0 {
		return nil
	}
	return fmt.Errorf("audit failed: %s, of %d in all", strings.Join(faults, ", "), len(a.calls))
}
