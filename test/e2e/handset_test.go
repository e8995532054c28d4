package e2e

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
	"epsfb/internal/sim/sipwire"
)

func TestAccessOfTheLastREGISTERDecidesWhetherAnEarlyAARSubscribesToFallback(t *testing.T) {
	b := newBench(t, setup{})
	for _, cell := range []rxwire.Cell{lteCell, nrCell} {
		r := b.callFrom(sim.PaperPhone(sim.Fallback), "sip:"+sim.Realm)
		r.campOn(cell)
		r.caller.Remote = "<sip:" + r.phone.Number + "@" + sim.Realm + ">"
		r.exchange(r.caller.Request("REGISTER").Add("Contact", "<sip:"+r.phone.Addr.String()+">;expires=600"), "")
		b.wantSubscription(b.call().aar(), cell.NR())
	}
}

func TestRegistrationSessionIsNotSubscribed(t *testing.T) {
	c := newBench(t, setup{}).call()
	const signalling = 2
	aar := c.aarWith(c.address(), rxwire.MediaComponent.Group(rxwire.MediaComponentNumber.Number(0),
		rxwire.MediaSubComponent.Group(rxwire.FlowUsage.Number(signalling))))
	equalList(t, "actions", aar.Actions())
	equal(t, "Supported-Features", len(aar.All(rxwire.SupportedFeatures)), 0)
}

func TestEveryFormOfPANIIsReplacedByOneValue(t *testing.T) {
	const head = "3GPP-NR;utran-cell-id-3gpp=46001DE0400DE0575000;network-provided" + nrDomain
	for name, test := range map[string]struct {
		in   []string
		want string
	}{
		"a list":           {[]string{ownNR + " , " + pcscfNR}, onNR},
		"any case":         {[]string{strings.ToLower(ownNR), "3gpp-nr; Network-Provided" + ueAddress}, onNR},
		"folded":           {[]string{ownNR + ",\r\n\t" + pcscfNR}, onNR},
		"a quoted comma":   {[]string{ownNR, pcscfNR + `;operator-specific-GI="a,b"`}, onNR + `;operator-specific-GI="a,b"`},
		"quoted whole":     {[]string{`3GPP-NR;network-provided;"sbc-domain=old.example.org";"ue-ip=192.0.2.1"`}, head + `;"ue-ip=192.0.2.1"`},
		"only the phone's": {[]string{ownNR + ";sbc-domain=forged.example.org" + marker}, head},
		"none":             {nil, head},
	} {
		t.Run(name, func(t *testing.T) {
			c := newBench(t, setup{}).call()
			aar := c.authorize()
			c.pcf.report(aar, nrCell, located)
			for _, value := range test.in {
				c.invite.Add("p-access-NETWORK-info", value)
			}
			c.pcscf.send(c.invite)
			wantPANI(t, c.inviteArrives(), test.want)
		})
	}
}

func TestPANISettingsKeepThePhonesValueAndSpellTheMarker(t *testing.T) {
	c := newBench(t, setup{pani: `keep_ue_value: true, fallback_marker: "EPS Fallback=1"`}).call()
	aar := c.authorize()
	c.pcf.report(aar, nrCell, located)
	wantPANI(t, c.invitePasses(), onNR, ownNR)
	c.pcf.report(aar, lteCell, fellBack)
	c.campOn(lteCell)
	wantPANI(t, c.prack(c.progress()), onLTE+";EPS Fallback=1", ownLTE)
}

func TestBinarySMSPassesAtOnceWithTheAreaOfThePhonesOwnCell(t *testing.T) {
	c := newBench(t, setup{}).call()
	c.pani = []string{ownNR}
	sms := c.caller.Request("MESSAGE").Add("Content-Type", "application/vnd.3gpp.sms")
	sms.Body = "\x00\x01\r\n\r\n\xff\x91\x00"
	got := c.exchange(sms, "")
	equal(t, "body", got.Body, sms.Body)
	wantPANI(t, got, ownNR+nrDomain)
	c.atRest()
}

func TestCallWorksOnEveryTransportAndAddressFamily(t *testing.T) {
	v6 := netip.IPv6Loopback()
	for name, s := range map[string]setup{
		"TCP": {access: "tcp", core: "tcp"}, "TCP to UDP": {access: "tcp"}, "UDP to TCP": {core: "tcp"},
		"IPv6 UDP": {ip: v6}, "IPv6 TCP": {ip: v6, access: "tcp", core: "tcp"},
	} {
		t.Run(name, func(t *testing.T) {
			if s.ip == v6 {
				probe, err := net.Listen("tcp", "[::1]:0")
				if err != nil {
					t.Skip("this machine has no IPv6 loopback:", err)
				}
				probe.Close()
			}
			c := newBench(t, s).call()
			c.invite.Body += strings.Repeat("a=fmtp:104 mode-change-capability=2\r\n", 100)
			aar := c.releasedOnNR()
			equal(t, "the 4 kB body", c.arrived.Body, c.invite.Body)
			c.pcf.report(aar, lteCell, fellBack)
			c.campOn(lteCell)
			wantPANI(t, c.prack(c.progress()), onLTE+marker)
			c.answer()
			wantPANI(t, c.hangUpFromCore(), onLTE+marker)
			c.str()
			c.atRest()
		})
	}
}

func TestIPv4PhoneIsMatchedByTheBottomVia(t *testing.T) {
	phone := sim.PaperPhone(sim.Fallback)
	phone.Addr = netip.MustParseAddrPort("192.0.2.44:5064")
	c := newBench(t, setup{}).callFrom(phone, mobile)
	c.pani = []string{ownNR}
	aar := c.aarWith(c.address(), rxwire.Voice())
	c.inviteIsHeld()
	c.pcf.report(aar, nrCell, located)
	wantPANI(t, c.inviteArrives(), strings.TrimSuffix(onNR, ueAddress))
}

func TestEveryPRACKCarriesTheLocationEvenAfterThe200(t *testing.T) {
	c := newBench(t, setup{}).call()
	c.releasedOnNR()
	wantPANI(t, c.prack(c.progress()), onNR)
	second := c.respond(183, "")
	c.respond(200, "")
	wantPANI(t, c.prack(second), onNR)
}

func TestHeldPRACKLeavesWithThe4GCell(t *testing.T) {
	c := newBench(t, setup{hold: longHold + ", prack: 10s"}).call()
	aar := c.releasedOnNR()
	c.campOn(lteCell)
	c.pcscf.send(c.caller.Prack(c.progress()).Set(sipwire.PANI, c.pani...))
	c.pcf.report(aar, noCell, fellBack)
	c.coreGetsNothing()
	c.pcf.report(aar, lteCell, located)
	wantPANI(t, c.core.expect("PRACK"), onLTE+marker)
}

func TestHeldPRACKLeavesWithoutTheCellWhenItsTimeIsUp(t *testing.T) {
	c := newBench(t, setup{hold: longHold + ", prack: 100ms"}).call()
	c.releasedOnNR()
	c.campOn(lteCell)
	progress, began := c.progress(), time.Now()
	wantPANI(t, c.prack(progress), ownLTE, pcscfLTE)
	if held := time.Since(began); held < 100*time.Millisecond {
		t.Errorf("held for only %v", held)
	}
}

func TestPRACKOfAVoNRCallIsNeverHeld(t *testing.T) {
	c := newBench(t, setup{hold: longHold + ", prack: 10s"}).call()
	c.releasedOnNR()
	wantPANI(t, c.prack(c.progress()), onNR)
}
