//go:build linux

package main

import (
	"errors"
	"slices"
	"time"

	"github.com/prometheus/procfs"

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

// cpuSeconds is user and system time together.
func (b *bed) cpuSeconds() (seconds float64, err error) {
	err = b.eachProcess(func(_ procfs.Proc, stat procfs.ProcStat) error {
		seconds += stat.CPUTime()
		return nil
	})
	return seconds, err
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
type cost struct{ microsPerCall, megabytes float64 }

// measure places the load. It reads the memory once, as the last calls begin.
func (b *bed) measure(l load) (c cost, err error) {
	before, err := b.cpuSeconds()
	if err != nil {
		return c, err
	}
	read := make(chan error, 1)
	timer := time.AfterFunc(l.duration(), func() {
		var err error
		c.megabytes, err = b.megabytes()
		read <- err
	})
	_, err = b.place(l)
	if !timer.Stop() {
		err = errors.Join(err, <-read)
	}
	if err != nil {
		return c, err
	}
	after, err := b.cpuSeconds()
	c.microsPerCall = (after - before) * 1e6 / float64(l.calls)
	return c, err
}
