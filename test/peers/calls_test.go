//go:build peers && linux

package peers

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/test/lab"
)

const marker = ";eps-fallback=1"

// calls is a run of SIPp, and the steps that its ends have told of.
type calls struct {
	*rig
	run *lab.Run

	mu    sync.Mutex
	steps []lab.Step
}

func (r *rig) place(spec lab.Calls) *calls {
	r.Helper()
	c := &calls{rig: r}
	spec.Rate = 20
	spec.Hear = func(s lab.Step) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.steps = append(c.steps, s)
	}
	var err error
	c.run, err = r.lab.Place(spec)
	r.must(err)
	return c
}

// placeAsPCSCF has SIPp stand for a P-CSCF without Rx, and call straight through epsfb.
func (r *rig) placeAsPCSCF(phones []sim.Phone, flow lab.Flow) *calls {
	r.Helper()
	flow.Proxied = true
	return r.place(lab.Calls{Flow: flow, Phones: phones, Caller: lab.PCSCF, NextHop: lab.Access, Callee: lab.SCSCF})
}

// finish fails the test unless every call runs to the 200 for its BYE.
func (c *calls) finish() *calls {
	c.Helper()
	c.must(c.run.Wait(time.Minute))
	return c
}

// awaitAtCaller waits until the caller of each phone has told of a message.
func (c *calls) awaitAtCaller(phones []sim.Phone, message string) {
	c.Helper()
	for _, p := range phones {
		if !eventually(func() bool { _, came := c.pani(p, message, false); return came }) {
			c.Fatalf("the call of %s did not reach its %s", p.Number, message)
		}
	}
}

// pani is the header that came with a message of a phone's call.
func (c *calls) pani(p sim.Phone, message string, atCallee bool) (value string, came bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.IndexFunc(c.steps, func(s lab.Step) bool {
		return s.AtCallee == atCallee && s.Message == message && s.Number == p.Number
	})
	if i < 0 {
		return "", false
	}
	return c.steps[i].PANI, true
}

func (c *calls) wantAtCallee(p sim.Phone, message, want string) {
	c.Helper()
	if got, came := c.pani(p, message, true); !came || got != want {
		c.Errorf("%s of %s (came: %v) has P-Access-Network-Info\n got %s\nwant %s", message, p.Number, came, got, want)
	}
}

// wantFallback checks that the callee saw the 5G cell on the INVITE, and the 4G cell and the marker on later messages.
func (c *calls) wantFallback(phones []sim.Phone, later ...string) {
	c.Helper()
	for _, p := range phones {
		c.wantAtCallee(p, "INVITE", onNR(p))
		for _, message := range later {
			c.wantAtCallee(p, message, onLTE(p)+marker)
		}
	}
}

func onNR(p sim.Phone) string { return located("3GPP-NR", p.NR, 300+area(p)) }

func onLTE(p sim.Phone) string { return located("3GPP-E-UTRAN", p.LTE, 600+area(p)) }

// area is that of sim.CellMap. The last byte of a phone's address is its serial number.
func area(p sim.Phone) int { return int(p.Addr.Addr().As4()[3]) % sim.Areas }

func located(class string, cell rxwire.Cell, region int) string {
	return fmt.Sprintf("%s;utran-cell-id-3gpp=%s;network-provided;sbc-domain=psbc15.025.%d.js.%s", class, cell, region, lab.Realm)
}
