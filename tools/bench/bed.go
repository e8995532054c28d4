//go:build linux

package main

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"syscall"
	"time"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

// bed is one contender, freshly started, with the Rx nodes that it needs.
type bed struct {
	*contender
	lab       *lab.Lab
	processes []*lab.Process // the contender's
	pcf       *sim.PCF
	af        *af
	placed    int
	leftUp    int          // of those placed
	invites   atomic.Int64 // that the callee has seen
}

// withBed runs f on a new bed. An error comes with what the programs printed.
func withBed(c *contender, f func(*bed) error) error {
	l, err := lab.New()
	if err != nil {
		return err
	}
	b := &bed{contender: c, lab: l}
	defer b.close()
	if err = b.open(); err == nil {
		err = f(b)
	}
	if err != nil {
		return fmt.Errorf("%s: %w\n%s", c.name, err, l.Logs(5))
	}
	return nil
}

func (b *bed) open() (err error) {
	if b.rx != noRx {
		core := sim.Upgraded
		if b.sidecar.Probe { // on an upgraded core probes gain nothing, and epsfb would pause them
			core = sim.Standard
		}
		if b.pcf, err = startPCF(cmp.Or(b.move, moveDelay), core); err != nil {
			return err
		}
	}
	if b.start == nil {
		return nil
	}
	p, err := b.start(b.lab, b.sidecar)
	if err != nil {
		return err
	}
	b.processes = append(b.processes, p)
	if b.nice != 0 {
		if err := syscall.Setpriority(syscall.PRIO_PGRP, p.Group(), b.nice); err != nil {
			return fmt.Errorf("raise its priority: %w", err)
		}
	}
	switch b.rx {
	case noRx:
		return nil
	case rxByDRA:
		if p, err = b.lab.DRA(lab.Rx.Port(), lab.PCF); err != nil {
			return err
		}
		b.processes = append(b.processes, p)
	case rxByRelay:
		b.af, err = dialAF(true)
		return err
	case rxBySidecar:
	}
	if err := p.Await("the link to the PCF", func() bool { return b.pcf.LinksOpened() > 0 }); err != nil {
		return err
	}
	if b.sidecar.Client {
		return nil
	}
	if b.af, err = dialAF(b.rx == rxByDRA); err != nil || b.rx != rxByDRA {
		return err
	}
	return lab.AwaitDRALinks(p, 2)
}

func (b *bed) close() {
	b.lab.Close()
	if b.af != nil && b.af.link != nil {
		b.af.link.Close()
	}
	if b.pcf != nil {
		b.pcf.Close()
	}
}

// load is calls at a steady rate.
type load struct {
	calls, rate int
	warm        int  // how many of the calls are not counted
	established bool // the calls are answered and left up
}

func (l load) duration() time.Duration { return l.timeOf(l.calls) }

func (l load) timeOf(calls int) time.Duration {
	return time.Duration(calls) * time.Second / time.Duration(l.rate)
}

// grace is how long after the last INVITE is due every call must be over.
const grace = 10 * time.Second

// place fails unless every call succeeds with the right PANI. It returns the rate at which the callee got the INVITEs.
func (b *bed) place(l load) (rate float64, err error) {
	calls := lab.Calls{
		Flow:   lab.Flow{Proxied: true, Move: b.move + prackDelay, Talk: talkTime, Established: l.established},
		Caller: lab.PCSCF, Callee: lab.SCSCF, NextHop: lab.Access, Rate: l.rate,
	}
	if b.start == nil {
		calls.NextHop = lab.SCSCF
	}
	for range l.calls {
		calls.Phones = append(calls.Phones, phone(b.placed))
		b.placed++
	}
	if l.established {
		b.leftUp += l.calls
	}
	var wrong error
	var first, last time.Time
	var invites int
	calls.Hear = func(step lab.Step) {
		if !step.AtCallee {
			if b.af != nil {
				b.af.follow(step)
			}
			return
		}
		if step.Message == "INVITE" {
			invites, last = invites+1, time.Now()
			b.invites.Add(1)
			first = cmp.Or(first, last)
		}
		if wrong == nil {
			wrong = b.checkPANI(step)
		}
	}
	run, err := b.lab.Place(calls)
	if err != nil {
		return 0, err
	}
	if err := cmp.Or(run.Wait(l.duration()+l.duration()/2+grace), wrong); err != nil {
		return 0, err
	}
	if invites != l.calls {
		return 0, fmt.Errorf("the callee saw %d INVITEs of %d", invites, l.calls)
	}
	return float64(l.calls-1) / last.Sub(first).Seconds(), cmp.Or(b.awaitRx(l), b.checkProbes())
}

// checkProbes fails if a contender that is measured with probes has not gained by one in most of its calls.
func (b *bed) checkProbes() error {
	if !b.sidecar.Probe {
		return nil
	}
	won, err := lab.Metrics("epsfb_rx_probe_won_seconds_count")
	if err == nil && won[0] < 0.9*float64(b.placed) {
		err = fmt.Errorf("only %.0f of %d calls gained by a probe", won[0], b.placed)
	}
	return err
}

// awaitRx fails unless every Rx message of the calls so far has passed.
func (b *bed) awaitRx(l load) error {
	if b.sidecar.Client && !l.established {
		return b.processes[0].Await("the end of each ended call's Rx session", func() bool { return b.pcf.Sessions() == b.leftUp })
	}
	if b.af == nil {
		return nil
	}
	answers, reports := 3, 2
	if l.established {
		answers, reports = 1, 1 // epsfb itself answers the report of the fallback, which nobody else asked for
	}
	// A busy machine can delay the second AAR past the move, which brings one report more.
	err := b.processes[0].Await("every Rx answer and report", func() bool {
		return b.af.accepted.Load() == int64(answers*b.placed) && b.af.reports.Load() >= int64(reports*b.placed)
	})
	if err != nil {
		return fmt.Errorf("%d calls had %d Rx answers and %d reports: %w", b.placed, b.af.accepted.Load(), b.af.reports.Load(), err)
	}
	return nil
}
