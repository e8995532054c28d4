//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"epsfb/internal/sim"
	"epsfb/test/lab"
)

func phone(serial int) sim.Phone { return sim.NewPhone(serial, sim.Fallback) }

// serialOfNumber and serialOfAddress undo sim.NewPhone.
func serialOfNumber(number string) int {
	serial, _ := strconv.Atoi(number[max(0, len(number)-8):]) // a wrong number shows as a wrong PANI
	return serial
}

func serialOfAddress(ue netip.Addr) int {
	b := ue.As16()
	return int(b[5])<<16 | int(b[6])<<8 | int(b[7])
}

// checkPANI judges what the callee received. Without a location from epsfb, the phone's own value must have arrived.
func (c *contender) checkPANI(step lab.Step) error {
	located := c.rx == rxBySidecar
	serial := serialOfNumber(step.Number)
	p := phone(serial)
	cell, region, marker := p.LTE, 600, ";eps-fallback=1"
	if step.Message == "INVITE" {
		cell, region, marker = p.NR, 300, ""
	}
	want := ";utran-cell-id-3gpp=" + cell.String()
	if !located && strings.Contains(step.PANI, want) {
		return nil
	}
	if located {
		address := fmt.Sprintf(";ue-ip=[%s];ue-port=%d", p.Addr.Addr(), p.Addr.Port())
		if c.sidecar.Client { // which trusts no value of the P-CSCF's
			address = ""
		}
		want = fmt.Sprintf("%s%s;network-provided;sbc-domain=psbc15.025.%d.js.ims.example.org%s%s",
			cell.Class(), want, region+serial%sim.Areas, address, marker)
		if step.PANI == want {
			return nil
		}
	}
	return fmt.Errorf("the %s of %s has the PANI %q, not %q", step.Message, step.Number, step.PANI, want)
}
