//go:build linux

package main

import (
	"errors"
	"slices"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"epsfb/test/lab"
)

// eachProcess visits the contender's processes and their children.
func (b *bed) eachProcess(visit func(procfs.Proc, procfs.ProcStat) error) error {
	all, err := procfs.AllProcs()
	if err != nil {
		return err
	}
	for _, p := range all {
		stat, err := p.Stat() // fails for one that has just ended
		if err == nil && slices.ContainsFunc(b.processes, func(own *lab.Process) bool { return own.Group() == stat.PGRP }) {
			if err := visit(p, stat); err != nil {
				return err
			}
		}
	}
	return nil
}

// usage is what a contender has taken so far.
type usage struct {
	cpuSeconds float64 // user and system time together
	faults     uint    // of pages
	calls      int64
}

func (b *bed) usage() (u usage, err error) {
	u.calls = b.invites.Load()
	err = b.eachProcess(func(p procfs.Proc, stat procfs.ProcStat) error {
		u.cpuSeconds, u.faults = u.cpuSeconds+cpuTime(p.PID).Seconds(), u.faults+stat.MinFlt+stat.MajFlt
		return nil
	})
	return u, err
}

// cpuTime is that of all the threads of a process, or 0 once it has ended. /proc has it only in steps of 10 ms.
func cpuTime(pid int) time.Duration {
	const schedulerClock = 2 // CPUCLOCK_SCHED, in the clock id that clock_getcpuclockid(3) gives
	var t unix.Timespec
	_ = unix.ClockGettime(int32(^pid<<3|schedulerClock), &t)
	return time.Duration(t.Nano())
}

// megabytes is the proportional set size, which counts memory that the processes share once.
func (b *bed) megabytes() (mb float64, err error) {
	err = b.eachProcess(func(p procfs.Proc, _ procfs.ProcStat) error {
		rollup, err := p.ProcSMapsRollup()
		mb += float64(rollup.Pss) / 1e6
		return err
	})
	return mb, err
}

// cost is what a load took of a contender.
type cost struct{ MicrosPerCall, FaultsPerCall, Megabytes float64 }

func (u usage) since(before usage) cost {
	calls := float64(u.calls - before.calls)
	return cost{MicrosPerCall: (u.cpuSeconds - before.cpuSeconds) * 1e6 / calls, FaultsPerCall: float64(u.faults-before.faults) / calls}
}

// measure places the load, and returns the cost of its calls that warm up and of the rest. The second is counted
// between two moments at which calls flow, so it has no start and no end in it.
func (b *bed) measure(l load) (cold, warm cost, err error) {
	start, err := b.usage()
	if err != nil {
		return cold, warm, err
	}
	placed, read := make(chan struct{}), make(chan error, 1)
	usageAt := func(calls int) (usage, error) {
		for b.invites.Load() < start.calls+int64(calls) {
			select {
			case <-placed:
				return b.usage()
			case <-time.After(2 * time.Millisecond):
			}
		}
		return b.usage()
	}
	go func() {
		middle, errMiddle := usageAt(l.warm)
		end, errEnd := usageAt(l.calls)
		cold, warm = middle.since(start), end.since(middle)
		var err error
		warm.Megabytes, err = b.megabytes()
		read <- errors.Join(errMiddle, errEnd, err)
	}()
	_, err = b.place(l)
	close(placed)
	err = errors.Join(err, <-read)
	return cold, warm, err
}
