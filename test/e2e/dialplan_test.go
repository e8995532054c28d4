package e2e

import (
	"testing"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

const (
	chinaPlan     = `dialplan: {preset: cn, routing_code: "1014454"}`
	rewritingPlan = `dialplan: {preset: cn, routing_code: "1014454", rewrite: true}`
	byNumber      = longHold + ", aar_wait: 9s, policy: location_dependent"
)

func (b *bench) dial(number string) *call { return b.callFrom(sim.PaperPhone(sim.Fallback), number) }

func TestCallThatNeedsNoLocationLeavesOnThePhonesWordAndIsCorrectedOnPRACK(t *testing.T) {
	for core, reports := range map[string]func(*call, *rxwire.Message){
		"upgraded core": func(c *call, aar *rxwire.Message) {
			c.pcf.report(aar, nrCell, located)
			c.pcf.report(aar, lteCell, fellBack)
		},
		"legacy core": func(c *call, aar *rxwire.Message) { c.pcf.report(aar, lteCell, located) },
	} {
		t.Run(core, func(t *testing.T) {
			c := newBench(t, setup{hold: byNumber, more: chinaPlan}).call()
			c.pani = []string{ownNR}
			aar := c.authorize()
			c.wantSubscription(aar, true)
			wantPANI(t, c.invitePasses(), ownNR+nrDomain)
			reports(c, aar)
			c.campOn(lteCell)
			wantPANI(t, c.prack(c.progress()), onLTE+marker)
		})
	}
}

func TestCallThatNeedsNoLocationIsStillLocatedByASessionOfTheSidecarsOwn(t *testing.T) {
	for mode, s := range sidecarsOwnSessions {
		t.Run(mode, func(t *testing.T) {
			s.hold, s.more = longHold+", policy: location_dependent", chinaPlan
			c := newBench(t, s).call()
			c.pani = []string{ownNR}
			wantPANI(t, c.invitePasses(), ownNR+nrDomain)
			own := c.ownAAR()
			c.pcf.accept(own)
			progress := c.progress()
			c.pani = []string{ownLTE}
			wantPANI(t, c.prack(progress), ownLTE+lteDomain)
			c.pcf.report(own, lteCell, located)
			wantPANI(t, c.request("UPDATE"), clientLTE+marker)
		})
	}
}

func TestLocationDependentPolicyHoldsOnlyNumbersThatNeedAnArea(t *testing.T) {
	b := newBench(t, setup{hold: byNumber, more: chinaPlan})
	for _, number := range []string{mobile, "tel:02160001234;phone-context=+86", "tel:+14155550100", "sip:alice@example.org"} {
		b.dial(number).invitePasses()
	}
	for _, number := range []string{
		"tel:12315", "tel:4008001234", "sip:26001234@ims.example.org;user=phone", "tel:110", "urn:service:sos", "tel:*21",
	} {
		b.dial(number).inviteIsHeld()
	}
}

func TestRewriteUsesTheAreaThatTheNetworkReportsAndNotThePhones(t *testing.T) {
	for dialled, want := range map[string]string{
		"tel:12315;phone-context=ims.example.org": "tel:+8625101445425012315",
		"tel:02512315":   "tel:+8625101445425012315",
		"tel:02112315":   "tel:+862112315",
		"tel:110":        "tel:+86251014454250110",
		"tel:4008001234": "tel:+86254008001234",
		"sip:2600-1234@ims.example.org;user=phone":   "sip:+862526001234@ims.example.org;user=phone",
		"tel:13900001111;phone-context=ims.operator": mobile,
		"urn:service:sos": "urn:service:sos",
	} {
		t.Run(dialled, func(t *testing.T) {
			c := newBench(t, setup{more: rewritingPlan}).dial(dialled)
			c.pani[0] = sim.OwnPANI(sim.NewPhone(3, sim.VoNR).NR) // region 303
			c.releasedOnNR()
			equal(t, "Request-URI", c.arrived.URI, want)
			equal(t, "To", c.arrived.Get("To"), "<"+dialled+">")
		})
	}
}

func TestNumberStaysAsDialled(t *testing.T) {
	const short = "tel:12315"
	t.Run("by default", func(t *testing.T) {
		c := newBench(t, setup{more: chinaPlan}).dial(short)
		c.releasedOnNR()
		equal(t, "Request-URI", c.arrived.URI, short)
	})
	t.Run("in an unmapped cell", func(t *testing.T) {
		c := newBench(t, setup{more: rewritingPlan}).dial(short)
		c.pcf.report(c.authorize(), rxwire.Cell{MCC: "460", MNC: "01", TAC: "00BEEF", ID: "123456789"}, located)
		equal(t, "Request-URI", c.invitePasses().URI, short)
	})
	for _, setting := range []string{"bypass: true", "rollout_percent: 0"} {
		t.Run("with "+setting, func(t *testing.T) {
			c := newBench(t, setup{more: rewritingPlan + "\n" + setting}).dial(short)
			equal(t, "Request-URI", c.invitePasses().URI, short)
		})
	}
}

// The helpers cancel and fail hold the Request-URI of the CANCEL and the ACK against that of the INVITE.
func TestCANCELAndACKOfARewrittenINVITEKeepItsRequestURIThoughThePhoneMoves(t *testing.T) {
	for name, m := range modes {
		t.Run(name, func(t *testing.T) {
			m.setup.more = rewritingPlan
			c := newBench(t, m.setup).dial("tel:12315")
			c.inviteIsHeld()
			s := m.open(c)
			equal(t, "Request-URI", c.inviteArrives().URI, "tel:+8625101445425012315")
			c.pcf.report(s.first, lteCell, fellBack) // region 251
			c.respond(180, "")
			c.cancel()
			c.fail(487)
		})
	}
}

func TestINVITEThatWasNotHeldIsRewrittenTheSameWayEachTime(t *testing.T) {
	c := newBench(t, setup{hold: byNumber, more: rewritingPlan}).dial("tel:13900001111")
	aar := c.authorize()
	c.sendInvite()
	first := receive(t, c.core.inbox, "INVITE")
	equal(t, "Request-URI", first.URI, mobile)
	c.pcf.report(aar, lteCell, located)
	equal(t, "the repeated INVITE", string(c.invitePasses().Bytes()), string(first.Bytes()))
	c.fail(486)
}

func TestRequestsInTheDialogOfARewrittenINVITEKeepTheirTarget(t *testing.T) {
	c := newBench(t, setup{more: rewritingPlan}).dial("tel:12315")
	c.releasedOnNR()
	for _, m := range []*sipwire.Message{c.prack(c.progress()), c.answer(), c.request("INVITE"), c.request("BYE")} {
		equal(t, "Request-URI of the "+m.Method, "<"+m.URI+">", c.core.Contact())
	}
}

func TestCANCELForAnASRHasTheRewrittenRequestURI(t *testing.T) {
	c := newBench(t, setup{client: true, more: rewritingPlan}).dial("tel:12315")
	first := c.releasedByOwnSession()
	equal(t, "Request-URI", c.arrived.URI, "tel:+8625101445425012315")
	c.respond(180, "")
	c.abort(first)
	c.cancelArrives()
	c.fail(487)
}
