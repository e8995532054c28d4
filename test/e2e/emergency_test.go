package e2e

import (
	"testing"

	"epsfb/internal/sim"
	"epsfb/internal/sim/rxwire"
)

var emergencyNumbers = []string{"urn:service:sos", "urn:service:sos.police", "tel:112", "sip:110@ims.example.org;user=phone"}

func TestEmergencyCallHasItsOwnShorterTimeOut(t *testing.T) {
	for name, m := range modes {
		t.Run(name, func(t *testing.T) {
			m.setup.hold = "timeout: 10s, emergency_timeout: 50ms"
			b := newBench(t, m.setup)
			for i, number := range emergencyNumbers {
				c := b.callFrom(sim.NewPhone(i, sim.Fallback), number)
				equal(t, "Request-URI", c.invitePasses().URI, number)
			}
		})
	}
}

func TestEmergencyCallFromAPhoneWithNoIdentityIsLocated(t *testing.T) {
	for name, m := range modes {
		t.Run(name, func(t *testing.T) {
			c := newBench(t, m.setup).dial("urn:service:sos")
			c.invite.Set("P-Asserted-Identity").Set("From", "<sip:anonymous@anonymous.invalid>;tag=1")
			c.inviteIsHeld()
			s := m.open(c)
			if m.own { // an emergency PDU session takes no other AAR (TS 29.214 clause A.5)
				equal(t, "Service-URN", s.first.Text(rxwire.ServiceURN), "sos")
			}
			want := onNR
			if m.setup.client {
				want = clientNR
			}
			wantPANI(t, c.inviteArrives(), want)
		})
	}
}

func TestClientNamesTheEmergencyServiceForADialledNumber(t *testing.T) {
	c := newBench(t, client).dial("tel:112")
	equal(t, "Service-URN", c.releasedByOwnSession().Text(rxwire.ServiceURN), "sos")
}
