package call

import (
	"net/netip"
	"testing"
	"time"

	"epsfb/internal/policy"
)

func (p *phone) withoutICID() *phone {
	p.binding.ICID = ""
	return p
}

func TestSessionMeetsItsCallInEitherOrder(t *testing.T) {
	sbc, v6 := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8:0:1::9")
	for name, tc := range map[string]struct {
		edit func(*phone)
		want bool
	}{
		"ICID behind an SBC": {func(p *phone) { p.ue.Via, p.ue.Hop, p.ue.Identities = sbc, sbc, nil }, true},
		"Via":                {func(p *phone) { p.withoutICID().ue.Identities = nil }, true},
		"Contact":            {func(p *phone) { p.ue = UE{Via: sbc, Contact: p.ue.Via} }, true},
		"ue-ip":              {func(p *phone) { p.ue = UE{Via: sbc, Stated: p.ue.Via} }, true},
		"IPv6 prefix": {func(p *phone) {
			p.ue, p.binding.IPv6 = UE{Via: v6}, netip.MustParsePrefix("2001:db8:0:1::/64")
		}, true},
		"number as a URI": {func(p *phone) {
			p.ue, p.binding.Subscribers = UE{Via: sbc, Hop: sbc, Identities: []string{"sip:+86-139-00000001@ims"}}, []string{"tel:+8613900000001"}
		}, true},
		"SIP name": {func(p *phone) {
			p.ue, p.binding.Subscribers = UE{Identities: []string{"sip:46001@IMS;x"}}, []string{"sip:46001@ims"}
		}, true},
		"national number beside the address": {func(p *phone) { p.withoutICID().ue.Identities = []string{"tel:13900000001"} }, true},

		"ICID beside an SBC's second address": {func(p *phone) { p.ue.Via, p.ue.Hop, p.ue.Contact = sbc, sbc, sbc.Next() }, true},
		"Contact behind an SBC":               {func(p *phone) { p.ue = UE{Via: sbc, Hop: sbc, Contact: p.ue.Via} }, true},
		"IPv6 address with another identity": {func(p *phone) {
			p.ue.Via, p.binding = v6, policy.Binding{IPv6: hostPrefix(v6), Subscribers: []string{"8613999999999"}}
		}, true},

		"ICID and number of another address": {func(p *phone) { p.ue.Via = sbc }, false},
		"ICID and number of another family":  {func(p *phone) { p.ue.Via = v6 }, false},
		"number of another Contact":          {func(p *phone) { p.withoutICID().ue.Via, p.ue.Hop, p.ue.Contact = sbc, sbc, v6 }, false},
		"another ICID":                       {func(p *phone) { p.binding.ICID = "other" }, false},
		"address of another subscriber":      {func(p *phone) { p.withoutICID().binding.Subscribers = []string{"8613999999999"} }, false},
		"another device of the number":       {func(p *phone) { p.withoutICID().ue.Stated = sbc }, false},
		"ue-ip overrules Via":                {func(p *phone) { p.ue = UE{Via: p.ue.Via, Stated: sbc} }, false},
		"neighbour in the same /64": {func(p *phone) {
			p.ue, p.binding.IPv6 = UE{Via: v6}, netip.MustParsePrefix("2001:db8:0:1::8/128")
		}, false},
		"number in another country": {func(p *phone) { p.ue = UE{Identities: []string{"tel:+13900000001"}} }, false},
	} {
		t.Run(name, func(t *testing.T) {
			p := newNetwork(t).phone(1, 1)
			tc.edit(p)
			p.invite()
			p.aar()
			p.locate(nrCell)
			if got := len(p.take(p.id, Release)) == 1; got != tc.want {
				t.Errorf("INVITE first: matched %v", got)
			}
			p = newNetwork(t).phone(1, 1)
			tc.edit(p)
			p.aar()
			p.locate(nrCell)
			if got := p.invite().Stamp == onNR; got != tc.want {
				t.Errorf("AAR first: matched %v", got)
			}
		})
	}
}

func TestLocationNeverReachesTheSubscribersNextCall(t *testing.T) {
	n := newNetwork(t)
	first, second := n.phone(1, 1).withoutICID().start(), n.phone(1, 2).withoutICID()
	first.respond(486)
	second.wantHeld(second.invite())
	first.locate(lteCell)
	second.wantStillHeld()
}

func TestSessionWhoseINVITENeverCameIsNotUsedLater(t *testing.T) {
	n := newNetwork(t)
	for sub, end := range []func(*phone){(*phone).str, func(p *phone) { p.wait(guessWait + time.Millisecond) }} {
		first, second := n.phone(sub, 1).withoutICID(), n.phone(sub, 2)
		first.aar()
		first.locate(nrCell)
		end(first)
		second.wantHeld(second.invite())
	}
	n.wait(time.Hour)
	n.wantNothingLeft()
}

func TestSecondCallDuringTheFirstGetsItsOwnSession(t *testing.T) {
	n := newNetwork(t)
	first, second := n.phone(1, 1).withoutICID().start(), n.phone(1, 2).withoutICID()
	second.aar()
	second.locate(lteCell)
	second.access = 0
	second.wantStamp(second.invite(), onLTE)
	first.wantStamp(first.caller(PRACK, 0), onNR)
}

// calleeOf returns another subscriber of this P-CSCF as the far end of p's call.
func (p *phone) calleeOf(sub int) *phone {
	callee := p.phone(sub, 1)
	callee.terminating, callee.callID, callee.ue.ICID, callee.binding.ICID = true, p.callID, p.ue.ICID, p.ue.ICID
	return callee
}

func TestBothEndsOfOneCallKeepTheirOwnLocations(t *testing.T) {
	for _, aarFirst := range []bool{false, true} {
		caller := newNetwork(t).phone(1, 1)
		caller.ue.Identities = nil
		caller.invite()
		caller.wait(2 * time.Second) // it leaves without a session of its own
		callee := caller.calleeOf(2)
		callee.access = 0
		if aarFirst {
			callee.aar()
			callee.invite()
		} else {
			callee.invite()
			callee.aar()
		}
		callee.locate(lteCell)
		callee.wantStamp(callee.respond(183), onLTE)
		caller.wantStamp(caller.caller(PRACK, 0), unlocated)
		caller.aar()
		caller.locate(nrCell)
		caller.wantStamp(caller.callee(UPDATE, 200), onNR)
		callee.wantStamp(callee.caller(UPDATE, 200), onLTE)
	}
}

func TestForksToTwoUEsKeepTheirOwnLocations(t *testing.T) {
	caller := newNetwork(t).phone(1, 1)
	one, two := caller.calleeOf(2), caller.calleeOf(3)
	two.calleeTag, two.access = "c", 0
	one.invite()
	two.invite()
	one.aar()
	two.aar()
	one.locate(nrCell)
	two.locate(lteCell)
	one.wantStamp(one.respond(183), onNR)
	two.wantStamp(two.respond(183), onLTE)
	one.wantStamp(one.caller(PRACK, 200), onNR)
	two.wantStamp(two.callee(UPDATE, 0), onLTE)
	two.respond(487)
	two.calleeTag = "unseen"
	two.wantStamp(two.caller(PRACK, 200), unlocated)
}

func TestINVITERepeatedAfterAChallengeKeepsItsSession(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.respond(407)
	p.cseq, p.branch = 2, "z9hG4bKagain"
	p.wantStamp(p.invite(), onNR)
	p.respond(183)
	p.locate(lteCell)
	p.wantStamp(p.caller(PRACK, 0), fellBack)
	p.wantActive(1)
}

var sbcAddress = netip.MustParseAddr("192.0.2.1")

// behindSBC hides the UE's address from SIP.
func (p *phone) behindSBC() *phone {
	p.ue.Via, p.ue.Contact, p.ue.Hop = sbcAddress, sbcAddress, sbcAddress
	return p
}

// leaveUnlocated lets a caller's INVITE go before its P-CSCF has sent an AAR.
func (p *phone) leaveUnlocated() *phone {
	p.invite()
	p.wait(2 * time.Second)
	return p
}

func TestCalleesAARWithTheCallersNumberGoesToTheCallee(t *testing.T) {
	for _, icid := range []bool{false, true} {
		caller := newNetwork(t).phone(1, 1).leaveUnlocated()
		callee := caller.calleeOf(2)
		callee.access, callee.binding.Subscribers = 0, caller.binding.Subscribers
		if !icid {
			callee.withoutICID()
		}
		callee.invite()
		callee.aar()
		callee.locate(lteCell)
		caller.wantStamp(caller.caller(PRACK, 0), unlocated)
		callee.wantStamp(callee.respond(183), onLTE)
		callee.respond(486)
		if got := callee.lastNote(Ended).Summary.Subscriber; got != "8613900000002" {
			t.Errorf("the callee is taken for %s", got)
		}
	}
}

func TestBehindAnSBCASessionThatEitherLegMayOwnGoesToNeither(t *testing.T) {
	caller := newNetwork(t).phone(1, 1).behindSBC().leaveUnlocated()
	callee := caller.calleeOf(2).behindSBC()
	callee.access, callee.binding.Subscribers = 0, caller.binding.Subscribers
	callee.invite()
	callee.aar()
	callee.locate(lteCell)
	caller.wantStamp(caller.caller(PRACK, 0), unlocated)
	callee.wantStamp(callee.respond(183), unlocated)

	next := caller.phone(1, 2).behindSBC()
	next.ue.ICID = ""
	next.wantHeld(next.invite())
}

func TestBehindAnSBCEachLegGetsTheSessionThatOnlyItCanOwn(t *testing.T) {
	caller := newNetwork(t).phone(1, 1).behindSBC().start()
	callee := caller.calleeOf(2).behindSBC()
	callee.access, callee.binding.Subscribers = 0, caller.binding.Subscribers
	callee.invite()
	callee.aar()
	callee.locate(lteCell)
	callee.wantStamp(callee.respond(183), onLTE)
	caller.wantStamp(caller.caller(PRACK, 0), onNR)

	// This P-CSCF sends both AARs on the answer, each with its own UE's number.
	caller = newNetwork(t).phone(1, 1).behindSBC().leaveUnlocated()
	callee = caller.calleeOf(2).behindSBC()
	callee.access = 0
	callee.invite()
	callee.aar()
	caller.aar()
	callee.locate(lteCell)
	caller.locate(nrCell)
	callee.wantStamp(callee.respond(183), onLTE)
	caller.wantStamp(caller.caller(PRACK, 0), onNR)
}

func TestCodecDataKeepsACalleesSessionFromACallerBehindAnSBC(t *testing.T) {
	caller := newNetwork(t).phone(1, 1).behindSBC().leaveUnlocated()
	callee := caller.calleeOf(2) // its INVITE does not pass epsfb
	callee.binding.Subscribers = caller.binding.Subscribers
	caller.m.Authorizing(caller.now, &policy.Authorization{Session: callee.session, First: true, Audio: true, Callee: true, Binding: callee.binding})
	callee.locate(lteCell)
	caller.wantStamp(caller.caller(PRACK, 0), unlocated)
}

func TestSecondSessionJoinsOnlyWithTheAddressAndTheICID(t *testing.T) {
	for name, tc := range map[string]struct {
		edit func(*policy.Binding)
		want Stamp
	}{
		"both":            {func(*policy.Binding) {}, fellBack},
		"no address":      {func(b *policy.Binding) { b.IPv4 = netip.Addr{} }, onNR},
		"another address": {func(b *policy.Binding) { b.IPv4 = b.IPv4.Next() }, onNR},
		"no ICID":         {func(b *policy.Binding) { b.ICID = "" }, onNR},
	} {
		t.Run(name, func(t *testing.T) {
			p := newNetwork(t).phone(1, 1).behindSBC().start()
			p.session += "-second"
			tc.edit(&p.binding)
			p.aar()
			p.locate(lteCell)
			p.wantStamp(p.caller(PRACK, 0), tc.want)
		})
	}
}

func TestINVITERepeatedFromAnotherAddressInheritsNothing(t *testing.T) {
	p := newNetwork(t).phone(1, 1).start()
	p.respond(407)
	p.cseq, p.branch, p.ue.Via = 2, "z9hG4bKagain", p.ue.Via.Next()
	p.wantHeld(p.invite())
}

func TestSBCInFrontOfThePCSCFIsKnownOnceSeveralSubscribersUseItsAddress(t *testing.T) {
	n := newNetwork(t)
	for sub := 1; sub <= 2*relaySubscribers; sub++ {
		p := n.phone(sub, 1)
		p.ue.Via = sbcAddress
		p.aar()
		p.locate(nrCell)
		if located := p.invite().Stamp == onNR; located != (sub >= relaySubscribers) {
			t.Errorf("call %d: located is %v", sub, located)
		}
	}
}

func TestSessionWithoutAnAddressDoesNotJoinACallThatItsOwnSessionHasLocated(t *testing.T) {
	p := newNetwork(t).phone(1, 1)
	callees := p.session
	p.invite()
	p.wait(time.Second)
	p.wantOwnAAR(askAll)
	p.locate(nrCell)
	p.session, p.binding.IPv4 = callees, netip.Addr{}
	p.aar()
	p.locate(lteCell)
	p.wantStamp(p.caller(PRACK, 0), onNR)
}
