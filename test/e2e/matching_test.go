package e2e

import (
	"fmt"
	"slices"
	"testing"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
)

// written is what the sidecar must write for sim.NewPhone(serial) in one of its two cells.
func written(serial int, nr bool) string {
	p := sim.NewPhone(serial, sim.Fallback)
	cell := p.LTE
	if nr {
		cell = p.NR
	}
	return fmt.Sprintf("%s;utran-cell-id-3gpp=%s;network-provided%s;ue-ip=[%s];ue-port=44726", cell.Class(), cell, domainOf(serial, nr), p.Addr.Addr())
}

func domainOf(serial int, nr bool) string {
	region := 600
	if nr {
		region = 300
	}
	return fmt.Sprintf(";sbc-domain=psbc15.025.%d.js.ims.example.org", region+serial%sim.Areas)
}

func TestLocationsDoNotCrossAmongManyCallersHeldAtOnce(t *testing.T) {
	for name, bind := range map[string]func(*call) *rxwire.AVP{
		"by ICID": (*call).icid, "by address": (*call).address, "by subscriber": (*call).subscriber,
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, setup{})
			const callers = 60
			calls, aars := make([]*call, callers), make([]*rxwire.Message, callers)
			for i := range calls {
				c := b.callFrom(sim.NewPhone(i, sim.Fallback), mobile)
				if calls[i] = c; i%2 == 0 {
					c.inviteIsHeld()
				}
				aars[i] = c.aarWith(bind(c), rxwire.Voice())
			}
			for i, c := range slices.Backward(calls) {
				if c.aaa(aars[i]); i%2 == 1 {
					c.inviteIsHeld()
				}
			}
			for n := range calls {
				i := n * 7 % callers
				b.pcf.report(aars[i], calls[i].phone.NR, located)
				wantPANI(t, calls[i].inviteArrives(), written(i, true))
			}
			for i, c := range calls {
				b.pcf.report(aars[i], c.phone.LTE, fellBack)
			}
			for i, c := range slices.Backward(calls) {
				c.campOn(c.phone.LTE)
				wantPANI(t, c.prack(c.progress()), written(i, false)+marker)
			}
		})
	}
}

func TestLateReportOfACancelledCallDoesNotReachTheSubscribersNextCall(t *testing.T) {
	b := newBench(t, setup{})
	first := b.call()
	old := first.aarWith(first.address(), rxwire.Voice())
	first.aaa(old)
	first.inviteIsHeld()
	first.cancelHeld()

	second := b.call()
	second.inviteIsHeld()
	b.pcf.report(old, lteCell, located)
	b.coreGetsNothing()

	aar := second.aarWith(second.address(), rxwire.Voice())
	second.aaa(aar)
	b.pcf.report(aar, nrCell, located)
	wantPANI(t, second.inviteArrives(), onNR)
}

func TestAddressInTheSDPMatchesNoSession(t *testing.T) {
	b := newBench(t, setup{})
	c, other := b.call(), b.call()
	c.invite.Body = voiceAt("192.0.2.7")
	c.inviteIsHeld()
	aar := other.aarWith(rxwire.FramedIPAddress.Text("\xc0\x00\x02\x07"), rxwire.Voice())
	other.aaa(aar)
	b.pcf.report(aar, lteCell, located)
	b.coreGetsNothing()
}
