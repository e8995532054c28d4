//go:build linux

package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"epsfb/test/lab"
)

// costOf returns the part that measures these pairs.
func costOf(pairs ...pair) part {
	return func(o *options, r *report) error {
		var errs []error
		r.linef("\nFor each call, with two contenders at once at %d calls/s each, over %d s after warming up", o.rateInPair(), o.seconds)
		for _, p := range pairs {
			errs = append(errs, o.compare(p, r))
		}
		return errors.Join(errs...)
	}
}

func (o *options) compare(p pair, r *report) error {
	above, below := p.above.contender(), p.below.contender()
	cpu, faults, coldCPU, coldFaults, memory := figure{}, figure{}, figure{}, figure{}, figure{}
	for run := range o.runs {
		costs, err := o.atOnce(p)
		if err != nil {
			log.Printf("run %d does not count: %v", run+1, err)
			continue
		}
		for i, c := range [...]*contender{above, below} {
			cold, warm := costs[i].Cold, costs[i].Warm
			log.Printf("run %d, %s: %.0f µs and %.2f page faults a call, %.0f MB", run+1, c.name, warm.MicrosPerCall, warm.FaultsPerCall, warm.Megabytes)
			cpu.add(c, run, warm.MicrosPerCall)
			faults.add(c, run, warm.FaultsPerCall)
			memory.add(c, run, warm.Megabytes)
			coldCPU.add(c, run, cold.MicrosPerCall)
			coldFaults.add(c, run, cold.FaultsPerCall)
		}
	}
	name, ratio := above.name+" / "+below.name, cpu.ratio(above, below)
	r.table(name, []*contender{above, below},
		column{"CPU, µs", cpu, 0}, column{"page faults", faults, 2}, column{"memory in all, MB", memory, 0},
		column{"CPU while warming", coldCPU, 0}, column{"faults while warming", coldFaults, 2})
	switch {
	case len(ratio) == 0:
		return fmt.Errorf("no run of %s counted", name)
	case p.limit == 0:
		r.note("CPU: "+name, ratio, "\t")
	default:
		r.atMost("CPU: "+name, ratio, p.limit)
	}
	if len(ratio) < o.runs {
		return fmt.Errorf("only %d of %d runs of %s counted", len(ratio), o.runs, name)
	}
	return nil
}

// compareBuilds measures other builds of epsfb beside this one, to tell a change's gain from the spread.
func compareBuilds(o *options, r *report) error {
	var pairs []pair
	for _, name := range o.profiled {
		for _, binary := range o.others {
			pairs = append(pairs, pair{above: entry(name), below: entry(name + "=" + binary)})
		}
	}
	return costOf(pairs...)(o, r)
}

// takeProfiles writes CPU and allocation profiles of epsfb under the steady load, once it is warm.
func takeProfiles(o *options) error {
	for _, name := range o.profiled {
		save := func(kind, path string) error {
			profile, err := lab.Get(lab.Admin, path)
			if err != nil {
				return err
			}
			return os.WriteFile(filepath.Join(o.profiles, name+"-"+kind+".pprof"), profile, 0o644)
		}
		err := withBed(entry(name).contender(), func(b *bed) error {
			saved := make(chan error)
			l := o.steady(b.contender)
			time.AfterFunc(l.timeOf(l.warm), func() { saved <- save("cpu", fmt.Sprint("/debug/pprof/profile?seconds=", o.seconds)) })
			_, err := b.place(l)
			return errors.Join(err, <-saved, save("heap", "/debug/pprof/heap?gc=1"))
		})
		if err != nil {
			return err
		}
	}
	return nil
}
