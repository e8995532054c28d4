package call

import (
	"net/netip"
	"testing"
	"time"

	"epsfb/internal/policy"
)

var outerSBC = netip.MustParseAddr("198.51.100.1")

// behindOuterSBC shows SIP the address of an SBC that is not the previous hop.
func (p *phone) behindOuterSBC() *phone {
	p.ue.Contact, p.ue.Hop = outerSBC, sbcAddress
	if !p.terminating {
		p.ue.Via = outerSBC
	}
	return p
}

// refuseOwn lets epsfb ask for the address in SIP, and the PCF refuse that.
func (p *phone) refuseOwn(result uint32) {
	p.t.Helper()
	p.wait(10 * time.Millisecond)
	asks := p.take(p.id, Authorize)
	if len(asks) != 1 {
		p.t.Fatalf("got %d AARs of epsfb's own", len(asks))
	}
	p.m.Reported(p.now, &policy.Report{Session: asks[0].Session, Kind: policy.Refused, First: true, Result: result})
}

func TestFirstCallBehindAnOuterSBCIsLocatedOnceThePCFDisownsTheAddress(t *testing.T) {
	for variant := range 16 {
		probes, icid, aarFirst, reportFirst := variant&1 != 0, variant&2 != 0, variant&4 != 0, variant&8 != 0
		n := newNetwork(t, func(r *Rules) { r.Probe = probes })
		p := n.phone(1, 1).behindOuterSBC()
		if !icid {
			p.withoutICID()
		}
		if aarFirst {
			p.aar()
		}
		p.wantHeld(p.invite())
		if !aarFirst {
			p.aar()
		}
		if reportFirst {
			p.locate(nrCell)
		}
		p.wantStillHeld()
		if p.refuseOwn(noSuchUE); !reportFirst {
			p.wantStillHeld()
			p.locate(nrCell)
		}
		p.wantReleased(onNR)
		p.respond(183)
		p.access = lteCell.RAT
		p.locate(lteCell)
		p.wantStamp(p.caller(PRACK, 0), fellBack)

		next := n.phone(2, 1).behindOuterSBC()
		next.aar()
		next.locate(nrCell)
		next.wantStamp(next.invite(), onNR)
		n.wait(time.Hour)
		n.wantNothingLeft()
	}
}

func TestRefusalSetsAnAddressAsideOnlyOnEvidence(t *testing.T) {
	for name, tc := range map[string]struct {
		edit   func(*phone)
		result uint32
	}{
		"another refusal":    {func(*phone) {}, 5063},
		"a stated address":   {func(p *phone) { p.ue.Stated = outerSBC }, noSuchUE},
		"another subscriber": {func(p *phone) { p.binding.Subscribers = []string{"8613999999999"} }, noSuchUE},
		"two devices": {func(p *phone) {
			other := p.withoutICID().phone(1, 2).withoutICID()
			other.binding.IPv4 = other.binding.IPv4.Next()
			other.aar()
		}, noSuchUE},
	} {
		t.Run(name, func(t *testing.T) {
			p := newNetwork(t).phone(1, 1).behindOuterSBC()
			tc.edit(p)
			p.aar()
			p.locate(nrCell)
			p.invite()
			p.refuseOwn(tc.result)
			p.wantReleased(unlocated)
			if _, learnt := p.m.relays[outerSBC]; learnt {
				t.Error("the address is taken for an SBC's")
			}
		})
	}
}

func TestRefusalDoesNotGiveACallerTheSessionThatCameAfterItsINVITELeft(t *testing.T) {
	caller := newNetwork(t).phone(1, 1)
	caller.edit = func(m *Message) { m.NeedsNoLocation = true }
	caller.invite()
	callee := caller.calleeOf(2)
	callee.binding.Subscribers = caller.binding.Subscribers
	callee.aar()
	callee.locate(lteCell)
	caller.refuseOwn(noSuchUE)
	caller.wantStamp(caller.caller(PRACK, 0), unlocated)
}

func TestFirstCalleeBehindAnOuterSBCIsLocatedByItsOwnNumber(t *testing.T) {
	for _, ownNumber := range []bool{false, true} {
		p := newNetwork(t).phone(1, 1).calleeOf(2)
		p.ue.Via = netip.Addr{}
		want := onNR
		if !ownNumber {
			p.binding.Subscribers, want = nil, unlocated
		}
		p.behindOuterSBC().invite()
		p.aar()
		p.locate(nrCell)
		p.refuseOwn(noSuchUE)
		p.wantStamp(p.respond(183), want)
	}
}

func TestAAROnTheAnswerBehindAnOuterSBCLocatesTheCallWhereTheUEAgrees(t *testing.T) {
	p := newNetwork(t).phone(1, 1).behindOuterSBC()
	p.invite()
	p.refuseOwn(noSuchUE)
	p.respond(183)
	p.aar()
	p.locate(lteCell)
	p.access, p.ueCell = lteCell.RAT, nextCell
	p.wantStamp(p.caller(PRACK, 0), unlocated)
	p.ueCell = lteCell
	p.wantStamp(p.caller(UPDATE, 0), fellBack)
}

func TestUEsThatThePCFCannotFindForEpsfbStillMatchByAddress(t *testing.T) {
	caller := newNetwork(t).phone(1, 1)
	caller.invite()
	caller.refuseOwn(noSuchUE)
	callee := caller.calleeOf(2)
	callee.access, callee.binding.Subscribers = 0, caller.binding.Subscribers
	callee.withoutICID().invite()
	callee.refuseOwn(noSuchUE)
	callee.aar()
	callee.locate(lteCell)
	callee.wantStamp(callee.respond(183), onLTE)
	caller.respond(183)
	caller.aar()
	caller.locate(nrCell)
	caller.wantStamp(caller.caller(PRACK, 0), onNR)
}
