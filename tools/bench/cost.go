//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"epsfb/test/lab"
)

// comparisons are the ratios of CPU that are given for a part that has both contenders. A limit of zero is no target.
var comparisons = []struct {
	above, below *contender
	limit        float64
}{
	{sipPath, stateless, 1}, {sipPath, relay, 0}, {sipPath, stateful, 0},
	{wholeJob, relayOfBoth, 1.15}, {wholeJob, statefulDRA, 0.45},
	{withState, wholeJob, 1.1}, {withProbe, wholeJob, 0},
	{clientMode, wholeJob, 0}, {clientWithState, clientMode, 1.1},
}

// costOf returns the part that measures these contenders side by side.
func costOf(contenders ...*contender) part {
	return func(o *options, r *report) error {
		cpu, faults, coldCPU, coldFaults, memory := figure{}, figure{}, figure{}, figure{}, figure{}
		err := o.inTurn(contenders, func(b *bed, run int) (string, error) {
			cold, warm, err := b.measure(o.steady(b.contender))
			if err == nil {
				cpu.add(b.contender, run, warm.microsPerCall)
				faults.add(b.contender, run, warm.faultsPerCall)
				memory.add(b.contender, run, warm.megabytes)
				coldCPU.add(b.contender, run, cold.microsPerCall)
				coldFaults.add(b.contender, run, cold.faultsPerCall)
			}
			return fmt.Sprintf("%.0f µs and %.2f page faults a call, %.0f MB", warm.microsPerCall, warm.faultsPerCall, warm.megabytes), err
		})
		r.table(fmt.Sprintf("For each call at %d calls/s, over %d s after warming up", o.rate, o.seconds), contenders,
			column{"CPU, µs", cpu, 0}, column{"page faults", faults, 2}, column{"memory in all, MB", memory, 0},
			column{"CPU while warming", coldCPU, 0}, column{"faults while warming", coldFaults, 2})
		for _, c := range comparisons {
			name, ratio := "CPU: "+c.above.name+" / "+c.below.name, cpu.ratio(c.above, c.below)
			switch {
			case !slices.Contains(contenders, c.above) || !slices.Contains(contenders, c.below):
			case c.limit == 0:
				r.note(name, ratio, "\t")
			default:
				r.atMost(name, ratio, c.limit)
			}
		}
		return err
	}
}

// compareBuilds runs other builds of epsfb in turn with this one, to tell a change's gain from the spread.
func compareBuilds(o *options, r *report) error {
	var errs []error
	for _, name := range o.profiled {
		contenders, cpu := []*contender{profilable[name]}, figure{}
		for _, binary := range o.others {
			other := *profilable[name]
			other.name, other.sidecar.binary = binary, binary
			contenders = append(contenders, &other)
		}
		errs = append(errs, o.inTurn(contenders, func(b *bed, run int) (string, error) {
			_, warm, err := b.measure(o.steady(profilable[name]))
			if err == nil {
				cpu.add(b.contender, run, warm.microsPerCall)
			}
			return fmt.Sprintf("%.0f µs a call", warm.microsPerCall), err
		}))
		r.table("For each call", contenders, column{"CPU, µs", cpu, 0})
		for _, other := range contenders[1:] {
			r.note("CPU: "+contenders[0].name+" / "+other.name, cpu.ratio(contenders[0], other), "\t")
		}
	}
	return errors.Join(errs...)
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
		err := withBed(profilable[name], func(b *bed) error {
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
